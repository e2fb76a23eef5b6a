"""Link one case with default settings, and score the result against its truth."""

from __future__ import annotations

import math
import tempfile
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import polars as pl

import linkage
from benchmarks.cases import RepeatedCase
from benchmarks.common import Case, Unavailable, link_errors
from pipelines.errors import NoEstimateError
from pipelines.population import PairEvidence, estimate_population

BAND_EDGES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)


@dataclass(frozen=True)
class Score:
    """One run. A run that gave no estimate has NaN figures, which fail every target.

    bands: for each band of probability, `pairs` and the sums of `predicted` and `observed` matches.
    """

    size: int
    perfect: float
    overlap: int
    false: float = math.nan
    missed: float = math.nan
    estimate: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    overlap_lower: float = math.nan
    overlap_upper: float = math.nan
    bands: pl.DataFrame | None = None
    se: float = math.nan
    overlap_estimate: float = math.nan
    overlap_se: float = math.nan

    @property
    def errors(self) -> float:
        return self.false + self.missed

    @property
    def off_perfect(self) -> float:
        """How far the estimate lies from that under perfect linkage, in percent."""
        return 100 * (self.estimate / self.perfect - 1)


def _link_errors(links: pl.DataFrame, case: Case) -> tuple[int, int]:
    return (
        case.truth.link_errors(links) if isinstance(case, RepeatedCase) else link_errors(links, case.matches)
    )


def _bands(result: linkage.Linkage, case: Case) -> pl.DataFrame:
    pairs = result.pairs.select(
        "probability",
        left_id=result.left.ids.gather(result.pairs["left_row"]),
        right_id=result.right.ids.gather(result.pairs["right_row"]),
        band=np.searchsorted(BAND_EDGES, result.pairs["probability"].to_numpy(), side="right"),
    )
    if isinstance(case, RepeatedCase):
        pairs = pairs.with_columns(match=case.truth.are_matches(pairs).cast(pl.Int32))
    else:
        pairs = pairs.join(case.matches.with_columns(match=1), on=["left_id", "right_id"], how="left")
    return pairs.group_by("band").agg(
        pairs=pl.len().cast(pl.Int64),
        predicted=pl.col("probability").cast(pl.Float64).sum(),
        observed=pl.col("match").sum(),
    )


def score_popsize(case: Case, settings: linkage.LinkSettings | None = None) -> Score:
    """The links, estimate and interval that `popsize run` would give."""
    truth = (case.size, case.perfect, len(case.matches))
    try:
        result = linkage.link(
            case.left, case.right, case.fields, left_id="id", right_id="id", settings=settings
        )
        evidence = PairEvidence.from_linkage(result, left="left", right="right")
        population = estimate_population({"left": result.n1, "right": result.n2}, [evidence])
    except NoEstimateError:
        return Score(*truth)
    return Score(
        *truth,
        *_link_errors(result.links, case),
        population.estimate,
        population.lower,
        population.upper,
        result.N11_lower,
        result.N11_upper,
        _bands(result, case),
        population.se,
        result.N11,
        result.N11_se,
    )


def score_splink(case: Case) -> Score:
    """Splink's links with its wide blocking, and Petersen's estimate from them."""
    if find_spec("splink") is None:
        raise Unavailable('the comparison needs Splink: pip install ".[bench]", or pass --no-splink')
    from benchmarks import splink_peer

    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "links.csv"
        splink_peer.link(case.write(Path(folder)), out, wide=True)
        links = pl.read_csv(out, infer_schema=False)
    # It takes every row for a person, whatever the truth says.
    estimate = Case.petersen(case, len(links))
    return Score(case.size, case.perfect, len(case.matches), *_link_errors(links, case), estimate)

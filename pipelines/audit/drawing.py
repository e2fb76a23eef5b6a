"""`draw`: a sample for each pair of a run, with its candidates, and what precision it will buy."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from linkage.audit import Predictions, Sample, forecast
from linkage.audit.rounds import Outlook
from pipelines.audit.exports import SAMPLE, WORKBOOK, export, sample_table
from pipelines.audit.people import every_row
from pipelines.audit.store import (
    ANSWERS,
    AUDIT,
    DESIGN,
    AnswerStore,
    Design,
    PairSample,
    another_run,
    read_design,
)
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun, load_run
from pipelines.results.pairs import LinkedPair
from pipelines.writing import locked

MAX_SIZE = 100_000  # records of one pair

_OTHER_SIZES = (0.5, 1, 2, 5)  # the forecast is for these multiples of the size


@dataclass(frozen=True, kw_only=True, eq=False)
class Draw:
    """sample: the rows of sample.csv, those of earlier draws included.

    forecast: for each pair and several numbers of reviews, the 95% limits of N11 that can be expected, beside
        the model's own and the design-based ones. `drawn` marks the size of the sample.
    """

    sample: pl.DataFrame
    forecast: pl.DataFrame
    warnings: tuple[str, ...]


def draw(
    folder: str | os.PathLike[str],
    *,
    size: int = 200,
    design: str = "targeted",
    seed: int | None = None,
    pair: Sequence[str] | None = None,
    show: Sequence[str] = (),
    dry_run: bool = False,
) -> Draw:
    """Draw `size` more records of the smaller register of every pair, as `popsize audit draw` does.

    seed: the study's by default. pair: the names of two registers, to draw for them alone.
    show: columns for the reviewer to see besides the fields. dry_run: write nothing.
    """
    show = [show] if isinstance(show, str) else list(show)
    run = load_run(folder)
    request = {"size": size, "design": design, "seed": run.study.seed if seed is None else seed}
    with locked(run.folder):
        return _draw(run, _chosen(run, pair), request, show, dry_run)


def _chosen(run: StoredRun, names: Sequence[str] | None) -> list[LinkedPair]:
    linked = [pair for pair in run.pairs if pair.evidence.is_linked]
    if not linked:
        raise InputError(f"the run in {run.folder} has no linked pair of registers to audit")
    chosen = [pair for pair in linked if names is None or sorted(pair.names) == sorted(names)]
    if not chosen:
        raise InputError(f"pair must be one of {' or '.join(','.join(pair.names) for pair in linked)}")
    return chosen


def _draw(
    run: StoredRun, pairs: Sequence[LinkedPair], request: dict[str, Any], show: list[str], dry_run: bool
) -> Draw:
    before, warnings = _earlier_design(run), []
    if before and not before.pairs:
        warnings.append("an unanswered sample of other registers gives way to this one")
    samples = {(each.register, each.other_register): each for each in (before.pairs if before else ())}
    forecasts: list[dict[str, Any]] = []
    answers = AnswerStore(run).current() if samples else {}
    for pair in pairs:
        predictions = Predictions.from_linkage(pair.evidence)
        names = pair.names if predictions.side == "left" else (pair.names[1], pair.names[0])
        old = samples.get(names)
        earlier = old.sample if old else None
        outlook = Outlook(predictions, earlier, old.reviews(run, answers) if old else None)
        sample = outlook.draw(**request)
        if len(sample.rows) > MAX_SIZE:
            raise InputError(f"a sample can have at most {MAX_SIZE:,} records, not {len(sample.rows):,}")
        added = len(sample.rows) - (len(earlier.rows) if earlier else 0)
        if added < request["size"]:
            warnings.append(f"only {added:,} records of {names[0]} were left to draw against {names[1]}")
        forecasts += _forecasts(names, predictions, outlook, sample, added, request)
        samples[names] = PairSample(
            register=names[0],
            other_register=names[1],
            sample=sample,
            draws=[*(old.draws if old else ()), *([request | {"size": added}] if added else [])],
            candidates=[*(old.candidates if old else ()), *[None] * added],
            show=list(dict.fromkeys([*(old.show if old else ()), *show])),
            rechecks=old.rechecks if old else {},
        )
    design = Design(
        fingerprint=every_row(run).fingerprint,
        pairs=list(samples.values()),
        exports=before.exports if before else {},
    )
    if not dry_run:
        warnings += export(run, design, [SAMPLE, WORKBOOK])
    return Draw(sample=sample_table(run, design), forecast=pl.DataFrame(forecasts), warnings=tuple(warnings))


def _earlier_design(run: StoredRun) -> Design | None:
    """Refuses if there are answers to a sample that cannot be added to."""
    design, folder = read_design(run), run.folder / AUDIT
    if os.path.lexists(folder / ANSWERS):
        if design is None:
            raise InputError(f"{folder} holds answers but no {DESIGN}; restore it, or move the folder away")
        if not design.pairs:
            raise another_run(run)
    return design


def _forecasts(
    names: tuple[str, str],
    predictions: Predictions,
    outlook: Outlook,
    sample: Sample,
    added: int,
    request: Mapping[str, Any],
) -> Iterator[dict[str, Any]]:
    left = len(predictions) - len(sample.rows) + added
    for size in sorted({max(min(int(request["size"] * times), left), 1) for times in _OTHER_SIZES}):
        trial = outlook.draw(**{**request, "size": size})
        expected, by_design = outlook.expect(trial), forecast(predictions, trial)
        yield {
            "register": names[0],
            "other_register": names[1],
            "reviews": len(trial.rows),
            "drawn": len(trial.rows) == len(sample.rows),
            "N11": expected.estimate,
            "lower": float(expected.lower),
            "upper": float(expected.upper),
            "design_lower": max(expected.estimate + by_design.lower - by_design.estimate, 0.0),
            "design_upper": min(
                expected.estimate + by_design.upper - by_design.estimate, float(len(predictions))
            ),
            "model_lower": predictions.overlap.lower,
            "model_upper": predictions.overlap.upper,
        }

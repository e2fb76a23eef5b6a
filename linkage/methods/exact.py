"""Linkage on equality alone, for lists that share an identifier."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.special import ndtri

from linkage.arrays import Codes, Floats, Rows
from linkage.blocking.keys import Join
from linkage.comparing.coding import first_alike
from linkage.fitting.problem import Problem
from linkage.fitting.state import prior_parameters
from linkage.methods.scored import Scored
from linkage.methods.typos import Typos, find_typos
from linkage.methods.uncertainty import draw_overlap

_TYPO_WARNINGS = {
    "shown": "the identifier has typos: far more unlinked values lie one slip from a value in the other "
    "register than chance gives. The overlap includes {:,.0f} matches for them, which are not linked",
    "suspected": "the identifier may have typos: more unlinked values lie one slip from a value in the other "
    "register than chance gives. The interval, but not the estimate, allows for about {:,.0f} lost matches",
    "hidden": "the identifier's values lie too close together for typos to show. The interval, but not the "
    "estimate, allows for about {:,.0f} matches lost to them",
}


def link_exact(problem: Problem) -> Scored:
    """Link records whose fields are all present and equal; of records that repeat a key, the first.

    The overlap also counts the matches that gaps and typos hide. It takes gaps to fall at random, and its
    draws reach down to the case that the same people have them in both registers.
    """
    sides = problem.left, problem.right
    complete = [(records > 0).all(axis=1) for records in sides]
    firsts = [_first_of_key(records) for records in sides]
    left, right = (records.take(rows, axis=0) for records, rows in zip(sides, firsts, strict=True))
    join = Join(problem.keys, tuple(range(len(problem.comparison))), left, right)
    ours, theirs = join.rows(slice(None)) if join.pairs else (firsts[0][:0], firsts[1][:0])
    equal = (left[ours] == right[theirs]).all(axis=1)
    rows = firsts[0][ours[equal]], firsts[1][theirs[equal]]
    links = len(rows[0])
    shares = [float(flags.mean()) for flags in complete]
    typos = _typos(problem, left, right)
    # With a Poisson number of slips in a pair, those with one and with none give the number of all.
    restored = links * float(np.exp(min(typos.lost / max(links, 1), 20)))
    whole = restored if typos.evidence == "shown" else links
    at_random = shares[0] * shares[1]
    least, overlap, most = (
        min(count / max(share, 1e-9), *problem.sizes)
        for count, share in ((whole, min(shares)), (whole, at_random), (restored, at_random))
    )
    unseen = overlap - links
    partners = [
        np.bincount(own, minlength=len(records)).astype(float)
        for own, records in zip(rows, sides, strict=True)
    ]
    for chances in partners:
        chances += (1 - chances) * unseen / max(len(chances) - links, 1)
    warnings = []
    if (behind_gaps := overlap * (1 - at_random)) >= 0.5:
        warnings.append(_gap_warning(sum(int((~flags).sum()) for flags in complete), behind_gaps, shares))
    if typos.evidence != "none":
        finding = _TYPO_WARNINGS[typos.evidence].format(restored - links)
        warnings.append(f"{finding}. Link on other fields too, such as names and a birth date")
    return Scored(
        left=rows[0],
        right=rows[1],
        weights=np.full(links, np.log(problem.sizes[0])),
        probabilities=np.ones(links),
        overlap=overlap,
        draws=_draws(problem, links, (least, overlap, most), typos.se),
        recall=links / overlap if links else 1.0,
        partners=(partners[0], partners[1]),
        parameters=prior_parameters(problem)[1],
        diagnostics={"rules": [], "iterations": 0, "converged": True},
        warnings=tuple(warnings),
    )


def _typos(problem: Problem, left: Codes, right: Codes) -> Typos:
    """The typos among complete records, if all their fields are identifiers."""
    features = problem.comparison.features
    if any(feature.kind != "identifier" for feature in features):
        return Typos()

    def keys(records: Codes) -> pl.Series:
        parts = (pl.lit(feature.values.gather(records[:, f] - 1)) for f, feature in enumerate(features))
        return pl.select(pl.concat_str(parts, separator=" ")).to_series()

    rng = problem.rng()
    return find_typos(*(keys(rng.permutation(records)) for records in (left, right)))


def _draws(problem: Problem, links: int, overlaps: tuple[float, float, float], se: float) -> Floats:
    """Draws about the middle overlap, with the lower 95% limit of the first and the upper of the last."""

    def unseen(overlap: float) -> Floats:
        variance = problem.priors.inferred_spread**2 + np.log1p((se / max(overlap - links, 1)) ** 2)
        return np.sort(draw_overlap(links, overlap - links, np.diag([0, variance]), min(problem.sizes))[:, 1])

    low, middle, high = map(unseen, overlaps)
    reach = np.clip(ndtri((np.arange(len(middle)) + 0.5) / len(middle)) / ndtri(0.975), -1, 1)
    beyond = np.rint(middle + np.abs(reach) * (np.where(reach < 0, low, high) - middle))
    return np.column_stack([np.full(len(beyond), links), beyond])


def _gap_warning(records: int, matches: float, shares: list[float]) -> str:
    return (
        f"{records:,} records lack the identifier and cannot be linked. The overlap includes {matches:,.0f} "
        "matches for them, as if it were missing at random"
    ) + (". The interval allows for the same people lacking it in both registers" if max(shares) < 1 else "")


def _first_of_key(records: Codes) -> Rows:
    """The first complete record of each key."""
    rows = np.flatnonzero((records > 0).all(axis=1)).astype(np.int32)
    return rows[np.unique(first_alike(list(records[rows].T)))]

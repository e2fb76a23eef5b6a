"""Linkage on equality alone, for lists that share a reliable identifier."""

from __future__ import annotations

import numpy as np

from linkage.arrays import Codes, Rows
from linkage.blocking.keys import Join
from linkage.comparing.coding import mix
from linkage.fitting.problem import Problem
from linkage.fitting.state import prior_parameters
from linkage.methods.scored import Scored
from linkage.methods.uncertainty import draw_overlap


def link_exact(problem: Problem) -> Scored:
    """Link records whose fields are all present and equal; of records that repeat a key, the first.

    Records with a gap cannot link. They are taken to have partners as often as the others.
    """
    sides = problem.left, problem.right
    complete = [(records > 0).all(axis=1) for records in sides]
    firsts = [first_of_key(records)[0] for records in sides]
    left, right = (records.take(rows, axis=0) for records, rows in zip(sides, firsts, strict=True))
    join = Join(problem.keys, tuple(range(len(problem.comparison))), left, right)
    ours, theirs = join.rows(slice(None)) if join.pairs else (firsts[0][:0], firsts[1][:0])
    equal = (left[ours] == right[theirs]).all(axis=1)
    rows = firsts[0][ours[equal]], firsts[1][theirs[equal]]
    links = len(rows[0])
    shares = [float(flags.mean()) for flags in complete]
    overlap = min(links / max(shares[0] * shares[1], 1e-9), *problem.sizes)
    unseen = overlap - links
    partners = [
        np.bincount(own, minlength=len(records)).astype(float)
        for own, records in zip(rows, sides, strict=True)
    ]
    for chances in partners:
        chances += (1 - chances) * unseen / max(len(chances) - links, 1)
    warnings = []
    if unseen >= 0.5:
        warnings.append(
            f"{sum(int((~flags).sum()) for flags in complete):,} records lack the identifier and cannot be "
            f"linked. The overlap includes {unseen:,.0f} matches for them, as if it were missing at random"
        )
    return Scored(
        left=rows[0],
        right=rows[1],
        weights=np.full(links, np.log(problem.sizes[0])),
        probabilities=np.ones(links),
        overlap=overlap,
        draws=draw_overlap(links, unseen, np.diag([0, problem.priors.unseen_spread**2]), min(problem.sizes)),
        recall=links / overlap if links else 1.0,
        partners=(partners[0], partners[1]),
        parameters=prior_parameters(problem)[1],
        diagnostics={"rules": [], "iterations": 0, "converged": True},
        warnings=tuple(warnings),
    )


def first_of_key(records: Codes) -> tuple[Rows, Rows]:
    """The first complete record of each key, and for every record the first with its key (itself, with a
    gap)."""
    rows = np.flatnonzero((records > 0).all(axis=1)).astype(np.int32)
    _, first, inverse = np.unique(mix(list(records[rows].T)), return_index=True, return_inverse=True)
    leader = np.arange(len(records), dtype=np.int32)
    leader[rows] = rows[first][inverse]
    return rows[first], leader

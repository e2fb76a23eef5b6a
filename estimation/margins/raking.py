"""Iterative proportional fitting of a stack of tables."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

MAX_CYCLES = 5_000
TOLERANCE = 1e-9


def rake(
    counts: np.ndarray,
    groups: Sequence[np.ndarray],
    targets: Sequence[np.ndarray],
    *,
    cycles: int = MAX_CYCLES,
) -> tuple[np.ndarray, np.ndarray, int]:
    """Scale counts [tables, cells] until their sums by each of `groups` equal the `targets`.

    Returns the tables, each margin's worst relative miss [tables, margins], and the cycles used. It stops
    early once no miss shrinks any more, which is how margins that cannot be met show themselves.
    """
    fitted = np.array(counts, dtype=float)
    goals = [np.broadcast_to(target, (len(fitted), target.shape[-1])) for target in targets]
    places = [
        (np.arange(len(fitted))[:, None] * goal.shape[1] + group).ravel()
        for group, goal in zip(groups, goals, strict=True)
    ]

    def sums(margin: int) -> np.ndarray:
        return np.bincount(places[margin], fitted.ravel(), goals[margin].size).reshape(goals[margin].shape)

    previous = np.full((len(fitted), len(goals)), np.inf)
    for cycle in range(1, cycles + 1):
        for margin, goal in enumerate(goals):
            current = sums(margin)
            fitted *= np.divide(goal, current, out=np.ones_like(current), where=current > 0)[
                :, groups[margin]
            ]
        misses = np.column_stack([relative_miss(sums(k), goal).max(axis=1) for k, goal in enumerate(goals)])
        if ((misses <= TOLERANCE) | (np.abs(misses - previous) <= 1e-7 * misses)).all():
            return fitted, misses, cycle
        previous = misses
    return fitted, misses, cycles


def relative_miss(sums: np.ndarray, target: np.ndarray) -> np.ndarray:
    return np.abs(sums - target) / np.maximum(np.maximum(sums, target), 1e-300)

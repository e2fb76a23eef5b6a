"""Poisson maximum likelihood for a stack of tables at once. Arrays are [tables, blocks, cells]."""

from __future__ import annotations

import numpy as np

from estimation.estimators.loglinear.design import Design
from estimation.estimators.loglinear.information import Information

MAX_ITERATIONS = 60
_LARGEST_RISE = 4.0


def means(log_means: np.ndarray, cells: np.ndarray) -> np.ndarray:
    return np.exp(np.minimum(log_means, 200.0)) * cells


def starting_values(
    design: Design, counts: np.ndarray, active: np.ndarray, offset: np.ndarray | float
) -> np.ndarray:
    """Log means by weighted least squares on the log counts."""
    weights = (counts + 0.5) * active
    return offset + Information(design, weights).solve(weights * (np.log(counts + 0.5) - offset))


def maximise(
    design: Design,
    counts: np.ndarray,
    active: np.ndarray,
    watched: np.ndarray,
    start: np.ndarray,
    *,
    nearby: Information | None = None,
    tolerance: float = 1e-6,
    iterations: int = MAX_ITERATIONS,
) -> tuple[np.ndarray, np.ndarray]:
    """The log means of every cell, and which cells were still moving when the iterations ran out.

    active: the cells in the likelihood. watched: the cells whose means must settle.
    nearby: the information of a like table, used in place of each table's own while that converges fast.
    """
    log_means, moving = np.array(np.broadcast_to(start, counts.shape)), np.zeros(counts.shape, dtype=bool)
    active, watched = np.broadcast_to(active, counts.shape), np.broadcast_to(watched, counts.shape)
    todo, previous = np.arange(len(counts)), np.full(len(counts), np.inf)
    seen = design.stratum_sums(counts) if design.free_strata and len(design.observable) > 1 else None
    for _ in range(iterations):
        current, used = log_means[todo], active[todo]
        every = means(current, watched[todo])
        if seen is not None:  # a stratum's own parameter has a closed form
            expected = design.stratum_sums(every * used)
            factor = np.divide(seen[todo], expected, out=np.ones_like(every), where=expected * seen[todo] > 0)
            current, every = current + np.log(factor), every * factor
        fitted = every * used
        residuals = counts[todo] - fitted
        step = (nearby or Information(design, fitted)).solve(residuals)
        change = np.abs(step) * every / (1 + every)
        log_means[todo] = current + _step_lengths(step * used, residuals, fitted) * step
        moving[todo] = ~(change <= tolerance)
        size = change.max(axis=(1, 2))
        if nearby is not None and np.mean(size > 0.6 * previous) > 0.3:
            nearby = None
        todo, previous = todo[size > tolerance], size[size > tolerance]
        if not todo.size:
            break
    return log_means, moving


def _step_lengths(step: np.ndarray, residuals: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    """For each table, a share of the step that raises the likelihood."""
    rise = step.max(axis=(1, 2), keepdims=True)
    length = _LARGEST_RISE / np.maximum(rise, _LARGEST_RISE)
    for _ in range(30):
        taken = length * step
        gain = (residuals * taken - fitted * (np.expm1(taken) - taken)).sum(axis=(1, 2), keepdims=True)
        if (gain > -1e-9).all():
            break
        length = np.where(gain > -1e-9, length, length / 2)
    return length

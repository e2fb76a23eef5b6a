"""Random draws that several stages share."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


def weighted(rng: np.random.Generator, weights: Floats, count: int) -> Ints:
    """Indices drawn with replacement, in proportion to `weights`."""
    return rng.permutation(
        np.repeat(np.arange(len(weights)), rng.multinomial(count, weights / weights.sum()))
    )


def ranked(rng: np.random.Generator, weights: Floats) -> Ints:
    """All indices along the last axis, as drawn without replacement in proportion to `weights`."""
    return np.argsort(rng.exponential(size=weights.shape) / weights)


def one_of_each(rng: np.random.Generator, group: Ints, weights: Floats) -> Ints:
    """One row of each group that has any weight, drawn in proportion to `weights`."""
    rows = np.flatnonzero(weights)
    rows = rows[ranked(rng, weights[rows])]
    return rows[np.unique(group[rows], return_index=True)[1]]


def pick(rng: np.random.Generator, options: Sequence[str], count: int) -> pl.Series:
    """Texts drawn with replacement, all equally likely."""
    return pl.Series(options, dtype=pl.String).gather(rng.integers(len(options), size=count))


def chances(weights: Floats, mean: float) -> Floats:
    """Probabilities with this mean, in proportion to `weights` except where they would pass 1."""
    result = weights * (mean / weights.mean())
    for _ in range(20):
        if result.max() <= 1.001:
            break
        result = np.minimum(result, 1)
        result *= mean / result.mean()
    return np.minimum(result, 1)


def split(rng: np.random.Generator, weights: Floats, *rates: float) -> list[Ints]:
    """Disjoint sets of rows, one for each rate, drawn in proportion to `weights`."""
    total = sum(rates)
    if total == 0 or len(weights) == 0:
        return [np.empty(0, np.int64) for _ in rates]
    rows = np.flatnonzero(rng.random(len(weights)) < chances(weights, min(total, 1)))
    kind = weighted(rng, np.array(rates), len(rows))
    return [rows[kind == index] for index in range(len(rates))]

"""Small components of the candidate graph, solved by listing every matching."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows
from linkage.matching.graph import renumber

_LARGEST = 4  # records a side


def solve_small(
    component: NDArray[np.intp], left: Rows, right: Rows, weights: Floats, choose: Callable[[Floats], Floats]
) -> Floats:
    """For each pair of a small component, the total share of the matchings that hold it; NaN in larger ones.

    `choose` turns the matchings' total weights (components by matchings) into shares that sum to 1.
    """
    ours, theirs = _ranks(component, left), _ranks(component, right)
    width = np.zeros(component.max(initial=0) + 1, dtype=np.intp)
    np.maximum.at(width, component, np.maximum(ours, theirs) + 1)
    shares = np.full(len(component), np.nan)
    for size in range(1, _LARGEST + 1):
        rows = np.flatnonzero(width[component] == size)
        cells = renumber(component[rows]), ours[rows] * size + theirs[rows]
        matchings = _matchings(size)
        table = np.full((cells[0].max(initial=0) + 1, size * size), -1e6)
        table[cells] = weights[rows]
        for start in range(0, len(table), 5_000):
            part = table[start : start + 5_000]
            part[:] = choose(part @ matchings.T) @ matchings
        shares[rows] = table[cells]
    return shares


def _ranks(component: NDArray[np.intp], records: Rows) -> NDArray[np.intp]:
    """Each record's number within its component."""
    keys, inverse = np.unique(component.astype(np.int64) << 32 | records, return_inverse=True)
    return (np.arange(len(keys)) - np.searchsorted(keys >> 32, keys >> 32))[inverse]


@cache
def _matchings(size: int) -> Floats:
    """Every matching of a square of records, as a row of 0 and 1 for its cells."""
    partners = sorted(set(permutations([*range(size), *[size] * size], size)))
    return np.eye(size + 1)[np.array(partners)][:, :, :size].reshape(len(partners), -1)

"""The one-to-one set of pairs with the greatest total weight."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows
from linkage.matching.graph import components, contested, renumber
from linkage.matching.squares import solve_small

_BATCH = 2_000  # pairs handed to the solver at a time, in whole components


def assign(left: Rows, right: Rows, weights: Floats) -> NDArray[np.bool_]:
    """Which of these distinct pairs, all of positive weight, are chosen. Their order does not matter."""
    chosen = ~contested(left, right)
    rows = np.flatnonzero(~chosen)
    if not len(rows):
        return chosen
    component = components(left[rows], right[rows])
    order = np.lexsort((right[rows], left[rows], component))
    rows, component = rows[order], component[order]
    small = solve_small(component, left[rows], right[rows], weights[rows], _the_best)
    chosen[rows] = small == 1
    rows, component = rows[np.isnan(small)], component[np.isnan(small)]
    cuts = np.unique(np.searchsorted(component, component[::_BATCH]))
    for part in np.split(rows, cuts[1:]) if len(rows) else []:
        chosen[part] = _solve(renumber(left[part]), renumber(right[part]), weights[part])
    return chosen


def _the_best(totals: Floats) -> Floats:
    return np.eye(totals.shape[1])[totals.round(9).argmax(axis=1)]


def _solve(left: NDArray[np.intp], right: NDArray[np.intp], weights: Floats) -> NDArray[np.bool_]:
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import min_weight_full_bipartite_matching

    # Each left record gets a column of its own that means "no partner". Whole-number costs keep ties exact.
    ours, theirs = int(left.max()) + 1, int(right.max()) + 1
    gains = np.ceil(weights / weights.max() * 2**30)
    costs = 2.0**30 + 1 - np.append(gains, np.zeros(ours))
    cells = np.append(left, np.arange(ours)), np.append(right, theirs + np.arange(ours))
    _, partner = min_weight_full_bipartite_matching(csr_array((costs, cells), shape=(ours, theirs + ours)))
    return np.asarray(partner[left] == right)

"""Connected components of a graph given as lists of edges."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows

_SLIGHT = 0.01  # the probability of a pair whose records must be sampled together
_GOLDEN = 2_654_435_769  # the golden section of 2**32


def renumber(labels: NDArray[np.integer]) -> NDArray[np.intp]:
    """Non-negative labels replaced by 0, 1, 2, ... in the same order."""
    used = np.zeros(int(labels.max(initial=0)) + 1, dtype=bool)
    used[labels] = True
    return (np.cumsum(used) - 1).take(labels)


def contested(left: Rows, right: Rows) -> NDArray[np.bool_]:
    """Which pairs share a record with another pair."""
    return (np.bincount(left) > 1).take(left) | (np.bincount(right) > 1).take(right)


def roots(a: NDArray[np.integer], b: NDArray[np.integer], size: int) -> Rows:
    """For each of `size` nodes, the lowest node that edges (a, b) connect it to."""
    root = np.arange(size, dtype=np.int32)
    while len(a):
        np.minimum.at(root, np.maximum(a, b), np.minimum(a, b).astype(np.int32, copy=False))
        while not np.array_equal(higher := root.take(root), root):
            root = higher
        a, b = root.take(a), root.take(b)
        a, b = a[a != b], b[a != b]
    return root


def lots(left: Rows, right: Rows, probabilities: Floats, sizes: tuple[int, int]) -> list[NDArray[np.float32]]:
    """For each record of the two sides, a number from 0 to 1 that it shares with its partners and rivals."""
    rows = np.flatnonzero(probabilities > _SLIGHT)
    a, b, root = left.take(rows), right.take(rows) + sizes[0], np.arange(sum(sizes), dtype=np.int32)
    root[b] = a
    # Most pairs have no rival, and are done.
    rows = np.flatnonzero(contested(a, b - sizes[0]))
    ends = np.append(a.take(rows), b.take(rows))
    nodes, numbers = np.unique(ends, return_inverse=True)
    root[nodes] = nodes.take(roots(numbers[: len(ends) // 2], numbers[len(ends) // 2 :], len(nodes)))
    turns = (root.view(np.uint32) * np.uint32(_GOLDEN)).astype(np.float32)
    return np.split(turns / np.float32(2**32), [sizes[0]])


def components(left: NDArray[np.integer], right: NDArray[np.integer]) -> NDArray[np.intp]:
    """The number of each edge's component in a graph between left and right records."""
    a, b = renumber(left), renumber(right)
    offset = int(a.max(initial=0)) + 1
    return renumber(roots(a, b + offset, offset + int(b.max(initial=0)) + 1)[a])

"""The kinds of array that linkage passes around, and what numpy is slow to do with them."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.int32]  # positions of records
Codes = NDArray[np.int32]  # values of features; as a table, records by features (and spare columns)
States = NDArray[np.uint8]  # outcomes of comparisons; as a table, features by pairs

_T = TypeVar("_T")
_PIECE = 1 << 16  # numbers that stay in the processor's cache, and yet keep the interpreter idle


def side_by_side(function: Callable[..., _T], *arguments: Iterable[Any]) -> list[_T]:
    """`map` on two threads, for work on arrays that are large enough to leave the interpreter idle."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, *arguments))


def in_pieces(function: Callable[[slice], Floats], size: int) -> Floats:
    """What `function` gives for `slice(0, size)`, worked out in pieces on two threads."""
    if size <= 2 * _PIECE:
        return function(slice(0, size))
    whole = np.empty(size)

    def fill(start: int) -> None:
        whole[start : start + _PIECE] = function(slice(start, min(start + _PIECE, size)))

    side_by_side(fill, range(0, size, _PIECE))
    return whole


def constant(value: float, size: int) -> Floats:
    """An array that takes no memory, and cannot be written to."""
    return np.broadcast_to(float(value), size)


def log_sum(logs: Floats) -> Floats:
    """The log of each column's total, from the logs of its terms. It is -700 where there are none."""
    largest = logs.max(axis=0, initial=-700.0)
    if len(logs) < 2:
        return np.asarray(largest)
    # Terms too small to count are raised to where `exp` is still quick.
    return np.asarray(largest + np.log(np.exp(np.maximum(logs - largest, -60)).sum(axis=0)))


def each_once(numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    """The distinct numbers, which are sorted in place. `np.unique` takes ten times as long."""
    numbers.sort()
    return numbers[np.append(True, numbers[1:] != numbers[:-1])[: len(numbers)]]


def by_label(labels: NDArray[np.integer]) -> Rows:
    """A stable `argsort` of labels from 0 to 2**31, several times quicker than numpy's."""
    packed = labels.astype(np.int64) << 32 | np.arange(len(labels))
    packed.sort()
    return packed.astype(np.int32)


def argsort(hashes: NDArray[np.uint64]) -> Rows:
    """Several times quicker than numpy's, for numbers that mostly differ in their high bits."""
    order = _by_high_bits(hashes.copy())
    ordered = hashes.take(order)
    high = ordered >> np.uint64(len(hashes).bit_length())
    tied = np.append(False, high[1:] == high[:-1])
    rows = np.flatnonzero(tied | np.roll(tied, -1)) if len(order) else order
    order[rows] = order[rows].take(np.argsort(ordered[rows], kind="stable"))
    return order.astype(np.int32)


def _by_high_bits(hashes: NDArray[np.uint64]) -> NDArray[np.int64]:
    """The positions in order of all but the low bits, which carry the position through the sort. In place."""
    low = np.uint64((1 << len(hashes).bit_length()) - 1)
    hashes &= ~low
    hashes |= np.arange(len(hashes), dtype=np.uint64)
    hashes.sort()
    hashes &= low
    return hashes.view(np.int64)


def distinct(keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], Rows]:
    """One position of each distinct key, and for each key the number of its kind.

    If two keys share a hash, one may be listed twice, which costs time and changes nothing.
    """
    positions = _by_high_bits((keys ^ keys >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15))
    ordered = keys.take(positions)
    new = np.ones(len(keys), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    numbers = np.empty(len(keys), dtype=np.int32)
    numbers[positions] = np.cumsum(new, dtype=np.int32) - 1
    return positions[new], numbers

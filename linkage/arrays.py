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


def side_by_side(function: Callable[..., _T], *arguments: Iterable[Any]) -> list[_T]:
    """`map` on two threads, for work on arrays that are large enough to leave the interpreter idle."""
    with ThreadPoolExecutor(2) as pool:
        return list(pool.map(function, *arguments))


def log_sum(logs: Floats) -> Floats:
    """The log of each column's total, from the logs of its terms. It is -700 where there are none."""
    largest = logs.max(axis=0, initial=-700.0)
    if len(logs) < 2:
        return np.asarray(largest)
    return np.asarray(largest + np.log(np.exp(np.maximum(logs - largest, -700)).sum(axis=0)))


def distinct(keys: NDArray[np.uint64]) -> tuple[NDArray[np.intp], Rows]:
    """One position of each distinct key, and for each key the number of its kind.

    Sorting hashes with the position in their low bits is several times quicker than an argsort. If two keys
    share a hash, one may be listed twice, which costs time and changes nothing.
    """
    bits = np.uint64(len(keys).bit_length())
    order = (keys ^ keys >> np.uint64(31)) * np.uint64(0x9E3779B97F4A7C15) >> bits << bits
    order |= np.arange(len(keys), dtype=np.uint64)
    order.sort()
    positions = (order & ((np.uint64(1) << bits) - np.uint64(1))).view(np.int64)
    ordered = keys.take(positions)
    new = np.ones(len(keys), dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=new[1:])
    numbers = np.empty(len(keys), dtype=np.int32)
    numbers[positions] = np.cumsum(new, dtype=np.int32) - 1
    return positions[new], numbers

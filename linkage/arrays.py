"""The kinds of array that linkage passes around, and the distinct values of one."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Rows = NDArray[np.int32]  # positions of records
Codes = NDArray[np.int32]  # values of features; as a table, records by features (and spare columns)
States = NDArray[np.uint8]  # outcomes of comparisons; as a table, features by pairs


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

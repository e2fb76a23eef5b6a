import numpy as np
import pytest

from linkage.arrays import argsort, in_pieces


@pytest.mark.parametrize("size", [1, 2, 5_000])
def test_hashes_are_sorted_by_their_low_bits_too(size):
    rng = np.random.default_rng(1)
    hashes = rng.integers(40, size=size).astype(np.uint64) << np.uint64(58)
    hashes |= rng.integers(30, size=size).astype(np.uint64)
    assert np.array_equal(argsort(hashes), np.argsort(hashes, kind="stable"))


@pytest.mark.parametrize("size", [0, 10, 300_001])
def test_pieces_make_the_whole(size):
    values = np.arange(size) / 2
    assert np.array_equal(in_pieces(lambda part: values[part] + 1, size), values + 1)

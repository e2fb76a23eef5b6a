"""Which of a feature's values are known to stand for each other."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Codes
from linkage.comparing.comparators.strings import Vocabulary, pair_keys
from linkage.comparing.names.words import Names


class Variants:
    """Pairs of spellings, as `pair_keys`. A spelling is a value, or the first word of a name: BILL stands for
    WILLIAM, and so for WILLIAM HENRY."""

    def __init__(self, vocabulary: Vocabulary, frequency: NDArray[np.float32]) -> None:
        self._lists, self.keys = [vocabulary.values], np.zeros(0, dtype=np.int64)
        self._whole = self._first = np.arange(len(frequency), dtype=np.int32)
        if isinstance(vocabulary, Names) and vocabulary.single is not vocabulary:
            self._lists.append(vocabulary.single.values)
            self._first = vocabulary.words[:, 0] + np.int32(len(frequency))
            self._whole = np.where(vocabulary.words[:, 1] == 0, self._first, self._whole)
            frequency = np.append(frequency, np.bincount(vocabulary.words[:, 0], frequency))
        self.frequency = frequency  # of each spelling

    def keys_of(self, a: Codes, b: Codes, sharing: NDArray[np.bool_] | bool = False) -> NDArray[np.int64]:
        """Names go by their first words if one has no other, or if they are `sharing` another."""
        x, y, first_x, first_y = (own.take(codes) for own in (self._whole, self._first) for codes in (a, b))
        by_first = (x == first_x) | (y == first_y) | sharing
        return pair_keys(np.where(by_first, first_x, x), np.where(by_first, first_y, y))

    def hold(self, keys: NDArray[np.int64]) -> NDArray[np.bool_]:
        return np.asarray(self.keys.take(np.searchsorted(self.keys, keys), mode="clip") == keys)

    def marked(self) -> NDArray[np.bool_]:
        """Which values have a variant."""
        used = np.zeros(sum(map(len, self._lists)), dtype=bool)
        used[self.keys >> 32] = used[self.keys & 0xFFFFFFFF] = True
        return used.take(self._whole) | used.take(self._first)

    def spelt(self) -> list[list[str]]:
        spellings = pl.concat(self._lists)
        return list(map(list, zip(*map(spellings.gather, np.divmod(self.keys, 1 << 32)), strict=True)))

    def parse(self, pairs: Iterable[Sequence[str]]) -> NDArray[np.int64]:
        """The keys of those pairs whose spellings both occur."""
        texts = pl.Series([text for pair in pairs for text in pair], dtype=pl.String)
        codes, offset = np.zeros(len(texts), dtype=np.int64), 0
        for spellings in self._lists if len(texts) else ():
            places = spellings.search_sorted(texts).clip(0, len(spellings) - 1)
            found = ((spellings.gather(places) == texts) & (places > 0)).to_numpy()
            codes, offset = np.where(found, places.to_numpy() + offset, codes), offset + len(spellings)
        a, b = codes.reshape(-1, 2).T
        return pair_keys(a, b)[(a > 0) & (b > 0) & (a != b)]

"""How alike two strings are, for many pairs at once, by characters and in any script."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import jellyfish
import numpy as np
import polars as pl
from numpy.typing import NDArray
from rapidfuzz.distance import OSA, Indel, JaroWinkler, Postfix, Prefix
from rapidfuzz.process import cpdist

from linkage.arrays import Rows, distinct

ONE_EDIT, SIMILAR, SOME_WORDS, PART, VARIANT, SAME_SOUND, SHARED_WORD, OTHER_COLUMN, DIFFERENT = range(9)
# Each level but the last, with its usual share of the near pairs of matches.
LEVELS = {
    "one edit": 0.6,
    "similar": 0.2,
    "some words": 1e-6,
    "part": 0.12,
    "known variant": 0.03,
    "same sound": 0.05,
    "shared word": 1e-6,
    "other column": 1e-6,
}
BY_WORDS = ("some words", "shared word")

_WIDTH = 32  # characters that enter a signature
_CHUNK = 10_000
SIGNATURE_BITS = 54


class Vocabulary:
    """Distinct strings (code 0 is missing) with what is needed to compare them quickly.

    style is "name", "code" (postcodes, identifiers) or "text". `broad` and `narrow` are two nested keys of
    each string, which serve both as evidence and for blocking: its initial and its sound for a name,
    otherwise a short and a long beginning.
    """

    def __init__(self, values: pl.Series, style: str) -> None:
        self.style = style
        values = pl.concat([pl.Series("value", [""]), values.alias("value").cast(pl.String)])
        self.strings = values.to_numpy()
        self.lengths = values.str.len_chars().to_numpy().astype(np.int32)
        width = int(np.clip(self.lengths.max(), 1, _WIDTH))
        self.signatures = np.concatenate(
            [
                _signatures(self.strings[start : start + _CHUNK], width)
                for start in range(0, len(values), _CHUNK)
            ]
        )
        if style == "name":
            broad = values.str.head(1)
            latin = values.str.contains("^[A-Z ]+$")
            sounds = pl.Series(list(map(jellyfish.soundex, values.zip_with(latin, broad).to_list())))
            narrow = broad + sounds.zip_with(latin, values.str.head(3))
        elif style == "code":
            length = max(int(np.median(self.lengths)), 4)
            broad, narrow = values.str.head(2), values.str.head(max(3, min(length - 2, length * 2 // 3)))
        else:
            broad = values.str.extract(r"^(\S{0,4})")
            narrow = values.str.head(8)
        self.broad, self.narrow = (
            (key.rank("dense").to_numpy() - 1).astype(np.int32) for key in (broad, narrow)
        )

    def close(self, ours: NDArray[np.uint64], theirs: NDArray[np.uint64]) -> NDArray[np.bool_]:
        """Which pairs of signatures have enough characters in common to be worth measuring."""
        common, size_a, size_b = (np.bitwise_count(bits) for bits in (ours & theirs, ours, theirs))
        longer = np.maximum(size_a, size_b)
        if self.style == "code":
            return common + np.uint8(2) >= longer
        part, whole = (
            (3, 5) if self.style == "name" else (5, 7)
        )  # at most 32 bits are set, so this fits a byte
        return (common * np.uint8(whole) >= longer * np.uint8(part)) | (common == np.minimum(size_a, size_b))

    def levels(self, a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.uint8]:
        """The level of each pair of unequal codes."""
        close = self.close(self.signatures.take(a), self.signatures.take(b))
        levels = np.full(len(a), DIFFERENT, dtype=np.uint8)
        rows = np.flatnonzero(close)
        first, second, inverse = _distinct(a[rows], b[rows])
        levels[rows] = self._measure(first, second)[inverse]
        return levels

    def slips(self, a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.bool_]:
        """Which pairs of unequal codes are an edit apart, or two if they are long."""
        slips = self.close(self.signatures.take(a), self.signatures.take(b))
        a, b = a[slips], b[slips]
        shorter = np.minimum(self.lengths.take(a), self.lengths.take(b))
        slips[slips] = self._score(OSA.distance, a, b) <= (shorter >= 4).astype(int) + (shorter >= 7)
        return slips

    def graded(
        self, a: NDArray[np.integer], b: NDArray[np.integer], cutoffs: Sequence[float]
    ) -> NDArray[np.uint8]:
        """The first of the descending Jaro-Winkler cut-offs that each pair reaches."""
        first, second, inverse = _distinct(a, b)
        similarity = self._score(JaroWinkler.similarity, first, second)
        below = (similarity[:, None] < np.array(cutoffs) - 1e-6).sum(axis=1)
        return np.where(below == len(cutoffs), DIFFERENT, below).astype(np.uint8)[inverse]

    def _score(self, scorer: Any, a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[Any]:
        if not len(a):
            return np.zeros(0)
        return cpdist(self.strings[a], self.strings[b], scorer=scorer)

    def _measure(self, a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.uint8]:
        longer = np.maximum(self.lengths[a], self.lengths[b])
        shorter = np.minimum(self.lengths[a], self.lengths[b])
        edits = self._score(OSA.distance, a, b)
        levels = np.full(len(a), DIFFERENT, dtype=np.uint8)
        levels[(edits == 2) & (longer >= 5)] = SIMILAR
        if self.style != "code":
            rows = np.flatnonzero((edits > 2) & (edits * 2 <= longer))
            scorer, least = (
                (JaroWinkler.similarity, 0.85) if self.style == "name" else (Indel.normalized_similarity, 0.8)
            )
            levels[rows[self._score(scorer, a[rows], b[rows]) >= least]] = SIMILAR
            # Initials, short forms and a name with a word left out, or the same words in another order.
            rows = np.flatnonzero((edits > 1) & (edits == longer - shorter))
            begins, ends = (self._score(end.similarity, a[rows], b[rows]) for end in (Prefix, Postfix))
            whole = (begins == shorter[rows]) | (
                (begins + ends >= shorter[rows]) & (shorter[rows] >= 3 + 3 * (ends < shorter[rows]))
            )
            # A contraction keeps the first and last letters: WM, THOS, MOHD.
            whole |= (self.style == "name") & (begins > 0) & (ends > 0) & (shorter[rows] <= 4)
            levels[rows[whole]] = PART
            levels[(edits > 2) & (shorter >= 7) & (self.signatures[a] == self.signatures[b])] = PART
        levels[(edits == 1) & (longer >= 3)] = ONE_EDIT
        return levels


def pair_keys(a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.int64]:
    """One integer for each unordered pair of codes."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def _distinct(
    a: NDArray[np.integer], b: NDArray[np.integer]
) -> tuple[NDArray[np.int64], NDArray[np.int64], Rows]:
    keys = pair_keys(a, b)
    first, inverse = distinct(keys.view(np.uint64))
    return keys[first] >> 32, keys[first] & 0xFFFFFFFF, inverse


def _signatures(strings: NDArray[np.object_], width: int) -> NDArray[np.uint64]:
    """A bit for each character, and another when it occurs again: an edit changes at most two bits."""
    characters = strings.astype(f"U{width}").view(np.uint32).reshape(len(strings), width)
    once = np.zeros(len(strings), dtype=np.uint64)
    twice = np.zeros(len(strings), dtype=np.uint64)
    for column in characters.T:
        # Modulo 43 keeps A-Z and 0-9 apart.
        bit = np.left_shift(column > 32, (column + 38) % 43, dtype=np.uint64)
        twice |= once & bit
        once |= bit
    folded = np.bitwise_or.reduce([twice >> np.uint64(shift) for shift in range(0, 43, 11)]) & np.uint64(
        2**11 - 1
    )
    return once | folded << np.uint64(43)

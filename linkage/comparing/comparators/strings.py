"""How alike two strings are, for many pairs at once, by characters and in any script."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from rapidfuzz.distance import OSA, Indel, JaroWinkler, Postfix, Prefix
from rapidfuzz.process import cpdist

from linkage.arrays import Codes, Rows, distinct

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
# Soundex: the digit of each letter. A vowel (0) parts two equal digits, and H and W (7) do not.
_SOUNDS = np.zeros(128, dtype=np.uint8)
_SOUNDS[65:91] = list(map(int, "01230127022455012623017202"))
SIGNATURE_BITS = 54


class Vocabulary:
    """Distinct strings (code 0 is missing) with what is needed to compare them quickly.

    style is "name", "code" (postcodes, identifiers) or "text". `broad` and `narrow` are two nested keys of
    each string, which serve both as evidence and for blocking: its initial and its sound for a name,
    otherwise a short and a long beginning.
    """

    def __init__(self, values: pl.Series, style: str) -> None:
        self.style = style
        self.values = values = pl.concat([pl.Series("value", [""]), values.alias("value").cast(pl.String)])
        self.lengths = values.str.len_chars().to_numpy().astype(np.int32)
        letters = _Letters(values, self.lengths)
        self.signatures = letters.signatures()
        if style == "name":
            first, second, third = (letters.at(place) for place in range(3))
            latin = values.str.contains("^[A-Z ]+$").to_numpy()
            keys = first, first << 42 | np.where(latin, letters.sounds(), second << 21 | third)
            self.broad, self.narrow = (_ranks(pl.Series(key)) for key in keys)
        elif style == "code":
            length = max(int(np.median(self.lengths)), 4)
            widths = 2, max(3, min(length - 2, length * 2 // 3))
            self.broad, self.narrow = (_ranks(values.str.head(width)) for width in widths)
        else:
            self.broad, self.narrow = _ranks(values.str.extract(r"^(\S{0,4})")), _ranks(values.str.head(8))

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
        allowed = (shorter >= 4).astype(int) + (shorter >= 7)
        slips[slips] = score(OSA.distance, texts(self.values, a, b)) <= allowed
        return slips

    def graded(
        self, a: NDArray[np.integer], b: NDArray[np.integer], cutoffs: Sequence[float]
    ) -> NDArray[np.uint8]:
        """The first of the descending Jaro-Winkler cut-offs that each pair reaches."""
        first, second, inverse = _distinct(a, b)
        similarity = score(JaroWinkler.similarity, texts(self.values, first, second))
        below = (similarity[:, None] < np.array(cutoffs) - 1e-6).sum(axis=1)
        return np.where(below == len(cutoffs), DIFFERENT, below).astype(np.uint8)[inverse]

    def _measure(self, a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.uint8]:
        longer = np.maximum(self.lengths[a], self.lengths[b])
        shorter = np.minimum(self.lengths[a], self.lengths[b])
        pairs = texts(self.values, a, b)
        edits = score(OSA.distance, pairs)
        levels = np.full(len(a), DIFFERENT, dtype=np.uint8)
        levels[(edits == 2) & (longer >= 5)] = SIMILAR
        if self.style != "code":
            rows = np.flatnonzero((edits > 2) & (edits * 2 <= longer))
            scorer, least = (
                (JaroWinkler.similarity, 0.85) if self.style == "name" else (Indel.normalized_similarity, 0.8)
            )
            levels[rows[score(scorer, pairs[:, rows]) >= least]] = SIMILAR
            # Initials, short forms and a name with a word left out, or the same words in another order.
            rows = np.flatnonzero((edits > 1) & (edits == longer - shorter))
            begins, ends = (score(end.similarity, pairs[:, rows]) for end in (Prefix, Postfix))
            whole = (begins == shorter[rows]) | (
                (begins + ends >= shorter[rows]) & (shorter[rows] >= 3 + 3 * (ends < shorter[rows]))
            )
            # A contraction keeps the first and last letters: WM, THOS, MOHD.
            whole |= (self.style == "name") & (begins > 0) & (ends > 0) & (shorter[rows] <= 4)
            levels[rows[whole]] = PART
            levels[(edits > 2) & (shorter >= 7) & (self.signatures[a] == self.signatures[b])] = PART
        levels[(edits == 1) & (longer >= 3)] = ONE_EDIT
        return levels


def joint_values(parts: Sequence[pl.Series]) -> tuple[pl.Series, list[Codes]]:
    """The distinct values of all parts in order, and each part as codes into them from 1, with 0 for null."""
    values = pl.concat([part.alias("value") for part in parts])
    ranks = values.rank("dense").fill_null(0).to_numpy().astype(np.int32)
    first = np.zeros(int(ranks.max(initial=0)) + 1, dtype=np.int64)
    first[ranks] = np.arange(len(ranks))
    return values.gather(first[1:]), np.split(ranks, np.cumsum([len(part) for part in parts])[:-1])


def texts(values: pl.Series, a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.object_]:
    """These pairs of the values, as two rows."""
    return values.gather(np.append(a, b)).to_numpy().reshape(2, -1) if len(a) else np.empty((2, 0), object)


def score(scorer: Any, pairs: NDArray[np.object_]) -> NDArray[Any]:
    """A measure of RapidFuzz on each pair of `texts`."""
    return cpdist(*pairs, scorer=scorer) if pairs.size else np.zeros(0)


def pair_keys(a: NDArray[np.integer], b: NDArray[np.integer]) -> NDArray[np.int64]:
    """One integer for each unordered pair of codes."""
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b)


def _distinct(
    a: NDArray[np.integer], b: NDArray[np.integer]
) -> tuple[NDArray[np.int64], NDArray[np.int64], Rows]:
    keys = pair_keys(a, b)
    first, inverse = distinct(keys.view(np.uint64))
    return keys[first] >> 32, keys[first] & 0xFFFFFFFF, inverse


def _ranks(keys: pl.Series) -> Codes:
    """The number of each key. Where they come in runs, as those of sorted values do, few are sorted."""
    runs = keys.rle().struct.unnest()
    return np.repeat(runs["value"].rank("dense").to_numpy().astype(np.int32) - 1, runs["len"].to_numpy())


class _Letters:
    """The characters of many strings, place by place."""

    def __init__(self, values: pl.Series, lengths: NDArray[np.int32]) -> None:
        text = values.str.join("").item() + "\0"
        self._all = np.frombuffer(text.encode("utf-32-le"), dtype=np.uint32)
        self._starts, self._lengths = np.cumsum(lengths, dtype=np.intp) - lengths, lengths
        # With the longest strings first, those that reach a place are always the first so many.
        self._order = np.argsort(_WIDTH - np.minimum(lengths, _WIDTH).astype(np.uint8), kind="stable")
        starts = self._starts.take(self._order)
        reaching = len(lengths) - np.cumsum(np.bincount(lengths))[:_WIDTH]
        self._places = [self._all.take(starts[:size] + place) for place, size in enumerate(reaching) if size]

    def at(self, place: int) -> NDArray[np.int64]:
        """Each string's character there, or 0."""
        return self._all.take(self._starts + place, mode="clip").astype(np.int64) * (self._lengths > place)

    def signatures(self) -> NDArray[np.uint64]:
        """A bit for each character, and another when it occurs again: an edit changes at most two bits."""
        once, twice = np.zeros((2, len(self._order)), dtype=np.uint64)
        characters = np.arange(self._all.max() + 1, dtype=np.uint64)
        bits = np.left_shift(characters > 32, (characters + 38) % 43, dtype=np.uint64)  # A-Z and 0-9 differ
        for own in self._places:
            bit = bits.take(own)
            twice[: len(own)] |= once[: len(own)] & bit
            once[: len(own)] |= bit
        twice |= twice >> np.uint64(22)
        twice |= twice >> np.uint64(11)
        return self._in_order(once | (twice & np.uint64(2**11 - 1)) << np.uint64(43))

    def sounds(self) -> NDArray[np.int64]:
        """The three digits of Soundex, in base 8 and without the zeros that fill them up."""
        sounds, last = np.zeros(len(self._order), dtype=np.int16), np.zeros(len(self._order), dtype=np.uint8)
        for place, own in enumerate(self._places):
            digit, so_far, before = _SOUNDS.take(own, mode="clip"), sounds[: len(own)], last[: len(own)]
            heard = (digit % 7 > 0) & (digit != before) & (so_far < 64) & (place > 0)
            so_far += heard * (7 * so_far + digit)
            np.copyto(before, digit, where=digit != 7)
        return self._in_order(sounds).astype(np.int64)

    def _in_order(self, values: NDArray[Any]) -> NDArray[Any]:
        ordered = np.empty_like(values)
        ordered[self._order] = values
        return ordered

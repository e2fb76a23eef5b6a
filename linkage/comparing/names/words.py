"""Names as sets of words, and words as they are heard."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray
from rapidfuzz.distance import OSA

from linkage.arrays import Codes
from linkage.comparing.comparators.strings import (
    DIFFERENT,
    ONE_EDIT,
    SHARED_WORD,
    SIMILAR,
    SOME_WORDS,
    Vocabulary,
    joint_values,
    score,
    texts,
)

_MOST_WORDS = 4
_SHORTEST = 3  # letters of a word that counts by itself; shorter ones are initials and particles
# Spellings that writers of the Latin script confuse, in the order in which they are made one.
_BY_EAR = (
    {"PH": "F", "SCH": "X", "CH": "X", "SH": "X", "H": "", "Y": "I", "EE": "I", "OU": "U", "OO": "U"},
    {"CE": "SE", "CI": "SI", "GE": "JE", "GI": "JI", "GUE": "GE", "GUI": "GI", "QU": "K", "V": "B", "W": "B"},
    {"C": "K", "Q": "K", "Z": "S"},
    {letter * 2: letter for letter in "ABDFGIKLMNPRST"},
)


class Names(Vocabulary):
    """Names, which are also compared word by word and by ear.

    `words[code]` are a name's words as codes of `single`, with 0 to fill up.
    """

    def __init__(self, values: pl.Series) -> None:
        super().__init__(values, "name")
        split = self.values.str.split(" ").list.head(_MOST_WORDS)
        flat, self._sizes = split.explode(), split.list.len().to_numpy().astype(np.uint8)
        distinct, (codes,) = joint_values([flat])  # the empty word first
        self.single = self if self._sizes.max() == 1 else Vocabulary(distinct[1:], "name")
        self.words = np.zeros((len(split), self._sizes.max()), dtype=np.int32)
        self.words[np.arange(self.words.shape[1]) < self._sizes[:, None]] = codes - 1
        heard = pl.col("word")
        for spellings in _BY_EAR:
            heard = heard.str.replace_many(spellings)
        self._as_heard = distinct.to_frame("word").select(heard).to_series()
        self._heard = self._as_heard.hash(seed=0).to_numpy()
        counts = (self.single.lengths >= _SHORTEST) | ~distinct.str.contains(r"^\p{Latin}*$").to_numpy()
        self._counts: NDArray[np.bool_] = counts
        bits = np.left_shift(counts, self._heard % 64, dtype=np.uint64)
        self._bits = np.bitwise_or.reduce(bits.take(self.words), axis=1)

    def _slips(self, x: Codes, y: Codes) -> NDArray[np.bool_]:
        """Which pairs of words are a slip apart, as written or as heard."""
        slips, single = self.single.slips(x, y), self.single
        rows = np.flatnonzero(~slips & single.close(single.signatures.take(x), single.signatures.take(y)))
        rows = rows[np.minimum(single.lengths.take(x[rows]), single.lengths.take(y[rows])) >= 4]
        slips[rows] = score(OSA.distance, texts(self._as_heard, x[rows], y[rows])) <= 1
        return slips

    def several(self, a: Codes, b: Codes) -> NDArray[np.bool_]:
        """Which pairs are not both single words."""
        return np.maximum(self._sizes.take(a), self._sizes.take(b)) > 1

    def may_share(self, a: Codes, b: Codes) -> NDArray[np.bool_]:
        """Quickly, which pairs could have a word that sounds the same, or a word more and a slip."""
        hopeful = self._bits.take(a) & self._bits.take(b) > 0
        if self.single is not self:
            rows = np.flatnonzero(self._sizes.take(a) != self._sizes.take(b))
            ours, theirs = self.signatures.take(a[rows]), self.signatures.take(b[rows])
            fewer = np.minimum(np.bitwise_count(ours), np.bitwise_count(theirs))
            hopeful[rows] |= np.bitwise_count(ours & theirs) + 1 >= fewer
        return hopeful

    def shared_words(self, a: Codes, b: Codes) -> tuple[NDArray[np.intp], Codes]:
        """The pairs that have a word that sounds the same and are not both single words, and that word."""
        rows = np.flatnonzero(self._bits.take(a) & self._bits.take(b))
        rows = rows[self.several(a[rows], b[rows])]
        x, y = self.words.take(a[rows], axis=0), self.words.take(b[rows], axis=0)
        same = (self._heard.take(x)[:, :, None] == self._heard.take(y)[:, None, :]).any(axis=2)
        words = (x * (same & self._counts.take(x))).max(axis=1, initial=0)
        return rows[words > 0], words[words > 0]

    def word_frequency(self, counts: NDArray[np.integer]) -> NDArray[np.float32]:
        """The share of records with each word, from the `counts` of records with each name."""
        totals = np.bincount(self.words.ravel(), np.repeat(counts, self.words.shape[1]), len(self._heard))
        return (np.maximum(totals, 0.01) / max(counts.sum(), 1)).astype(np.float32)

    def commonest_words(self, frequency: NDArray[np.float32]) -> Codes:
        """Of each name; its first if none counts by itself."""
        place = (frequency * self._counts).take(self.words).argmax(axis=1)
        return self.words[np.arange(len(place)), place]

    def by_words(
        self, a: Codes, b: Codes, levels: NDArray[np.uint8], frequency: NDArray[np.float32]
    ) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        """Correct the `levels` of unequal names for their words. Returns the pairs whose level then rests on
        a word, and the frequency of the words that each shares, taken together.

        Names that sound the same count as one edit apart. One has *some words* of the other if each of its
        own is there, in any order, with a slip or as an initial.
        """
        several, hopeful = self.several(a, b), self.may_share(a, b)
        rows = np.flatnonzero(hopeful & ~several)
        rows = rows[self._heard.take(self.words[a[rows], 0]) == self._heard.take(self.words[b[rows], 0])]
        levels[rows] = ONE_EDIT
        rows = np.flatnonzero(several & (levels > 0))
        rows = rows[hopeful[rows] | self.close(self.signatures.take(a[rows]), self.signatures.take(b[rows]))]
        x, y = np.broadcast_arrays(self.words[a[rows], :, None], self.words[b[rows], None, :])
        whole = self._counts.take(x) & self._counts.take(y)
        same = whole & (self._heard.take(x) == self._heard.take(y))
        same[whole & ~same] = self._slips(x[whole & ~same], y[whole & ~same])
        short = (
            (x > 0) & (y > 0) & (np.minimum(self.single.lengths.take(x), self.single.lengths.take(y)) == 1)
        )
        found = same | (x == y) | (short & (self.single.broad.take(x) == self.single.broad.take(y)))
        part = ((found.any(axis=2) | (x[:, :, 0] == 0)).all(axis=1)) | (
            (found.any(axis=1) | (y[:, 0] == 0)).all(axis=1)
        )
        shared = same.any(axis=(1, 2))
        each = np.where(same, np.maximum(frequency.take(x), frequency.take(y)), 1)
        together = np.maximum(*(each.min(axis=axis).prod(axis=1) for axis in (1, 2)))
        # Two spellings of all the same words stay similar, and names that only begin alike do not.
        levels[rows[(self._heard.take(x[:, :, 0]) == self._heard.take(y[:, 0])).all(axis=1)]] = ONE_EDIT
        alike = part & (self._sizes.take(a[rows]) == self._sizes.take(b[rows])) & (levels[rows] <= SIMILAR)
        written_apart = (
            ~part & (levels[rows] != DIFFERENT) & (self._sizes.take(a[rows]) != self._sizes.take(b[rows]))
        )
        changed = shared & ~alike & ~written_apart
        levels[rows[changed]] = np.where(part[changed], SOME_WORDS, SHARED_WORD)
        return rows[changed], together[changed]

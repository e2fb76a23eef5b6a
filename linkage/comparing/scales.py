"""The states that the comparison of one feature can end in, and how a pair of values gets its state.

A state has a grade (missing, exact, near, far or swapped), a level within the grade ("one edit"), and details
within the level: how common the values are, and whether their blocking keys agree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from linkage.arrays import Codes, States
from linkage.comparing.coding import Feature
from linkage.comparing.comparators import strings
from linkage.comparing.names.variants import Variants
from linkage.comparing.names.words import Names

MISSING, EXACT, NEAR, FAR, SWAPPED = range(5)
GRADES = 5
MAX_STATES = 184

_BANDS = 20  # of frequency; each is 2.5 times rarer than the one before
_RATIO = 2.5
USUAL_LIMITS = (1e-4, 2e-3)  # the frequencies from which a near value is middling, and common
SOME = 0.05  # the share of records whose names have several words, from which that matters
SWAP_STATE = _BANDS + 1
_UNEQUAL = _BANDS + 2  # the first state of a near or far level
_VARIANT_BIT, _KEY_UNIT = np.uint64(1 << strings.SIGNATURE_BITS), np.uint64(2 << strings.SIGNATURE_BITS)
_USES, _HALVES = ("one rare", "both in use"), ("lower half", "upper half")
_NEIGHBOURS = {"nearest 0.3%": 0.003, "nearest 1%": 0.01, "nearest 3%": 0.03, "": 0.1}  # of the records
_TABLE_LIMIT = 400  # up to this many values, all pairs of them are compared in advance


@dataclass(frozen=True)
class State:
    """`prior` is the state's share of its grade among matches before any are seen; `keys` is how many of the
    feature's nested blocking keys agree; `commonness` is that of the commoner value, where it counts."""

    grade: int
    level: str
    detail: str = ""
    prior: float = 1.0
    keys: int = 0
    commonness: int = -1


class Scale:
    """Comparison by equality alone, weighted by how common the value is. Subclasses add near levels."""

    key_names: tuple[str, ...] = ()

    def __init__(self, feature: Feature, left: Codes, right: Codes) -> None:
        self.feature = feature
        size = len(feature.values) + 1
        self.counts = np.stack([np.bincount(codes, minlength=size) for codes in (left, right)])
        self.counts[:, 0] = 0
        pooled = self.counts.sum(axis=0)
        self.frequency = (np.maximum(pooled, 1) / max(pooled.sum(), 1)).astype(np.float32)
        # Of `commonness`. On short lists, the values that few records hold are the rare ones.
        self.limits = np.maximum(USUAL_LIMITS, np.array([2.5, 15.5]) / max(pooled.sum(), 1)).tolist()
        self.band = self.band_of(pooled)
        self.band[0] = 0
        self._share = pooled / max(pooled.sum(), 1)
        # Matches have the values of the smaller register, and a value that two records share is not unique.
        theirs = self.counts[1] / max(self.counts[1].sum(), 1)
        shares = np.bincount(self.band_of(np.maximum(pooled, 2)), self._share + 10 * theirs, _BANDS + 1)
        self.states = [
            State(MISSING, "missing"),
            *(State(EXACT, "equal", f"band {b}", shares[b] + 1e-7, 2) for b in range(1, _BANDS + 1)),
            State(SWAPPED, "swapped"),
            *self._unequal_states(),
        ]
        # The states that `Comparison` gives, since they take two features.
        self.joint = np.zeros(MAX_STATES, dtype=bool)
        self.joint[: len(self.states)] = [own.level in ("swapped", "other column") for own in self.states]
        self.table: States | None = None
        self.tabulate()

    def compare(self, a: Codes, b: Codes) -> States:
        """The state of each pair of codes."""
        if self.table is not None:
            return self.table.take(a * np.int32(len(self.table)) + b)
        a, b = a.astype(np.intp), b.astype(np.intp)
        equal = a == b
        states = self.band.take(a) * equal
        rows = np.flatnonzero(~equal & (a > 0) & (b > 0))
        states[rows] = _UNEQUAL + self._unequal(a.take(rows), b.take(rows))
        return states

    def bound(self, a: Codes, b: Codes, scores: NDArray[np.int16]) -> NDArray[np.int16]:
        """Quickly, a score that each pair's state does not exceed."""
        return scores.take(self.compare(a, b))

    def key(self, depth: int) -> Codes:
        """Each value's broad (1) or narrow (2) blocking key."""
        raise NotImplementedError

    def stems(self) -> Codes:
        """For each value, a code that it shares with those that mark the same community."""
        return np.arange(len(self.band), dtype=np.int32)

    def band_of(self, records: NDArray[np.number]) -> States:
        """The state of equality of a value that so many records of the two registers hold."""
        frequency = (np.maximum(records, 1) / max(self.counts.sum(), 1)).astype(np.float32)
        return 1 + np.minimum(np.log(frequency) / -np.log(_RATIO), _BANDS - 1).astype(np.uint8)

    def commonness(self, frequency: NDArray[np.float32]) -> NDArray[np.uint8]:
        """Rare (0), middling or common."""
        return (frequency > self.limits[0]).astype(np.uint8) + (frequency > self.limits[1])

    def band_frequency(self) -> NDArray[np.float64]:
        """For each state of equality, the frequency of a value in the middle of its band; otherwise 0."""
        middle = np.zeros(MAX_STATES)
        middle[1 : _BANDS + 1] = _RATIO ** -(np.arange(_BANDS) + 0.5)
        return middle

    def tabulate(self) -> None:
        self.table = None
        if (size := len(self.band)) <= _TABLE_LIMIT:
            a, b = np.divmod(np.arange(size * size, dtype=np.int32), np.int32(size))
            self.table = self.compare(a, b).reshape(size, size)

    def _unequal_states(self) -> list[State]:
        return [State(FAR, "different")]

    def _unequal(self, a: Codes, b: Codes) -> States:
        return np.zeros(len(a), dtype=np.uint8)


def _outer(*shares: ArrayLike) -> NDArray[np.float64]:
    """The joint chances of three independent things, none of them quite zero."""
    joint = np.einsum("i,j,k->ijk", *(np.asarray(own, dtype=float) for own in shares)) + 1e-6
    return np.asarray(joint / joint.sum())


class DatePartScale(Scale):
    """A day, month or year: close in time, or a slip of the pen."""

    def _unequal_states(self) -> list[State]:
        near = {"one apart": 0.5, "two apart": 0.12, "three apart": 0.08, "digit slip": 0.3}
        if self.feature.event and self.feature.kind != "day":  # misremembered, more than miswritten
            near |= {"two apart": 0.25, "three apart": 0.1, "digit slip": 0.03}
        if self.feature.kind == "month":
            near["digit slip"] = 1e-9
        far = [State(FAR, "different", "within ten"), State(FAR, "different", "further")]
        return [*(State(NEAR, level, prior=prior) for level, prior in near.items()), *far]

    def _unequal(self, a: Codes, b: Codes) -> States:
        values = self.feature.values.to_numpy().astype(np.int64)
        x, y = values[a - 1], values[b - 1]
        gap = np.abs(x - y)
        if self.feature.kind == "month":
            gap = np.where(gap < 12, np.minimum(gap, 12 - gap), gap)
        digits = sum((x // 10**place % 10 != y // 10**place % 10).astype(int) for place in range(4))
        transposed = (x // 100 == y // 100) & (x % 10 == y // 10 % 10) & (y % 10 == x // 10 % 10)
        slip = ((digits == 1) | transposed) & (self.feature.kind != "month")
        return np.select([gap <= 3, slip, gap <= 10], [gap - 1, 3, 4], 5).astype(np.uint8)


class NumberScale(Scale):
    """A quantity: near in absolute or in relative terms, and the nearer the fewer records lie between. With a
    tenth of them between, two values are different."""

    def _unequal_states(self) -> list[State]:
        details = [(detail, 0.5**place) for place, detail in enumerate(_NEIGHBOURS)]
        near = [State(NEAR, level, *own) for level in ("within 1", "within 5%") for own in details]
        return [*near, State(FAR, "different")]

    def _unequal(self, a: Codes, b: Codes) -> States:
        values, below, size = self.feature.values.to_numpy(), self._below, len(_NEIGHBOURS)
        x, y = values[a - 1], values[b - 1]
        between = below.take(np.maximum(a, b) - 1) - below.take(np.minimum(a, b))
        detail = np.searchsorted(list(_NEIGHBOURS.values()), between)
        gap = np.where(detail < size, np.abs(x - y), np.inf)
        near = [gap <= 1, gap <= 0.05 * np.maximum(abs(x), abs(y))]
        return np.select(near, [detail, size + detail], 2 * size).astype(np.uint8)

    @cached_property
    def _below(self) -> NDArray[np.float64]:
        return np.cumsum(self._share)


class TextScale(Scale):
    """Names, codes and free text.

    A near pair weighs by the commoner of its values, which is probably the true one, and weighs less when the
    rarer is too common to be a misspelling of it (MARY and MARK). Names that agree in some of their words
    weigh by how common those are.
    """

    def __init__(
        self,
        feature: Feature,
        left: Codes,
        right: Codes,
        vocabulary: strings.Vocabulary,
        cutoffs: Sequence[float] = (),
        columns: int = 1,
    ) -> None:
        """`columns` is the number of features that hold this kind of value."""
        self.vocabulary, self._columns = vocabulary, columns
        self._names = vocabulary if isinstance(vocabulary, Names) and not cutoffs else None
        self.cutoffs = tuple(cutoffs)
        self.key_names = ("initial", "sound") if vocabulary.style == "name" else ("start", "prefix")
        # All that `bound` needs of a value, in one word: its signature, whether it has a variant, and hashes
        # of its narrow and broad keys.
        keys = vocabulary.narrow % 16 + 16 * (vocabulary.broad % 32)
        self._marks = vocabulary.signatures | keys.astype(np.uint64) * _KEY_UNIT
        super().__init__(feature, left, right)

    def key(self, depth: int) -> Codes:
        return self.vocabulary.broad if depth == 1 else self.vocabulary.narrow

    def bound(self, a: Codes, b: Codes, scores: NDArray[np.int16]) -> NDArray[np.int16]:
        if self.table is not None or self.cutoffs:
            return super().bound(a, b, scores)
        a, b = a.astype(np.intp), b.astype(np.intp)
        ours, theirs = self._marks.take(a), self._marks.take(b)
        low, unlike = np.uint64(2**strings.SIGNATURE_BITS - 1), ours ^ theirs
        near = self.vocabulary.close(ours & low, theirs & low)
        if self._names:
            near |= self._names.may_share(a, b)
        if len(self.variants.keys):
            near |= ours & theirs & _VARIANT_BIT > 0
        keys = (unlike < 16 * _KEY_UNIT).view(np.uint8) + (unlike < _KEY_UNIT)
        # A pair's case is its state, or else a class of states. The classes' best scores follow the states'.
        cases = np.uint8(MAX_STATES) + np.uint8(3) * near + keys
        cases = np.where(a == b, self.band.take(a), cases) * (np.minimum(a, b) > 0)
        return np.append(scores, np.where(self._classes, scores, scores.min()).max(axis=1)).take(cases)

    @cached_property
    def _classes(self) -> NDArray[np.bool_]:
        """The states open to unequal values, by whether they may be near and the most keys that can agree."""
        classes = np.zeros((2, 3, MAX_STATES), dtype=bool)
        for number, state in enumerate(self.states[_UNEQUAL:], _UNEQUAL):
            by_sound = self._names is not None and state.level == "same sound" and state.keys == 2
            classes[int(state.grade == NEAR and not by_sound) :, state.keys :, number] = True
        return classes.reshape(-1, MAX_STATES) & ~self.joint

    @cached_property
    def variants(self) -> Variants:
        return Variants(self.vocabulary, self.frequency)

    def set_variants(self, keys: NDArray[np.int64]) -> None:
        """Count these pairs of spellings as known variants of each other."""
        self.variants.keys = np.unique(keys)
        self._marks = self._marks & ~_VARIANT_BIT | self.variants.marked() * _VARIANT_BIT
        self.tabulate()

    def stems(self) -> Codes:
        """Names of several words are mostly unique, but their commonest word is not."""
        if self._names and self.several > SOME:
            return self._names.commonest_words(self._word_frequency)
        return super().stems()

    def elsewhere(self, codes: Codes) -> States:
        """The state of a pair that has this value in two different columns."""
        frequency = np.where(self.vocabulary.lengths.take(codes) == 1, 1, self.frequency.take(codes))
        return self._other_column(frequency)

    def strayed(
        self, other: TextScale, ours: Codes, theirs: Codes, beside: Codes
    ) -> tuple[NDArray[np.intp], States]:
        """The pairs in which our word stands `beside` their name, in the `other` column though it is more at
        home in this, and their states. Longer names would still have a word in common here."""
        assert self._names
        rows, words = self._names.shared_words(ours, beside)
        frequency = self._word_frequency.take(words)
        home = frequency > other._word_frequency.take(words)
        home &= ~self._names.several(ours[rows], theirs[rows])
        return rows[home], self._other_column(frequency[home])

    def _other_column(self, frequency: NDArray[np.float32]) -> States:
        return np.uint8(_UNEQUAL + 18 * strings.OTHER_COLUMN) + 2 * self.commonness(frequency)

    @cached_property
    def several(self) -> float:
        """The share of records whose name has several words."""
        return float(self._share @ self._names.words[:, 1:].any(axis=1)) if self._names else 0.0

    @cached_property
    def _word_frequency(self) -> NDArray[np.float32]:
        assert self._names
        return self._names.word_frequency(self.counts.sum(axis=0))

    def _rank(self, frequency: NDArray[np.float32]) -> NDArray[np.uint8]:
        """`commonness` in halves, from 0 to 5."""
        low, high = self.limits
        half = np.sqrt(high / low)
        return np.searchsorted([low / half, low, low * half, high, high * half], frequency).astype(np.uint8)

    def _unequal_states(self) -> list[State]:
        levels = dict(strings.LEVELS)
        if self.vocabulary.style != "name":
            levels["same sound"] = levels["known variant"] = 1e-6
        if self.cutoffs:
            levels = {f"similarity {cutoff}": 1.0 for cutoff in self.cutoffs}
            levels |= {f"unused {index}": 1e-6 for index in range(len(levels), len(strings.LEVELS))}
        # For each level, the prior by keys, by commonness and by whether both values are in use.
        commonness = np.bincount(self.commonness(self.frequency), self._share, 3) + 0.01
        priors = dict.fromkeys(levels, _outer((0.1, 0.3, 0.6), commonness, (0.8, 0.2)))
        if not self.cutoffs:
            priors["part"] = _outer((0.1, 0.7, 0.2), commonness, (0.8, 0.2))
        if self._names:
            words, several = self._word_frequency[1:], self.several
            shared = np.maximum(words, 2 / max(self.counts.sum(), 1))
            by_word = np.bincount(self._rank(shared), words, 6) / max(words.sum(), 1e-9) + 0.01
            by_word[0] += 0.1 * several  # two words together
            for level, share in zip(strings.BY_WORDS, (1, 0.2), strict=True):
                levels[level] += share * several
                priors[level] = np.tile(by_word.reshape(3, 2) / by_word.sum() / 3, (3, 1, 1))
        if (self._columns > 1 or self._names) and not self.cutoffs:
            levels["other column"] = 0.1 if self._columns > 1 else 0.02
            priors["other column"] = _outer((1, 0, 0), commonness + 0.2, (1, 0))
        near = [
            State(
                NEAR,
                level,
                f"{keys} keys, {common}, {other}",
                prior * priors[level][keys, rank, use],
                keys,
                rank,
            )
            for level, prior in levels.items()
            for keys in range(3)
            for rank, common in enumerate(("rare", "middling", "common"))
            for use, other in enumerate(_HALVES if level in strings.BY_WORDS else _USES)
        ]
        # Two single words may be what is left of one name, so they differ in more matches than longer names.
        unlike = {"different": 1.0}
        if self._names:
            unlike["different words"] = 1 / (1 + 20 * self.several)
        far = [
            State(FAR, level, f"{keys} keys, {other}", prior, keys)
            for level, prior in unlike.items()
            for keys in range(3)
            for other in _USES
        ]
        return near + far

    def _unequal(self, a: Codes, b: Codes) -> States:
        words = self.vocabulary
        keys = (words.broad.take(a) == words.broad.take(b)).astype(np.uint8)
        rows = np.flatnonzero(keys)
        keys[rows] += words.narrow.take(a[rows]) == words.narrow.take(b[rows])
        levels = words.graded(a, b, self.cutoffs) if self.cutoffs else words.levels(a, b)
        x, y = self.frequency.take(a), self.frequency.take(b)
        if self._names:
            worded, together = self._names.by_words(a, b, levels, self._word_frequency)
            levels[(levels == strings.DIFFERENT) & (keys == 2)] = strings.SAME_SOUND
        if len(self.variants.keys):
            rows = np.flatnonzero(self._marks.take(a) & self._marks.take(b) & _VARIANT_BIT)
            rows = rows[levels[rows] != strings.SOME_WORDS]
            wanted = self.variants.keys_of(a[rows], b[rows], levels[rows] == strings.SHARED_WORD)
            levels[rows[self.variants.hold(wanted)]] = strings.VARIANT
        rarer = np.minimum(x, y)
        floor = np.float32(2.5 / max(self.counts.sum(), 1))
        states = np.uint8(18 * strings.DIFFERENT) + keys * np.uint8(2) + (rarer > floor)
        if self._names:
            states += np.uint8(6) * self._names.several(a, b)
        rows = np.flatnonzero(levels != strings.DIFFERENT)
        commoner = np.maximum(x[rows], y[rows])
        in_use = rarer[rows] > np.maximum(commoner / 15, floor)
        states[rows] = levels[rows] * 18 + keys[rows] * 6 + self.commonness(commoner) * 2 + in_use
        if self._names:
            still = levels[worded] != strings.VARIANT
            rows = worded[still]
            states[rows] = levels[rows] * 18 + keys[rows] * 6 + self._rank(together[still])
        return states

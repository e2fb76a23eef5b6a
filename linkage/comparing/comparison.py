"""The comparison of whole records: a scale for each feature, swaps, and which features depend on which."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, States
from linkage.comparing import scales
from linkage.comparing.coding import Coded, Feature, date_parts
from linkage.comparing.comparators import strings
from linkage.comparing.distances import DistanceScale
from linkage.comparing.names.nicknames import english_nicknames, given_variants
from linkage.comparing.names.words import Names
from linkage.comparing.scales import EXACT, FAR, GRADES, MAX_STATES, SWAP_STATE, SWAPPED, Scale, TextScale
from linkage.errors import InputError

Levels = Mapping[str, str | Sequence[float]]

_STRINGS = ("name", "code", "text")
# Matches fall in classes by their gaps (0, 1, more) and by the units already found to differ (0, 1, 2, more).
GAP_CLASSES, DAMAGE_CLASSES = 3, 4


class Comparison:
    """Compares records of a coded pair of registers. States are arrays of features by pairs.

    A feature's *context* is the worst grade among its parents: a wrong month makes a wrong year likelier, a
    new postcode a new address, and equal given names equal sexes. Where a swap is found, the first feature
    has the state "swapped" and the second is compared crosswise. A *unit* is what goes wrong as one: a date,
    all the fields of a place, or any other feature. `marks` are the same, with the fields of a place apart.
    """

    def __init__(self, coded: Coded, levels: Levels, variants: Sequence[Sequence[str]] = ()) -> None:
        """`variants` are groups of names that stand for each other, beside the usual nicknames."""
        self.features = coded.features
        self.levels = {name: how if isinstance(how, str) else list(how) for name, how in levels.items()}
        self.scales = _scales(coded, levels, given_variants(variants))
        size = len(self.features)
        self.grade = np.zeros((size, MAX_STATES), dtype=np.uint8)
        for f, scale in enumerate(self.scales):
            self.grade[f, : len(scale.states)] = [state.grade for state in scale.states]
        self.parents: list[tuple[int, ...]] = [()] * size
        self.swaps: dict[int, int] = {}
        self._relate()
        rotating = [
            f
            for f, own in enumerate(self.scales)
            if isinstance(own, TextScale) and own.feature.nature.rotates and not own.cutoffs
        ]
        self._siblings = [
            (f, g) for f, g in combinations(rotating, 2) if self.features[f].kind == self.features[g].kind
        ]
        # A word can stray between the given and the family name, where they are two fields and have several.
        self._straying = [
            (f, g)
            for both in self.swaps.items()
            if self.features[both[0]].field != self.features[both[1]].field
            if set(both) <= set(rotating)
            and max(getattr(self.scales[f], "several", 0) for f in both) > scales.SOME
            for f, g in (both, both[::-1])
        ]
        # allowed[f, context, grade]
        self.allowed = np.zeros((size, GRADES, GRADES), dtype=bool)
        for f in range(size):
            self.allowed[f, :, np.unique(self.grade[f])] = True
            self.allowed[f, :, SWAPPED] = f in self.swaps
        self.allowed[:, :, scales.MISSING] = False
        self._as_month: dict[int, Codes] = {}
        for first, second in self.swaps.items():
            if self.features[first].kind == "day":
                self.allowed[second, SWAPPED, EXACT + 1 :] = False
                months = {value: code for code, value in enumerate(self.features[second].values, 1)}
                days = self.features[first].values
                self._as_month[first] = np.array([0, *(months.get(day, 0) for day in days)], dtype=np.int32)

    def __len__(self) -> int:
        return len(self.features)

    def first(self, kind: str) -> int | None:
        """The position of the first feature of this kind."""
        return next((f for f, feature in enumerate(self.features) if feature.kind == kind), None)

    def columns(self, records: Codes) -> Codes:
        """Records as features by records."""
        return np.ascontiguousarray(records.T[: len(self)])

    def compare(self, a: Codes, b: Codes) -> States:
        """The states of the pairs (a[i], b[i]) of records."""
        a, b = self.columns(a), self.columns(b)
        states = np.stack([scale.compare(x, y) for scale, x, y in zip(self.scales, a, b, strict=True)])
        for first, second in self._siblings:
            rows, *both = self._rotated(first, second, a, b)
            # One value that has changed columns counts once, and two count in both.
            for f, codes in ((first, np.maximum(*both)), (second, np.minimum(*both))):
                scale, chosen = self.scales[f], (codes > 0) & (self.grade[f].take(states[f, rows]) == FAR)
                assert isinstance(scale, TextScale)
                states[f, rows[chosen]] = scale.elsewhere(codes[chosen])
        for f, rows, found in self._strayed(a, b):
            far = self.grade[f].take(states[f, rows]) == FAR
            states[f, rows[far]] = found[far]
        for first, second in self.swaps.items():
            rows, forward = self._swapped(first, a, b)
            states[first, rows] = SWAP_STATE
            x = np.where(forward, a[second, rows], self.crosswise(first, a[first, rows]))
            y = np.where(forward, self.crosswise(first, b[first, rows]), b[second, rows])
            states[second, rows] = self.scales[second].compare(x, y)
        return states

    def bound(self, a: Codes, b: Codes, scores: NDArray[np.int16]) -> NDArray[np.int16]:
        """A total of scores[f, state] that no pair exceeds, at a fraction of the cost of comparing it."""
        a, b = self.columns(a), self.columns(b)
        total = np.zeros(a.shape[1], dtype=np.int16)
        for scale, x, y, own in zip(self.scales, a, b, scores, strict=True):
            total += scale.bound(x, y, own)
        for first in self.swaps:
            total[self._swapped(first, a, b)[0]] = np.iinfo(np.int16).max
        for first, second in self._siblings:
            total[self._rotated(first, second, a, b)[0]] = np.iinfo(np.int16).max
        for _, rows, _ in self._strayed(a, b):
            total[rows] = np.iinfo(np.int16).max
        return total

    def _strayed(self, a: Codes, b: Codes) -> Iterator[tuple[int, NDArray[np.intp], States]]:
        """A feature, the pairs (columns) with a word of it in the other name, and their states."""
        for f, other in self._straying:
            scale, beside = self.scales[f], self.scales[other]
            assert isinstance(scale, TextScale) and isinstance(beside, TextScale)
            rows, states = scale.strayed(beside, a[f], b[f], b[other])
            more, others = scale.strayed(beside, b[f], a[f], a[other])
            # Where there are two, the rarer counts, whichever record has it.
            order = np.argsort(np.append(states, others), kind="stable")[::-1]
            yield f, np.append(rows, more).take(order), np.append(states, others).take(order)

    def _rotated(self, first: int, second: int, a: Codes, b: Codes) -> tuple[NDArray[np.intp], Codes, Codes]:
        """The pairs (columns) in which one's first feature is the other's second, with the value for each
        direction, or 0. A middle initial stands for any name that begins with it."""
        scale, found = self.scales[first], []
        assert isinstance(scale, TextScale)
        for x, y in ((a[first], b[second]), (b[first], a[second])):
            same = x == y
            if scale.feature.kind == "given_name":
                words = scale.vocabulary
                same |= (words.lengths.take(y) == 1) & (words.broad.take(x) == words.broad.take(y))
            found.append(y * (same & (a[first] != b[first]) & (a[second] != b[second])))
        rows = np.flatnonzero(found[0] | found[1])
        return rows, found[0].take(rows), found[1].take(rows)

    def _swapped(self, first: int, a: Codes, b: Codes) -> tuple[NDArray[np.intp], NDArray[np.bool_]]:
        """The pairs (columns) in which two features changed places, and whether a's first is b's second.

        Day and month must both fit; for names one is enough, since the other may have an error of its own.
        If both have, one must keep its sound and the other its initial.
        """
        second = self.swaps[first]
        forward, backward = (
            self.crosswise(first, a[first]) == b[second],
            self.crosswise(first, b[first]) == a[second],
        )
        found = forward & backward if first in self._as_month else forward | backward
        if isinstance(scale := self.scales[first], TextScale):
            initial, sound = scale.key(1), scale.key(2)
            rows = np.flatnonzero(initial.take(a[first]) == initial.take(b[second]))
            x, y = a.take(rows, axis=1)[[first, second]], b.take(rows, axis=1)[[second, first]]
            heard = sound.take(x) == sound.take(y)
            alike = ~found[rows] & heard.any(axis=0) & (initial.take(x[1]) == initial.take(y[1]))
            alike &= (sound.take(x) != sound.take(y[::-1])).all(axis=0)
            found[rows[alike]], forward[rows[alike]] = True, heard[0, alike]
        rows = np.flatnonzero(found)
        for x, y in ((a[first], b[first]), (a[second], b[second])):
            rows = rows[(x[rows] != y[rows]) & (x[rows] > 0) & (y[rows] > 0)]
        return rows, forward[rows]

    def crosswise(self, first: int, codes: Codes) -> Codes:
        """Codes of a feature, as codes of the feature that it can be swapped with."""
        return self._as_month[first].take(codes) if first in self._as_month else codes

    def grades(self, states: States) -> NDArray[np.uint8]:
        """The grade of each state."""
        return np.stack([table.take(row) for table, row in zip(self.grade, states, strict=True)])

    def context(self, f: int, grades: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """The worst grade among a feature's parents; missing if it has none. For a year of birth it is near
        if one of day and month is wrong, and far if both are, since the date is then likely another one."""
        parents = grades[list(self.parents[f])]
        worst = parents.max(axis=0, initial=0)
        if len(parents) < 2 or self.features[f].event:
            return worst
        wrong = (parents > EXACT).sum(axis=0, dtype=np.uint8)
        return np.where((worst > EXACT) & (worst < SWAPPED), EXACT + wrong, worst)

    def gaps(self, missing: NDArray[np.bool_]) -> NDArray[np.intp]:
        """In how many units each pair lacks a feature."""
        return np.sum([missing[unit].any(axis=0) for unit in self.units], axis=0, dtype=np.intp)

    def gap_terms(self, missing: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Indicators by pair: a gap in each feature, and gaps in two units and in three."""
        gaps = self.gaps(missing)
        return np.vstack([missing, gaps >= 2, gaps >= 3])

    def gap_class(self, missing: NDArray[np.bool_]) -> NDArray[np.intp]:
        """The class of match that each pair's gaps put it in, before any damage."""
        return np.minimum(self.gaps(missing), GAP_CLASSES - 1) * DAMAGE_CLASSES

    def damage(self, f: int, grades: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """In how many other units, up to three, a pair differs before this feature."""
        count = np.zeros(grades.shape[1], dtype=np.uint8)
        for unit in self.units:
            if f not in unit and (earlier := [other for other in unit if other < f]):
                count += grades[earlier].max(axis=0) > EXACT
        return np.minimum(count, DAMAGE_CLASSES - 1)

    def _relate(self) -> None:
        for parts in date_parts(self.features):
            order = [parts[kind] for kind in ("day", "month", "year") if kind in parts]
            for position, f in enumerate(order):
                self.parents[f] = tuple(order[:position])
            if "day" in parts and "month" in parts:
                self._allow_swap(parts["day"], parts["month"])
        given, family, sex = (self.first(kind) for kind in ("given_name", "family_name", "sex"))
        if given is not None and family is not None:
            self.parents[family] = (given,)
            self._allow_swap(given, family)
        if given is not None and sex is not None:
            self.parents[sex] = (given,)
        places = [f for f, feature in enumerate(self.features) if feature.nature.role in ("place", "other")]
        for f in places[1:]:
            self.parents[f] = (places[0],)
        units: dict[str | None, list[int]] = {}
        for f, feature in enumerate(self.features):
            units.setdefault(None if f in places else feature.unit, []).append(f)
        self.units = list(units.values())
        self.marks = [
            [f for f, feature in enumerate(self.features) if feature.unit == unit]
            for unit in dict.fromkeys(feature.unit for feature in self.features)
        ]

    def _allow_swap(self, first: int, second: int) -> None:
        if all(_setting(self.levels, self.features[f]) != "exact" for f in (first, second)):
            self.swaps[first] = second


def _setting(levels: Levels, feature: Feature) -> str | Sequence[float]:
    return levels.get(feature.field, ())


def _scales(coded: Coded, levels: Levels, variants: Sequence[Sequence[str]]) -> list[Scale]:
    made: list[Scale] = []
    vocabularies = coded.vocabularies
    for f, feature in enumerate(coded.features):
        columns = feature, coded.left[:, f], coded.right[:, f]
        how = _setting(levels, feature)
        if how != "exact" and len(how):
            _check_cutoffs(feature, how)
        if isinstance(how, str) or feature.nature.style == "equality":
            made.append(Scale(*columns))
        elif feature.nature.style == "distance":
            made.append(DistanceScale(*columns))
        elif feature.nature.style in _STRINGS:
            if id(feature.values) not in vocabularies:
                style = feature.nature.style
                vocabularies[id(feature.values)] = (
                    Names(feature.values) if style == "name" else strings.Vocabulary(feature.values, style)
                )
            siblings = (
                sum(other.kind == feature.kind for other in coded.features) if feature.nature.rotates else 1
            )
            made.append(scale := TextScale(*columns, vocabularies[id(feature.values)], how, siblings))
            if feature.nature.style == "name" and not how:
                usual = english_nicknames() if feature.kind == "given_name" else ()
                scale.set_variants(scale.variants.parse([*usual, *variants]))
        else:
            made.append((scales.NumberScale if feature.kind == "number" else scales.DatePartScale)(*columns))
    return made


def _check_cutoffs(feature: Feature, how: str | Sequence[float]) -> None:
    if feature.nature.style not in _STRINGS:
        raise InputError(f'levels of {feature.field} can only be "exact": cut-offs are for text')
    if (
        isinstance(how, str)
        or len(how) > 3
        or list(how) != sorted({c for c in how if 0 < c < 1}, reverse=True)
    ):
        raise InputError(
            f'levels of {feature.field} must be "exact" or up to three descending cut-offs between 0 and 1, '
            f"not {how!r}"
        )

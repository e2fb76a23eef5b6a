"""u, the agreement that comes by chance, measured on all pairs and not on the candidates.

Equality is counted exactly from the frequencies of the values, as is everything else for a feature with few
values. The other states come from random pairs, and from those of `near`. Records count by their chance of
having a partner, so u is that of the people who could be on both registers.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, Rows, side_by_side
from linkage.blocking.candidates import Pairs, compare_rows
from linkage.blocking.keys import Keys
from linkage.comparing.scales import EXACT, GRADES, MAX_STATES, MISSING, NEAR, SWAP_STATE, Scale
from linkage.fitting.groups import Groups
from linkage.fitting.nonmatches.near import UNSEEN, KeyedPairs
from linkage.model.parameters import TINY, Kin, Matches, Relation

_SLIGHT = 0.02  # a mean change of the log frequencies that is not worth the time
_FEW_RECORDS = 30  # a value held by fewer mostly keeps its plain frequency
_FIRST_RECORDS = 200_000  # records are in random order, so these are a sample that stays in the cache


@dataclass(frozen=True)
class Matched:
    """The matches found so far: their weighted number in each state, and for each feature how many share
    each value, plain and weighted."""

    states: Floats
    values: list[Floats]


class Chance:
    """The share of all pairs in each state, among pairs that have the feature.

    The pairs are those between two registers, or without `right` those within the register on `side`. When
    `weighted`, the former take the dependence between features and the left totals from the latter.
    """

    def __init__(
        self,
        keys: Keys,
        left: Codes,
        right: Codes | None,
        rng: np.random.Generator,
        *,
        side: int = 0,
        groups: Groups | None = None,
        size: int = 200_000,
    ) -> None:
        self.comparison = comparison = keys.comparison
        self._sides = (side, side) if right is None else (0, 1)
        self._records = left, left if right is None else right
        ours, theirs = _random_pairs(len(left), len(self._records[1]), size, rng)
        if right is None and len(left) > 1:
            ours, theirs = ours[ours != theirs], theirs[ours != theirs]
        self._sample = sample = compare_rows(keys, *self._records, ours, theirs)
        some = [own[: size // 2] for own in self._records]
        self._keyed = {
            f: KeyedPairs(scale, some[0][:, f], some[1][:, f], size // 6, rng)
            for f, scale in enumerate(comparison.scales)
            if scale.key_names and scale.table is None and len(left) * len(self._records[1]) > size
            if some[0][:, f].any() and some[1][:, f].any()
        }
        self._lift = groups.lift(*self._records, sample) if groups else np.ones(len(sample))
        # Which features are missing in a random pair: the distinct patterns, and how common each is.
        gaps = (1 << np.arange(len(comparison))) @ (sample.states[:, :100_000] == MISSING)
        masks, self._gaps = np.unique(gaps, return_inverse=True)
        self.gap_patterns = masks >> np.arange(len(comparison))[:, None] & 1 == 1
        self.gap_terms = comparison.gap_terms(self.gap_patterns).T.astype(float)
        # The values that two of the records hold, and how many of each side do.
        self._held = []
        for scale in comparison.scales:
            a, b = scale.counts[list(self._sides)]
            held = np.flatnonzero(a * b > (self._sides != (0, 1)))
            self._held.append((held, a[held], b[held], scale.counts[:, held].sum(axis=0)))
        self._measure((None, None), None)
        # The chance that a feature is equal in a pair that has it.
        self.equal: Floats = (self.shares * (comparison.grade == EXACT)).sum(axis=1)

    def weighted(self, weights: tuple[Floats, Floats], within: Chance | None = None) -> Chance:
        """The same, with the records of each side counted by these weights, whose mean is 1."""
        other = copy(self)
        ours, theirs = (own if np.ptp(own) else None for own in weights)
        if ours is None and theirs is None and within is self._within:
            return other
        other._measure((ours, theirs), within)
        return other

    def of_people(self, chosen: NDArray[np.bool_]) -> Chance:
        """Within a register, between the `chosen` rows, which are one of each person. Rows wrongly taken for
        one person must not confirm themselves, so each state keeps a tenth of its share among all rows;
        an identifier, which few people should share, a thousandth."""
        other = self.weighted((chosen / chosen.mean(),) * 2)
        floor = [[0.001 if own.kind == "identifier" else 0.1] for own in self.comparison.features]
        other.shares = np.maximum(other.shares, floor * self.shares)
        return other

    def gap_share(self, missing: NDArray[np.bool_]) -> Floats:
        """The share of all pairs that have each column's features missing, and no others."""
        bits = 1 << np.arange(len(missing))
        known, wanted = bits @ self.gap_patterns, bits @ missing
        rows = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        return np.where(known.take(rows) == wanted, self.gap_shares.take(rows), 0.5 / len(self._gaps))

    def draw_gaps(self, size: int, rng: np.random.Generator) -> NDArray[np.bool_]:
        """Which features are missing in so many random pairs, as features by pairs."""
        return self.gap_patterns[:, rng.choice(len(self.gap_shares), size, p=self.gap_shares)]

    def strangers(
        self, matches: Matches, matched: Matched | None = None, kin: tuple[Kin, ...] = ()
    ) -> Relation:
        """u once the matches and the kin are taken out of all pairs."""
        comparison = self.comparison
        grade = comparison.grade
        m = np.take_along_axis(matches.average[:, MISSING], grade, axis=1) * matches.details
        related = np.zeros_like(self.shares)
        for kind in kin:
            related[list(kind.shared)] += kind.rate * m[list(kind.shared)]
        grades = np.ones((len(comparison), GRADES, GRADES))
        details = np.ones_like(self.shares)
        for f, scale in enumerate(comparison.scales):
            share, every = self.shares[f], self.shares[f]
            if self._within:
                # False matches would make the difference too small, so it stays above what the pairs within
                # a register show.
                values = matched.values[f] if matched else np.zeros((2, len(scale.band)))
                others = every - (matched.states[f] / self._pairs[f] if matched else 0)
                share = np.where(grade[f] == EXACT, self._equal(f, values), others)
                inside = np.where(grade[f] == EXACT, self._within._equal(f, values), self._within.shares[f])
                share = np.maximum(share, np.minimum(inside, every))
            share = np.maximum(
                share - related[f], (0.01 if scale.feature.kind == "identifier" else 0.1) * every
            )
            # A band that no pair is in gets the weight 1 / frequency, for use on other registers.
            share = np.where(every > 0, share, np.maximum(m[f] * scale.band_frequency(), TINY))
            used = grade[f] != MISSING
            totals = np.bincount(grade[f][used], share[used], GRADES)
            details[f, used] = share[used] / totals[grade[f][used]]
            by_context = totals / totals.sum() * self._dependence[f] * comparison.allowed[f]
            grades[f, :, 1:] = np.clip(by_context, TINY, 1)[:, 1:]
        return Relation(grades, details)

    def emphasis(self, pairs: Pairs) -> Floats:
        """By what factor the weights make the values that each pair shares commoner than u allows for.

        u knows a value only by its band, but a year of birth that few partners have is rare among them.
        """
        factors = np.ones(len(pairs))
        for f, (scale, totals) in enumerate(zip(self.comparison.scales, self._totals, strict=True)):
            plain = scale.counts.sum(axis=0)
            if not plain.any():
                continue
            weighted = np.mean([own / max(own.sum(), 1e-9) for own in totals], axis=0) * plain.sum()
            ratio = (weighted + _FEW_RECORDS) / (plain + _FEW_RECORDS)
            if plain @ np.abs(np.log(ratio)) < _SLIGHT * plain.sum():
                continue
            mass = plain * plain * ratio
            in_band = np.bincount(scale.band, mass * ratio) / (np.bincount(scale.band, mass) + TINY)
            grade = self.comparison.grade[f].take(pairs.states[f])
            rows = np.flatnonzero((grade == EXACT) | (grade == NEAR))
            a, b = self._records[0][pairs.left[rows], f], self._records[1][pairs.right[rows], f]
            usual = np.where(
                grade[rows] == EXACT, in_band.take(scale.band.take(a)), mass @ ratio / mass.sum()
            )
            factors[rows] *= np.maximum(ratio.take(a), ratio.take(b)) / np.maximum(usual, 1e-6)
        return factors

    def _measure(self, weights: tuple[Floats | None, Floats | None], within: Chance | None) -> None:
        comparison, sample = self.comparison, self._sample
        self._within = within
        counted = np.ones(len(sample))
        for own, rows in zip(weights, (sample.left, sample.right), strict=True):
            counted = counted if own is None else counted * own.take(rows)
        gaps = np.bincount(self._gaps, counted[: len(self._gaps)])
        self.gap_shares: Floats = (gaps + TINY) / (gaps + TINY).sum()
        self._totals: list[list[Floats]] = []
        self._sharing: list[Floats] = []  # the weighted number of pairs that share each value
        self._pairs = np.ones(len(comparison))
        self.shares = np.zeros((len(comparison), MAX_STATES))
        first_of = {second: first for first, second in comparison.swaps.items()}
        squares = None if weights[0] is None or self._sides == (0, 1) else weights[0] ** 2

        def by_value(f: int) -> tuple[Floats, Floats, Floats]:
            """The weight of each side's records, and of the pairs of a record with itself."""
            scale, codes = comparison.scales[f], self._records[0][:, f]
            if self._sides != (0, 1):
                ours, itself = _totals(scale, self._sides[0], codes, weights[0], squares)
                return ours, ours, itself
            ours = within._totals[f][0] if within else _totals(scale, 0, codes, weights[0])[0]
            return ours, _totals(scale, 1, self._records[1][:, f], weights[1])[0], 0 * ours

        for f, (ours, theirs, itself) in enumerate(side_by_side(by_value, range(len(comparison)))):
            self._totals.append([ours, theirs])
            self._sharing.append(np.maximum(ours * theirs - itself, 0))
            self._pairs[f] = max(ours.sum() * theirs.sum() - itself.sum(), 1)
            straight = sample.states[first_of[f]] != SWAP_STATE if f in first_of else 1
            sampled = np.bincount(sample.states[f], counted * straight, MAX_STATES).astype(float)
            self.shares[f] = self._shares(f, sampled, weights)
        counted *= counted.sum() / (counted @ counted + TINY)  # to the effective size of the sample
        self._dependence: Floats = within._dependence if within else self._in_context(counted)

    def _shares(self, f: int, sampled: Floats, weights: tuple[Floats | None, Floats | None]) -> Floats:
        scale, grade = self.comparison.scales[f], self.comparison.grade[f]
        ours, theirs = self._totals[f]
        total = max(sampled[1:].sum(), 1)
        shares = (sampled + UNSEEN) / total
        if keyed := self._keyed.get(f):
            # A state that no random pair shows is no commoner than the same with a key in common.
            exact = keyed.shares(weights)
            unseen = np.where(scale.joint, UNSEEN / total, np.minimum(UNSEEN / total, keyed.with_keys(exact)))
            shares = np.where(keyed.measured, exact, sampled / total + unseen)
        shares *= grade != MISSING
        if f not in self.comparison.swaps:
            shares[SWAP_STATE] = 0
        if scale.table is not None:
            counted = np.bincount(scale.table.ravel(), np.outer(ours, theirs).ravel(), MAX_STATES).astype(
                float
            )
            counted[(grade > EXACT) & (counted == 0)] = UNSEEN
            shares = np.where(scale.joint, shares, counted / self._pairs[f])
        return np.where(grade == EXACT, self._equal(f, np.zeros((2, len(ours)))), shares)

    def _equal(self, f: int, matched: Floats) -> Floats:
        """The share of pairs in each band that are different people with one value, of which `matched` pairs
        (plain and weighted) are matches.

        A value's band counts the records of both registers, so a partner makes it look commoner. u is for
        records that have no other partner, so each pair goes in the band that it would then be in.
        """
        scale = self.comparison.scales[f]
        held, a, b, records = self._held[f]
        pairs, (plain, weighted) = self._sharing[f].take(held), matched.take(held, axis=1)
        if self._sides == (0, 1):
            pairs = np.maximum(pairs - weighted, 0)
            partners = np.clip(plain * (a + b - 2) / np.maximum(a * b - plain, 1e-9), 0, 2)
        else:
            partners = np.minimum(2 * plain / a, 2)
        whole, shares = np.floor(partners), np.zeros(MAX_STATES)
        for fewer, part in ((whole, 1 + whole - partners), (whole + 1, partners - whole)):
            shares += np.bincount(scale.band_of(np.maximum(records - fewer, 2)), pairs * part, MAX_STATES)
        return shares / self._pairs[f]

    def _in_context(self, counted: Floats) -> Floats:
        """By what factor each context changes the chance of each grade, where it clearly does.

        Measured within one register, where no pair is a match, and net of what communities explain. Features
        that seldom agree are left to `Kin`.
        """
        comparison = self.comparison
        factors = np.ones((len(comparison), GRADES, GRADES))
        grades = comparison.grades(self._sample.states)
        for f, parents in enumerate(comparison.parents):
            if not parents or self.shares[f] @ (comparison.grade[f] == EXACT) < 0.004:
                continue
            cells = comparison.context(f, grades) * np.intp(GRADES) + grades[f]
            every, seen = (
                np.bincount(cells, own, GRADES**2).reshape(GRADES, GRADES)[1:, 1:]
                for own in (counted, counted / self._lift)
            )
            expected = np.outer(every.sum(axis=1), every.sum(axis=0)) / max(every.sum(), 1)
            clear = ((every >= 10) & (np.abs(every - expected) > 4.5 * np.sqrt(expected + 1))).any(axis=1)
            factors[f, 1:, 1:][clear] = ((seen + 0.5) / (expected + 0.5))[clear]
        return factors


def _totals(scale: Scale, side: int, codes: Codes, *weights: Floats | None) -> list[Floats]:
    """For each of these weights, that of the records of one side that hold each value."""
    values = None if weights[0] is None else codes.astype(np.intp)
    present = (scale.band > 0).astype(float)
    return [
        (scale.counts[side] if values is None else np.bincount(values, own, len(present))) * present
        for own in weights
    ]


def _random_pairs(n1: int, n2: int, size: int, rng: np.random.Generator) -> tuple[Rows, Rows]:
    if n1 * n2 <= size:
        return np.divmod(np.arange(n1 * n2, dtype=np.int32), np.int32(n2))
    ours, theirs = (rng.integers(min(n, _FIRST_RECORDS), size=size, dtype=np.int32) for n in (n1, n2))
    return ours, theirs

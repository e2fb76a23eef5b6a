"""The E step: which candidate pairs are paired off, when a record has at most one partner."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows, log_sum
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.fitting.partners import Room
from linkage.matching.graph import renumber, roots
from linkage.matching.posterior import Beliefs, capped_odds, contested, covariance, settled

_OVERWHELMING, _HOPELESS = 11.0, -11.0  # a pair with such a lead over every rival is only counted
_COMBINATIONS = 11
_ENOUGH = 40_000  # pairs to measure rivalry on, or to stand for all those with faint log odds
_FAINT, _MOST_THINNED = -6.0, 8
_MOST_IN_DOUBT = 30_000  # matches, beyond which a sample of them and of their rivals stands for all
_SLIGHT = 0.01  # the probability of a pair whose records must be sampled together
_GOLDEN = 0.6180339887
_NEGLIGIBLE = 2e-5  # the probability below which a pair is taken to be independent of its rivals


@dataclass(frozen=True)
class _Rates:
    """The log numbers of matches and of associates by pattern, and for each side the log chance of being
    free by level."""

    matches: Floats
    associates: Floats
    free: tuple[Floats, ...]

    @classmethod
    def of(cls, expected: Floats, rooms: tuple[Room, Room], seen: float) -> _Rates:
        return cls(expected[0], log_sum(expected[1:]), tuple(np.log(room.free(seen)) for room in rooms))


@dataclass
class _Edges:
    """Some of the pairs. `shelter` is the chance that no pair outside them claims a pair's records."""

    left: Rows
    right: Rows
    index: NDArray[np.integer]
    offsets: Floats
    levels: tuple[NDArray[np.integer], ...]
    shelter: Floats | float = 1.0
    _lots: Floats | None = None

    @classmethod
    def of(cls, left: Rows, right: Rows, index: Rows, offsets: Floats, rooms: tuple[Room, Room]) -> _Edges:
        return cls(left, right, index, offsets, (rooms[0].level.take(left), rooms[1].level.take(right)))

    def take(
        self, rows: NDArray[np.intp], times: Floats | float = 1.0, shelter: Floats | float = 1.0
    ) -> _Edges:
        """These rows, with their odds multiplied."""
        index, *levels = (own.take(rows).astype(np.intp) for own in (self.index, *self.levels))
        left, right = (renumber(end.take(rows)).astype(np.int32) for end in (self.left, self.right))
        return _Edges(left, right, index, self.offsets.take(rows) + np.log(times), tuple(levels), shelter)

    @cached_property
    def _beliefs(self) -> Beliefs:
        return Beliefs(self.left, self.right)

    def log_odds(self, rates: _Rates) -> tuple[Floats, Floats]:
        """Of a match against anything else, and of associates against strangers."""
        offsets = self.offsets - rates.free[0].take(self.levels[0]) - rates.free[1].take(self.levels[1])
        others = np.clip(rates.associates.take(self.index) + offsets, -200, 200)
        return rates.matches.take(self.index) + offsets - np.log(1 + np.exp(others)), others

    def probabilities(self, rates: _Rates, sweeps: int) -> tuple[Floats, Floats]:
        """Of a match, and of associates."""
        log_odds, others = self.log_odds(rates)
        odds = capped_odds(np.maximum(log_odds, -100))
        matches = self._beliefs.probabilities(odds * self.shelter, sweeps)
        return matches, matches / odds / (1 + np.exp(-others))

    def lots(self, p: Floats) -> Floats:
        """For each pair, a number from 0 to 1 that it shares with its rivals. Drawn once."""
        if self._lots is None:
            size, others = int(self.left.max()) + 1, int(self.right.max()) + 1
            groups = roots(self.left[p > _SLIGHT], self.right[p > _SLIGHT] + size, size + others)
            self._lots = np.asarray(groups.take(self.left) * _GOLDEN % 1)
        return self._lots


class Graph:
    """The candidate pairs as the fit needs them.

    A pair's log odds against being strangers are the log number of such pairs expected (by kind and pattern,
    and changing during the fit), plus its own fixed `offsets`, less the log chance of each of its records
    being free. The first kind are the matches, and the others associates, who are found among free records.
    """

    def __init__(
        self,
        pairs: Pairs,
        patterns: Patterns,
        offsets: Floats,
        rooms: tuple[Room, Room],
        expected: Floats,
        seen: float,
    ) -> None:
        self.patterns, self._rooms, self._size = patterns, rooms, len(pairs)
        self._all = _Edges.of(pairs.left, pairs.right, patterns.index, offsets, rooms)
        self._at = _Rates.of(expected, rooms, seen)
        self._first, others = self._all.log_odds(self._at)
        self._sure = np.flatnonzero(settled(pairs.left, pairs.right, self._first, _OVERWHELMING))
        self._sure_counts = np.bincount(patterns.index[self._sure], minlength=len(patterns))
        best = np.maximum(self._first, others)
        for end in (pairs.left, pairs.right):
            taken = np.zeros(end.max(initial=0) + 1, dtype=bool)
            taken[end.take(self._sure)] = True
            best[taken.take(end)] = _HOPELESS
        faint, stands_for = np.flatnonzero((best > _HOPELESS) & (best < _FAINT)), np.ones(len(best))
        if (step := min(len(faint) // _ENOUGH + 1, _MOST_THINNED)) > 1:
            # Their probabilities are in proportion to their odds, so one can stand for several.
            stands_for[faint], best[np.delete(faint, slice(None, None, step))] = step, _HOPELESS
        self._rows = np.flatnonzero(best > _HOPELESS)
        self._open = self._edges = self._all.take(self._rows, stands_for.take(self._rows))
        self._started, self.weight = self._at, 1.0
        self._matches = self._associates = np.zeros(len(self._rows))
        if (self._first.take(self._rows) > 0).sum() > 2 * _MOST_IN_DOUBT:
            self._sample()

    def _sample(self) -> None:
        """Keep some of the groups of rivals, under the pressure that the other pairs put on their records."""
        edges = self._open
        p = edges.probabilities(self._at, 4)[0]
        chosen = edges.lots(p) < (share := _MOST_IN_DOUBT / p.sum())
        # Where nearly all are rivals of each other, there is nothing to sample.
        if 0.5 < p[chosen].sum() / (share * p.sum()) < 2:
            left_free = np.maximum(1 - np.bincount(edges.right, p * ~chosen).take(edges.right), 1e-9)
            self._edges = edges.take(np.flatnonzero(chosen), shelter=left_free[chosen])
            self.weight = p.sum() / self._edges.probabilities(self._at, 4)[0].sum()

    def counts(self, expected: Floats, seen: float, sweeps: int) -> Floats:
        """How many pairs of each kind have each pattern, on average over the matchings."""
        self._at = at = _Rates.of(expected, self._rooms, seen)
        self._matches, self._associates = self._edges.probabilities(at, sweeps)
        matches, associates = (
            self.weight * np.bincount(self._edges.index, own, len(self.patterns))
            for own in (self._matches, self._associates)
        )
        return np.vstack([self._sure_counts + matches, associates * np.exp(expected[1:] - at.associates)])

    def log_odds(self) -> Floats:
        """Of every pair being a match if it had no rival, at the last `counts`."""
        return self._first if self._at is self._started else self._all.log_odds(self._at)[0]

    def probabilities(self) -> Floats:
        """Of every pair being a match, at the last `counts`."""
        every = np.zeros(self._size)
        every[self._sure] = 1
        whole = self._edges is self._open
        every[self._rows] = self._matches if whole else self._open.probabilities(self._at, 4)[0]
        return every

    def covariance(self, terms: Floats, scales: Floats, sweeps: int) -> Floats:
        """Of the totals of `terms` (profiles by terms) over the paired, at the last `counts`.

        Rivalry is allowed for in the count, and in the few combinations of the terms that vary most when
        multiplied by `scales`. In the others the pairs are taken as independent.
        """
        ends = self._edges.left, self._edges.right
        p, profile = self._matches + self._associates, self.patterns.profile.take(self._edges.index)
        for end in ends:
            p = p / np.maximum(np.bincount(end, p), 1).take(end)
        rows = np.flatnonzero(p > _NEGLIGIBLE)
        rows = rows[contested(ends[0][rows], ends[1][rows])]
        variance = p * (1 - p)
        total = (terms.T * np.bincount(profile, self.weight * variance, len(terms))) @ terms
        if not len(rows):
            return np.asarray(total)
        part = 1 / self.weight
        if len(rows) > _ENOUGH:
            sample = self._edges.lots(p).take(rows) < _ENOUGH / len(rows)
            if variance[rows[sample]].sum() > _ENOUGH / len(rows) / 2 * variance[rows].sum():
                rows, part = rows[sample], part * variance[rows[sample]].sum() / variance[rows].sum()
        root = np.sqrt(np.bincount(profile[rows], variance[rows], len(terms)) + 1e-12)[:, None]
        scaled = root * terms * scales
        leading = np.linalg.eigh(scaled.T @ scaled)[1][:, -_COMBINATIONS:]
        basis = np.linalg.qr(np.hstack([root, scaled @ leading]))[0]
        own = (basis / root).astype(np.float32).take(profile[rows], axis=0)
        rivalry = covariance(ends[0][rows], ends[1][rows], p[rows].astype(np.float32), own, sweeps)
        loadings = basis.T @ (root * terms)
        return np.asarray(total + loadings.T @ (rivalry - np.eye(len(rivalry))) @ loadings / part)

    def convexity(self) -> Floats:
        """The second derivative of each profile's matches by its log odds, at the last `counts`."""
        p, profile = self._matches, self.patterns.profile.take(self._edges.index)
        terms = self.weight * p * (1 - p) * (1 - 2 * p)
        return np.bincount(profile, terms, self.patterns.grades.shape[1]).astype(float)

    def pressure(self, seen: float) -> tuple[float, float]:
        """What the number paired adds to the log odds of the pairs, and how fast that rises."""
        total = stiffness = 0.0
        for room in self._rooms:
            free = room.free(seen)
            total += room.shift(seen) - np.log(seen)
            variance = room.counts @ (free * (1 - free))
            stiffness += max(1 / max(variance, 1e-9) - 1 / seen, 1 / room.counts.sum())
        return total, stiffness


@dataclass(frozen=True)
class Counted:
    """In place of a `Graph`: the number paired off with each pattern, taken as `known`."""

    patterns: Patterns
    known: Floats
    weight: float = 1.0

    def counts(self, expected: Floats, seen: float, sweeps: int) -> Floats:
        return np.asarray(self.known * np.exp(expected - log_sum(expected)))

    def covariance(self, terms: Floats, scales: Floats, sweeps: int) -> Floats:
        return np.zeros((terms.shape[1],) * 2)

    def convexity(self) -> Floats:
        return np.zeros(self.patterns.grades.shape[1])

    def pressure(self, seen: float) -> tuple[float, float]:
        return np.log(seen), 1 / seen

"""The E step: which candidate pairs are paired off, when a record has at most one partner."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows, in_pieces, log_sum
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.fitting.partners import Room
from linkage.matching.graph import contested, lots, renumber
from linkage.matching.posterior import Beliefs, capped_odds, covariance, settled

_OVERWHELMING, _HOPELESS = 11.0, -11.0  # a pair with such a lead over every rival is only counted
_COMBINATIONS = 11
_ENOUGH = 40_000  # pairs to measure rivalry on, or to stand for all those with faint log odds
_FAINT, _MOST_THINNED = -6.0, 8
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

    def log_odds(self, rates: _Rates, part: slice = slice(None)) -> tuple[Floats, Floats]:
        """Of a match against anything else, and the odds of associates against strangers."""
        index = self.index[part].astype(np.intp, copy=False)
        offsets = self.offsets[part] - rates.free[0].take(self.levels[0][part])
        offsets -= rates.free[1].take(self.levels[1][part])
        others = np.exp(np.clip(rates.associates.take(index) + offsets, -60, 200))
        return rates.matches.take(index) + offsets - np.log(1 + others), others

    def probabilities(self, rates: _Rates, sweeps: int) -> tuple[Floats, Floats]:
        """Of a match, and of associates."""
        log_odds, others = self.log_odds(rates)
        odds = capped_odds(np.maximum(log_odds, -100))
        matches = self._beliefs.probabilities(odds * self.shelter, sweeps)
        return matches, matches / odds * (others / (1 + others))


@dataclass(frozen=True)
class _Open:
    """The pairs that are `sure`, with their number by pattern, and the `rows` and `edges` of those in doubt.
    `possible` marks both, and the faint ones that the edges stand for."""

    sure: NDArray[np.intp]
    counts: NDArray[np.intp]
    rows: NDArray[np.intp]
    edges: _Edges
    possible: NDArray[np.bool_]


class Graph:
    """The candidate pairs as the fit needs them.

    A pair's log odds against being strangers are the log number of such pairs expected (by kind and pattern,
    and changing during the fit), plus its own fixed `offsets`, less the log chance of each of its records
    being free. The first kind are the matches, and the others associates, who are found among free records.

    The pairs may be a sample: each counts `weight` times, and escapes the rest with the chance `shelter`.
    """

    def __init__(
        self,
        pairs: Pairs,
        patterns: Patterns,
        offsets: Floats,
        rooms: tuple[Room, Room],
        expected: Floats,
        seen: float,
        weight: float = 1.0,
        shelter: Floats | None = None,
    ) -> None:
        self.patterns, self.weight, self._rooms, self._shelter = patterns, weight, rooms, shelter
        self._all = _Edges.of(pairs.left, pairs.right, patterns.index, offsets, rooms)
        self._at = _Rates.of(expected, rooms, seen)
        self._matches = self._associates = np.zeros(0)

    @cached_property
    def _open(self) -> _Open:
        """As it is at the first `counts`."""
        every, best = self._all, np.empty(len(self._all.left))

        def sheltered(part: slice) -> Floats:
            own, others = every.log_odds(self._at, part)
            room = 0 if self._shelter is None else np.log(self._shelter[part])
            best[part] = np.maximum(own, np.log(others)) + room
            return own + room

        log_odds = in_pieces(sheltered, len(best))
        sure = np.flatnonzero(settled(every.left, every.right, log_odds, _OVERWHELMING))
        possible = best > _HOPELESS
        for end in (every.left, every.right):
            free = np.ones(end.max(initial=0) + 1, dtype=bool)
            free[end.take(sure)] = False
            possible &= free.take(end)
        rows = np.flatnonzero(possible)
        possible[sure] = True
        faint, stands_for = np.flatnonzero(best.take(rows) < _FAINT), np.ones(len(rows))
        if (step := min(len(faint) // _ENOUGH + 1, _MOST_THINNED)) > 1:
            # Their probabilities are in proportion to their odds, so one can stand for several.
            stands_for[faint], stands_for[faint[::step]] = 0, step
            rows, stands_for = rows[stands_for > 0], stands_for[stands_for > 0]
        edges = every.take(rows, stands_for, 1.0 if self._shelter is None else self._shelter.take(rows))
        counts = np.bincount(every.index.take(sure), minlength=len(self.patterns))
        return _Open(sure, counts, rows, edges, possible)

    def counts(self, expected: Floats, seen: float, sweeps: int) -> Floats:
        """How many pairs of each kind have each pattern, on average over the matchings."""
        self._at = at = _Rates.of(expected, self._rooms, seen)
        edges = self._open.edges
        self._matches, self._associates = edges.probabilities(at, sweeps)
        matches, associates = (
            np.bincount(edges.index, own, len(self.patterns)) for own in (self._matches, self._associates)
        )
        kinds = [self._open.counts + matches, associates * np.exp(expected[1:] - at.associates)]
        return self.weight * np.vstack(kinds)

    def log_odds(self) -> Floats:
        """Of every pair being a match if it had no rival, at the last `counts` or else the start."""
        return in_pieces(lambda part: self._all.log_odds(self._at, part)[0], len(self._all.left))

    def probabilities(self) -> Floats:
        """Of every pair being a match, at the last `counts`."""
        every = np.zeros(len(self._all.left))
        every[self._open.sure], every[self._open.rows] = 1, self._matches
        return every

    def plainly(self, matches: Floats, few: float) -> Floats:
        """The `matches` by pattern, each counted by the share of its profile's pairs that are matches. The
        doubtful rest counts only while it is as `few` as the prior can hold in check.

        The details of m are so many that among doubtful pairs they would find every fault of u, and confirm
        themselves. A weight that depends on the grades alone leaves them unbiased.
        """
        shares = self.patterns.by_profile(matches) / (self.weight * self.patterns.sizes)
        doubtful = matches * (1 - shares).take(self.patterns.profile)
        return np.asarray(matches - doubtful + doubtful / (1 + (doubtful.sum() / few) ** 2))

    @property
    def possible(self) -> NDArray[np.bool_]:
        """Which pairs have any chance of being matches or associates."""
        return self._open.possible

    def covariance(self, terms: Floats, scales: Floats, sweeps: int) -> Floats:
        """Of the totals of `terms` (profiles by terms) over the paired, at the last `counts`.

        Rivalry is allowed for in the count, and in the few combinations of the terms that vary most when
        multiplied by `scales`. In the others the pairs are taken as independent.
        """
        edges = self._open.edges
        ends = edges.left, edges.right
        p, profile = self._matches + self._associates, self.patterns.profile.take(edges.index)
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
            drawn = lots(*ends, p, (ends[0].max() + 1, ends[1].max() + 1))[0] < _ENOUGH / len(rows)
            sample = drawn.take(ends[0][rows])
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
        p, profile = self._matches, self.patterns.profile.take(self._open.edges.index)
        terms = self.weight * p * (1 - p) * (1 - 2 * p)
        return np.bincount(profile, terms, self.patterns.grades.shape[1]).astype(float)

    def pressure(self, seen: float) -> tuple[float, float]:
        """What the number paired adds to the log odds of the pairs, and how fast that rises."""
        total = stiffness = 0.0
        for room in self._rooms:
            free = room.free(seen)
            total += room.shift(seen) - np.log(seen)
            variance = room.counts @ (free * (1 - free))
            stiffness += max(1 / max(float(variance), 1e-9) - 1 / seen, 1 / room.counts.sum())
        return total, stiffness


@dataclass(frozen=True)
class Counted:
    """In place of a `Graph`: the number paired off with each pattern, taken as `known`. The details of m
    stay as they are."""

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

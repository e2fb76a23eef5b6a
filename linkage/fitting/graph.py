"""The E step: which candidate pairs are paired off, when a record has at most one partner."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from linkage.arrays import Floats
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.fitting.partners import Room
from linkage.matching.graph import roots
from linkage.matching.posterior import Beliefs, capped_odds, contested, covariance

_OVERWHELMING, _HOPELESS = 13.0, -11.0  # log odds beyond which a pair without a rival is only counted
_COMBINATIONS = 11
_ENOUGH = 40_000  # pairs to measure rivalry on, or to stand for all those with faint log odds
_FAINT, _MOST_THINNED = -6.0, 8
_SLIGHT = 0.01  # the probability of a pair whose records must be sampled together
_GOLDEN = 0.6180339887
_NEGLIGIBLE = 2e-5  # the probability below which a pair is taken to be independent of its rivals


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
        self.patterns, self._rooms = patterns, rooms
        levels = [room.level.take(rows) for room, rows in zip(rooms, (pairs.left, pairs.right), strict=True)]
        # Each pair's log odds of being a match, as they are now.
        self.log_odds, others = self._log_odds(expected, seen, patterns.index, offsets, levels)
        best = np.maximum(self.log_odds, others)
        faint = np.flatnonzero((best > _HOPELESS) & (best < _FAINT))
        if (step := min(len(faint) // _ENOUGH + 1, _MOST_THINNED)) > 1:
            # Their probabilities are in proportion to their odds, so one can stand for several.
            offsets = offsets.copy()
            offsets[faint] += np.log(step)
            best[np.delete(faint, slice(None, None, step))] = _HOPELESS
        hopeful = np.flatnonzero(best > _HOPELESS)
        doubt = contested(pairs.left[hopeful], pairs.right[hopeful]) | (
            self.log_odds[hopeful] < _OVERWHELMING
        )
        self._sure, self._rows = hopeful[~doubt], hopeful[doubt]
        self._sure_counts = np.bincount(patterns.index[self._sure], minlength=len(patterns))
        self._index = patterns.index[self._rows].astype(np.intp)
        self._ends = pairs.left[self._rows], pairs.right[self._rows]
        self._levels = [own[self._rows].astype(np.intp) for own in levels]
        self._offsets = offsets[self._rows]
        self._drawn: Floats | None = None
        self._beliefs = Beliefs(*self._ends)
        self._matches = self._associates = np.zeros(len(self._rows))

    def counts(self, expected: Floats, seen: float, sweeps: int) -> Floats:
        """How many pairs of each kind have each pattern, on average over the matchings."""
        log_odds, others = self._log_odds(expected, seen, self._index, self._offsets, self._levels)
        odds = capped_odds(np.maximum(log_odds, -100))
        self._matches = self._beliefs.probabilities(odds, sweeps)
        self._associates = self._matches / odds * expit(others)
        matches, associates = (
            np.bincount(self._index, own, len(self.patterns)) for own in (self._matches, self._associates)
        )
        return np.vstack(
            [self._sure_counts + matches, associates * np.exp(expected[1:] - _together(expected[1:]))]
        )

    def probabilities(self) -> Floats:
        """Of every pair being a match, at the last `counts`."""
        every = np.zeros(len(self.log_odds))
        every[self._sure], every[self._rows] = 1, self._matches
        return every

    def _log_odds(
        self,
        expected: Floats,
        seen: float,
        index: NDArray[np.integer],
        offsets: Floats,
        levels: Sequence[NDArray[np.integer]],
    ) -> tuple[Floats, Floats]:
        """Of a match against anything else, and of associates against strangers."""
        for room, own in zip(self._rooms, levels, strict=True):
            offsets = offsets - np.log(room.free(seen)).take(own)
        others = np.minimum(_together(expected[1:]).take(index) + offsets, 200)
        return expected[0].take(index) + offsets - np.log1p(np.exp(others)), others

    def covariance(self, terms: Floats, scales: Floats, sweeps: int) -> Floats:
        """Of the totals of `terms` (profiles by terms) over the paired, at the last `counts`.

        Rivalry is allowed for in the count, and in the few combinations of the terms that vary most when
        multiplied by `scales`. In the others the pairs are taken as independent.
        """
        p, profile = self._matches + self._associates, self.patterns.profile.take(self._index)
        for end in self._ends:
            p = p / np.maximum(np.bincount(end, p), 1).take(end)
        rows = np.flatnonzero(p > _NEGLIGIBLE)
        rows = rows[contested(self._ends[0][rows], self._ends[1][rows])]
        variance = p * (1 - p)
        total = (terms.T * np.bincount(profile, variance, len(terms))) @ terms
        if not len(rows):
            return np.asarray(total)
        part = 1.0
        if len(rows) > _ENOUGH:
            sample = self._lots(p).take(self._ends[0][rows]) < _ENOUGH / len(rows)
            if variance[rows[sample]].sum() > _ENOUGH / len(rows) / 2 * variance[rows].sum():
                rows, part = rows[sample], variance[rows[sample]].sum() / variance[rows].sum()
        root = np.sqrt(np.bincount(profile[rows], variance[rows], len(terms)) + 1e-12)[:, None]
        scaled = root * terms * scales
        leading = np.linalg.eigh(scaled.T @ scaled)[1][:, -_COMBINATIONS:]
        basis = np.linalg.qr(np.hstack([root, scaled @ leading]))[0]
        own = (basis / root).astype(np.float32).take(profile[rows], axis=0)
        rivalry = covariance(
            self._ends[0][rows], self._ends[1][rows], p[rows].astype(np.float32), own, sweeps
        )
        loadings = basis.T @ (root * terms)
        return np.asarray(total + loadings.T @ (rivalry - np.eye(len(rivalry))) @ loadings / part)

    def _lots(self, p: Floats) -> Floats:
        """For each left record, a number from 0 to 1 that it shares with its rivals. Drawn once."""
        if self._drawn is None:
            left, right = (end[p > _SLIGHT] for end in self._ends)
            size, others = (int(end.max()) + 1 for end in self._ends)
            self._drawn = np.asarray(roots(left, right + size, size + others)[:size] * _GOLDEN % 1)
        return self._drawn

    def stiffness(self, seen: float) -> float:
        """How fast the log odds of the pairs rise with the number paired."""
        total = 0.0
        for room in self._rooms:
            free = room.free(seen)
            variance = room.counts * free * (1 - free)
            total += max(1 / max(variance.sum(), 1e-9) - 1 / seen, 1 / room.counts.sum())
        return total


@dataclass(frozen=True)
class Counted:
    """In place of a `Graph`: the number paired off with each pattern, taken as `known`."""

    patterns: Patterns
    known: Floats

    def counts(self, expected: Floats, seen: float, sweeps: int) -> Floats:
        return np.asarray(self.known * np.exp(expected - _together(expected)))

    def covariance(self, terms: Floats, scales: Floats, sweeps: int) -> Floats:
        return np.zeros((terms.shape[1],) * 2)

    def stiffness(self, seen: float) -> float:
        return 1 / seen


def _together(expected: Floats) -> Floats:
    """The log number of pairs of all these kinds."""
    return np.asarray(np.logaddexp.reduce(expected, initial=-700.0))

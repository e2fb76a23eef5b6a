"""The probability of each pair when a record has at most one partner.

Every matching of the candidate graph has the product of its pairs' odds as its weight.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from linkage.arrays import Floats, Rows, side_by_side
from linkage.matching.graph import components, contested, renumber
from linkage.matching.squares import solve_small

# Odds are capped so that "total minus own term" keeps about three digits in double precision.
MAX_LOG_ODDS = 30.0


class Beliefs:
    """Belief propagation on a graph, exact where it has no cycle. Messages stay warm between calls."""

    def __init__(self, left: Rows, right: Rows) -> None:
        self._left, self._right = renumber(left), renumber(right)
        self._room = np.ones(len(left))

    def probabilities(self, odds: Floats, sweeps: int) -> Floats:
        for _ in range(sweeps):
            offers = odds / (1 + _others(self._left, odds * self._room))
            self._room = 1 / (1 + _others(self._right, offers))
        claims = odds * self._room
        found = claims / (1 + np.bincount(self._left, claims).take(self._left))
        # Messages that have not converged may give a right record more than one partner in all.
        return np.asarray(found / np.maximum(np.bincount(self._right, found), 1).take(self._right))


def _others(groups: NDArray[np.intp], terms: Floats) -> Floats:
    return np.maximum(np.bincount(groups, terms).take(groups) - terms, 0)


def capped_odds(log_odds: Floats) -> Floats:
    """Odds, compressed above a bound in a way that keeps their order."""
    knee = MAX_LOG_ODDS - 8
    excess = np.maximum(log_odds - knee, 0)
    return np.exp(np.minimum(log_odds, knee) + 8 * excess / (8 + excess))


def match_probabilities(left: Rows, right: Rows, log_odds: Floats) -> Floats:
    """Each pair's probability: exact for small components and for trees, by belief propagation otherwise."""
    probabilities = 1 / (1 + np.exp(-np.clip(log_odds, -700, 700)))
    rows = np.flatnonzero(contested(left, right))
    if not len(rows):
        return probabilities
    left, right, log_odds = left[rows], right[rows], log_odds[rows]
    probabilities[rows] = solve_small(components(left, right), left, right, log_odds, _in_proportion)
    part = np.flatnonzero(np.isnan(probabilities[rows]))
    probabilities[rows[part]] = Beliefs(left[part], right[part]).probabilities(
        capped_odds(log_odds[part]), 30
    )
    return probabilities


def settled(left: Rows, right: Rows, log_odds: Floats, margin: float) -> NDArray[np.bool_]:
    """Which pairs beat both "no partner" and every rival for either record by this margin of log odds."""
    sure, rows = np.zeros(len(log_odds), dtype=bool), np.flatnonzero(log_odds > 0)
    log_odds = log_odds.take(rows)  # a pair that is against the odds is no rival of one that has the margin

    def leads(records: Rows) -> NDArray[np.bool_]:
        own = records.take(rows).astype(np.intp)
        best = np.full(own.max(initial=0) + 1, -np.inf)
        np.maximum.at(best, own, log_odds)
        close = log_odds > best.take(own) - margin
        return np.asarray(close & (np.bincount(own[close], minlength=len(best)) == 1).take(own))

    ours, theirs = side_by_side(leads, (left, right))
    sure[rows] = ours & theirs & (log_odds > margin)
    return sure


def _in_proportion(totals: Floats) -> Floats:
    weights = np.exp(np.maximum(totals - totals.max(axis=1, keepdims=True), -200))
    return weights / weights.sum(axis=1, keepdims=True)


def covariance(left: Rows, right: Rows, probabilities: Floats, terms: Floats, sweeps: int) -> Floats:
    """The covariance, over the matchings, of the totals of `terms` (pairs by terms) over the matched pairs.

    It is the linear response of belief propagation (Welling and Teh 2004), and exact where that is.
    """
    ends = [renumber(left), renumber(right)]
    p = probabilities * (1 - 1e-4)
    ours, theirs = (csr_array((p, (own, np.arange(len(p))))) for own in ends)

    def beside_rivals(totals: csr_array, own: NDArray[np.intp], changes: Floats) -> Floats:
        """A pair's change of log odds, less what its rivals at one end take of it."""
        rivals = (totals @ changes).take(own, axis=0)
        rivals -= p[:, None] * changes
        rivals /= (p - 1)[:, None]
        rivals += terms
        return np.asarray(rivals)

    claims = terms
    for _ in range(sweeps):
        claims = beside_rivals(theirs, ends[1], beside_rivals(ours, ends[0], claims))
    response = (terms * p[:, None]).T @ (claims - (ours @ claims).take(ends[0], axis=0))
    return np.asarray(response + response.T) / 2

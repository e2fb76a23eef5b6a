"""What one register does not know of a person, the other often does not know either.

People without a home lack an address in both, and people without a middle name lack that. A pattern only says
that a pair lacks a feature, so m cannot learn this. It would look for the partners of such records among the
complete ones, find none, and conclude that they have no partner.
"""

from __future__ import annotations

from copy import copy

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, Rows
from linkage.comparing.comparison import Comparison

_SAMPLE = 100_000  # records are in random order
_MOST_FIELDS = 6
_SPREAD = 2.0  # of a log odds ratio: gaps may fall at random, or nearly always on the same people


class SharedGaps:
    """Among the pairs that lack the same fields, how much likelier matches are than others to lack them in
    both records: a conditional logit, with an odds ratio for each of the fields most often lacking on both
    sides."""

    def __init__(self, comparison: Comparison, left: Codes, right: Codes) -> None:
        def lacking(records: Codes, mark: list[int]) -> NDArray[np.bool_]:
            return np.asarray(np.logical_or.reduce([records[:, f] == 0 for f in mark]))

        shares = [
            min(lacking(own[:_SAMPLE], mark).mean() for own in (left, right)) for mark in comparison.marks
        ]
        chosen = [n for n in np.argsort(shares, kind="stable")[-_MOST_FIELDS:] if shares[n] > 0]
        self._masks = [np.zeros(len(own), dtype=np.uint8) for own in (left, right)]
        for masks, records in zip(self._masks, (left, right), strict=True):
            for bit, n in enumerate(chosen):
                masks |= lacking(records, comparison.marks[n]).view(np.uint8) << bit
        self._size = 1 << len(chosen)
        # A cell is a left and a right record's mask.
        ours, theirs = np.divmod(np.arange(self._size**2), self._size)
        self._either, self._both = ours | theirs, (ours & theirs)[:, None] >> np.arange(len(chosen)) & 1
        self._factors = np.ones(len(ours))

    def factors(self, left: Rows, right: Rows, *, within: bool = False) -> Floats:
        """On the odds of each pair across the registers, or `within` the left."""
        return self._factors.take(self._cells(left, right, 0 if within else 1))

    def fitted(self, left: Rows, right: Rows, matched: Floats, weights: tuple[Floats, Floats]) -> SharedGaps:
        """To pairs with these probabilities, when records count by these weights."""
        counts = np.bincount(self._cells(left, right), matched, len(self._either))
        ours, theirs = (
            np.bincount(masks[:_SAMPLE], own[:_SAMPLE], self._size) + 0.1
            for masks, own in zip(self._masks, weights, strict=True)
        )
        by_chance, totals = (
            self._given_either(np.outer(ours, theirs).ravel()),
            np.bincount(self._either, counts),
        )
        logs, member = np.zeros(self._both.shape[1]), np.eye(self._size)[self._either]
        for _ in range(30):
            shares = self._given_either(by_chance * np.exp(self._both @ logs))
            terms = self._both - ((member.T * shares) @ self._both)[self._either]
            curvature = (terms.T * (shares * totals[self._either])) @ terms + np.eye(len(logs)) / _SPREAD**2
            step = np.linalg.solve(curvature, counts @ terms - logs / _SPREAD**2)
            logs += step / np.abs(step).max(initial=1)
            if (np.abs(step) < 0.01).all():
                break
        other = copy(self)
        other._factors = shares / by_chance
        return other

    def _cells(self, left: Rows, right: Rows, side: int = 1) -> NDArray[np.intp]:
        return self._masks[0].take(left) * np.intp(self._size) + self._masks[side].take(right)

    def _given_either(self, masses: Floats) -> Floats:
        return np.asarray(masses / np.bincount(self._either, masses).take(self._either))

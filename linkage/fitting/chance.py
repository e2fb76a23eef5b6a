"""u, the agreement that comes by chance, measured on all pairs and not on the candidates.

Equality is counted exactly from the frequencies of the values, as is everything else for a feature with few
values. The other states come from random pairs.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, Rows, States
from linkage.blocking.candidates import compare_rows
from linkage.blocking.keys import Keys
from linkage.comparing.scales import EXACT, GRADES, MAX_STATES, MISSING, SWAP_STATE
from linkage.model.parameters import TINY, Kin, Matches, Strangers

_FIRST_RECORDS = 200_000  # records are in random order, so these are a sample that stays in the cache


class Chance:
    """The share of all pairs in each state, among pairs that have the feature.

    The pairs are those between two registers, or without `right` those within the register on `side`. The
    former take the dependence between features from the latter, given as `within`.
    """

    def __init__(
        self,
        keys: Keys,
        left: Codes,
        right: Codes | None,
        rng: np.random.Generator,
        *,
        side: int = 0,
        within: Chance | None = None,
        size: int = 200_000,
    ) -> None:
        self.comparison = comparison = keys.comparison
        self._side = side if right is None else None
        self._within = within
        right = left if right is None else right
        ours, theirs = _random_pairs(len(left), len(right), size, rng)
        if self._side is not None and len(left) > 1:
            ours, theirs = ours[ours != theirs], theirs[ours != theirs]
        states = compare_rows(keys, left, right, ours, theirs).states
        self.shares = np.zeros((len(comparison), MAX_STATES))
        self.pairs = np.ones(len(comparison))
        first_of = {second: first for first, second in comparison.swaps.items()}
        for f in range(len(comparison)):
            straight = states[f][states[first_of[f]] != SWAP_STATE] if f in first_of else states[f]
            self.shares[f] = self._shares(f, np.bincount(straight, minlength=MAX_STATES))
        self._lift: Floats = within._lift if within else self._dependence(states)
        # Which features are missing in a random pair: the distinct patterns, and how common each is.
        gaps = (1 << np.arange(len(comparison))) @ (states[:, :100_000] == MISSING)
        masks, counts = np.unique(gaps, return_counts=True)
        self.gap_patterns = (masks[:, None] >> np.arange(len(comparison)) & 1).astype(float)
        self.gap_shares = counts / counts.sum()

    def gap_share(self, missing: NDArray[np.bool_]) -> Floats:
        """The share of all pairs that have each column's features missing, and no others."""
        bits = 1 << np.arange(len(missing))
        return self.gap_shares.take(np.searchsorted(self.gap_patterns @ bits, bits @ missing), mode="clip")

    def equal(self) -> Floats:
        """The chance that a feature is equal in a pair that has it."""
        return (self.shares * (self.comparison.grade == EXACT)).sum(axis=1)

    def strangers(
        self, matches: Matches, matched: Floats | None = None, kin: tuple[Kin, ...] = ()
    ) -> Strangers:
        """u once the matches (`matched`: how many are in each state) and kin are taken out of all pairs."""
        comparison = self.comparison
        grade = comparison.grade
        m = np.take_along_axis(matches.overall(), grade, axis=1) * matches.details
        shares = self.shares - (0 if matched is None else matched / self.pairs[:, None])
        related = np.zeros_like(shares)
        for kind in kin:
            related[list(kind.shared)] += kind.rate * m[list(kind.shared)]
        grades = np.ones((len(comparison), GRADES, GRADES))
        details = np.ones_like(shares)
        for f, scale in enumerate(comparison.scales):
            # A difference of two similar counts is noisy, and false matches would make it smaller still. So
            # it stays above what pairs within a register show of equal values, and above a floor.
            inside = np.minimum(self._within.shares[f], self.shares[f]) if self._within else 0
            share = np.maximum(shares[f], inside * (grade[f] == EXACT)) - related[f]
            share = np.maximum(share, (0.01 if scale.feature.kind == "identifier" else 0.1) * self.shares[f])
            # A band that no pair is in gets the weight 1 / frequency, for use on other registers.
            share = np.where(self.shares[f] > 0, share, np.maximum(m[f] * scale.band_frequency(), TINY))
            used = grade[f] != MISSING
            totals = np.bincount(grade[f][used], share[used], GRADES)
            details[f, used] = share[used] / totals[grade[f][used]]
            by_context = totals * self._lift[f] * comparison.allowed[f]
            grades[f, :, 1:] = np.maximum(by_context / by_context.sum(axis=1, keepdims=True), TINY)[:, 1:]
        return Strangers(grades, details)

    def _shares(self, f: int, sampled: NDArray[np.intp]) -> Floats:
        scale = self.comparison.scales[f]
        ours, theirs = scale.counts[[0, 1] if self._side is None else [self._side] * 2].astype(float)
        itself = ours * (self._side is not None)
        self.pairs[f] = max(ours.sum() * theirs.sum() - itself.sum(), 1)
        grade = self.comparison.grade[f]
        shares = (sampled + 0.3) * (grade != MISSING) / max(sampled[1:].sum(), 1)
        if f not in self.comparison.swaps:
            shares[SWAP_STATE] = 0
        if scale.table is None:
            equal = np.bincount(scale.band, ours * theirs - itself, MAX_STATES) / self.pairs[f]
            return np.where(grade == EXACT, equal, shares)
        counted = (
            np.bincount(scale.table.ravel(), (np.outer(ours, theirs) - np.diag(itself)).ravel(), MAX_STATES)
            / self.pairs[f]
        )
        counted[(grade > EXACT) & (counted == 0)] = 0.3 / self.pairs[f]
        counted[SWAP_STATE] = shares[SWAP_STATE]
        return counted

    def _dependence(self, states: States) -> Floats:
        """By what factor each context changes the chance of each grade, where it clearly does.

        Measured within one register, where no pair is a match. Features that seldom agree are left to `Kin`.
        """
        comparison = self.comparison
        lift = np.ones((len(comparison), GRADES, GRADES))
        grades = comparison.grades(states)
        for f in np.flatnonzero(self.equal() >= 0.004).tolist():
            cells = comparison.context(f, grades) * np.intp(GRADES) + grades[f]
            seen = np.bincount(cells, minlength=GRADES**2).reshape(GRADES, GRADES)[1:, 1:]
            expected = np.outer(seen.sum(axis=1), seen.sum(axis=0)) / max(seen.sum(), 1)
            clear = ((seen >= 10) & (seen - expected > 4.5 * np.sqrt(expected + 1))).any(axis=1)
            lift[f, 1:, 1:][clear] = ((seen + 0.5) / (expected + 0.5))[clear]
        return lift


def _random_pairs(n1: int, n2: int, size: int, rng: np.random.Generator) -> tuple[Rows, Rows]:
    if n1 * n2 <= size:
        return np.divmod(np.arange(n1 * n2, dtype=np.int32), np.int32(n2))
    ours, theirs = (rng.integers(min(n, _FIRST_RECORDS), size=size, dtype=np.int32) for n in (n1, n2))
    return ours, theirs

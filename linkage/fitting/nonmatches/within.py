"""A search within one register, whose pairs are different people unless they are repeats."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, States, distinct
from linkage.blocking.candidates import Pairs, search
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import Sieve
from linkage.comparing.patterns import Patterns
from linkage.fitting.censoring import Holds
from linkage.fitting.groups import Groups
from linkage.fitting.matches.shared_gaps import SharedGaps

_MOST_KEPT = 5_000_000
_STEP = 1.5  # of the log lift, between cells


class Searched:
    """The `pairs` that the sieve holds, of `exposure` pairs within a register: about so many as are `wanted`,
    between two random samples, or all if it is small."""

    def __init__(self, keys: Keys, records: Codes, sieve: Sieve, wanted: float) -> None:
        self._keys, self._records = keys, records
        if (half := int(np.sqrt(wanted)) + 1) <= len(records) // 2:
            pairs, self._sieve = search(keys, records[:half], records[half : 2 * half], sieve, _MOST_KEPT)
            self.pairs = Pairs(pairs.left, pairs.right + np.int32(half), pairs.states)
            self.exposure = float(half * half)
        else:
            self.pairs, self._sieve = search(keys, records, None, sieve, _MOST_KEPT)
            self.exposure = max(len(records) * (len(records) - 1) / 2, 1)
        self.patterns = Patterns(keys.comparison, self.pairs.states)
        self._lifts: tuple[Groups, Floats] | None = None

    def holds(self, states: States) -> NDArray[np.bool_]:
        return self._sieve.holds(self._keys, states)

    def lifts(self, groups: Groups) -> Floats:
        """Of each pair."""
        if self._lifts is None or self._lifts[0] is not groups:
            self._lifts = groups, groups.lift(self._records, self._records, self.pairs)
        return self._lifts[1]

    def tally(self, groups: Groups | None, weights: Floats | None, gaps: SharedGaps | None) -> Tally:
        """With records counted by their weights, scaled so that the counts vary as Poisson's do."""
        pairs = self.pairs
        counted = np.ones(len(pairs)) if weights is None else weights[pairs.left] * weights[pairs.right]
        unit = float((counted @ counted + 1) / (counted.sum() + 1))
        lift = self.lifts(groups) if groups else np.ones(len(pairs))
        log_lift = np.log(lift / gaps.factors(pairs.left, pairs.right, within=True) if gaps else lift)
        steps = np.clip(np.rint(log_lift / _STEP) + 8, 0, 15).astype(np.intp)
        cells = self.patterns.index * np.intp(16) + steps
        first, cell = distinct(cells.view(np.uint64))
        counts = np.bincount(cell, counted).astype(float)
        lift = np.exp(np.bincount(cell, counted * log_lift) / (counts + 1e-300))
        return Tally(
            self.patterns, cells.take(first) // 16, counts / unit, lift, self.exposure / unit, self.holds
        )


@dataclass(frozen=True)
class Tally:
    """The pairs that a search `holds`, of `exposure` in all, in cells that have one pattern (`index`) and
    much the same `lift`."""

    patterns: Patterns
    index: NDArray[np.integer]
    counts: Floats
    lift: Floats
    exposure: float
    holds: Holds

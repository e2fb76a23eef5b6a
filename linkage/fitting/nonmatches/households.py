"""How many of the relatives that a register holds within itself lie across the two.

As many, if people are recorded one by one. But where a witness names a whole family, or a survey takes whole
households, relatives are on the same list far more often than on different ones. Taking the first for the
second would put true matches down to kinship.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.comparison import Comparison
from linkage.fitting.nonmatches.within import Tally
from linkage.model.parameters import Kin, Parameters

_BELIEF = 3  # pairs' worth, that they are as common
_FEWEST = 0.1


def is_household(comparison: Comparison, kind: Kin) -> bool:
    """Whether they share a family name and a place or an event."""
    roles = {comparison.features[f].nature.role for f in kind.shared}
    return "family" in roles and not roles.isdisjoint(("place", "other", "event"))


def across(comparison: Comparison, kin: tuple[Kin, ...], share: float) -> tuple[Kin, ...]:
    return tuple(replace(own, rate=own.rate * share) if is_household(comparison, own) else own for own in kin)


def share_across(comparison: Comparison, parameters: Parameters, found: Tally, decoys: Tally) -> float:
    """The households' rate among the pairs `found` across the registers, as a share of that among the decoys
    of the same search, by EM. An excess is left to the associates."""
    kinds = tuple(kind for kind in parameters.kin if is_household(comparison, kind))

    def odds(tally: Tally) -> Floats:
        """That a pair is of one household, at the rate within a register."""
        ours = replace(parameters, kin=kinds, doubles=None).kinship(tally.patterns)
        others = np.maximum(parameters.kinship(tally.patterns) - ours, 0)
        return ours.take(tally.index) / (tally.lift + others.take(tally.index))

    within, ours, share = odds(decoys), odds(found), 1.0
    expected = decoys.counts @ (within / (1 + within)) * found.exposure / decoys.exposure
    for _ in range(10):
        seen = found.counts @ (share * ours / (1 + share * ours))
        share = min(float((seen + _BELIEF) / (expected + _BELIEF)), 1.0)
    return max(share, _FEWEST)

"""Values that stand for each other, such as JIM and JAMES, learned from likely matches."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, States
from linkage.blocking.candidates import Pairs
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import SWAP_STATE, TextScale

_LEVELS = ("different", "different words", "similar", "same sound", "shared word")
_LEAST_LINKS = 3
_MOST_FALSE_VARIANTS = 0.3  # expected for a feature, by chance


def unlike(comparison: Comparison, states: States) -> NDArray[np.bool_]:
    """For each feature and pair, whether its values differ enough for a known variant to tell more."""
    table = np.zeros(comparison.grade.shape, dtype=bool)
    for f, scale in enumerate(comparison.scales):
        if isinstance(scale, TextScale) and not scale.cutoffs and scale.feature.nature.variants:
            table[f, : len(scale.states)] = [state.level in _LEVELS for state in scale.states]
    return np.stack([own.take(row) for own, row in zip(table, states, strict=True)])


def learn_variants(comparison: Comparison, left: Codes, right: Codes, likely: Pairs) -> bool:
    """Teach each scale of names or text the unlike values that meet far too often; say if there were any."""
    learned = False
    straight = ~(likely.states == SWAP_STATE).any(axis=0)
    for f, (scale, chosen) in enumerate(
        zip(comparison.scales, unlike(comparison, likely.states), strict=True)
    ):
        if not isinstance(scale, TextScale):
            continue
        rows = np.flatnonzero(chosen & straight)
        keys, counts = np.unique(
            scale.variants.keys_of(left[likely.left[rows], f], right[likely.right[rows], f]),
            return_counts=True,
        )
        keys, counts = keys[counts >= _LEAST_LINKS], counts[counts >= _LEAST_LINKS]
        expected = 2.0 * len(rows) * scale.variants.frequency[[keys >> 32, keys & 0xFFFFFFFF]].prod(axis=0)
        # Chernoff's bound on the Poisson tail, against the number of pairs of values that could have met.
        surprise = np.where(counts > expected, counts * np.log(counts / expected) - counts + expected, 0)
        keys = keys[surprise > np.log(max(len(rows), 1) / _MOST_FALSE_VARIANTS) + 3]
        if len(keys):
            scale.set_variants(np.append(scale.variants.keys, keys))
            learned = True
    return learned

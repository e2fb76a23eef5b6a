"""Values that stand for each other, such as JIM and JAMES, learned from the links that are beyond doubt."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from linkage.candidates import Pairs
from linkage.coding import Codes
from linkage.comparison import Comparison
from linkage.scales import FAR, NEAR, SWAP_STATE, TextScale
from linkage.strings import pair_keys

_LEAST_LINKS = 3
_MOST_FALSE_VARIANTS = 0.3  # expected for a feature, by chance


def learn_variants(comparison: Comparison, left: Codes, right: Codes, sure: Pairs) -> NDArray[np.bool_]:
    """Teach each scale of names or text the unlike values that meet far too often.

    Returns which of the pairs may have another state now.
    """
    learned = np.zeros(len(sure), dtype=bool)
    swapped = (sure.states == SWAP_STATE).any(axis=0)
    for f, scale in enumerate(comparison.scales):
        if (
            not isinstance(scale, TextScale)
            or scale.cutoffs
            or scale.feature.kind not in ("given_name", "text")
        ):
            continue
        unlike = [
            state.grade == FAR or (state.grade == NEAR and state.level in ("similar", "same sound"))
            for state in scale.states
        ]
        rows = np.flatnonzero(np.array(unlike).take(sure.states[f]) & ~swapped)
        keys, counts = np.unique(
            pair_keys(left[sure.left[rows], f], right[sure.right[rows], f]), return_counts=True
        )
        keys, counts = keys[counts >= _LEAST_LINKS], counts[counts >= _LEAST_LINKS]
        expected = 2.0 * len(rows) * scale.frequency[keys >> 32] * scale.frequency[keys & 0xFFFFFFFF]
        # Chernoff's bound on the Poisson tail, against the number of pairs of values that could have met.
        surprise = np.where(counts > expected, counts * np.log(counts / expected) - counts + expected, 0)
        keys = keys[surprise > np.log(max(len(rows), 1) / _MOST_FALSE_VARIANTS) + 3]
        if len(keys):
            scale.set_variants(keys)
            learned[rows] = True
    return learned

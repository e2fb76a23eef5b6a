"""How often strangers have values that are nearly the same.

Two rare names one edit apart are one pair in millions, so random pairs never show them, and yet the weight of
most damaged matches rests on that chance. They nearly always share a blocking key. Pairs are therefore drawn
within the keys too, and weighted back.
"""

from __future__ import annotations

import numpy as np

from linkage.arrays import Codes, Floats, by_label
from linkage.comparing.scales import EXACT, MAX_STATES, Scale

UNSEEN = 0.3  # pairs, added to every state of a sample


class KeyedPairs:
    """Pairs of records whose values of one feature differ but share a key, from `size` tries for each key.

    `measured` marks the states that they measure.
    """

    def __init__(self, scale: Scale, ours: Codes, theirs: Codes, size: int, rng: np.random.Generator) -> None:
        depths = np.zeros(MAX_STATES, dtype=np.intp)
        depths[: len(scale.states)] = [state.keys * (state.grade != EXACT) for state in scale.states]
        self.measured = (depths > 0) & ~scale.joint
        self._unseen, parts = np.zeros(MAX_STATES), []
        holders = np.flatnonzero(ours), np.flatnonzero(theirs)
        for depth in range(1, len(scale.key_names) + 1):
            key, left = scale.key(depth), np.resize(holders[0], size)
            right_keys, left_keys = key.take(theirs.take(holders[1])), key.take(ours.take(left))
            sizes = np.bincount(right_keys, minlength=key.max() + 1)
            firsts, sizes = (np.cumsum(sizes) - sizes).take(left_keys), sizes.take(left_keys)
            places = firsts + (rng.random(size) * sizes).astype(np.intp)
            right = holders[1].take(by_label(right_keys).take(places, mode="clip"))
            states = scale.compare(ours.take(left), theirs.take(right))
            kept, shares = (depths.take(states) == depth) & (sizes > 0), sizes / len(right_keys) / size
            parts.append((left[kept], right[kept], states[kept], shares[kept]))
            self._unseen[depths == depth] = UNSEEN * max(shares.mean(), 1 / len(right_keys) / size)
        self._left, self._right, self._states, self._shares = map(np.concatenate, zip(*parts, strict=True))
        self._holders = holders
        kinds = [(state.level, state.commonness, state.detail.rpartition(",")[2]) for state in scale.states]
        self._kinds = np.array([kinds.index(kind) for kind in kinds] + [0] * (MAX_STATES - len(kinds)))

    def shares(self, weights: tuple[Floats | None, Floats | None]) -> Floats:
        """Of the pairs that have the feature, with the records of each side counted by these weights."""
        counted = self._shares
        for own, rows, holders in zip(weights, (self._left, self._right), self._holders, strict=True):
            if own is not None:
                counted = counted * own.take(rows) / max(own.take(holders).mean(), 1e-9)
        return np.asarray(np.bincount(self._states, counted, MAX_STATES) + self._unseen)

    def with_keys(self, shares: Floats) -> Floats:
        """For each state, the share of those that are the same but share a key; 1 where there are none."""
        totals = np.bincount(self._kinds, shares * self.measured, MAX_STATES).take(self._kinds)
        return np.where(totals > 0, totals, 1)

"""Comparison patterns: many pairs reduced to their distinct states, and those to their distinct grades."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows, States, distinct
from linkage.comparing.coding import mix
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import MAX_STATES, MISSING


class Patterns:
    """The distinct columns of a states array, and the distinct *profiles* (their grades).

    index: pair -> pattern.  profile: pattern -> profile.  grades, contexts: features by profiles.
    """

    def __init__(self, comparison: Comparison, states: States) -> None:
        first, self.index = _distinct(states)
        self.states = states[:, first]
        grades = comparison.grades(self.states)
        first, self.profile = _distinct(grades)
        self.grades = grades[:, first]
        self.contexts = np.stack([comparison.context(f, self.grades) for f in range(len(comparison))])
        self.missing = self.grades == MISSING
        self._comparison = comparison
        self._cells = self.states + np.arange(len(comparison), dtype=np.intp)[:, None] * MAX_STATES

    def __len__(self) -> int:
        return self.states.shape[1]

    @cached_property
    def classes(self) -> NDArray[np.intp]:
        """The class of match, as features by profiles."""
        damage = np.stack([self._comparison.damage(f, self.grades) for f in range(len(self.grades))])
        return self._comparison.gap_class(self.missing) + damage

    @cached_property
    def gap_terms(self) -> Floats:
        return self._comparison.gap_terms(self.missing).astype(float)

    def by_profile(self, weights: Floats) -> Floats:
        """The weights of the patterns, added up by profile."""
        return np.bincount(self.profile, weights, self.grades.shape[1]).astype(float)

    def lookup(self, table: Floats) -> Floats:
        """A table of features by states, read for every feature of every pattern."""
        return table.take(self._cells)

    def state_counts(self, weights: Floats) -> Floats:
        """The total weight of the patterns in each state of each feature."""
        size = len(self.states)
        counts = np.bincount(self._cells.ravel(), np.tile(weights, size), size * MAX_STATES)
        return counts.reshape(size, MAX_STATES).astype(float)


def _distinct(columns: NDArray[np.uint8]) -> tuple[NDArray[np.intp], Rows]:
    """One position of each distinct column, and for each column the number of its kind."""
    words = np.zeros((columns.shape[1], -(-len(columns) // 8) * 8), dtype=np.uint8)
    words[:, : len(columns)] = columns.T
    packed = words.view(np.uint64)
    return distinct(packed[:, 0] if packed.shape[1] == 1 else mix(list(packed.T)))

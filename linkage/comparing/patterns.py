"""Comparison patterns: many pairs reduced to their distinct states, and those to their distinct grades."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from linkage.arrays import Floats, Rows, States, distinct
from linkage.comparing.coding import mix
from linkage.comparing.comparison import DAMAGE_CLASSES, GAP_CLASSES, Comparison
from linkage.comparing.scales import GRADES, MAX_STATES, MISSING

_CLASSES = GAP_CLASSES * DAMAGE_CLASSES


class Patterns:
    """The distinct columns of a states array, and the distinct *profiles* (their grades).

    index: pair -> pattern.  profile: pattern -> profile.  grades: features by profiles.
    cells: where each of those lies in a table of features by contexts by grades.
    """

    def __init__(self, comparison: Comparison, states: States) -> None:
        first, self.index = _distinct(states)
        self.states = states.take(first, axis=1)
        grades = comparison.grades(self.states)
        first, profile = _distinct(grades)
        self.profile = profile.astype(np.intp)
        self.grades = grades.take(first, axis=1)
        self.missing = self.grades == MISSING
        self._comparison, self._features = comparison, np.arange(len(comparison))[:, None]
        contexts = np.stack([comparison.context(f, self.grades) for f in range(len(comparison))])
        self.cells = (self._features * GRADES + contexts) * GRADES + self.grades
        self._states = _indicators(self._features * MAX_STATES + self.states, MAX_STATES)

    def __len__(self) -> int:
        return self.states.shape[1]

    @cached_property
    def class_cells(self) -> NDArray[np.intp]:
        """`cells` in a table of features by classes of match by contexts by grades."""
        damage = np.stack([self._comparison.damage(f, self.grades) for f in range(len(self.grades))])
        classes = self._features * _CLASSES + self._comparison.gap_class(self.missing) + damage
        return np.asarray(classes * GRADES**2 + self.cells % GRADES**2)

    @cached_property
    def class_indicators(self) -> csr_array:
        """Profiles by `class_cells`."""
        return _indicators(self.class_cells, _CLASSES * GRADES**2)

    @cached_property
    def gap_terms(self) -> Floats:
        return self._comparison.gap_terms(self.missing).astype(float)

    @cached_property
    def sizes(self) -> Floats:
        """The number of pairs with each profile."""
        return self.by_profile(np.bincount(self.index).astype(float))

    def places(self, grades: NDArray[np.uint8]) -> NDArray[np.intp]:
        """Where each profile is among these columns, or -1."""
        first, kinds = _distinct(np.hstack([grades, self.grades]))
        places, size = np.full(len(first), -1), grades.shape[1]
        places[kinds[:size]] = np.arange(size)
        return places.take(kinds[size:])

    def by_profile(self, weights: Floats) -> Floats:
        """The weights of the patterns, added up by profile."""
        return np.bincount(self.profile, weights, self.grades.shape[1]).astype(float)

    def total(self, table: Floats) -> Floats:
        """For each pattern, the sum over its states of a table of features by states; or of several such
        tables, as patterns by tables."""
        return np.asarray(self._states @ table.reshape(*table.shape[:-2], -1).T)

    def state_counts(self, weights: Floats) -> Floats:
        """The total weight of the patterns in each state of each feature."""
        return np.asarray(self._states.T @ weights).reshape(-1, MAX_STATES)


def _indicators(cells: NDArray[np.intp], width: int) -> csr_array:
    """A row for each column of `cells`, with a one for each feature in its stretch of this width."""
    starts = np.arange(0, cells.size + 1, len(cells))
    return csr_array((np.ones(cells.size), cells.T.ravel(), starts), (cells.shape[1], len(cells) * width))


def _distinct(columns: NDArray[np.uint8]) -> tuple[NDArray[np.intp], Rows]:
    """One position of each distinct column, and for each column the number of its kind."""
    words = np.zeros((columns.shape[1], -(-len(columns) // 8) * 8), dtype=np.uint8)
    words[:, : len(columns)] = columns.T
    packed = words.view(np.uint64)
    return distinct(packed[:, 0] if packed.shape[1] == 1 else mix(list(packed.T)))

"""Matches added up in the ways that the M step needs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import GRADES


@dataclass(frozen=True)
class Tally:
    """A number for each cell of grades[f, k, context, grade], classes[gaps, k] and states[f, state]."""

    grades: Floats
    classes: Floats
    states: Floats


def tally_profiles(patterns: Patterns, by_class: Floats) -> tuple[Floats, Floats]:
    """Weights by class and profile, added up into the `grades` and `classes` of a tally."""
    grades = np.zeros((len(patterns.grades), len(by_class), GRADES, GRADES))
    for f, cells in enumerate(patterns.contexts * np.intp(GRADES) + patterns.grades):
        for k, weights in enumerate(by_class):
            grades[f, k] = np.bincount(cells, weights, GRADES**2).reshape(GRADES, GRADES)
    return grades, np.stack([np.bincount(patterns.gaps, weights, 3) for weights in by_class], axis=1).astype(
        float
    )

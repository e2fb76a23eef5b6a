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
from linkage.comparing.patterns import Patterns
from linkage.fitting.censoring import Holds
from linkage.fitting.chance import Chance
from linkage.fitting.simulation import draw_states
from linkage.model.parameters import Kin, Parameters

_DRAWS = 600
_BELIEF = 3  # pairs' worth, that they are as common
_FEWEST = 0.1


def is_household(comparison: Comparison, kind: Kin) -> bool:
    """Whether they share a family name and a place or an event, and nothing of a person's own."""
    roles = {comparison.features[f].nature.role for f in kind.shared}
    return "family" in roles and "own" not in roles and not roles.isdisjoint(("place", "other", "event"))


def across(comparison: Comparison, kin: tuple[Kin, ...], share: float) -> tuple[Kin, ...]:
    return tuple(replace(own, rate=own.rate * share) if is_household(comparison, own) else own for own in kin)


def share_across(
    chance: Chance,
    parameters: Parameters,
    holds: Holds,
    found: tuple[Patterns, Floats, Floats],
    searched: float,
    rng: np.random.Generator,
) -> float:
    """The households' rate among the pairs `searched`, as a share of that in `parameters`, by EM.

    `found` are the pairs' patterns, their lifts, and how much each counts as a pair of two people. An excess
    is left to the associates.
    """
    (patterns, lift, counted), comparison = found, chance.comparison
    kinds = tuple(kind for kind in parameters.kin if is_household(comparison, kind))
    if not kinds:
        return 1.0
    relations = [kind.relation(parameters.matches, parameters.strangers) for kind in kinds]
    held = holds(draw_states(comparison, relations, chance.draw_gaps(_DRAWS * len(kinds), rng), rng))
    expected = searched * held.reshape(-1, len(kinds)).mean(axis=0) @ [kind.rate for kind in kinds]
    ours = replace(parameters, kin=kinds, doubles=None).kinship(patterns)
    others = lift + np.maximum(parameters.kinship(patterns) - ours, 0).take(patterns.index)
    ours, share = ours.take(patterns.index), 1.0
    for _ in range(10):
        share = min((counted @ (share * ours / (share * ours + others)) + _BELIEF) / (expected + _BELIEF), 1)
    return max(float(share), _FEWEST)

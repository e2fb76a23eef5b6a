"""Patterns drawn from the model, to measure what a search lets fall through."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes, Floats, States, log_sum
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import GRADES
from linkage.fitting.chance import Chance
from linkage.model.parameters import Matches, Relation

_POWERS = (0.9, 0.65, 0.45)  # of the chances of the grades: errors are drawn more often than they occur


@dataclass(frozen=True)
class Draws:
    """Simulated pairs. Each stands for its `shares` of all such pairs; `log_proposal` is the log chance with
    which each profile was drawn, given its gaps."""

    states: States
    patterns: Patterns
    shares: Floats
    log_proposal: Floats


def draw_pairs(
    chance: Chance,
    relation: Relation,
    size: int,
    rng: np.random.Generator,
    missing: NDArray[np.bool_] | None = None,
) -> Draws:
    """Pairs with more errors than the model expects, since those are the ones that go unseen. They lack the
    features that are `missing` (features by pairs), or those that random pairs do."""
    proposals = [relation.flattened(power) for power in _POWERS]
    states = draw_states(
        chance.comparison, proposals, chance.draw_gaps(size, rng) if missing is None else missing, rng
    )
    patterns = Patterns(chance.comparison, states)
    log_proposal = log_sum(np.stack([Relation.by_profile(own, patterns) for own in proposals]))
    log_proposal -= np.log(len(proposals))
    shares = np.exp(relation.by_profile(patterns) - log_proposal) / states.shape[1]
    return Draws(states, patterns, shares.take(patterns.profile.take(patterns.index)), log_proposal)


def draw_states(
    comparison: Comparison,
    relations: Sequence[Relation],
    missing: NDArray[np.bool_],
    rng: np.random.Generator,
) -> States:
    """A pair for each column of `missing`, of each relation in turn."""
    total = missing.shape[1]
    grades = np.zeros(missing.shape, dtype=np.uint8)
    states = np.zeros(missing.shape, dtype=np.uint8)
    gaps = comparison.gap_class(missing)
    for f, grade in enumerate(comparison.grade):
        used = np.flatnonzero(grade)
        chances = np.stack([own.grades[f][..., grade[used]] * own.details[f, used] for own in relations])
        cell = np.arange(total) % len(relations)
        if isinstance(relations[0], Matches):
            cell = cell * chances.shape[1] + gaps + comparison.damage(f, grades)
        cell = cell * GRADES + comparison.context(f, grades)
        # One increasing list holds every distribution: that of cell c runs from c to c + 1.
        bounds = np.cumsum(chances / chances.sum(axis=-1, keepdims=True))
        drawn = np.searchsorted(bounds, cell + rng.random(total)) - cell * len(used)
        states[f] = used.take(drawn, mode="clip") * ~missing[f]
        grades[f] = grade.take(states[f])
    return states


def copies(comparison: Comparison, records: Codes) -> States:
    """The states of each record against an exact copy."""
    return np.stack([scale.band.take(records[:, f]) for f, scale in enumerate(comparison.scales)])


def draw_details(
    comparison: Comparison, relation: Relation, grades: NDArray[np.uint8], rng: np.random.Generator
) -> States:
    """A state for each of these grades, which are features by pairs."""
    states = np.zeros_like(grades)
    for f, grade in enumerate(comparison.grade):
        for own in np.unique(grade[grade > 0]):
            among, rows = np.flatnonzero(grade == own), np.flatnonzero(grades[f] == own)
            bounds = np.cumsum(relation.details[f, among])
            states[f, rows] = among.take(np.searchsorted(bounds, bounds[-1] * rng.random(len(rows))))
    return states

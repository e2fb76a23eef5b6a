"""Patterns drawn from the model, to measure what a sieve lets fall through."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, States
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import GRADES, MISSING
from linkage.fitting.chance import Chance
from linkage.model.parameters import ALIKE, Kin, Matches, Parameters


@dataclass(frozen=True)
class Draws:
    """Simulated matches. Each stands for its `shares` of all matches; `log_proposal` is the log chance with
    which each profile was drawn, given its gaps."""

    states: States
    patterns: Patterns
    shares: Floats
    log_proposal: Floats


def draw_matches(
    chance: Chance, matches: Matches, size: int, rng: np.random.Generator, flatten: float = 0.75
) -> Draws:
    """Matches with more errors than the model expects, since those are the ones that go unseen."""
    comparison = chance.comparison
    grades = matches.grades**flatten
    grades[..., 1:] /= grades[..., 1:].sum(axis=-1, keepdims=True)
    classes = np.full_like(matches.classes, 1 / matches.classes.shape[1])
    proposal = replace(matches, classes=classes, grades=grades, tilt=0 * matches.tilt, offset=0.0)
    k = np.arange(size) % classes.shape[1]
    states = _draw(chance, grades, np.repeat(matches.details[:, None], classes.shape[1], axis=1), k, rng)
    patterns = Patterns(comparison, states)
    log_proposal = proposal.by_profile(patterns)[0]
    shares = np.exp(matches.by_profile(patterns)[0] - log_proposal) / size
    return Draws(states, patterns, shares.take(patterns.profile.take(patterns.index)), log_proposal)


def draw_kin(
    chance: Chance, parameters: Parameters, kinds: list[Kin], size: int, rng: np.random.Generator
) -> States:
    """`size` pairs of each kind of kin, one kind after another."""
    m, u = parameters.matches, parameters.strangers
    classes = m.classes.shape[1]
    grades = np.repeat(u.grades[:, None], len(kinds) * classes, axis=1)
    details = np.repeat(u.details[:, None], len(kinds) * classes, axis=1)
    for number, kind in enumerate(kinds):
        own = slice(number * classes, (number + 1) * classes)
        for f in kind.shared:
            grades[f, own] = m.grades[f] if f in kind.in_context else m.grades[f][:, [MISSING]]
        for f in kind.alike:
            grades[f, own] = ALIKE
        for f in kind.shared + kind.alike:
            details[f, own] = m.details[f]
    k = np.repeat(np.arange(len(kinds)) * classes, size) + rng.choice(
        classes, len(kinds) * size, p=m.classes[0]
    )
    return _draw(chance, grades, details, k, rng)


def _draw(
    chance: Chance, tables: Floats, details: Floats, k: NDArray[np.integer], rng: np.random.Generator
) -> States:
    """States of pairs of the classes `k`, from tables[f, k, context, grade] and details[f, k, state]."""
    comparison = chance.comparison
    present = (chance.gap_patterns.T == 0)[:, rng.choice(len(chance.gap_shares), len(k), p=chance.gap_shares)]
    grades = np.zeros(present.shape, dtype=np.uint8)
    states = np.zeros(present.shape, dtype=np.uint8)
    for f, grade in enumerate(comparison.grade):
        # One increasing list holds every distribution: that of cell c runs from c to c + 1.
        used = np.flatnonzero(grade)
        chances = (tables[f][:, :, grade[used]] * details[f][:, None, used]).reshape(-1, len(used))
        bounds = np.cumsum(chances / chances.sum(axis=1, keepdims=True))
        cell = k * GRADES + comparison.context(f, grades)
        drawn = np.searchsorted(bounds, cell + rng.random(len(k))) - cell * len(used)
        states[f] = used.take(drawn, mode="clip") * present[f]
        grades[f] = grade.take(states[f])
    return states

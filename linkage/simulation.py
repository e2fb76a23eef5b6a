"""Patterns drawn from the model, to measure what a sieve lets fall through."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from linkage.chance import Chance
from linkage.comparison import Comparison
from linkage.parameters import Kin, Matches, Parameters
from linkage.patterns import Floats, Patterns
from linkage.scales import GRADES, MISSING, NEAR, States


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
    states = _draw(chance, list(grades), list(matches.details), k, rng)
    patterns = Patterns(comparison, states)
    log_proposal = proposal.by_profile(patterns)[0]
    shares = np.exp(matches.by_profile(patterns)[0] - log_proposal) / size
    return Draws(states, patterns, shares.take(patterns.profile.take(patterns.index)), log_proposal)


def draw_kin(
    chance: Chance, parameters: Parameters, kind: Kin, size: int, rng: np.random.Generator
) -> States:
    """Pairs of one kind of kin."""
    m, u = parameters.matches, parameters.strangers
    grades = [np.broadcast_to(table, m.grades[0].shape) for table in u.grades]
    details = list(u.details)
    for f in kind.shared:
        grades[f] = m.grades[f] if f in kind.in_context else m.grades[f][:, [MISSING] * GRADES]
        details[f] = m.details[f]
    for f in kind.alike:
        grades[f] = np.broadcast_to(np.eye(GRADES)[NEAR], m.grades[f].shape)
        details[f] = m.details[f]
    return _draw(chance, grades, details, rng.choice(m.classes.shape[1], size, p=m.classes[0]), rng)


def _draw(
    chance: Chance,
    tables: list[Floats],
    details: list[Floats],
    k: NDArray[np.integer],
    rng: np.random.Generator,
) -> States:
    comparison = chance.comparison
    gaps = chance.gap_patterns.T.astype(bool)[
        :, rng.choice(len(chance.gap_shares), len(k), p=chance.gap_shares)
    ]
    grades = np.zeros(gaps.shape, dtype=np.uint8)
    states = np.zeros(gaps.shape, dtype=np.uint8)
    for f, table in enumerate(tables):
        bounds = np.cumsum(table[..., 1:-1], axis=-1).reshape(-1, GRADES - 2).T
        cell = k * GRADES + comparison.context(f, grades)
        uniform = rng.random(len(k))
        grades[f] = (1 + sum(uniform > bound.take(cell) for bound in bounds)) * ~gaps[f]
        for grade in range(1, GRADES):
            rows = np.flatnonzero(grades[f] == grade)
            own = np.flatnonzero(comparison.grade[f] == grade)
            if len(rows) and len(own):
                drawn = np.searchsorted(np.cumsum(details[f][own]), rng.random(len(rows)))
                states[f, rows] = own.take(drawn, mode="clip")
    return states

"""Decoys: pairs within one register, which cannot be matches, put through the same search.

Wherever u is too small, look-alikes pass for damaged matches and N11 grows. The decoys that pass are counted
against those that the model predicts, each by its probability of passing for a match. Any gap widens the
interval. An excess is for the doubles to take, and a shortfall lowers u.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from linkage.arrays import Floats
from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, MISSING
from linkage.fitting.nonmatches.within import Searched
from linkage.fitting.problem import Problem
from linkage.fitting.simulation import copies, draw_pairs
from linkage.fitting.state import State, prior_odds
from linkage.model.parameters import Parameters

_DRAWS = 30_000


@dataclass(frozen=True)
class Decoys:
    """The log of the decoys that pass over those predicted, net of sampling error, and of the factor on u."""

    excess: float = 0.0
    correction: float = 0.0

    @property
    def contradict(self) -> bool:
        return bool(self.excess > np.log(2))


def try_decoys(problem: Problem, state: State, decoys: Searched) -> Decoys:
    found, counted = state.lookalikes, state.sides[0].weights
    inside = state.inside()
    pairs, seen = decoys.pairs, decoys.patterns
    weights, factor = _passing(problem, state, inside, pairs, seen, decoys.lifts(problem.groups))
    repeats = replace(inside, kin=found.repeats, doubles=None).kinship(seen) / (1 + inside.kinship(seen))
    weights *= factor / (factor + repeats.take(seen.index)) * counted[pairs.left] * counted[pairs.right]

    made, patterns, shares = _lookalikes(problem, state, inside)
    lift = problem.groups.lift(problem.left, problem.left, made)
    simulated, factor = _passing(problem, state, inside, made, patterns, lift)
    simulated *= decoys.exposure * shares * factor * decoys.holds(made.states)

    # The variance of a weighted count, against its mean: from the pairs found, and from the simulation.
    dispersion = (weights @ weights + simulated @ simulated + 1) / (max(weights.sum(), simulated.sum()) + 1)
    observed, expected = (own.sum() / dispersion + 1 for own in (weights, simulated))
    gap, error = np.log(observed / expected), 2 / np.sqrt(min(observed, expected))
    correction = gap - error**2 / gap if gap < -error else 0.0  # the non-negative garrote
    return Decoys(float(np.sign(gap) * max(abs(gap) - error, 0)), float(correction))


def _passing(
    problem: Problem, state: State, inside: Parameters, pairs: Pairs, patterns: Patterns, lift: Floats
) -> tuple[Floats, Floats]:
    """Each pair's chance of passing for a match, and how much commoner its values make it than u says."""
    kinship = inside.kinship(patterns).take(patterns.index)
    factor = (lift + kinship) / (1 + kinship) * state.within.emphasis(pairs)
    return expit(state.parameters.weights(patterns) - np.log(factor) + prior_odds(problem, state)), factor


def _lookalikes(problem: Problem, state: State, inside: Parameters) -> tuple[Pairs, Patterns, Floats]:
    """Simulated pairs, each with the share of all pairs within the register that it stands for.

    They are made from real records, since their values and gaps go together in ways that u cannot say.
    """
    comparison, rng, counted = problem.comparison, problem.rng(), state.sides[0].weights
    first = counted[: 10 * _DRAWS]  # records are in random order
    rows = rng.choice(len(first), _DRAWS, p=first / first.sum()).astype(np.int32)
    records = problem.left.take(rows, axis=0)
    own = copies(comparison, records)
    missing = (own == MISSING) | (np.roll(own, 1, axis=1) == MISSING)
    draws = draw_pairs(state.within, inside.matches, _DRAWS, rng, missing)
    equal = comparison.grades(draws.states) == EXACT
    states = np.where(equal, own, draws.states)
    patterns = Patterns(comparison, states)
    shares = draws.shares * np.exp(-inside.weights(patterns))
    # How common a shared value is came from the record, and not from m.
    for f, scale in enumerate(comparison.scales):
        present, details = own[f] != MISSING, inside.matches.details[f]
        by_band = np.bincount(own[f], present, len(details)) / max(present.sum(), 1)
        shares[equal[f]] *= details.take(own[f, equal[f]]) / by_band.take(own[f, equal[f]])
        ours = scale.commonness(scale.frequency.take(records[:, f]))
        theirs = np.array([state.commonness for state in scale.states]).take(states[f])
        by_rank = (np.bincount(ours, present, 3) + 1) / (present.sum() + 3)
        shares *= np.where(theirs < 0, 1, (theirs == ours) / by_rank.take(ours))
    return Pairs(rows, rows, states), patterns, shares

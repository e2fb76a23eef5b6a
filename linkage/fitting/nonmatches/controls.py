"""Decoys: pairs within one register, which cannot be matches, put through the same search.

Wherever u is too small, look-alikes pass for damaged matches and N11 grows. The decoys that pass are counted
against those that the model predicts, and a log-linear factor on u closes the gap. Each pair counts by its
probability of passing for a match, so the fit is best where it matters.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from linkage.arrays import Floats
from linkage.blocking.candidates import Pairs
from linkage.blocking.sieve import Sieve
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, MISSING
from linkage.fitting.problem import Problem
from linkage.fitting.simulation import copies, draw_pairs
from linkage.fitting.state import State, prior_odds
from linkage.model.parameters import Parameters, agreement_terms

_SPREADS = (0.05, 0.12, 0.25, 0.5)  # prior standard deviations of a coefficient; the data choose among them
_LOG_ODDS_OF_NEED = -3.0  # that u needs a correction, before the decoys are seen
# A larger gap shows people unlike the rest, whose m is wrong too, so a factor on u alone is trusted less.
_MOST_MENDED = np.log(1.5)
_DRAWS = 30_000


@dataclass(frozen=True)
class Decoys:
    """The log of the decoys that pass over those predicted, net of sampling error, and the coefficients of
    `Parameters.correction`."""

    excess: float = 0.0
    correction: Floats | None = None

    @property
    def contradict(self) -> bool:
        return bool(self.excess > np.log(2))


def try_decoys(problem: Problem, state: State, pairs: Pairs, sieve: Sieve, exposure: float) -> Decoys:
    """From the `pairs` that the sieve holds, of so many within the larger register."""
    found, counted = state.lookalikes, state.sides[0].weights
    matches = found.matches or state.parameters.matches
    matches = replace(matches, tilt=0 * matches.tilt, offset=0.0)
    inside = Parameters(matches, state.within.strangers(matches, None, found.kin), found.other_people)

    seen = Patterns(problem.comparison, pairs.states)
    weights, factor = _passing(problem, state, inside, pairs, seen)
    repeats = replace(inside, kin=found.repeats).kinship(seen) / (1 + inside.kinship(seen))
    weights *= factor / (factor + repeats.take(seen.index)) * counted[pairs.left] * counted[pairs.right]

    made, patterns, shares = _lookalikes(problem, state, inside)
    simulated, factor = _passing(problem, state, inside, made, patterns)
    simulated *= exposure * shares * factor * sieve.holds(problem.keys, made.states)

    # The variance of a weighted count, against its mean: from the pairs found, and from the simulation.
    dispersion = (weights @ weights + simulated @ simulated + 1) / (max(weights.sum(), simulated.sum()) + 1)
    observed, expected = (
        _by_profile(seen, weights) / dispersion,
        _by_profile(patterns, simulated) / dispersion,
    )
    gap = np.log((observed.sum() + 1) / (expected.sum() + 1))
    excess = float(np.sign(gap) * max(abs(gap) - 2 / np.sqrt(min(observed.sum(), expected.sum()) + 1), 0))
    totals, terms = agreement_terms(seen) @ observed, agreement_terms(patterns)
    evidence, coefficients = max(
        (_regress(terms, totals, expected, sd) for sd in _SPREADS), key=lambda f: f[0]
    )
    trust = expit(evidence + _LOG_ODDS_OF_NEED) * (_MOST_MENDED / max(abs(excess), _MOST_MENDED)) ** 2
    return Decoys(excess, coefficients * trust)


def _passing(
    problem: Problem, state: State, inside: Parameters, pairs: Pairs, patterns: Patterns
) -> tuple[Floats, Floats]:
    """Each pair's chance of passing for a match, and how much commoner its values make it than u says."""
    kinship = inside.kinship(patterns).take(patterns.index)
    lift = problem.groups.lift(problem.left, problem.left, pairs)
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


def _regress(terms: Floats, observed: Floats, expected: Floats, spread: float) -> tuple[float, Floats]:
    """Poisson regression with normal priors: its log Bayes factor against no correction, and its
    coefficients."""
    precision = np.append(2 * spread, np.full(len(terms) - 1, spread)) ** -2.0
    coefficients = np.zeros(len(terms))
    for _ in range(50):
        fitted = expected * np.exp(coefficients @ terms)
        curvature = (terms * fitted) @ terms.T + np.diag(precision)
        slope = observed - terms @ fitted - precision * coefficients
        if slope @ (step := np.linalg.solve(curvature, slope)) < 1e-4:
            break
        coefficients += step / max(np.abs(step @ terms).max() / 2, 1)
    gain = observed @ coefficients - fitted.sum() + expected.sum() - precision @ coefficients**2 / 2
    return float(gain - (np.linalg.slogdet(curvature)[1] - np.log(precision).sum()) / 2), coefficients


def _by_profile(patterns: Patterns, weights: Floats) -> Floats:
    return patterns.by_profile(np.bincount(patterns.index, weights, len(patterns)).astype(float))

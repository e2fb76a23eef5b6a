"""A check of u against pairs that are known not to match, and the correction that follows from it.

Fields depend on each other in more ways than kin explain: given names go with birth years, family names with
places. Wherever u is too small, look-alikes pass for damaged matches and N11 grows. Pairs within one register
show this directly: the same search is run on them, and u is multiplied by a log-linear
factor that makes it predict what is found. Each pair counts by its probability of passing for a match, so the
fit is best where it matters.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from linkage.arrays import Floats
from linkage.blocking.candidates import Pairs
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import Sieve
from linkage.comparing.patterns import Patterns
from linkage.fitting.chance import Chance
from linkage.fitting.nonmatches.kin import Lookalikes
from linkage.fitting.simulation import draw_matches
from linkage.model.parameters import Parameters, agreement_terms

_SPREADS = (0.05, 0.12, 0.25, 0.5)  # prior standard deviations of a coefficient; the data choose among them
_LEAST_EVIDENCE = 1.5  # the log Bayes factor below which u stays as it is
_DRAWS = 30_000


def fit_correction(
    keys: Keys,
    controls: tuple[Pairs, Sieve, float],
    within: Chance,
    found: Lookalikes,
    parameters: Parameters,
    prior_odds: float,
    rng: np.random.Generator,
) -> Floats | None:
    """The coefficients of `Parameters.correction`, from what `search_within` found in one register."""
    pairs, sieve, exposure = controls
    matches = replace(parameters.matches, tilt=0 * parameters.matches.tilt, offset=0.0)
    inside = Parameters(matches, within.strangers(matches, None, found.kin), found.other_people)

    def passing(patterns: Patterns) -> Floats:
        return 1 / (1 + np.exp(-np.clip(parameters.weights(patterns) + prior_odds, -50, 50)))

    seen = Patterns(keys.comparison, pairs.states)
    anyone = replace(inside, kin=found.kin + (found.duplicates if found.telling else found.namesakes))
    not_duplicate = np.exp(inside.log_u(seen) - anyone.log_u(seen))
    weights = passing(seen) * not_duplicate.take(seen.index)
    observed = agreement_terms(seen) @ _by_profile(seen, weights)

    draws = draw_matches(within, matches, _DRAWS, rng, flatten=0.6)
    counts = (
        exposure * draws.shares * np.exp(-inside.weights(draws.patterns)) * sieve.holds(keys, draws.states)
    )
    simulated = counts * passing(draws.patterns)
    # The variance of a weighted count, against its mean: from the pairs found, and from the simulation.
    dispersion = (weights @ weights + simulated @ simulated + 1) / (max(weights.sum(), simulated.sum()) + 1)
    terms, expected = agreement_terms(draws.patterns), _by_profile(draws.patterns, simulated)
    fits = [_regress(terms, observed / dispersion, expected / dispersion, spread) for spread in _SPREADS]
    evidence, coefficients = max(fits, key=lambda fit: fit[0])
    return coefficients if evidence > _LEAST_EVIDENCE else None


def _regress(terms: Floats, observed: Floats, expected: Floats, spread: float) -> tuple[float, Floats]:
    """Poisson regression with normal priors: its log Bayes factor against no correction, and its
    coefficients."""
    precision = np.append(2 * spread, np.full(len(terms) - 1, spread)) ** -2.0
    coefficients = np.zeros(len(terms))
    for _ in range(25):
        fitted = expected * np.exp(coefficients @ terms)
        curvature = (terms * fitted) @ terms.T + np.diag(precision)
        step = np.linalg.solve(curvature, observed - terms @ fitted - precision * coefficients)
        if np.abs(step).max() < 1e-4:
            break
        coefficients += step / max(1.0, 2 * np.abs(step).max())
    gain = observed @ coefficients - fitted.sum() + expected.sum() - precision @ coefficients**2 / 2
    return float(gain - (np.linalg.slogdet(curvature)[1] - np.log(precision).sum()) / 2), coefficients


def _by_profile(patterns: Patterns, weights: Floats) -> Floats:
    return np.bincount(patterns.profile.take(patterns.index), weights, patterns.grades.shape[1]).astype(float)

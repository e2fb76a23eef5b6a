"""Doubles: different people who are more alike than chance, communities and kin explain.

u is a product of estimates, and for some values it is a hundred times too small: a village implies its
district, and the names of one language resemble each other. Such pairs pass for damaged matches, and m grows
to take in more of them. They turn up within a register too, so each profile gets the rate that it has there.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from linkage.fitting.chance import Chance
from linkage.fitting.nonmatches.within import Tally
from linkage.fitting.simulation import draw_details
from linkage.model.parameters import Doubles, Parameters

_LOG_ODDS = -3.0  # that a profile has doubles, before its pairs are seen
_FEWEST = 0.05  # pairs, for a profile to be listed
_DRAWS, _ITERATIONS = (30, 1_000), 20  # the least and the most draws of a profile


def fit_doubles(
    tallies: Sequence[Tally], inside: Parameters, chance: Chance, spread: float, rng: np.random.Generator
) -> Doubles:
    """The doubles beside the strangers, kin and repeats `inside` a register. A profile that several searches
    show gets the highest of its rates. `spread` is the ordinary error of u, which calls for no doubles."""
    found = [_fit(own, inside, chance, spread, rng) for own in tallies]
    rates = np.concatenate([own.rates for own in found])
    order = np.argsort(-rates, kind="stable")
    grades, first = np.unique(np.hstack([own.grades for own in found])[:, order], axis=1, return_index=True)
    return Doubles(grades, rates[order][first])


def _fit(
    tally: Tally, inside: Parameters, chance: Chance, spread: float, rng: np.random.Generator
) -> Doubles:
    """By EM on Poisson counts, as for kin. A rate counts by the probability that it is needed at all."""
    counts, patterns = tally.counts, tally.patterns
    pairs = patterns.sizes
    tried, size = pairs > 1, len(pairs)  # one pair alone makes no rate
    draws = np.clip(pairs, *_DRAWS).astype(np.intp) * tried
    which = np.repeat(np.arange(size), draws)
    drawn = draw_details(chance.comparison, inside.matches, patterns.grades.take(which, axis=1), rng)
    held = np.bincount(which, tally.holds(drawn), size) + 1
    exposures = tally.exposure * chance.gap_share(patterns.missing) * held / (draws + 1)
    error = spread**2 + 1 / held - 1 / (draws + 1)  # the relative variance of what is expected
    profile = patterns.profile.take(tally.index)
    ratios = inside.likeness(patterns).take(tally.index) / exposures.take(profile)
    ratios /= tally.lift + inside.kinship(patterns).take(tally.index)
    expected = np.bincount(profile, counts, size) * tried
    for _ in range(_ITERATIONS):
        odds = expected.take(profile) * ratios
        expected = np.maximum(np.bincount(profile, counts * odds / (1 + odds), size) - 0.5, 0)
    odds = expected.take(profile) * ratios
    share = odds / (1 + odds)
    gain, apart, alike = (
        np.bincount(profile, counts * own, size) for own in (np.log1p(odds), share**2, share * (1 - share))
    )
    # The evidence is worth less where a slight factor on u would do as well.
    expected *= expit((gain - expected) * apart / (apart + error * alike**2 + 1e-300) + _LOG_ODDS)
    kept = expected > _FEWEST
    return Doubles(patterns.grades[:, kept], np.minimum(expected / exposures, 1)[kept])

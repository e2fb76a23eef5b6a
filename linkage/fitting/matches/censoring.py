"""Blocking as censoring: which matches a sieve lets through, under any m near the present one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from linkage.arrays import Floats
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import Sieve
from linkage.comparing.scales import GRADES
from linkage.fitting.chance import Chance
from linkage.fitting.matches.tally import Tally, tally_profiles
from linkage.fitting.simulation import draw_matches
from linkage.model.parameters import Matches


@dataclass(frozen=True)
class Sight:
    """What is seen of the matches under one m.

    visible: the chance of being seen in each cell. lost[f, k, context, grade]: the share of all matches that
    go unseen there. gap_mean, gap_covariance: of the indicators of missing features, among seen matches.
    """

    recall: float
    visible: Tally
    lost: Floats
    gap_mean: Floats
    gap_covariance: Floats


class Censoring:
    """The chance that a match is seen, measured on simulated matches.

    The chance of each profile is computed, not sampled. Only rare profiles, which may or may not have been
    drawn, are weighted up by their chance of being drawn.
    """

    def __init__(
        self, keys: Keys, chance: Chance, sieve: Sieve, matches: Matches, size: int, seed: int
    ) -> None:
        draws = draw_matches(chance, matches, size, np.random.default_rng(seed))
        self.patterns = patterns = draws.patterns
        held = sieve.holds(keys, patterns.states)
        counts = np.bincount(patterns.index).astype(float)
        self._held = np.bincount(patterns.profile, counts * held) / np.bincount(patterns.profile, counts)
        gap_share = chance.gap_share(patterns.missing)
        drawn = -np.expm1(size * np.log1p(-np.minimum(np.exp(draws.log_proposal) * gap_share, 0.999)))
        self._scale = gap_share / drawn
        self._one = 0.5 / size  # about the share of one draw: cells with less borrow from coarser ones
        shares = np.bincount(patterns.index, draws.shares).astype(float)
        seen, every = patterns.state_counts(shares * held), patterns.state_counts(shares)
        cells = keys.comparison.grade + np.arange(len(seen))[:, None] * GRADES
        seen_grade, every_grade = (
            np.bincount(cells.ravel(), x.ravel()).astype(float).take(cells) for x in (seen, every)
        )
        self._by_state = self._ratio(seen, every, self._ratio(seen_grade, every_grade, 1.0))

    def shares(self, matches: Matches) -> tuple[Floats, Floats]:
        """The share of all matches in each class and profile of `patterns`, and how much of a profile is
        seen."""
        log_m, classes = matches.by_profile(self.patterns)
        shares = np.exp(log_m) * self._scale
        return classes * (shares / shares.sum()), self._held

    def recall(self, matches: Matches) -> float:
        """The share of all matches that are seen."""
        shares, held = self.shares(matches)
        return float(shares.sum(axis=0) @ held)

    def evaluate(self, matches: Matches) -> Sight:
        shares, held = self.shares(matches)
        by_profile = shares.sum(axis=0) * held
        recall = max(float(by_profile.sum()), 1e-6)
        (seen, seen_classes), (every, every_classes) = (
            tally_profiles(self.patterns, weights) for weights in (shares * held, shares)
        )
        by_class = self._ratio(seen_classes.sum(axis=0), every_classes.sum(axis=0), recall)[:, None, None]
        by_context, by_grade = (
            self._ratio(seen.sum(axis=axis, keepdims=True), every.sum(axis=axis, keepdims=True), by_class)
            for axis in (3, 2)
        )
        grades = self._ratio(seen, every, np.minimum(by_context * by_grade / by_class, 1))
        visible = Tally(grades, self._ratio(seen_classes, every_classes, by_class[:, 0, 0]), self._by_state)
        gaps, by_profile = self.patterns.missing, by_profile / recall
        mean = gaps @ by_profile
        return Sight(recall, visible, every - seen, mean, (gaps * by_profile) @ gaps.T - np.outer(mean, mean))

    def _ratio(self, seen: Floats, every: Floats, coarser: Floats | float) -> Floats:
        return (seen + self._one * coarser) / (every + self._one)

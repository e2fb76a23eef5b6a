"""Search and fit in turn: tight rules find the plain matches, then wide rules search the records left over.

Setting settled records aside makes the second search cheaper by the square of their share, so it can afford
rules that catch badly damaged matches.
"""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from linkage.arrays import Codes, Floats, Rows
from linkage.blocking.candidates import Engine, Pairs, compare_rows
from linkage.blocking.keys import Keys, Rule
from linkage.blocking.rules import choose_rules, given_rules
from linkage.blocking.sieve import SCORE_UNIT, Sieve, rough_scores
from linkage.comparing.patterns import Patterns
from linkage.errors import NoEstimateError
from linkage.fitting.chance import Chance
from linkage.fitting.em import Fit, Graph, prior_log_odds, run_em
from linkage.fitting.matches.censoring import Censoring
from linkage.fitting.matches.error_model import ErrorModel
from linkage.fitting.matches.gaps import Gaps
from linkage.fitting.matches.variants import learn_variants, unlike
from linkage.fitting.nonmatches.controls import fit_correction
from linkage.fitting.nonmatches.kin import Lookalikes, WithinPairs, household_rules, search_within
from linkage.fitting.simulation import draw_matches
from linkage.matching.posterior import settled
from linkage.memory import release
from linkage.model.parameters import Matches, Parameters
from linkage.settings import LinkSettings

Progress = Callable[[str, float, float], None]

_SETTLED = np.log(1_000)  # the lead over every rival at which a pair's records leave the search
_LIKELY = np.log(3)  # the lead of a pair that variants are learned from
_SAMPLE = 100_000  # of those pairs, for a first m of the variants
_LEAST_ODDS = 0.02  # of a pair worth keeping
_PRICE = 1 / 150_000  # the matches that a rule must be expected to add, for each pair it gives
_CONTROL_PAIRS = 1_000_000
_MOST_GIVEN_PAIRS = 500_000_000


@dataclass(frozen=True)
class Outcome:
    """The pairs looked at, with log(m / u) and the log odds of each, and what was fitted on the way."""

    pairs: Pairs
    weights: Floats
    log_odds: Floats
    fit: Fit
    censoring: Censoring
    gaps: tuple[Gaps, Gaps]
    rules: tuple[dict[Rule, int], dict[Rule, int]]
    lookalikes: tuple[Lookalikes, Lookalikes]


class Passes:
    """One linkage of two arrays of records, each in random order, the larger on the left."""

    def __init__(
        self,
        keys: Keys,
        left: Codes,
        right: Codes,
        settings: LinkSettings,
        engine: Engine,
        progress: Progress,
    ) -> None:
        self.keys, self.comparison = keys, keys.comparison
        self.left, self.right, self.sizes = left, right, (len(left), len(right))
        self.settings, self.engine, self.progress = settings, engine, progress
        self.rng = np.random.default_rng(settings.seed)
        self._measure_chance()
        self.errors: ErrorModel | None = None
        self.budget = settings.max_pairs or max(3_000_000, 4 * sum(self.sizes))

    def run(self, fixed: Parameters | None) -> Outcome:
        """Fit the model, or with `fixed` parameters only the overlap."""
        fit = Fit(np.zeros(0), fixed, min(self.sizes) / 2) if fixed else self.prior()
        self.progress("finding candidates", 1, 6)
        tight = self.tight_rules(fit)
        rules = tuple(dict.fromkeys([*tight, *household_rules(self.keys, self.left)]))
        within = WithinPairs(self.keys, self.left, rules)
        fit, _ = self._refit_u(fit, within)
        pairs, sieve = self._search(fit, tuple(tight), self.left, self.right)

        self.progress("fitting", 2, 6)
        fit, sure = self._settle(fit, pairs, sieve, within)
        del pairs

        self.progress("widening the search", 3, 6)
        ours, theirs = _others(sure.left, len(self.left)), _others(sure.right, len(self.right))
        left, right = self.left.take(ours, axis=0), self.right.take(theirs, axis=0)
        release()
        wide = self._wide_rules(fit, tight, left, right)
        rest, sieve = self._search(fit, tuple(tight | wide), left, right)
        rest = Pairs(ours.take(rest.left), theirs.take(rest.right), rest.states)
        log_odds = self._log_odds(fit, Patterns(self.comparison, rest.states))
        pairs = Pairs.concatenate([sure, rest.take(self._undominated(rest, log_odds))])
        del sure, rest, left, right

        self.progress("fitting again", 4, 6)
        # The controls are up to four times the pairs of the second search, within a budget of candidates.
        budget = np.clip(sum(self.sizes) // 2, _CONTROL_PAIRS, 4 * _CONTROL_PAIRS)
        wanted = min(4, budget / (sum(wide.values()) + 1)) * (len(ours) + 100) * (len(theirs) + 100)
        # EM uses one core, so the searches within each register run beside it.
        beside = ThreadPoolExecutor(1)
        controls = beside.submit(search_within, self.keys, self.left, sieve, wanted) if self.errors else None
        within_smaller = beside.submit(WithinPairs, self.keys, self.right, rules)
        beside.shutdown(wait=False)
        patterns = Patterns(self.comparison, pairs.states)
        most = self.settings.max_iterations
        graph = Graph(pairs, patterns, self._log_odds(fit, patterns))
        fit, censoring = self._em(fit, graph, sieve, iterations=min(8, most), tolerance=1e-4)
        fit, larger = self._refit_u(fit, within)
        del graph
        if controls:
            known = self.within, larger, fit.parameters, self._prior_odds(fit)
            correction = fit_correction(self.keys, controls.result(), *known, self.rng)
            fit = replace(fit, parameters=replace(fit.parameters, correction=correction))
        gaps = Gaps(self.left), Gaps(self.right)
        release()
        offsets = np.zeros(len(pairs))
        for side, rows in zip(gaps, (pairs.left, pairs.right), strict=True):
            offsets -= np.log(side.room(censoring, fit.parameters.matches, fit.overlap)).take(rows)
        graph = Graph(pairs, patterns, self._log_odds(fit, patterns), offsets)
        fit, censoring = self._em(fit, graph, sieve, iterations=most, tolerance=2e-5)

        del graph

        self.progress("duplicates and links", 5, 6)
        chance = Chance(self.keys, self.right, None, self.rng, side=1, size=50_000)
        smaller = within_smaller.result().fit(chance, fit.parameters.matches, larger.kin, self.rng)
        weights = fit.parameters.weights(patterns)
        log_odds = weights + offsets + prior_log_odds(fit.overlap, fit.overlap * fit.recall, self.sizes)
        return Outcome(pairs, weights, log_odds, fit, censoring, gaps, (tight, wide), (larger, smaller))

    def _settle(self, fit: Fit, pairs: Pairs, sieve: Sieve, within: WithinPairs) -> tuple[Fit, Pairs]:
        """A first fit, and the pairs that it leaves in no doubt."""
        patterns = Patterns(self.comparison, pairs.states)
        log_odds = self._log_odds(fit, patterns)
        kept = self._undominated(pairs, log_odds)
        graph = Graph(pairs.take(kept), patterns.of_pairs(kept), log_odds[kept])
        fit, _ = self._em(fit, graph, sieve, iterations=8, tolerance=1e-3)
        fit, _ = self._refit_u(fit, within)
        fit, _ = self._em(fit, graph, sieve, iterations=12, tolerance=3e-4)
        log_odds = self._log_odds(fit, patterns)
        sure = pairs.take(settled(pairs.left, pairs.right, log_odds, _SETTLED))
        likely = pairs.take(settled(pairs.left, pairs.right, log_odds, _LIKELY))
        if self.errors and learn_variants(self.comparison, self.left, self.right, likely):
            changed = unlike(self.comparison, sure.states).any(axis=0)
            rows = sure.left[changed], sure.right[changed]
            sure.states[:, changed] = compare_rows(self.keys, self.left, self.right, *rows).states
            fit = self._absorb(
                fit,
                compare_rows(self.keys, self.left, self.right, likely.left[:_SAMPLE], likely.right[:_SAMPLE]),
            )
        return fit, sure

    def _log_odds(self, fit: Fit, patterns: Patterns) -> Floats:
        return fit.parameters.weights(patterns) + self._prior_odds(fit)

    def _measure_chance(self) -> None:
        self.within = Chance(self.keys, self.left, None, self.rng)
        self.chance = Chance(self.keys, self.left, self.right, self.rng, within=self.within)

    def prior(self) -> Fit:
        """The model before any pair is seen."""
        self.errors = ErrorModel(self.chance)
        vector = self.errors.prior()
        matches = self.errors.matches(vector)
        return Fit(vector, Parameters(matches, self.chance.strangers(matches)), min(self.sizes) / 2)

    def _prior_odds(self, fit: Fit) -> float:
        """The prior log odds, never so bold as to assume that nearly every record has a partner, or none."""
        return prior_log_odds(
            max(fit.overlap, 1), min(fit.overlap * fit.recall, 0.97 * min(self.sizes)), self.sizes
        )

    def tight_rules(self, fit: Fit) -> dict[Rule, int]:
        if (given := self.settings.blocking) is not None:
            limit = self.settings.max_pairs or _MOST_GIVEN_PAIRS
            return given_rules(self.keys, given, self.left, self.right, limit)
        draws = draw_matches(self.chance, fit.parameters.matches, 6_000, self.rng)
        matches = self.keys.agreeing(draws.states), draws.shares
        for budget in (min(300_000 + 2 * sum(self.sizes), self.budget * 2 // 3), self.budget):
            rules = choose_rules(
                self.keys, self.left, self.right, *matches, budget=budget, most=4, least_gain=0.01
            )
            if rules:
                return rules
        raise NoEstimateError(
            f"no blocking rule gives fewer than {self.budget:,} pairs: the fields are too weak, or too often "
            "missing, for registers of this size. Link on more fields, or raise max_pairs"
        )

    def _wide_rules(self, fit: Fit, tight: dict[Rule, int], left: Codes, right: Codes) -> dict[Rule, int]:
        """Rules for the matches that the tight rules miss and that would be recognised if they were seen."""
        if self.settings.blocking is not None or not len(left) or not len(right):
            return {}
        draws = draw_matches(self.chance, fit.parameters.matches, 20_000, self.rng)
        missed = ~self.keys.caught(draws.states, list(tight))
        log_odds = fit.parameters.weights(draws.patterns) + self._prior_odds(fit)
        worth = draws.shares / (1 + np.exp(-np.clip(log_odds + 2, -50, 50)))
        budget = self.budget - sum(tight.values())
        agreeing, worth = self.keys.agreeing(draws.states)[missed], worth[missed]
        return choose_rules(
            self.keys,
            left,
            right,
            agreeing,
            worth,
            budget=budget,
            most=16,
            least_gain=2e-5,
            price=_PRICE / fit.overlap,
        )

    def _search(self, fit: Fit, rules: tuple[Rule, ...], left: Codes, right: Codes) -> tuple[Pairs, Sieve]:
        least = max(np.log(_LEAST_ODDS) - self._prior_odds(fit), 0.5)
        scores = rough_scores(self.comparison, fit.parameters)
        sieve = Sieve(rules, scores, int(SCORE_UNIT * (least - 0.4)), fit.parameters, least)
        most = 250_000 + 2 * (len(left) + len(right))
        return self.engine(self.keys, left, right, sieve, most)

    def _undominated(self, pairs: Pairs, log_odds: Floats) -> np.ndarray:
        """All pairs but the rivals of those that are settled with a wide margin."""
        sure = settled(pairs.left, pairs.right, log_odds, _SETTLED + 2)
        taken = [np.zeros(size, dtype=bool) for size in self.sizes]
        taken[0][pairs.left[sure]] = taken[1][pairs.right[sure]] = True
        return sure | ~(taken[0].take(pairs.left) | taken[1].take(pairs.right))

    def _em(
        self, fit: Fit, graph: Graph, sieve: Sieve, *, iterations: int, tolerance: float
    ) -> tuple[Fit, Censoring]:
        def censor(matches: Matches) -> Censoring:
            size = 24_000 if tolerance < 1e-4 else 6_000
            return Censoring(self.keys, self.chance, sieve, matches, size, self.settings.seed)

        return run_em(fit, self.errors, graph, censor, self.sizes, iterations=iterations, tolerance=tolerance)

    def _refit_u(self, fit: Fit, within: WithinPairs) -> tuple[Fit, Lookalikes]:
        """Take the matches and the kin out of chance agreement, and fit the kin."""
        matches = fit.parameters.matches
        found = within.fit(self.within, matches, fit.parameters.kin, self.rng)
        if not self.errors:
            return fit, found
        strangers = self.chance.strangers(matches, fit.matched, found.kin)
        return replace(fit, parameters=Parameters(matches, strangers, found.other_people)), found

    def _absorb(self, fit: Fit, likely: Pairs) -> Fit:
        """Bring m and u up to date with newly learned variants, from likely matches."""
        assert self.errors is not None
        self._measure_chance()
        patterns = Patterns(self.comparison, likely.states)
        counts = patterns.state_counts(np.bincount(patterns.index).astype(float))
        vector = self.errors.with_details(fit.vector, fit.parameters.matches, counts)
        matches = self.errors.matches(vector)
        strangers = self.chance.strangers(matches, fit.matched, fit.parameters.kin)
        return replace(
            fit, vector=vector, parameters=replace(fit.parameters, matches=matches, strangers=strangers)
        )


def _others(rows: Rows, size: int) -> Rows:
    free = np.ones(size, dtype=bool)
    free[rows] = False
    return np.flatnonzero(free).astype(np.int32)

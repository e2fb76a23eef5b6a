"""How matches come to disagree: m as a chain of logistic regressions with normal priors.

The log odds of a near, far or swapped grade against an exact one are a sum: the feature's own rate, and
effects of the pair's gaps, of the damage in its earlier features, and of the context. The priors decide what
the data cannot: how many matches are too damaged to be seen.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.comparators.strings import BY_WORDS
from linkage.comparing.comparison import DAMAGE_CLASSES, GAP_CLASSES, Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, GRADES, MAX_STATES, MISSING, NEAR, SWAPPED
from linkage.fitting.chance import Chance
from linkage.fitting.matches.other_dates import OtherDates
from linkage.model.parameters import TINY, Matches
from linkage.model.priors import CONTEXT_SPREADS, IN_CONTEXT, Priors


class ErrorModel:
    """Maps a vector of coefficients to `Matches`. The last of them are the tilts."""

    def __init__(self, chance: Chance, priors: Priors) -> None:
        comparison = self._comparison = chance.comparison
        size, self.belief = len(comparison), priors.details
        f, k, context, grade = np.indices((size, GAP_CLASSES * DAMAGE_CLASSES, GRADES, GRADES))
        gaps, damage = np.divmod(k, DAMAGE_CLASSES)
        # A wrong part of a date is damage for the parts after it.
        dates = np.array([own.nature.style == "date" and not own.event for own in comparison.features])[f]
        harmed = damage + (dates & (context > EXACT) & (context < SWAPPED))
        wrong = (grade > EXACT) & comparison.allowed[:, None]
        self._usual = np.zeros(wrong.shape)  # the log odds where all coefficients are 0
        # The odds of another date altogether have a cell that is otherwise unused, at the date's first part.
        self._dates = [OtherDates(chance, own) for own in comparison.marks if dates[own[0]].all() and own[1:]]
        replaced = [(f == own.parts[0]) & (context == MISSING) & (grade == MISSING) for own in self._dates]
        for cell in replaced:
            wrong, self._usual[cell] = wrong | cell, np.log(priors.other_date * priors.errors)
        spread, together = priors.error_spread, priors.clustering_spread
        rates = wrong * np.where(_whole_birth_dates(comparison), priors.birth_dates, 1)[f]
        terms = [(rates, 0.0, spread), *((cell, 0.0, spread) for cell in replaced)]
        self.other_dates = range(1, len(terms))  # the positions of their coefficients
        for step, fading in enumerate((1, 0.5, 0.25), 1):
            terms.append((wrong & (harmed >= step), priors.clustering * fading, together * fading))
        terms += [(wrong & (gaps >= step), 0.0, together / 2) for step in (1, 2)]
        # A register may always write a field a little differently, and most people may have moved. Neither
        # says anything of the other errors.
        habits = set()
        for own, feature in enumerate(comparison.features):
            here = wrong & (f == own) & (grade > EXACT)
            terms.append((rates * here, 0.0, 0.7 * spread))
            of_event = "event_year" if feature.kind == "year" else "event_date"
            usual_odds = *priors.odds(of_event if feature.event else feature.kind), priors.swaps
            for level, odds in zip((NEAR, FAR, SWAPPED), usual_odds, strict=True):
                own_rate = (wrong if level == FAR else rates) * here * (grade == level)
                if level != FAR or feature.nature.role in ("place", "other"):
                    habits.add(len(terms))
                terms.append((own_rate, 0.0, 0.7 * spread))
                self._usual[here & (grade == level)] = np.log(odds)
                if own not in comparison.units[0] and level != SWAPPED:
                    terms.append((here & (grade == level) & (damage > 0), 0.0, together / 2))
            role, style = feature.nature.role, feature.nature.style
            added = IN_CONTEXT.get(role, ())
            for parent in (MISSING, NEAR, FAR, SWAPPED) if comparison.parents[own] else ():
                usual = dict(zip((NEAR, FAR), added, strict=False)).get(parent, (0.0, 0.0))
                sd = 0.5 if parent == MISSING else CONTEXT_SPREADS.get(style, CONTEXT_SPREADS["other"])
                if parent != SWAPPED or not comparison.swaps.keys().isdisjoint(comparison.parents[own]):
                    for level, mean in zip((NEAR, FAR), usual, strict=True):
                        where = here & (context == parent) & (grade == level)
                        terms.append((where, mean * priors.context, sd * together))
        used = [number for number, term in enumerate(terms) if term[0].any()]
        terms, self.heavy = [terms[n] for n in used], [place for place, n in enumerate(used) if n in habits]
        self._design = np.stack([where for where, _, _ in terms], axis=-1).astype(float)
        self.mean = np.array([*(mean for _, mean, _ in terms), *np.zeros(size + 2)])
        self.spread = np.array([*(sd for _, _, sd in terms), *np.full(size + 2, together / 6)])
        # States are pooled into levels and levels into grades; both are numbered across all features.
        self._grade = comparison.grade + np.arange(size)[:, None] * GRADES
        self._level = np.tile(np.arange(size)[:, None] * MAX_STATES, MAX_STATES)
        prior = np.ones((size, MAX_STATES))
        # Whether two different names are rare is left to chance: a record with no partner has rarer values
        # for that very reason, and m would learn to find such records.
        self._tied = np.arange(size * MAX_STATES).reshape(size, MAX_STATES)
        for position, scale in enumerate(comparison.scales):
            first: dict[tuple[str, int], int] = {}
            for number, state in enumerate(scale.states):
                if state.grade == FAR and scale.key_names:
                    self._tied[position, number] = first.setdefault(
                        (state.level, state.keys), self._tied[position, number]
                    )
            levels = [state.level for state in scale.states]
            self._level[position, : len(levels)] += [levels.index(level) for level in levels]
            prior[position, : len(levels)] = [
                own.prior * priors.by_level.get(own.level, 1) for own in scale.states
            ]
            # Which word is left out decides whether the keys agree, for strangers as for matches.
            for name in set(BY_WORDS) & set(levels):
                span = slice(levels.index(name), levels.index(name) + levels.count(name))
                by_keys = chance.shares[position, span].reshape(3, -1)
                by_keys = by_keys + 0.05 * by_keys.sum(axis=0)
                prior[position, span] *= (3 * by_keys / by_keys.sum(axis=0)).ravel()
        self._prior_details = self._normalised(
            prior * np.where(comparison.grade == FAR, chance.shares + TINY, 1)
        )
        self.prior = self.matches(self.mean, chance)  # m before any pair is seen

    def matches(self, coefficients: Floats, chance: Chance, earlier: Matches | None = None) -> Matches:
        """m with these coefficients, and the details and averages of an `earlier` one or of the prior."""
        effects, tilt = np.split(coefficients, [self._design.shape[-1]])
        grades = self._tables(effects, self._design[..., :0])[0]
        offset = -float(np.log(chance.gap_shares @ np.exp(chance.gap_terms @ tilt)))
        details, average = (
            (earlier.details, earlier.average) if earlier else (self._prior_details, grades[:, 0])
        )
        return Matches(grades, details, average, tilt, offset)

    def scores(self, coefficients: Floats, chance: Chance, patterns: Sequence[Patterns]) -> list[Floats]:
        """The derivatives of log m for each set of patterns, as profiles by coefficients."""
        effects, tilt = np.split(coefficients, [self._design.shape[-1]])
        slopes = self._tables(effects, self._design)[1].reshape(-1, len(effects))
        shares = chance.gap_shares * np.exp(chance.gap_terms @ tilt)
        gaps = shares @ chance.gap_terms / shares.sum()
        return [np.hstack([own.class_indicators @ slopes, own.gap_terms.T - gaps]) for own in patterns]

    def _tables(self, effects: Floats, design: Floats) -> tuple[Floats, Floats]:
        """The chances of the grades, and the slopes of their logs along these columns of the design."""
        log_odds = np.clip(self._usual + self._design @ effects, -40, 40)
        odds = np.exp(log_odds) * self._comparison.allowed[:, None]
        grades = np.maximum(odds / odds.sum(axis=-1, keepdims=True), TINY)
        slopes = design - grades[..., None, :] @ design
        for date in self._dates:
            date.mix(grades, slopes, log_odds, design)
        grades[..., MISSING], slopes[:, :, :, MISSING] = 1, 0
        return np.maximum(grades, TINY), slopes

    def with_details(self, matches: Matches, seen: Floats, visible: Floats | float = 1.0) -> Matches:
        """m with the chance of each state within its grade set from the matches `seen` in it."""
        details, prior = matches.details, self._prior_details

        def in_sight(groups: np.ndarray) -> Floats:
            return np.maximum(_pooled(groups, details * visible) / _pooled(groups, details), 1e-3)

        def exposure(groups: np.ndarray) -> Floats:
            """How many matches its group has, seen or not."""
            return _pooled(groups, seen) / in_sight(groups)

        prior_level = _pooled(self._level, prior)
        level = (_pooled(self._level, seen) + self.belief / 3 * prior_level) / (
            exposure(self._grade) * in_sight(self._level) + self.belief / 3
        )
        within = (seen + self.belief * prior / prior_level) / (exposure(self._level) * visible + self.belief)
        within = _pooled(self._tied, within) * prior / _pooled(self._tied, prior)
        return replace(matches, details=self._normalised(level * within / _pooled(self._level, within)))

    def _normalised(self, details: Floats) -> Floats:
        return np.where(self._comparison.grade == MISSING, 1, details / _pooled(self._grade, details))


def _whole_birth_dates(comparison: Comparison) -> list[bool]:
    """For each feature, whether it is part of one."""
    whole = {own.unit for own in comparison.features if own.kind == "day" and not own.event}
    return [own.unit in whole for own in comparison.features]


def with_average(matches: Matches, patterns: Patterns, shares: Floats) -> Matches:
    """m with its averages over the classes, which hold these `shares` of the profiles."""
    counts = (shares @ patterns.class_indicators).reshape(matches.grades.shape)[..., EXACT:].sum(axis=-1)
    counts[:, 0] += 1e-9
    totals = counts[..., None] * matches.grades
    average = totals.sum(axis=1) / counts.sum(axis=1)[..., None]
    average[:, MISSING] = totals.sum(axis=(1, 2)) / counts.sum(axis=(1, 2))[:, None]
    return replace(matches, average=average)


def _pooled(groups: np.ndarray, values: Floats) -> Floats:
    """For each cell, the total of its group."""
    return np.bincount(groups.ravel(), values.ravel()).astype(float).take(groups)

"""Dual- or triple-system estimation within a sample of areas, carried to the whole population.

The *count* is the people on any register but the survey. The sample shows, for each person counted, how many
the survey alone found and how many nobody did. These rates are estimated in *groups*: the strata, summed over
the covariates that describe places in which too few areas were sampled.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from scipy.special import stdtrit

from estimation.arrays import Floats, Ints
from estimation.coverage.logit import FREE, Logit
from estimation.coverage.sample import Sample
from estimation.errors import NoEstimateError
from estimation.estimators.capture import MODELS, SENSITIVITY, Capture, among_alike
from estimation.estimators.loglinear.sensitivity import ODDS_RATIOS
from estimation.settings import PopulationPriors
from estimation.strata.categories import Classified
from estimation.strata.grid import Strata
from estimation.tables.counts import CountTable
from estimation.tables.frames import listing
from estimation.uncertainty.intervals import normal_quantile
from estimation.uncertainty.propagation import sum_over

# Respondents enough for a group's own ratio, for Chapman's estimate in one area, and for an unshrunk effect.
FOR_A_GROUP, FOR_AN_AREA, FOR_AN_EFFECT = 20, 30, 100
FOR_A_PLACE = 5  # Sampled areas enough for a category of place to have its own coverage.
_NUDGE = 1e-3


class SurveyCapture(Capture):
    """`table` is corrected and covers the whole country. `areas` gives each person's sampled area.

    Sums over the sample are arrays [..., group, column]: a column for each history, then Chapman's unseen in
    the areas with enough respondents, then the people counted and not surveyed in the other areas.
    """

    def __init__(
        self,
        table: CountTable,
        sample: Sample,
        areas: Ints,
        strata: Strata,
        priors: PopulationPriors,
        fit_lists: Callable[[CountTable], Capture],
    ) -> None:
        self.table, self.sample, self._priors = table, sample, priors
        survey = sample.survey
        surveyed = table.on(survey.register)
        self._alone = int(surveyed.argmax())
        self._counted = np.flatnonzero(~surveyed)[1:]
        self._matched = self._counted + self._alone
        self._places = {
            name: places
            for name, covariate in strata.covariates.items()
            if name != survey.stratum
            and (places := _sparse_places(covariate, areas, len(sample.weights))) is not None
        }
        self._labels = {name: labels for name, labels in table.covariates.items() if name not in self._places}
        self._keep = tuple(map(list(table.covariates).index, self._labels))
        self._group = table.groups(list(self._labels))[0]
        self._odds: Floats | float = 1.0

        self._by_area = self._tabulate(areas, strata)
        self._plain, self._sums = self._by_area.sum(axis=0), np.tensordot(sample.weights, self._by_area, 1)
        self._respondents = self._surveyed(self._plain)
        self._mean_weight = float(self._surveyed(self._sums).sum() / self._respondents.sum())
        self._logit = self._fit_logit()
        self._direct = (self._respondents >= FOR_A_GROUP) & (survey.method == "ratio")
        self._lists = None
        if len(table.lists) > 2:
            counts = np.maximum(self._sums[:, :-2], 0) / self._mean_weight
            noise = (
                None
                if table.noise is None
                else table.noise.sum(axis=0) * _ratio(counts.sum(axis=0), table.counts.sum(axis=0))
            )
            self._lists = fit_lists(CountTable(table.lists, counts, covariates=self._labels, noise=noise))
        self._rates = self._rates_of(self._sums[None], self._logit.nudge)
        weights, self._dropped = sample.replicates()
        self._replicates = self._rates_of(np.tensordot(weights, self._by_area, 1), self._logit.refit)
        self.unseen = self._unseen(table.counts[None], self._rates)[0]
        self._describe()

    def with_odds(self, odds: Floats) -> SurveyCapture:
        """The same under these odds ratios, by stratum, between the count and the survey."""
        other = copy.copy(self)
        other._odds = odds
        other.unseen = other._unseen(self.table.counts[None], self._rates)[0]
        return other

    def never_found(self) -> Floats:
        """By stratum, the people whom a survey of every area would have missed too, under independence."""
        return self.with_odds(np.full(len(self.unseen), 2.0)).unseen - self.with_odds(np.ones(1)).unseen

    def response(self, changes: Floats) -> Floats:
        small = _NUDGE * changes
        rates = self._rates_of(self._moved(small), self._logit.nudge)
        return (self._unseen(self.table.counts + small, rates) - self.unseen) / _NUDGE

    def total_on(self, counts: Floats) -> float:
        rates = self._rates_of(self._moved((counts - self.table.counts)[None]), self._logit.refit)
        return float(counts.sum() + self._unseen(counts[None], rates).sum())

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The jackknife's errors, and those of taking a group's rates for each of its strata."""
        deviations = self._deviations()
        scores = rng.standard_normal((draws, len(deviations)))
        if draws >= len(deviations):  # Orthogonal scores give the jackknife's variance exactly.
            scores = np.linalg.qr(scores)[0] * math.sqrt(draws) * rng.choice([-1.0, 1.0], (draws, 1))
        missed = self.typical_unseen()
        uneven = np.sqrt(missed) * rng.standard_normal((draws, len(missed)))
        for name, places in self._places.items():
            effects = rng.standard_normal((draws, len(self.table.covariates[name])))
            uneven += missed * self._spread(places) * effects[:, self.table.groups([name])[0]]
        # The jackknife holds the whole error of the total, so this only moves people between strata.
        uneven -= np.outer(uneven.sum(axis=1), _ratio(missed, missed.sum()))

        shrunk = self._logit.draw_errors(draws, rng) * ~self._direct
        model = uneven + missed * shrunk[:, self._group]
        if self._lists is not None:
            doubt = _ratio(self._lists.draw_errors(draws, rng)[1].sum(axis=1), self._lists.unseen.sum())
            model += np.outer(doubt, self.never_found())
        return scores @ deviations, model

    def typical_unseen(self) -> Floats:
        return self.unseen + self.table.counts[:, self._alone]

    def limits(self, drawn: tuple[float, float], level: float) -> tuple[float, float]:
        """Student's t, since a few areas tell their own variance poorly."""
        wider = stdtrit(self._degrees_of_freedom(), 0.5 + level / 2) / normal_quantile(level)
        unseen = float(self.unseen.sum())
        return unseen - wider * (unseen - drawn[0]), unseen + wider * (drawn[1] - unseen)

    def sensitivity(self) -> pl.DataFrame:
        totals = [self.table.observed + self.with_odds(np.array([r])).unseen.sum() for r in ODDS_RATIOS]
        rows = [(*self.table.lists, *row) for row in zip(ODDS_RATIOS, totals, strict=True)]
        return pl.DataFrame(rows if self._lists is None else [], schema=SENSITIVITY, orient="row")

    def summary(self) -> dict[str, Any]:
        """The design, and what the areas of each design stratum hold."""
        sample, rows = self.sample, []
        both, counted, found = (cell.sum(axis=1) for cell in self._cells(self._by_area))
        for number, label in enumerate(sample.labels):
            own = sample.strata == number
            weights = sample.weights * own
            rows.append(
                {
                    "stratum": label,
                    "areas": int(own.sum()),
                    "mean_weight": float(weights.sum() / own.sum()),
                    "counted": float((both + counted) @ own),
                    "surveyed": float((both + found) @ own),
                    "matched": float(both @ own),
                    "coverage": float(_ratio(both @ weights, (both + found) @ weights)),
                }
            )
        return {
            "register": sample.survey.register,
            "method": sample.survey.method,
            "stratum": sample.survey.stratum,
            "areas": len(sample.weights),
            "degrees_of_freedom": self._degrees_of_freedom(),
            "groups_by": list(self._labels),
            "groups": len(self._direct),
            "modelled_groups": int((~self._direct).sum()),
            "synthetic": list(self._places),
            "strata": rows,
        }

    def _cells(self, sums: Floats) -> tuple[Floats, Floats, Floats]:
        """Those both counted and surveyed, those only counted, and those only surveyed."""
        return sums[..., self._matched].sum(-1), sums[..., self._counted].sum(-1), sums[..., self._alone]

    def _surveyed(self, sums: Floats) -> Floats:
        return sums[..., self._matched].sum(-1) + sums[..., self._alone]

    def _grouped(self, counts: Floats) -> Floats:
        """[..., stratum, history] summed to [..., group, history]."""
        return sum_over(counts.swapaxes(-1, -2), self.table.shape, self._keep).swapaxes(-1, -2)

    def _count(self, counts: Floats) -> Floats:
        """The histories on the other registers, whatever the survey found."""
        return counts[..., self._counted] + counts[..., self._matched]

    def _tabulate(self, areas: Ints, strata: Strata) -> Floats:
        """The sums of each area. Its people as linked take their share of their group's correction."""
        order = np.argsort(areas, kind="stable")
        members = np.split(order, np.searchsorted(areas[order], np.arange(len(self.sample.weights))))[1:]
        linked = np.array([self._grouped(strata.tally(who, np.ones(len(who))).T) for who in members])
        before, after = self._grouped(strata.linked.T), self._grouped(self.table.counts)
        respondents = self._surveyed(linked)
        evenly = _ratio(respondents, respondents.sum(axis=0))[..., None]
        tables = np.where(before > 1e-9, _ratio(linked, before), evenly) * after
        count = self._count(linked) * _ratio(self._count(after), self._count(before))
        tables[..., self._counted] = count - tables[..., self._matched]
        both, counted, found = self._cells(tables)
        enough = both + found >= FOR_AN_AREA
        return np.dstack([tables, enough * counted * found / (both + 1), ~enough * counted])

    def _moved(self, changes: Floats) -> Floats:
        """The weighted sums when the whole table changes by [draw, stratum, history]."""
        changes, whole = self._grouped(changes), self._grouped(self.table.counts)
        weight = np.where(self._plain > 1e-9, _ratio(self._sums, self._plain), self._mean_weight)[:, :-2]
        moved = changes * weight
        count = self._count(changes) * _ratio(self._count(self._sums), self._count(whole))
        moved[..., self._counted] = count - moved[..., self._matched]
        moved += self._sums[:, :-2]
        (both, counted, found), old = self._cells(moved), self._cells(self._sums)
        chapman = self._sums[:, -2] * _ratio(_ratio(counted * found, both), _ratio(old[1] * old[2], old[0]))
        return np.dstack([moved, chapman, self._sums[:, -1] * _ratio(counted, old[1])])

    def _fit_logit(self) -> Logit:
        """The odds that a respondent was not counted. Weights have a mean of one in each design stratum."""
        shape, stratum = tuple(map(len, self._labels.values())), self.sample.survey.stratum
        axes = set(range(len(shape)))
        others = tuple(axes - {list(self._labels).index(stratum)} if stratum else axes)
        both, _, found = self._cells(self._sums)
        plain, weighted = (each.reshape(shape) for each in (self._respondents, both + found))
        scale = _ratio(plain.sum(others, keepdims=True), weighted.sum(others, keepdims=True))
        self._scale = np.broadcast_to(scale, shape).ravel()
        spreads = []
        for axis, (name, labels) in enumerate(self._labels.items()):
            asked, matched = (sum_over(each, shape, (axis,)) for each in (self._respondents, both))
            if (unmatched := np.flatnonzero((asked >= FOR_A_GROUP) & (matched < 0.01 * asked))).size:
                raise NoEstimateError(
                    f"nobody surveyed in {name} {labels[unmatched[0]]} "
                    "is on another register, so there is no count to carry their number to the other areas"
                )
            spreads.append(FREE if asked.min() >= FOR_AN_EFFECT else self._priors.category)
        if self._cells(self._plain)[0].sum() < 1:
            raise NoEstimateError("nobody in the survey is on another register")
        return Logit(shape, spreads, found * self._scale, (both + found) * self._scale)

    def _rates_of(self, sums: Floats, fit: Callable[[Floats, Floats], Floats]) -> Floats:
        """[table, group, 2]: for each person counted, those only a survey finds, and those never found."""
        both, counted, found = self._cells(sums)
        count = both + counted
        odds = np.exp(fit(found * self._scale, (both + found) * self._scale))
        usual = _ratio(both.sum(axis=1), count.sum(axis=1))[:, None]
        borrowed = FOR_A_GROUP * self._mean_weight
        answering = (both + borrowed * usual) / (count + borrowed)
        modelled = np.dstack([odds * answering, odds * (1 - answering)])

        one = _ratio(self._surveyed(self._sums), self._respondents)  # Chapman's 1, weighted
        never = np.maximum(sums[..., -2] + sums[..., -1] * _ratio(found, both + one), 0)
        direct = _ratio(np.dstack([found, never]), count[..., None])
        rates = np.where((self._direct & (count > 1e-6))[..., None], direct, modelled)
        if self._lists is not None:
            changes = (sums - self._sums)[..., :-2] / self._mean_weight
            wanted = (self._lists.unseen + self._lists.response(changes)).sum(axis=1) * self._mean_weight
            # Where the survey misses nobody who was counted, the rates still need a pattern to scale.
            pattern = rates[..., 1] + 1e-9 * odds
            rates[..., 1] = pattern * _ratio(wanted, (pattern * count).sum(axis=1))[:, None]
        return rates

    def _unseen(self, counts: Floats, rates: Floats) -> Floats:
        """[table, stratum]. A group's unseen go to its strata as do its people counted and not surveyed."""
        both, counted, found = self._cells(self._grouped(counts))
        missed = (both + counted)[..., None] * rates
        rest, never = (missed.sum(axis=-1) - found)[:, self._group], missed[:, self._group, 1]
        own_both, own, _ = self._cells(counts)
        share = _ratio(own + 1e-6 * own_both, (counted + 1e-6 * both)[:, self._group])
        return share * np.maximum(rest + (self._odds - 1) * never, 0)

    def _deviations(self) -> Floats:
        """[replicate, stratum], scaled so that their squares add up to the variance."""
        parts = np.bincount(self._dropped)[self._dropped, None]
        moved = self._unseen(self.table.counts[None], self._replicates) - self.unseen
        return moved * np.sqrt((parts - 1) / parts)

    def _degrees_of_freedom(self) -> float:
        """Satterthwaite's, for the total."""
        variances = np.bincount(self._dropped, self._deviations().sum(axis=1) ** 2) + 1e-12
        return float(variances.sum() ** 2 / (variances**2 / (np.bincount(self._dropped) - 1)).sum())

    def _spread(self, places: Ints) -> float:
        """The relative standard deviation of the number missed between places, beyond their groups'."""
        both, _, found = self._cells(self._by_area)
        expected = np.bincount(places, (both + found) @ self._logit.chances)
        excess = (np.bincount(places, found.sum(axis=1)) - expected) ** 2 - expected
        return math.sqrt(max(float(_ratio(excess.sum(), expected @ expected)), self._priors.place**2))

    def _describe(self) -> None:
        survey, lists, total = self.sample.survey, self._lists, self.table.observed + self.unseen.sum()
        self.name = survey.method if lists is None else lists.name
        carried = "the ratio estimator" if survey.method == "ratio" else "a logistic coverage model"
        self.method = (
            f"{'dual' if lists is None else 'multiple'}-system estimation in {len(self.sample.weights):,} "
            f"sampled areas, corrected for linkage error and carried to the rest by {carried}"
        )
        alike = among_alike(self._labels)
        independent = (
            f"Being counted does not change the chance of answering the survey{alike}. The counts cannot "
            "test this, and the interval does not allow for dependence."
        )
        self.assumption = independent if lists is None else lists.assumption
        row = {"model": self.name, "estimate": total, "weight": 1.0, "chosen": True, "note": ""}
        self.models = pl.DataFrame([row], schema=MODELS)
        warnings = [*self.sample.warnings, *self._unsampled()]
        if lists is not None:
            seen = np.maximum(self._sums[:, :-2], 0).sum() / self._mean_weight
            relative = (pl.col("estimate") - seen) / max(lists.unseen.sum(), 1e-9)
            self.models = lists.models.with_columns(
                estimate=total + (relative - 1) * self.never_found().sum()
            )
            warnings += [f"within the sampled areas, {warning}" for warning in lists.warnings]
        self.warnings = tuple(warnings)

    def _unsampled(self) -> list[str]:
        """Where the sample does not stand for the count."""
        found, stratum = [], self.sample.survey.stratum
        labels = () if stratum is None else self.table.covariates[stratum]
        if lacking := [label for label in labels if label not in self.sample.labels]:
            found.append(
                f"no area was sampled in {stratum} {listing(lacking, 5)}, so the estimate there rests on the "
                "coverage of the other strata"
            )
        counts = self._count(self._by_area).sum(axis=(1, 2)) * self.sample.weights
        whole = self._count(self.table.counts).sum()
        if not lacking and not 0.5 < counts.sum() / whole < 2:
            found.append(
                f"the weights make the sampled areas stand for {counts.sum():,.0f} people counted, and there "
                f"are {whole:,.0f}. Only their proportions matter, but check that each is one over its "
                "area's chance of being sampled"
            )
        return found


def _sparse_places(covariate: Classified, areas: Ints, sampled: int) -> Ints | None:
    """Each sampled area's category, if the covariate describes places and some have few sampled areas."""
    likeliest = covariate.values[np.arange(len(covariate.values)), covariate.chances.argmax(axis=1)]
    size, inside = len(covariate.labels), areas >= 0
    cells = areas[inside] * (size + 1) + likeliest[covariate.pattern[inside]]
    people = np.bincount(cells, minlength=sampled * (size + 1)).reshape(-1, size + 1)[:, :-1]

    def differing(rows: Ints) -> float:
        """The share of the pairs of people in a row that differ."""
        totals = rows.sum(axis=1)
        return 1 - float(_ratio((rows * (rows - 1)).sum(), (totals * (totals - 1)).sum()))

    places = people.argmax(axis=1)
    is_place = size > 1 and differing(people) <= differing(people.sum(axis=0, keepdims=True)) / 2
    return places if is_place and np.bincount(places, minlength=size).min() < FOR_A_PLACE else None


def _ratio(top: Any, bottom: Any) -> Floats:
    """Zero where there is nothing to divide by."""
    return top / np.where(np.abs(bottom) > 1e-12, bottom, np.inf)

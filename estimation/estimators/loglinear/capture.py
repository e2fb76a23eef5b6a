"""The log-linear stage: the unseen in each stratum, and how capture and the model make them uncertain."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import NoEstimateError
from estimation.estimators.capture import SENSITIVITY, Capture, among_alike
from estimation.estimators.loglinear.borrowing import borrow_overlap
from estimation.estimators.loglinear.diagnostics import fit_of_histories, unseen_per_person
from estimation.estimators.loglinear.fit import Fit, fit_model, objection_to
from estimation.estimators.loglinear.selection import Choice
from estimation.estimators.loglinear.sensitivity import ODDS_RATIOS, dependence_sensitivity
from estimation.estimators.methods import DESCRIBED
from estimation.tables.counts import CountTable
from estimation.tables.terms import parameters_of
from estimation.threads import in_threads

MOST_MISFIT = 0.7  # The greatest relative error of the unseen that is put down to a poor fit.
_CELLS_AT_ONCE = 250_000  # of the draws, so that the work stays in the cache


class LogLinear(Capture):
    """A fitted model. `rivals` holds the unseen by stratum of each other plausible model, with its weight.

    spanned: the choice or fit whose limits the interval must reach, for what the draws cannot show.
    """

    def __init__(
        self,
        fit: Fit,
        rivals: tuple[tuple[Floats, float], ...],
        models: pl.DataFrame,
        warnings: tuple[str, ...],
        spanned: Choice | Fit | None = None,
    ) -> None:
        self.spanned = spanned
        self.fit, self.rivals, self.models, self.warnings = fit, rivals, models, warnings
        self.table, self.name, self.unseen = fit.table, str(fit.model), fit.unseen
        self.method, self.assumption = _method(fit), _assumption(fit, isinstance(spanned, Choice))

    def total_on(self, counts: Floats) -> float | None:
        """The model's total on another table [stratum, history]; failing that, independence's."""
        other = borrow_overlap(replace(self.table, counts=counts, noise=None))[0]
        for table, model in (
            (other, self.fit.model),
            (CountTable(other.lists, counts.sum(axis=0)), "independence"),
        ):
            with suppress(NoEstimateError):
                if not objection_to(fit := fit_model(table, model)):
                    return fit.estimate
        return None

    def response(self, changes: Floats) -> Floats:
        step = max(_CELLS_AT_ONCE // self.fit.fitted.size, 1)

        def of_part(start: int) -> Floats:
            return self.unseen * self.fit.response(changes[start : start + step])[:, :, 0]

        return np.concatenate(in_threads(of_part, range(0, len(changes), step), changes.size))

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return self._draw_chance(draws, rng), self._draw_model(draws, rng)

    def _draw_chance(self, draws: int, rng: np.random.Generator) -> Floats:
        """Errors of the unseen from who happened to be captured: in the parameters, and about the mean."""
        errors = self.response(
            np.sqrt(self.fit.fitted) * rng.standard_normal((draws, *self.fit.fitted.shape))
        )
        return errors + np.sqrt(self.typical_unseen()) * rng.standard_normal(errors.shape)

    def typical_unseen(self) -> Floats:
        """The unseen; where empty cells make the model add nobody, what half a person there would add."""
        return np.where(self.unseen > 0, self.unseen, unseen_per_person(self.table) / 2)

    def _draw_model(self, draws: int, rng: np.random.Generator) -> Floats:
        """Errors of the unseen from the choice among plausible models, and from the model's lack of fit."""
        errors = np.zeros((draws, len(self.unseen)))
        for unseen, weight in self.rivals:
            errors += np.sqrt(weight) * (unseen - self.unseen) * rng.standard_normal((draws, 1))
        errors += self.unseen * _misfit_of_histories(self.fit) * rng.standard_normal((draws, 1))
        return errors + self.unseen * _misfit_of_strata(self.fit) * rng.standard_normal(errors.shape)

    def limits(self, drawn: tuple[float, float], level: float) -> tuple[float, float]:
        if self.spanned is None:
            return drawn
        lower, upper = np.subtract(self.spanned.interval(level=level), self.table.observed)
        return min(lower, drawn[0]), max(upper, drawn[1]) if np.isfinite(upper) else drawn[1]

    def is_petersen(self) -> bool:
        return len(self.table.lists) == 2 and len(self.unseen) == 1

    def sensitivity(self) -> pl.DataFrame:
        if len(self.table.lists) == 2:  # An odds ratio only multiplies the unseen.
            rows = [(*self.table.lists, r, self.table.observed + r * self.unseen.sum()) for r in ODDS_RATIOS]
            return pl.DataFrame(rows, schema=SENSITIVITY, orient="row")
        pairs = combinations(self.table.lists, 2)
        return pl.concat(dependence_sensitivity(self.fit, *pair) for pair in pairs).select(*SENSITIVITY)


def _method(fit: Fit) -> str:
    if len(fit.table.lists) == 2 and not fit.table.covariates:
        return "asymmetric corrected Petersen"
    return f"log-linear model {fit.model} on capture histories corrected for linkage error"


def _assumption(fit: Fit, searched: bool) -> str:
    table = fit.table
    within = among_alike(table.covariates)
    if len(table.lists) == 2:
        return (
            f"Being on one register does not change the chance of being on the other{within}. The counts "
            "cannot test this, and the interval does not allow for dependence."
        )
    differ = f" {DESCRIBED[form].assumption}" if (form := fit.model.heterogeneity) else ""
    spans = (
        " The interval allows for people who differ in how easily they are found, as far as the counts do."
    )
    return (
        f"The registers depend on each other only as the model says{within}, and those on no register "
        f"follow the same pattern. The counts cannot test the last part.{differ}{spans * searched}"
    )


def _misfit_of_histories(fit: Fit) -> float:
    """The relative error of the unseen that a quasi-Poisson reading of the histories' totals adds."""
    (deviance, df), unseen = fit_of_histories(fit.table, fit.model, fit.fitted), fit.unseen.sum()
    if df <= 0 or unseen <= 0:
        return 0.0
    excess = deviance / df - 1
    return min(float(np.sqrt(max(excess, 0) * max(fit.se**2 - unseen, 0)) / unseen), MOST_MISFIT)


def _misfit_of_strata(fit: Fit) -> float:
    """How much the registers' log-odds of capture vary between strata beyond the model, by moments."""
    table, variance = fit.table, 0.0
    seen, fitted = table.counts.sum(axis=1), fit.fitted[:, 1:].sum(axis=1)
    for name in table.lists:
        on = table.on(name)
        share = fit.fitted[:, on].sum(axis=1) / np.maximum(fitted, 1e-300)
        information = seen * share * (1 - share)
        usable = information > 0.5
        own = (term for term in fit.model.terms if term & set(table.lists) == {name})
        free = 1 - sum(parameters_of(term, table.sizes) for term in own) / max(int((seen > 0).sum()), 1)
        if usable.any() and free > 0:
            residuals = (table.counts[:, on].sum(axis=1) - seen * share)[usable]
            excess = (residuals**2 / information[usable]).sum() / free - usable.sum()
            variance += max(excess, 0) / information[usable].sum()
    return min(float(np.sqrt(variance)), MOST_MISFIT)

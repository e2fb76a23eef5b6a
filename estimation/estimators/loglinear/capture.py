"""The log-linear stage: the unseen in each stratum, and how capture and the model make them uncertain."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import NoEstimateError
from estimation.estimators.capture import SENSITIVITY, Capture
from estimation.estimators.loglinear.borrowing import borrow_overlap
from estimation.estimators.loglinear.diagnostics import deviances
from estimation.estimators.loglinear.fit import Fit, fit_model
from estimation.estimators.loglinear.sensitivity import dependence_sensitivity
from estimation.tables.counts import CountTable
from estimation.tables.terms import parameters_of

MOST_MISFIT = 0.7  # The greatest relative error of the unseen that is put down to a poor fit.


class LogLinear(Capture):
    """A fitted model. `rivals` holds the unseen by stratum of each other plausible model, with its weight."""

    def __init__(
        self,
        fit: Fit,
        rivals: tuple[tuple[Floats, float], ...],
        models: pl.DataFrame,
        warnings: tuple[str, ...],
    ) -> None:
        self.fit, self.rivals, self.models, self.warnings = fit, rivals, models, warnings
        self.table, self.name, self.unseen = fit.table, str(fit.model), fit.unseen
        self.method, self.assumption = _method(fit), _assumption(fit.table)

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
        return self.unseen * self.fit.response(changes)[:, :, 0]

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
        counts = self.table.counts
        alone = counts[:, [1 << place for place in range(len(self.table.lists))]]
        together = counts.sum(axis=1) - alone.sum(axis=1)
        guess = 0.5 * (alone.max(axis=1) + 0.5) / (together + 1) * np.minimum(counts.sum(axis=1), 1)
        return np.where(self.unseen > 0, self.unseen, guess)

    def _draw_model(self, draws: int, rng: np.random.Generator) -> Floats:
        """Errors of the unseen from the choice among plausible models, and from the model's lack of fit."""
        errors = np.zeros((draws, len(self.unseen)))
        for unseen, weight in self.rivals:
            errors += np.sqrt(weight) * (unseen - self.unseen) * rng.standard_normal((draws, 1))
        errors += self.unseen * _misfit_of_histories(self.fit) * rng.standard_normal((draws, 1))
        return errors + self.unseen * _misfit_of_strata(self.fit) * rng.standard_normal(errors.shape)

    def is_petersen(self) -> bool:
        return len(self.table.lists) == 2 and len(self.unseen) == 1

    def sensitivity(self) -> pl.DataFrame:
        pairs = combinations(self.table.lists, 2)
        return pl.concat(dependence_sensitivity(self.fit, *pair) for pair in pairs).select(*SENSITIVITY)


def objection_to(fit: Fit) -> str:
    """Why the fit is worse than fragile: it divides by under one person, or needlessly by linkage noise."""
    if fit.bias > 1.01 * fit.unseen.sum() > 0:
        return fit.fragility
    if len(fit.table.lists) > 2 and fit.fragility:
        noiseless = replace(fit, table=replace(fit.table, noise=None))
        return f"{fit.fragility} through linkage error" if fit.fragility != noiseless.fragility else ""
    return ""


def _method(fit: Fit) -> str:
    if len(fit.table.lists) == 2 and not fit.table.covariates:
        return "asymmetric corrected Petersen"
    return f"log-linear model {fit.model} on capture histories corrected for linkage error"


def _assumption(table: CountTable) -> str:
    within = " among people with the same " + " and ".join(table.covariates) if table.covariates else ""
    if len(table.lists) == 2:
        return (
            f"Being on one register does not change the chance of being on the other{within}. The counts "
            "cannot test this, and the interval does not allow for it; see the sensitivity to dependence."
        )
    return (
        f"The registers depend on each other only as the model says{within}, and those on no register "
        "follow the same pattern. The counts cannot test the last part."
    )


def _misfit_of_histories(fit: Fit) -> float:
    """The relative error of the unseen that a quasi-Poisson reading of the histories' totals adds."""
    lists, unseen = set(fit.table.lists), fit.unseen.sum()
    df = 2 ** len(lists) - 1 - sum(term <= lists for term in fit.model.terms)
    if df <= 0 or unseen <= 0:
        return 0.0
    excess = deviances(fit.table.counts.sum(axis=0), fit.fitted.sum(axis=0))[1:].sum() / df - 1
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

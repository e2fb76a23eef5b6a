"""The log-linear stage: the unseen in each stratum, and how capture and the model make them uncertain."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import polars as pl

import estimation
from estimation import CountTable, Fit
from estimation.estimators.loglinear.borrowing import borrow_overlap
from estimation.estimators.loglinear.diagnostics import deviances
from estimation.strata.categories import Floats
from estimation.tables.terms import parameters_of

UNION = "union"
MOST_MISFIT = 0.7  # The greatest relative error of the unseen that is put down to a poor fit.
_SENSITIVITY = {"left": pl.String, "right": pl.String, "odds_ratio": pl.Float64, "estimate": pl.Float64}


@dataclass(frozen=True, eq=False)
class Capture:
    """The fitted model (None for the union), and the unseen by stratum of each rival with its weight."""

    table: CountTable
    fit: Fit | None
    rivals: tuple[tuple[Floats, float], ...]
    models: pl.DataFrame
    warnings: tuple[str, ...]

    @property
    def name(self) -> str:
        return UNION if self.fit is None else str(self.fit.model)

    @property
    def unseen(self) -> Floats:
        return np.zeros(len(self.table.counts)) if self.fit is None else self.fit.unseen

    def total_on(self, counts: Floats) -> float | None:
        """The model's total on another table [stratum, history]; failing that, independence's."""
        if self.fit is None:
            return float(counts.sum())
        other = borrow_overlap(replace(self.table, counts=counts, noise=None))[0]
        for table, model in (
            (other, self.fit.model),
            (CountTable(other.lists, counts.sum(axis=0)), "independence"),
        ):
            with suppress(estimation.NoEstimateError):
                if not objection_to(fit := estimation.fit_model(table, model)):
                    return fit.estimate
        return None

    def response(self, changes: Floats) -> Floats:
        """To first order, the change of the unseen [draw, stratum] for changes [draw, stratum, history]."""
        if self.fit is None:
            return np.zeros(changes.shape[:2])
        return self.unseen * self.fit.response(changes)[:, :, 0]

    def draw_chance(self, draws: int, rng: np.random.Generator) -> Floats:
        """Errors of the unseen from who happened to be captured: in the parameters, and about the mean."""
        if self.fit is None:
            return np.zeros((draws, len(self.unseen)))
        errors = self.response(
            np.sqrt(self.fit.fitted) * rng.standard_normal((draws, *self.fit.fitted.shape))
        )
        return errors + np.sqrt(self.typical_unseen()) * rng.standard_normal(errors.shape)

    def typical_unseen(self) -> Floats:
        """The unseen; where empty cells make the model add nobody, what half a person there would add."""
        if self.fit is None:
            return self.unseen
        counts = self.table.counts
        alone = counts[:, [1 << place for place in range(len(self.table.lists))]]
        together = counts.sum(axis=1) - alone.sum(axis=1)
        guess = 0.5 * (alone.max(axis=1) + 0.5) / (together + 1) * np.minimum(counts.sum(axis=1), 1)
        return np.where(self.unseen > 0, self.unseen, guess)

    def draw_model(self, draws: int, rng: np.random.Generator) -> Floats:
        """Errors of the unseen from the choice among plausible models, and from the model's lack of fit."""
        errors = np.zeros((draws, len(self.unseen)))
        if self.fit is None:
            return errors
        for unseen, weight in self.rivals:
            errors += np.sqrt(weight) * (unseen - self.unseen) * rng.standard_normal((draws, 1))
        errors += self.unseen * _misfit_of_histories(self.fit) * rng.standard_normal((draws, 1))
        return errors + self.unseen * _misfit_of_strata(self.fit) * rng.standard_normal(errors.shape)

    def sensitivity(self) -> pl.DataFrame:
        if self.fit is None:
            return pl.DataFrame(schema=_SENSITIVITY)
        pairs = combinations(self.table.lists, 2)
        return pl.concat(estimation.dependence_sensitivity(self.fit, *pair) for pair in pairs).select(
            *_SENSITIVITY
        )


def objection_to(fit: Fit) -> str:
    """Why the fit is worse than fragile: it divides by under one person, or needlessly by linkage noise."""
    if fit.bias > 1.01 * fit.unseen.sum() > 0:
        return fit.fragility
    if len(fit.table.lists) > 2 and fit.fragility:
        noiseless = replace(fit, table=replace(fit.table, noise=None))
        return f"{fit.fragility} through linkage error" if fit.fragility != noiseless.fragility else ""
    return ""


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

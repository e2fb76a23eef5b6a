"""Dependence between two registers: an odds ratio that is assumed, or that an outside figure fixes."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from estimation.arrays import Floats
from estimation.coverage.survey import SurveyCapture
from estimation.errors import InputError, NoEstimateError
from estimation.estimators.capture import Capture
from estimation.settings import OddsRatio
from estimation.tables.counts import CountTable
from estimation.uncertainty.intervals import normal_quantile
from estimation.uncertainty.propagation import Uncertain


class Dependence:
    """The odds `ratio` multiplies those whom both registers miss. `capture` is the estimator under it.

    An outside figure says that the estimates by stratum, times `_contrast`, add up to a target. With a sex
    ratio the women are taken as independent (Bell's method), and the odds ratio is the men's.
    """

    def __init__(self, given: OddsRatio, table: CountTable, independent: Capture, sex: str | None) -> None:
        self._given, self.warnings = given, list[str]()
        never = independent.never_found() if isinstance(independent, SurveyCapture) else independent.unseen
        estimate = table.counts.sum(axis=1) + independent.unseen
        self._contrast, affected = np.ones((2, len(estimate)))
        self._outside = given.total
        if given.sex_ratio is not None:
            affected, women = (_of_sex(table, sex, label) for label in "MF")
            self._contrast = affected - given.sex_ratio * women
            self._outside = given.sex_ratio * float(estimate @ women)
        self._never = never * affected
        if self._outside is None:
            self.ratio = given.value or math.sqrt(math.prod(given.between or ()))
        else:
            self.ratio = self._solve(self._outside, float(estimate @ affected))
        odds = 1 + (self.ratio - 1) * affected
        self.capture = (
            independent.with_odds(odds)
            if isinstance(independent, SurveyCapture)
            else _Scaled(independent, table, odds)
        )

    def with_errors(self, found: Uncertain, level: float, rng: np.random.Generator) -> Uncertain:
        """Add the odds ratio's own error. An outside figure also takes away the error of what it fixes."""
        scores = rng.standard_normal((len(found.unseen_errors), 1))
        scores /= np.sqrt(np.mean(scores**2))
        if self._outside is None:
            if self._given.between is None:
                return found
            # Each side reaches its own end of the range.
            low, high = self._given.between
            reach = np.where(scores < 0, self.ratio - low, high - self.ratio) / normal_quantile(level)
            return replace(found, errors={**found.errors, "dependence": scores * reach * self._never})
        share = self._never / self._never.sum()
        errors = {name: each - np.outer(each @ self._contrast, share) for name, each in found.errors.items()}
        errors["dependence"] = scores * self._given.error * self._outside * share
        return replace(found, errors=errors, unseen_errors=0 * found.unseen_errors, stretch=None)

    @property
    def assumption(self) -> str:
        given, ratio = self._given, f"an odds ratio of {self.ratio:.3g} in every stratum"
        if given.between is not None:
            low, high = given.between
            return f"The registers depend on each other with one odds ratio, between {low:g} and {high:g}."
        if self._outside is None:
            return f"The registers depend on each other with {ratio}. The interval takes that as exact."
        error = f"to within {100 * given.error:g}% (one standard error)" if given.error else "exactly"
        if given.total is not None:
            return f"The total is {given.total:,.0f}, {error}, which gives the registers {ratio}."
        return (
            f"The registers are independent among women, and there are {given.sex_ratio:g} men to a woman, "
            f"{error}. That gives men {ratio}."
        )

    def summary(self) -> dict[str, Any]:
        given = self._given
        basis = next(key for key in ("value", "between", "total", "sex_ratio") if getattr(given, key))
        return {"odds_ratio": self.ratio, "from": basis, "given": getattr(given, basis)}

    def _solve(self, target: float, independent: float) -> float:
        what = "the total" if self._given.total is not None else "the number of men that the sex ratio gives"
        never = float(self._never.sum())
        if target <= independent - never:
            raise NoEstimateError(
                f"model.odds_ratio: {what}, {target:,.0f}, is no more than the {independent - never:,.0f} "
                "that the registers show, so no dependence can explain it. Over-coverage might"
            )
        if never < 1e-6:
            raise NoEstimateError(
                "model.odds_ratio: one register holds all of the other, so it has no effect"
            )
        ratio = 1 + (target - independent) / never
        if ratio < 1:
            self.warnings.append(
                f"{what} makes the odds ratio {ratio:.3g}. Below 1 is unusual, and may be a sign of "
                "over-coverage and not of dependence"
            )
        if self._given.total is not None and not self._given.error:
            self.warnings.append(
                "the outside total is taken as exact, so the total has an interval of no width; set "
                "model.odds_ratio.error to its relative standard error if it is an estimate"
            )
        return ratio


class _Scaled(Capture):
    """A fit to two registers with its unseen multiplied, which leaves the cells that are seen as they are."""

    def __init__(self, fit: Capture, table: CountTable, odds: Floats) -> None:
        self._fit, self._counts, self._odds = fit, table.counts, odds
        self.name, self.method, self.assumption = fit.name, fit.method, fit.assumption
        self.unseen, self.models, self.warnings = odds * fit.unseen, fit.models, fit.warnings

    def response(self, changes: Floats) -> Floats:
        return self._odds * self._fit.response(changes)

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        chance = self.response(np.sqrt(self._counts) * rng.standard_normal((draws, *self._counts.shape)))
        chance += np.sqrt(self.typical_unseen()) * rng.standard_normal(chance.shape)
        return chance, self._odds * self._fit.draw_errors(draws, rng)[1]

    def total_on(self, counts: Floats) -> float | None:
        return None

    def typical_unseen(self) -> Floats:
        return self._odds * self._fit.typical_unseen()


def _of_sex(table: CountTable, sex: str | None, label: str) -> Floats:
    if sex is None or label not in table.covariates[sex]:
        raise InputError("model.odds_ratio.sex_ratio needs a covariate sex, with the categories F and M")
    return 1.0 * (table.groups([sex])[0] == list(table.covariates[sex]).index(label))

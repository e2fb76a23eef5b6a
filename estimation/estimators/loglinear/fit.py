"""Log-linear capture-recapture: fit the cells that can be seen, and predict the one that cannot."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import polars as pl

from estimation.errors import NoEstimateError
from estimation.estimators.loglinear import diagnostics, heterogeneity, newton
from estimation.estimators.loglinear.design import Design
from estimation.estimators.loglinear.existence import EMPTY, existence
from estimation.estimators.loglinear.incomplete import Incomplete
from estimation.estimators.loglinear.information import Information
from estimation.estimators.loglinear.profile import profile_interval
from estimation.estimators.loglinear.refitting import refit
from estimation.estimators.loglinear.small_sample import chapman_additions
from estimation.tables.counts import CountTable, labelled
from estimation.tables.frames import listing
from estimation.tables.terms import Model, parse_model
from estimation.threads import single_threaded
from estimation.uncertainty.intervals import lognormal_interval, upper_with_room


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """A fitted model. Arrays run over the table's strata and histories.

    status: "ok", or "extended_mle" if some cells are fitted as zero.
    fitted: the mean of every cell; column 0 is the unseen.
    Variances are those of estimate less truth: the parameters' share plus the Poisson variance of the unseen.
    """

    table: CountTable
    model: Model
    status: str
    fitted: np.ndarray
    _design: Design
    _log_means: np.ndarray
    _added: np.ndarray | None
    _incomplete: Incomplete | None = None
    _profiles: dict[float, tuple[float, float]] = field(default_factory=dict, init=False)

    def __repr__(self) -> str:
        return f"Fit({str(self.model)!r}, estimate={self.estimate:.1f}, se={self.se:.1f})"

    @property
    def unseen(self) -> np.ndarray:
        return self.fitted[:, 0]

    @property
    def estimate(self) -> float:
        return self.table.observed + float(self.unseen.sum())

    @property
    def se(self) -> float:
        if self._incomplete:
            return math.sqrt(self.variances(())[0])
        return math.sqrt(max(float(self.unseen @ (1 + self._influence[:, 0])), 0.0))

    @cached_property
    def deviance(self) -> float:
        """G²."""
        if self._incomplete:
            return self._incomplete.deviance
        return float(diagnostics.deviances(self._counts, self.fitted)[:, 1:].sum())

    @property
    def parameters(self) -> int:
        return self.model.parameters(self.table.sizes)

    @cached_property
    def df(self) -> int:
        """Cells less parameters, leaving out both where the model joins lists that have no overlap."""
        return diagnostics.residual_df(self.table, self.model, self._counts)

    @property
    def deviance_per_df(self) -> float:
        return self.deviance / self.df if self.df > 0 else math.nan

    @property
    def aic(self) -> float:
        return self._minus_twice_log_likelihood + 2 * self.parameters

    @property
    def bic(self) -> float:
        """With the number of people observed as the sample size."""
        return self._minus_twice_log_likelihood + math.log(max(self.table.observed, 1)) * self.parameters

    @cached_property
    def bias(self) -> float:
        """The estimate's small-sample bias to first order, before any correction."""
        return float(self._bias_by_cell.sum())

    @cached_property
    def fragility(self) -> str:
        """Why the estimate rests on a nearly empty cell, or "" if it does not."""
        return diagnostics.fragility(self.table, self.fitted, self._influence, self._bias_by_cell)

    @property
    def warnings(self) -> tuple[str, ...]:
        return _warnings(self, corrected=self._added is not None)

    @property
    def interval_method(self) -> str:
        return "profile likelihood" if len(self.fitted) == 1 and self._added is None else "log-normal"

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """Limits for the total if the model is right, by `interval_method`."""
        if self.interval_method == "profile likelihood":
            if level not in self._profiles:
                unseen = float(self.unseen[0])
                self._profiles[level] = profile_interval(self.table, self.model, self._design, unseen, level)
            lower, upper = self._profiles[level]
            return lower, float(upper_with_room(self.table.observed, upper))
        total = self.strata((), level=level)
        return total["lower"][0], total["upper"][0]

    def parts(self, by: Sequence[str] | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For each stratum, or group as in `variances`: the people known to be in it, and those added."""
        group = self._group(by)
        seen, unseen = np.bincount(group, self.table.counts.sum(axis=1)), np.bincount(group, self.unseen)
        known = self._incomplete.certain(group) if self._incomplete else seen
        return known, np.maximum(seen - known, 0) + unseen

    def with_room(self, upper: np.ndarray, by: Sequence[str] | None, level: float) -> np.ndarray:
        """Upper limits that, where empty cells make the model add nobody, allow for those cells' chance."""
        room = np.bincount(self._group(by), diagnostics.unseen_per_person(self.table))
        known, added = self.parts(by)
        return upper_with_room(known, upper, -math.log(1 - level) * room * (added < 1e-6))

    def _group(self, by: Sequence[str] | None) -> np.ndarray:
        return self.table.groups(list(self.table.covariates) if by is None else by)[0]

    def variances(self, by: Sequence[str] | None = None) -> np.ndarray:
        """The variance of each stratum's estimate, or of each group's in the margin over `by`."""
        if self._incomplete:
            return self._incomplete.variances(self._group(by))
        if by is None or list(by) == list(self.table.covariates):
            return self.unseen + self.unseen**2 * self._cell_variances[:, 0]
        if not by:
            return np.array([self.se**2])
        group, design = self.table.groups(by)[0], self._design
        unseen, groups = (
            design.to_blocks(np.broadcast_to(values[:, None], self.fitted.shape))[:, :: design.histories]
            for values in (self.unseen, group)
        )
        return np.bincount(group, self.unseen) + self._information.unseen_variances(unseen, groups)

    def strata(self, by: Sequence[str] | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The covariates (or those in `by`), `observed, estimate, se`, and log-normal `lower, upper`."""
        labels = self.table.groups(list(self.table.covariates) if by is None else by)[1]
        (observed, unseen), variance = self.parts(by), self.variances(by)
        lower, upper = lognormal_interval(observed, unseen, variance, level)
        upper = self.with_room(upper, by, level)
        return labelled(
            labels, observed=observed, estimate=observed + unseen, se=variance**0.5, lower=lower, upper=upper
        )

    def residuals(self) -> pl.DataFrame:
        """Every observable cell: the lists, the covariates, `count, fitted, pearson, deviance`."""
        table, counts, fitted = self.table, self._counts[:, 1:], self.fitted[:, 1:]
        stratum, history = np.indices(counts.shape).reshape(2, -1)
        labels = {name: pl.Series(table.on(name)[history + 1], dtype=pl.Int8) for name in table.lists}
        labels |= {name: of.gather(stratum) for name, of in table.groups(list(table.covariates))[1].items()}
        pearson = np.divide(counts - fitted, fitted**0.5, out=np.zeros_like(fitted), where=fitted > 0)
        deviance = np.sign(counts - fitted) * diagnostics.deviances(counts, fitted) ** 0.5
        figures = {"count": counts, "fitted": fitted, "pearson": pearson, "deviance": deviance}
        return labelled(labels, **{name: values.ravel() for name, values in figures.items()})

    @cached_property
    def curvature(self) -> np.ndarray:
        """The coefficients of heterogeneity. Below 0 they describe no mixture of people."""
        if not self.model.heterogeneity:
            return np.zeros(0)
        return heterogeneity.curvature(self.table, self.model, self._fullest_log_means)

    def refit(self, counts: np.ndarray) -> np.ndarray:
        """The means [tables, strata, histories] of this model on like tables of counts, warm-started.

        Existence is not checked first: a mean that does not settle, such as an infinite unseen, is NaN.
        """
        self.table.require_complete("resampling")
        counts = np.asarray(counts, dtype=float).reshape(-1, *self.fitted.shape)
        if self._added is not None:
            counts = counts + self._added
        return refit(self._design, self._log_means, self.fitted > 0, self._information, counts)

    def response(self, changes: np.ndarray) -> np.ndarray:
        """The first-order change of every log mean, for changes of the counts [tables, strata, histories]."""
        design, positive = self._design, self.fitted > 0
        scores = design.to_blocks(changes * positive) * design.observable
        return design.to_strata(self._information.solve(scores)) * positive

    @property
    def _counts(self) -> np.ndarray:
        return self.table.counts if self._added is None else self.table.counts + self._added

    @property
    def _fullest_log_means(self) -> np.ndarray:
        return self._design.to_strata(self._log_means)[self.fitted.sum(axis=1).argmax()]

    @cached_property
    def _minus_twice_log_likelihood(self) -> float:
        if self._incomplete:
            return self.deviance - 2 * diagnostics.best_log_likelihood(self._incomplete.gaps.people)
        return self.deviance - 2 * diagnostics.best_log_likelihood(self._counts)

    @cached_property
    def _information(self) -> Information:
        return Information(
            self._design, (self._design.to_blocks(self.fitted) * self._design.observable)[None]
        )

    @cached_property
    def _influence(self) -> np.ndarray:
        """The derivative of the total unseen by each count."""
        unseen = self._design.to_blocks(self.fitted) * ~self._design.observable
        return self._design.to_strata(self._information.solve(unseen[None])[0]) * (self.fitted > 0)

    @cached_property
    def _cell_variances(self) -> np.ndarray:
        return self._design.to_strata(self._information.cell_variances()) * (self.fitted > 0)

    @cached_property
    def _bias_by_cell(self) -> np.ndarray:
        halves = self.fitted * self._cell_variances / 2
        return np.column_stack([halves[:, 0], -(self._influence * halves)[:, 1:]])


def fit_model(table: CountTable, model: str | Model = "independence", *, small_sample: bool = False) -> Fit:
    """Fit a model such as "a:b,c,sex", "IAL,JAL,AS" or "saturated".

    small_sample: apply a correction of Chapman's kind.

    Raises `NoEstimateError`, with the cause, if the estimate is infinite or not identifiable.
    """
    model = parse_model(model, table.lists, tuple(table.covariates))
    return fit_with_offset(table, model, added=chapman_additions(table, model) if small_sample else None)


def model_status(table: CountTable, model: str | Model) -> str:
    """Without fitting: "ok", "extended_mle", "no_mle" or "not_identifiable"."""
    model = parse_model(model, table.lists, tuple(table.covariates))
    return existence(table, model, Design(table, model)).status


def fit_with_offset(
    table: CountTable, model: Model, *, offset: np.ndarray | float = 0.0, added: np.ndarray | None = None
) -> Fit:
    """offset: known log factors, by history. added: pseudo-counts that enter the fit but not the total."""
    if model.heterogeneity:
        heterogeneity.check_estimable(table, model)
    if model.heterogeneity != "chao":
        return _fit(table, model, offset, added)
    latest: list[Fit] = []

    def solve(trial: Model) -> tuple[np.ndarray, np.ndarray]:
        latest[:] = [_fit(table, trial, offset, added)]
        return latest[0].fitted, latest[0]._fullest_log_means - np.ravel(offset)

    padded = table if added is None else replace(table, counts=table.counts + added)
    heterogeneity.bent(padded, model, solve)
    return latest[0]


@single_threaded
def _fit(table: CountTable, model: Model, offset: np.ndarray | float, added: np.ndarray | None) -> Fit:
    design = Design(table, model)
    padded = table if added is None else replace(table, counts=table.counts + added)
    found = existence(padded, model, design)
    if found.cause:
        raise NoEstimateError(f"model {model} gives no estimate: {found.cause}")
    positive = design.to_blocks(found.positive)
    counts = design.to_blocks(padded.counts * (padded.counts > EMPTY))[None]
    active = positive & design.observable
    offset = design.to_blocks(np.broadcast_to(offset, table.counts.shape))
    start = newton.starting_values(design, counts, active, offset)
    if table.gaps is not None:
        filled = Incomplete(table.gaps, model, design, found.positive, design.to_strata(start[0]))
        table, logs = (
            replace(table, counts=table.gaps.spread(filled.means)),
            design.to_blocks(filled.log_means),
        )
        return Fit(table, model, found.status, filled.means, design, logs, None, filled)
    log_means, moving = newton.maximise(design, counts, active, positive, start)
    if moving.any():
        raise NoEstimateError(
            f"model {model} did not converge in {newton.MAX_ITERATIONS} iterations, as happens when it rests "
            "on cells that are all but empty. Use a simpler model"
        )
    fitted = design.to_strata(newton.means(log_means[0], positive))
    return Fit(table, model, found.status, fitted, design, log_means[0], added)


def objection_to(fit: Fit) -> str:
    """Why the fit is worse than fragile: it divides by under one person, or needlessly by linkage noise."""
    if fit.bias > 1.01 * fit.unseen.sum() > 0:
        return fit.fragility
    return (
        f"{fit.fragility} through linkage error" if len(fit.table.lists) > 2 and rests_on_noise(fit) else ""
    )


def rests_on_noise(fit: Fit) -> bool:
    if fit.table.noise is None or not fit.fragility:
        return False
    return fit.fragility != replace(fit, table=replace(fit.table, noise=None)).fragility


def overdispersion(fit: Fit) -> float:
    """G²/df where the model plainly fails to fit, and otherwise 1."""
    return fit.deviance_per_df if diagnostics.is_plain_misfit(fit.deviance, fit.df) else 1.0


def _warnings(fit: Fit, *, corrected: bool) -> tuple[str, ...]:
    table, found = fit.table, []
    if fit.fragility:
        found.append(f"the estimate of model {fit.model} is fragile, because {fit.fragility}")
    elif not corrected and fit.bias > fit.se / 2:
        found.append(
            f"small counts make the estimate too high by about {fit.bias:,.0f}: use the small-sample "
            "correction, fewer categories or a simpler model"
        )
    if not corrected and (empty := diagnostics.empty_overlaps(table, fit.model, table.counts)):
        names = sorted(":".join(name for name in table.lists if name in term) for term in empty)
        found.append(f"these lists have no overlap, so their cells are fitted as zero: {listing(names)}")
    complete = np.flatnonzero((fit.unseen == 0) & table.counts.any(axis=1))
    if complete.size and fit.unseen.any():
        found.append(
            f"empty cells make the model add nobody in {complete.size:,} of {len(fit.unseen):,} strata (such "
            f"as {table.describe_stratum(complete[0])}); the standard error of 0 there is too small"
        )
    if fit.model.heterogeneity == "chao":
        found.append(
            "Chao's estimate is a lower bound: if people differ much, the total is above its interval"
        )
    elif (fit.curvature < 0).any():
        found.append(
            f"the heterogeneity of model {fit.model} comes out below zero, which no mix of people gives, so "
            "its estimate is likely too low"
        )
    if overdispersion(fit) > 1:
        found.append(
            f"the model fits badly (G² {fit.deviance:,.1f} on {fit.df:,} df), so the estimate may be off by "
            "more than its interval shows"
        )
    return tuple(found)

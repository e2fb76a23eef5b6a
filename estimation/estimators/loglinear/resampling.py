"""A seeded bootstrap of a fit, or of a fit together with the choice of its model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.errors import InputError
from estimation.estimators.loglinear.diagnostics import deviances
from estimation.estimators.loglinear.fit import Fit
from estimation.estimators.loglinear.selection import Choice
from estimation.tables.counts import labelled
from estimation.uncertainty.intervals import normal_quantile

MAX_DRAWN = 50_000_000
_CELLS_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The draws of a bootstrap.

    unseen: [draws, strata], each draw's number of people on no list; infinite where it has no estimate.
    chosen: how often each model won."""

    fit: Fit
    unseen: np.ndarray
    chosen: dict[str, int]

    @property
    def failures(self) -> int:
        """The draws with no estimate. They count as infinite in the limits, and not in the standard error."""
        return int(np.isinf(self.unseen).any(axis=1).sum())

    @property
    def se(self) -> float:
        return self.strata(())["se"][0]

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """The percentile limits of the total."""
        total = self.strata((), level=level)
        return total["lower"][0], total["upper"][0]

    def strata(self, by: Sequence[str] | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """As `Fit.strata`, with the standard deviation and the percentiles of the draws."""
        normal_quantile(level)
        table = self.fit.table
        group, labels = table.groups(list(table.covariates) if by is None else by)
        observed = np.bincount(group, table.counts.sum(axis=1))
        estimate = observed + np.bincount(group, self.fit.unseen)
        draws = np.array([np.bincount(group, draw) for draw in self.unseen])
        se = np.ma.masked_invalid(draws).std(axis=0, ddof=1).filled(math.inf)
        lower = observed + np.quantile(draws, (1 - level) / 2, axis=0, method="lower")
        upper = observed + np.quantile(draws, (1 + level) / 2, axis=0, method="higher")
        lower, upper = np.minimum(lower, estimate), self.fit.with_room(np.maximum(upper, estimate), by, level)
        return labelled(labels, observed=observed, estimate=estimate, se=se, lower=lower, upper=upper)


def bootstrap(result: Fit | Choice, *, draws: int = 1000, seed: int = 1) -> Bootstrap:
    """Draw each count from a Poisson law about itself, refit, and draw the unseen about their new mean.

    Given a Choice, every draw chooses again among its rivals, by its criterion.
    """
    fits = [fit for fit, _ in result.rivals] if isinstance(result, Choice) else [result]
    criterion = result.criterion if isinstance(result, Choice) else "aic"
    counts = fits[0].table.counts
    if not 50 <= draws <= (most := min(MAX_DRAWN // len(counts), 100_000)):
        raise InputError(f"the bootstrap takes 50 to {most:,} draws on this table, not {draws:,}")
    if seed < 0:
        raise InputError(f"the seed cannot be negative ({seed})")
    rng, step = np.random.default_rng(seed), max(_CELLS_AT_ONCE // counts.size, 1)
    unseen, winners = np.full((draws, len(counts)), np.nan), np.full(draws, -1)
    for start in range(0, draws, step):
        tables = rng.poisson(counts, (min(step, draws - start), *counts.shape)).astype(float)
        best = np.full(len(tables), np.inf)
        for number, fit in enumerate(fits):
            fitted = fit.refit(tables)
            score = _scores(fit, tables, fitted, criterion)
            better = np.flatnonzero(score < best)
            best[better] = score[better]
            unseen[start + better], winners[start + better] = fitted[better, :, 0], number
    finite = unseen < 1e15
    unseen = np.where(finite, rng.poisson(np.where(finite, unseen, 0)), np.inf)
    chosen = {str(fit.model): int((winners == number).sum()) for number, fit in enumerate(fits)}
    return Bootstrap(fits[0], unseen, chosen)


def _scores(fit: Fit, tables: np.ndarray, fitted: np.ndarray, criterion: str) -> np.ndarray:
    """The criterion on each table, up to a constant. A fit that did not settle comes after all that did."""
    deviance = deviances(tables, np.nan_to_num(fitted))[:, :, 1:].sum(axis=(1, 2))
    if criterion == "g2df":
        score = deviance / fit.df if fit.df > 0 else np.full(len(tables), 1e100)
    else:
        score = deviance + fit.parameters * (
            2 if criterion == "aic" else math.log(max(fit.table.observed, 1))
        )
    return np.where(np.isnan(fitted).any(axis=(1, 2)), 1e200, score)

"""Fitting a regression of capture, and the Horvitz-Thompson total that follows from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import InputError, NoEstimateError
from estimation.estimators.loglinear.diagnostics import NEARLY_EMPTY
from estimation.tables.counts import labelled
from estimation.tables.frames import in_natural_order, listing
from estimation.uncertainty.intervals import lognormal_interval, upper_with_room

_ITERATIONS = 100
_FAR = 4.0  # standard errors between a count and its fitted value
_LEVER = 0.1  # the share of the unseen that one person seen may stand for without a warning


@dataclass(frozen=True, eq=False)
class Rows:
    """By row of the table. seen, unseen: its people, and those whom they stand for.
    slopes: sparse [rows, parameters], the derivatives of `unseen`. chance: its variance given those."""

    labels: pl.DataFrame
    seen: Floats
    unseen: Floats
    slopes: Any
    chance: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Regression:
    """A regression of capture, and the total that follows from it.

    coefficients: `term, coefficient, se`. log_likelihood: given that the people were seen.

    Variances add the parameters' share to that of who happened to be seen.
    """

    model: str
    coefficients: pl.DataFrame
    log_likelihood: float
    _rows: Rows
    _covariance: Floats
    _misfit: tuple[str, ...]

    def __post_init__(self) -> None:
        if not self.se < 100 * self.estimate < 1e9 * self.observed:
            raise NoEstimateError(
                f"{self.model} gives no estimate: the number unseen is infinite, because nobody is seen "
                "twice in some category, or beyond some value of a number. Merge categories or leave out a "
                "covariate"
            )

    def __repr__(self) -> str:
        return f"Regression({self.model!r}, estimate={self.estimate:.1f}, se={self.se:.1f})"

    @property
    def observed(self) -> float:
        return float(self._rows.seen.sum())

    @property
    def estimate(self) -> float:
        return self.observed + float(self._rows.unseen.sum())

    @property
    def se(self) -> float:
        slopes = self._rows.slopes.sum(axis=0)
        return float(np.sqrt(slopes @ self._covariance @ slopes + self._rows.chance.sum()))

    @property
    def parameters(self) -> int:
        return len(self.coefficients)

    @property
    def aic(self) -> float:
        return 2 * (self.parameters - self.log_likelihood)

    @property
    def warnings(self) -> tuple[str, ...]:
        rows, unseen = self._rows, self.estimate - self.observed
        most = float((rows.unseen / np.maximum(rows.seen, 1)).max())
        fragile = ""
        if most > _LEVER * unseen > 1:
            fragile = f"one person stands for {most:,.0f} of the {unseen:,.0f} unseen"
        elif (self.se**2 - rows.chance.sum()) * NEARLY_EMPTY > unseen**2 > 1:
            fragile = "it rests on the few people who were seen more than once"
        return (*self._misfit, *[f"the estimate is fragile: {fragile}"] * bool(fragile))

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """Limits that take the unseen to be log-normal."""
        total = self.strata((), level=level)
        return total["lower"][0], total["upper"][0]

    def strata(self, by: Sequence[str] | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The covariates (or those in `by`) that occur together, `observed, estimate, se, lower, upper`."""
        from scipy import sparse

        rows = self._rows
        by = rows.labels.columns if by is None else list(by)
        if not set(by) <= set(rows.labels.columns) or len(set(by)) < len(by):
            known = listing(rows.labels.columns) or "none"
            raise InputError(
                f"cannot group by {listing(by)}: name each covariate once (the table has {known})"
            )
        codes = [rows.labels[name].cast(pl.Enum(in_natural_order(rows.labels[name].unique()))) for name in by]
        keys = np.column_stack([np.zeros(len(rows.seen)), *(code.to_physical() for code in codes)])
        _, first, group = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        sums = sparse.csr_array((np.ones(group.size), (group.ravel(), np.arange(group.size))))
        seen, unseen, slopes = sums @ rows.seen, sums @ rows.unseen, sums @ rows.slopes
        variance = sums @ rows.chance + (slopes * (slopes @ self._covariance)).sum(axis=1)
        lower, upper = lognormal_interval(seen, unseen, variance, level)
        return labelled(
            {name: rows.labels[name].gather(first) for name in by},
            observed=seen,
            estimate=seen + unseen,
            se=variance**0.5,
            lower=lower,
            upper=upper_with_room(seen, upper),
        )


def maximise(
    height: Callable[[Floats], float], derivatives: Callable[[Floats], tuple[Floats, Floats]], size: int
) -> tuple[Floats, Floats]:
    """The peak of a concave log likelihood by Newton's method, and the inverse of the information there."""
    point = np.zeros(size)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            (score, information), here = derivatives(point), height(point)
            information += np.diag(1e-13 * information.diagonal() + 1e-12)
            step = np.linalg.solve(information, score)
            if not np.isfinite(step).all():
                break
            if score @ step < 1e-10:
                return point, np.linalg.inv(information).astype(float)
            for _ in range(60):
                if height(point + step) > here - 1e-13 * abs(here):
                    break
                step /= 2
            point = point + step
    raise NoEstimateError("the regression did not converge, as happens when too few people are seen twice")


def misfit(counts: Mapping[str, tuple[float, float]], seen: float) -> tuple[str, ...]:
    """A warning of the worst of some counts of people, each given with its fitted value, if it is far off."""

    def distance(name: str) -> float:
        found, fitted = counts[name]
        return abs(found - fitted) / np.sqrt(max(fitted * (1 - fitted / seen), 0) + 1)

    worst = max(counts, key=distance)
    if distance(worst) < _FAR:
        return ()
    return (
        f"the model fits badly: it expects {counts[worst][1]:,.0f} people {worst}, and there are "
        f"{counts[worst][0]:,.0f}. The estimate may be off by more than its interval shows",
    )


def coefficients(names: Sequence[str], values: Floats, covariance: Floats, uncentre: Floats) -> pl.DataFrame:
    """uncentre: the matrix that takes the fitted parameters to those of the columns as given."""
    errors = np.sqrt(np.abs(((uncentre @ covariance) * uncentre).sum(axis=1)))
    return pl.DataFrame({"term": names, "coefficient": uncentre @ values, "se": errors})

"""Standard errors, intervals and each source's share of them, for strata and for sums of strata."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.uncertainty.intervals import lognormal_interval, normal_quantile

SOURCES = ("linkage", "audit", "covariates", "capture", "model", "margins")
FURTHER_SOURCES = ("survey", "overcoverage", "dependence")  # Shown only by the estimates that have them.
SHARE_COLUMNS = tuple(f"share_{source}" for source in SOURCES)


@dataclass(frozen=True, eq=False)
class Uncertain:
    """Estimates by stratum, with draws [draw, stratum] of the error from each source, which are independent.

    `unseen` is the part of the estimate that the model adds, and `unseen_errors` its error from all sources.
    stretch: [below and above, stratum], reach that the draws do not show, or if negative show too much.
        It adds up over strata, and joins the rest in quadrature.
    """

    estimate: Floats
    errors: Mapping[str, Floats]
    unseen: Floats
    unseen_errors: Floats
    stretch: Floats | None = None

    def summed(self, shape: tuple[int, ...], keep: tuple[int, ...], level: float) -> pl.DataFrame:
        """`estimate, lower, upper, se` and the shares, for the sums that keep these axes of the strata.

        The unseen are taken as log-normal, since they are a ratio of counts. The rest of the error is normal,
        and is added in quadrature on each side. Linkage, audits and dependence can be lopsided, so each side
        gets the variance of its own draws.
        """

        def variance(errors: Floats) -> Floats:
            return np.mean(sum_over(errors, shape, keep) ** 2, axis=0)

        estimate, unseen = sum_over(self.estimate, shape, keep), sum_over(self.unseen, shape, keep)
        parts = {source: np.zeros_like(estimate) for source in SOURCES}
        parts |= {source: variance(errors) for source, errors in self.errors.items()}
        total = np.sum(list(parts.values()), axis=0)
        total[total < (1e-6 * estimate) ** 2] = 0  # What is left of a sum that a margin fixes is rounding.
        skewed = np.minimum(variance(self.unseen_errors) / np.where(total > 0, total, np.inf), 1) * (
            unseen > 1e-9
        )
        lopsided = [source for source in ("linkage", "audit", "dependence") if source in self.errors]
        drawn = [sum_over(self.errors[source], shape, keep) for source in lopsided]
        even = total - sum(parts[source] for source in lopsided)
        reach = []
        for side, leaning in enumerate((np.minimum, np.maximum)):
            own = sum(2 * np.mean(leaning(errors, 0) ** 2, axis=0) for errors in drawn)
            whole = np.maximum(even + own, 0) * (total > 0)
            limit = lognormal_interval(0, unseen, skewed * whole, level)[side]
            rest = normal_quantile(level) * np.sqrt((1 - skewed) * whole)
            reach.append(np.hypot((limit - unseen) * (skewed > 0), rest))
        more = 0 if self.stretch is None else sum_over(self.stretch, shape, keep)
        below, above = np.sqrt(np.maximum(np.square(reach) + more * np.abs(more), 0))
        shares = {source: part / np.where(total > 0, total, np.inf) for source, part in parts.items()}
        if fixing := [source for source in ("margins", "dependence") if source in self.errors]:
            shares[fixing[0]][total == 0] = 1
        return pl.DataFrame(
            {
                "estimate": estimate,
                "lower": np.maximum(estimate - below, 0),
                "upper": estimate + above,
                "se": np.sqrt(total),
                **{f"share_{source}": share for source, share in shares.items()},
            }
        )


def stretch_to(
    limits: Callable[[tuple[float, float]], tuple[float, float]],
    unseen: float,
    typical: Floats,
    errors: Floats,
    level: float,
) -> Floats:
    """The `stretch` that moves the limits of the total unseen from those of `errors` to their `limits`."""
    total = typical.sum()
    drawn = np.array(lognormal_interval(0, total, np.mean(errors.sum(axis=1) ** 2), level)) - total
    wanted = np.subtract(limits((unseen + drawn[0], unseen + drawn[1])), unseen)
    excess = np.where(np.isclose(wanted, drawn), 0, wanted**2 - drawn**2)
    return np.outer(np.sign(excess) * np.sqrt(np.abs(excess)), typical / max(total, 1e-300))


def sum_over(values: Floats, shape: tuple[int, ...], keep: tuple[int, ...]) -> Floats:
    """Sum the last axis, which runs through the grid of strata, to the margin of the axes in `keep`."""
    lead = values.shape[:-1]
    others = tuple(len(lead) + axis for axis in range(len(shape)) if axis not in keep)
    return values.reshape((*lead, *shape)).sum(axis=others).reshape(*lead, -1)

"""Estimates that need no fit: the observed union and the triple-system estimator."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from estimation.errors import InputError, NoEstimateError
from estimation.tables.counts import CountTable
from estimation.uncertainty.intervals import normal_quantile, upper_with_room


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """A population size that needs no fit, with its limits."""

    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    warnings: tuple[str, ...] = ()


def observed_union(table: CountTable, *, level: float = 0.95) -> Estimate:
    """The people on at least one list. It assumes that nobody is missed, so it has no error."""
    normal_quantile(level)
    size = table.observed
    warning = "the union adds nobody for the people on no list, so it is a lower bound"
    return Estimate(estimate=size, se=0.0, lower=size, upper=size, level=level, warnings=(warning,))


def triple_system(table: CountTable, *, level: float = 0.95) -> Estimate:
    """√(n1 n2 n3 / x111) for three independent lists (Brown, Codd and Buckner 1997), over all strata.

    The standard error is by the delta method, and the limits are normal on the log scale.
    """
    if len(table.lists) != 3:
        raise InputError(f"the triple-system estimator needs three lists, not {len(table.lists)}")
    counts, on = table.counts.sum(axis=0), np.array([table.on(name) for name in table.lists])
    if counts[-1] == 0:
        raise NoEstimateError("the triple-system estimate is infinite, because nobody is on all three lists")
    sizes, observed = on @ counts, table.observed
    estimate = math.sqrt(sizes.prod() / counts[-1])
    slopes = estimate / 2 * (1 / sizes @ on - on.all(axis=0) / counts[-1])
    se = math.sqrt(counts @ (slopes - 1) ** 2 + max(estimate - observed, 0))
    factor = math.exp(min(normal_quantile(level) * se / estimate, 700))
    lower, warnings = estimate / factor, []
    if estimate < observed:
        warnings.append(
            f"the estimate is below the {observed:,.0f} people seen, a sign that the lists are dependent"
        )
    else:
        lower = max(lower, observed)
    if counts[-1] < 5:
        warnings.append(
            f"the estimate divides by the {counts[-1]:.3g} people on all three lists, which is few"
        )
    upper = estimate * factor if estimate < observed else float(upper_with_room(observed, estimate * factor))
    return Estimate(estimate=estimate, se=se, lower=lower, upper=upper, level=level, warnings=tuple(warnings))

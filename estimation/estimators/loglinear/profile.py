"""The multinomial profile-likelihood interval for a total without covariates (Cormack 1992)."""

from __future__ import annotations

import math
from functools import cache

import numpy as np

from estimation.estimators.loglinear import heterogeneity, newton
from estimation.estimators.loglinear.design import Design
from estimation.estimators.loglinear.existence import EMPTY, in_occupied_margins
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model
from estimation.uncertainty.intervals import normal_quantile


def profile_interval(
    table: CountTable, model: Model, design: Design, unseen: float, level: float
) -> tuple[float, float]:
    """The sizes that a likelihood-ratio test accepts. The upper limit is infinite if it accepts all."""
    from scipy.optimize import brentq, minimize_scalar

    drop, observed = normal_quantile(level) ** 2 / 2, table.observed
    occupied = table.counts > EMPTY
    occupied[0, 0] = True
    active = design.to_blocks(in_occupied_margins(table, model, occupied))
    solutions: dict[float, tuple[Model, np.ndarray]] = {}
    designs = {model.bends: design}

    @cache
    def log_likelihood(position: float) -> float:
        """At log(1 + unseen) = position, with the model fitted to the table so completed."""
        counts = design.to_blocks(table.counts * occupied)[None]
        counts[0, 0, 0] = missing = math.expm1(position)
        nearest = min(solutions, key=lambda other: abs(other - position), default=math.inf)
        near = abs(nearest - position) < min(position / 2, 1)
        shape, start = solutions[nearest] if near else (model, None)

        def solve(trial: Model) -> tuple[np.ndarray, np.ndarray]:
            if trial.bends not in designs:
                designs.clear()
                designs[trial.bends] = Design(table, trial)
            own = designs[trial.bends]
            warm = start is not None and trial.bends == shape.bends
            first = start if start is not None and warm else newton.starting_values(own, counts, active, 0.0)
            found = newton.maximise(own, counts, active, active, first)[0]
            solutions[position] = trial, found
            return newton.means(found, active)[0], found[0, 0]

        if model.heterogeneity == "chao":  # Where the curve bends depends on the size.
            heterogeneity.bent(table, shape, solve)
        else:
            solve(model)
        log_means = solutions[position][1]
        # Written around the saturated fit, so that terms of the order of N log N cancel on paper.
        there = counts > 0
        misfit = counts[there] @ (np.log(counts[there]) - log_means[there])
        misfit += newton.means(log_means, active).sum() - counts.sum()
        size = observed + missing
        return _stirling_remainder(size) - _stirling_remainder(missing) - misfit

    found = minimize_scalar(
        lambda position: -log_likelihood(position),
        bounds=(0, math.log1p(unseen) + 0.5),
        method="bounded",
        options={"xatol": 1e-6},
    )
    peak = max(0.0, found.x, key=log_likelihood)

    def excess(position: float) -> float:
        return log_likelihood(position) - log_likelihood(peak) + drop

    lower = 0.0 if excess(0.0) >= 0 else brentq(excess, 0.0, peak, xtol=1e-9)
    for reach in (0.5, 1, 2, 4, 8, 16):
        if excess(peak + reach) < 0:
            upper = math.expm1(brentq(excess, peak, peak + reach, xtol=1e-9))
            return observed + min(math.expm1(lower), unseen), observed + max(upper, unseen)
    return observed + min(math.expm1(lower), unseen), math.inf


def _stirling_remainder(n: float) -> float:
    """log n! - (n log n - n)."""
    if n > 1e4:
        return math.log(2 * math.pi * n) / 2 + 1 / (12 * n)
    return math.lgamma(n + 1) - n * math.log(n) + n if n > 0 else 0.0

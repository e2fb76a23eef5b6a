"""The size of a population from one register that counts how often each person appears.

Each model gives a person the rate L = exp(x b), or twice that for Chao and Zelterman, who fit only those seen
once or twice (van der Heijden and others 2003; Böhning and others 2013).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import InputError, NoEstimateError
from estimation.estimators.methods import Method
from estimation.estimators.regression.columns import Columns, gram
from estimation.estimators.regression.result import Regression, Rows, coefficients, maximise, misfit
from estimation.tables.frames import as_polars, counts_of, people_in
from estimation.threads import single_threaded

DESCRIBED = {
    "chao": Method("Chao's lower bound", "People's rates may differ in any way; the total is at least this."),
    "zelterman": Method("Zelterman", "The unseen have the Poisson rate of those seen once or twice."),
    "truncated-poisson": Method(
        "Truncated Poisson", "People with the same covariates appear at one steady rate."
    ),
    "truncated-geometric": Method(
        "Truncated geometric", "The rates of people with the same covariates vary exponentially."
    ),
}


@single_threaded
def one_register(
    frame: Any,
    times: str,
    *,
    method: str = "chao",
    covariates: Sequence[str] | None = None,
    count: str = "count",
) -> Regression:
    """The population, from a frame whose column `times` says how often the people of each row appear.

    method: "chao", "zelterman", "truncated-poisson" or "truncated-geometric".
    covariates: by default, every other column. Numeric columns stay numbers; the rest are categories.
    count: without a column named "count", each row is one person.
    """
    if method not in DESCRIBED:
        raise InputError(f"for one register the method must be one of {', '.join(DESCRIBED)}, not {method!r}")
    frame = as_polars(frame, "the table")
    if covariates is None:
        covariates = [other for other in frame.columns if other not in (times, count)]
    if len({times, count, *covariates}) < len(covariates) + 2:
        raise InputError("a column is named twice among the times, the covariates and the count")
    people = people_in(frame, count, "the table")
    repeats = _repeats(frame, times, people)
    used = people * (repeats <= 2) if method in ("chao", "zelterman") else people
    if not (used[repeats == 1].any() and used[repeats > 1].any()):
        again = "twice" if method in ("chao", "zelterman") else "more than once"
        raise NoEstimateError(
            f"{method} gives no estimate: it needs people seen once and people seen {again}"
        )
    columns = Columns.of(frame, covariates, used)
    x = columns.with_intercept()

    def height(point: Floats) -> float:
        value = used @ _likelihood(method, x @ point, repeats)[0]
        return float(value) if np.isfinite(value) else -np.inf

    def derivatives(point: Floats) -> tuple[Floats, Floats]:
        _, score, information = _likelihood(method, x @ point, repeats)
        return x.T @ (used * score), gram(x, used * information)

    point, covariance = maximise(height, derivatives, x.shape[1])
    odds, slope, chance = _unseen(method, x @ point)
    standing = used if method == "chao" else people
    rows = Rows(
        columns.labels, people, standing * odds, (x * (standing * slope)[:, None]).tocsr(), standing * chance
    )
    uncentre = np.eye(len(point))
    uncentre[0, 1:] = -columns.centres
    found = coefficients(["intercept", *columns.names], point, covariance, uncentre)
    model = method + f" on {', '.join(covariates)}" * bool(covariates)
    once = float(used @ np.exp(_likelihood(method, x @ point, np.ones_like(repeats))[0]))
    doubt = misfit({"seen once": (used[repeats == 1].sum(), once)}, used.sum())
    return Regression(model, found, height(point), rows, covariance, doubt)


def _repeats(frame: pl.DataFrame, times: str, people: Floats) -> Floats:
    repeats = counts_of(frame, times, "the table").to_numpy()
    if (bad := np.flatnonzero((people > 0) & ((repeats < 1) | (repeats % 1 > 0)))).size:
        raise InputError(
            f"the table, data row {bad[0] + 1}: {times} must be 1, 2, 3 and so on, not {repeats[bad[0]]:g}"
        )
    return np.maximum(repeats, 1)


def _likelihood(method: str, predictor: Floats, repeats: Floats) -> tuple[Floats, Floats, Floats]:
    """For one person: the log likelihood, its derivative by the predictor, and the information."""
    from scipy.special import expit, gammaln

    if method == "truncated-poisson":
        rate = np.exp(predictor)
        found = -np.expm1(-rate)
        height, mean = repeats * predictor - rate - np.log(found) - gammaln(repeats + 1), rate / found
        return height, repeats - mean, mean * (1 + rate - mean)
    again, log_stop = expit(predictor), -np.logaddexp(0, predictor)
    if method == "truncated-geometric":
        return (
            (repeats - 1) * predictor + repeats * log_stop,
            repeats - 1 - repeats * again,
            repeats * again * (1 - again),
        )
    return (repeats - 1) * predictor + log_stop, repeats - 1 - again, again * (1 - again)


def _unseen(method: str, predictor: Floats) -> tuple[Floats, Floats, Floats]:
    """For one person: the unseen that they stand for, its derivative, and their share of the variance."""
    rate = np.exp(np.clip(predictor, -100, 100)) * (2 if method in ("chao", "zelterman") else 1)
    if method == "truncated-geometric":
        return 1 / rate, -1 / rate, (1 + 1 / rate) / rate
    if method == "chao":
        odds = 1 / (rate + rate**2 / 2)
        return odds, -(rate + rate**2) * odds**2, (1 - np.exp(-rate) / odds) * (1 + odds) ** 2
    odds = np.exp(-rate) / -np.expm1(-rate)
    return odds, -rate * odds * (1 + odds), odds * (1 + odds)

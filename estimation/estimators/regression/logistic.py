"""The logistic model of Huggins (1989) and Alho (1990).

logit p(person i, list j) = a_j + x_i b_j, and the lists are independent given x. The likelihood is
conditional on being seen, which has the chance q_i, and N is the sum of 1 / q_i.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from estimation.arrays import Floats
from estimation.errors import InputError, NoEstimateError
from estimation.estimators.regression.columns import Columns, gram
from estimation.estimators.regression.result import Regression, Rows, coefficients, maximise, misfit
from estimation.tables.counts import memberships
from estimation.tables.frames import as_polars
from estimation.threads import single_threaded


def logistic(
    frame: Any,
    lists: Sequence[str],
    *,
    covariates: Sequence[str] | None = None,
    count: str = "count",
    shared_slopes: bool = False,
) -> Regression:
    """The Huggins-Alho model, from a frame as `CountTable.from_frame` takes it. Numbers stay numbers.

    shared_slopes: give each covariate one slope for all lists.
    """
    frame = as_polars(frame, "the table")
    if covariates is None:
        covariates = [other for other in frame.columns if other not in (*lists, count)]
    on, people = memberships(frame, lists, covariates, count, "the table")
    if people[on.sum(axis=1) > 1].sum() <= 0:
        raise NoEstimateError("logistic gives no estimate, because nobody is on more than one list")
    if not covariates and shared_slopes:
        raise InputError("there are no covariates whose slopes could be shared")
    columns = Columns.of(frame, covariates, people, 1 if shared_slopes else len(lists))
    counted = on * people[:, None]
    return Logistic(columns, lists, people, counted, shared_slopes).result(counted.T @ on)


class Logistic:
    """The fit to rows of `people`, of whom `on` [rows, lists] are on each list."""

    @single_threaded
    def __init__(
        self, columns: Columns, lists: Sequence[str], people: Floats, on: Floats, shared: bool
    ) -> None:
        from scipy import sparse

        self._people, self._on = people, on
        # The parameters are each list's intercept, and then each list's slopes, or the shared ones.
        self._which = which = np.ones((len(lists), 1)) if shared else np.eye(len(lists))
        ones = np.ones((len(people), 1))
        self._x = sparse.hstack(
            [sparse.kron(np.eye(len(lists)), ones), sparse.kron(which, columns.matrix)], "csr"
        )
        self._by_row = sparse.hstack([sparse.eye_array(len(people))] * len(lists), "csr")
        point, self.covariance = maximise(self._height, self._derivatives, self._x.shape[1])
        self.chances, self.found = self._chances(point)
        odds = (1 - self.found) / self.found
        slopes = self._weighted(self.chances) * (-people * odds / self.found)[:, None]
        self.rows = Rows(columns.labels, people, people * odds, slopes.tocsr(), people * odds / self.found)
        self._columns, self._lists, self._shared, self._point = columns, lists, shared, point

    def result(self, together: Floats) -> Regression:
        """together: [lists, lists], the people on each pair, by which the fit is checked."""
        columns, lists, count = self._columns, self._lists, len(self._lists)
        owners = [""] if self._shared else [f"{each}:" for each in lists]
        names = [*lists, *(owner + name for owner in owners for name in columns.names)]
        uncentre = np.eye(len(names))
        uncentre[:count, count:] = -np.kron(self._which, columns.centres[None])
        fitted = (self.chances.T * (self._people / self.found)) @ self.chances
        pairs = {
            f"on both {lists[first]} and {lists[second]}": (together[first, second], fitted[first, second])
            for first, second in combinations(range(count), 2)
        }
        return Regression(
            f"logistic on {', '.join(columns.labels.columns) or 'no covariates'}",
            coefficients(names, self._point, self.covariance, uncentre),
            self._height(self._point),
            self.rows,
            self.covariance,
            misfit(pairs, self._people.sum()),
        )

    def response(self, people: Floats, on: Floats) -> Floats:
        """To first order, the change of the unseen [draws, rows] for each draw's changes of these."""
        surplus = on - people[:, :, None] * (self.chances / self.found[:, None])
        scores = surplus.swapaxes(1, 2).reshape(len(people), -1) @ self._x
        return scores @ self.covariance @ self.rows.slopes.T + people * (1 / self.found - 1)

    def _logits(self, point: Floats) -> Floats:
        return (self._x @ point).reshape(-1, len(self._people)).T

    def _chances(self, point: Floats) -> tuple[Floats, Floats]:
        """Of being on each list, and on any."""
        log_off = -np.logaddexp(0, self._logits(point))
        return -np.expm1(log_off), -np.expm1(log_off.sum(axis=1))

    def _weighted(self, weights: Floats) -> Any:
        """For each row, the sum over the lists of its columns times `weights` [rows, lists]."""
        return (self._by_row * weights.T.ravel()) @ self._x

    def _height(self, point: Floats) -> float:
        logits = self._logits(point)
        any_list = np.logaddexp(0, logits).sum(axis=1)
        height = (self._on * logits).sum() - self._people @ (any_list + np.log(-np.expm1(-any_list)))
        return float(height) if np.isfinite(height) else -np.inf

    def _derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        chances, found = self._chances(point)
        means = chances * (self._people / found)[:, None]
        own = gram(self._x, (means * (1 - chances)).T.ravel())
        joint = gram(self._weighted(chances), self._people * (1 - found) / found**2)
        return self._x.T @ (self._on - means).T.ravel(), own - joint

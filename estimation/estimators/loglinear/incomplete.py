"""A log-linear model of a table whose covariates are partly missing, or held by only some lists.

EM shares each row among the cells that it fits and refits the model (van der Heijden and others). It crawls
when much is missing, so each step here is Newton's on the same likelihood, damped towards EM's. Errors come
from the observed information, which is that of the completed table less what the gaps hide (Louis 1982).
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import numpy as np

from estimation.arrays import Floats, Ints
from estimation.errors import InputError, NoEstimateError
from estimation.estimators.loglinear.design import Design
from estimation.estimators.loglinear.existence import design_rows
from estimation.tables.gaps import Gaps
from estimation.tables.terms import Model

MAX_PARAMETERS = 2_000
_ITERATIONS = 200
_LEAST_DAMPING = 1e-9


class Incomplete:
    """The fit, from a start. positive, start, log_means, means: [strata, histories]."""

    def __init__(self, gaps: Gaps, model: Model, design: Design, positive: np.ndarray, start: Floats) -> None:
        order = design.to_strata(np.arange(positive.size).reshape(design.blocks, design.cells))
        self._x = design_rows(design, np.ones_like(positive))[order.ravel()]
        if self._x.shape[1] > MAX_PARAMETERS:
            raise InputError(
                f"with missing covariates a model can have {MAX_PARAMETERS:,} parameters, not "
                f"{self._x.shape[1]:,}. Merge categories, or give the missing a label such as 'unknown'"
            )
        self.gaps, self._positive, self.log_means = gaps, positive, start
        self._seen = np.arange(positive.size) % positive.shape[1] > 0
        if not self._maximise() or not self._is_identified():
            raise NoEstimateError(
                f"model {model} gives no estimate: it rests on empty cells, or on how a covariate is spread "
                "among people who never have it. Leave out terms that join a covariate to its own list"
            )

    @property
    def means(self) -> Floats:
        return self._exp(self.log_means)

    @property
    def deviance(self) -> float:
        return max(2 * (self.gaps.best_log_likelihood - self.gaps.log_likelihood(self.means)), 0.0)

    def certain(self, group: Ints) -> Floats:
        """For each group of strata, the people seen who can be in no other."""
        within = self._within(np.ones(self.gaps.shape), group)
        return (within > 1 - 1e-9).T @ self.gaps.people

    def variances(self, group: Ints) -> Floats:
        """Of each group's estimate less its truth: from the parameters, the gaps and the unseen."""
        from scipy.linalg import solve_triangular

        within, slopes = self._within(self.means, group), self._slopes(group)
        chance = (within - within * within).T @ self.gaps.people + np.bincount(group, self.means[:, 0])
        blocks = (slopes[first : first + 1000].toarray().T for first in range(0, slopes.shape[0], 1000))
        parts = [(solve_triangular(self._root, block, lower=True) ** 2).sum(axis=0) for block in blocks]
        return np.maximum(np.concatenate(parts) + chance, 0)

    def _maximise(self) -> bool:
        from scipy.linalg import cho_solve

        gaps, damping = self.gaps, 1.0
        for _ in range(_ITERATIONS):
            means = self.means
            height, rows = gaps.log_likelihood(means), self._rows(means)
            residuals = gaps.spread(means).ravel() - means.ravel() * self._seen
            score, complete = self._x.T @ residuals, _gram(self._x, means.ravel() * self._seen)
            observed = _gram(rows, gaps.people) - _gram(self._x, residuals)
            observed += np.diag(1e-13 * complete.diagonal() + 1e-10)
            while damping < 1e9:
                with suppress(np.linalg.LinAlgError):
                    self._root = np.linalg.cholesky(observed + damping * complete)
                    step = cho_solve((self._root, True), score)
                    change = (self._x @ step).reshape(gaps.shape)
                    change *= 4 / max(np.abs(change[self._positive]).max(), 4)
                    if gaps.log_likelihood(self._exp(self.log_means + change)) > height - 1e-13 * abs(height):
                        break
                damping *= 10
            else:
                return False
            self.log_means = self.log_means + change
            if score @ step < 1e-8 and damping < 1e-5:
                return True
            damping = max(damping / 10, _LEAST_DAMPING)
        return False

    def _is_identified(self) -> bool:
        """Whether every stratum's size stands still in the directions that move nothing that is seen."""
        rows = self._rows(self.means)
        values, directions = np.linalg.eigh(_gram(rows, np.ones(rows.shape[0])))
        slopes = self._slopes(np.arange(self.gaps.shape[0])) @ directions[:, values < 1e-12 * values.max()]
        return bool((np.abs(slopes) < 0.01 + 1e-7 * self.gaps.people.sum()).all())

    def _exp(self, log_means: Floats) -> Floats:
        return np.exp(np.minimum(log_means, 200.0)) * self._positive

    def _matrix(self, means: Floats, columns: Ints, width: int) -> Any:
        from scipy import sparse

        places = (self.gaps.row, columns)
        return sparse.csr_array((self.gaps.shares(means), places), shape=(len(self.gaps.people), width))

    def _rows(self, means: Floats) -> Any:
        """Each row's mean of the design, over its cells."""
        return self._matrix(means, self.gaps.cell, means.size) @ self._x

    def _within(self, means: Floats, group: Ints) -> Any:
        """[rows, groups]: the chance that a person of the row is in the group."""
        return self._matrix(means, group[self.gaps.cell // self.gaps.shape[1]], int(group.max()) + 1)

    def _slopes(self, group: Ints) -> Any:
        """[groups, parameters]: the derivatives of each group's estimate."""
        from scipy import sparse

        means = self.means
        people = np.where(self._seen, self.gaps.spread(means).ravel(), means.ravel())
        sums = sparse.csr_array((people, (np.repeat(group, means.shape[1]), np.arange(means.size))))
        return (
            sums @ self._x - (self._within(means, group).T * self.gaps.people) @ self._rows(means)
        ).tocsr()


def _gram(matrix: Any, weights: Floats) -> Floats:
    return ((matrix.T * weights) @ matrix).toarray()

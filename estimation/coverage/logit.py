"""Logistic regression on a grid of cells, with a main effect for each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array
from scipy.special import expit

from estimation.arrays import Floats

FREE = 100.0  # The prior standard deviation of an effect that is left to the data.
_ITERATIONS = 100
_LONGEST_STEP = 2.0


class Logit:
    """The chance of an event in each cell. `spreads` are the prior deviations of each axis's effects.

    Arrays run through the grid with the last axis fastest. Counts may be weighted or fractional.
    """

    def __init__(
        self, shape: Sequence[int], spreads: Sequence[float], events: Floats, trials: Floats
    ) -> None:
        size, starts = math.prod(shape), np.cumsum([1, *shape])
        codes = np.indices(shape).reshape(len(shape), size) + starts[:-1, None]
        columns = np.vstack([np.zeros(size, dtype=int), codes]).T.ravel()
        rows = np.repeat(np.arange(size), len(shape) + 1)
        self._x = csr_array((np.ones(len(rows)), (rows, columns)), (size, starts[-1]))
        self._precision = np.maximum(np.repeat([FREE, *spreads], [1, *shape]), 1e-3) ** -2.0
        self._effects = self._maximise(events, trials, np.zeros(starts[-1]))
        self.log_odds: Floats = self._x @ self._effects
        self.chances: Floats = expit(self.log_odds)
        self._inverse = np.linalg.inv(self._information(self.chances, trials))

    def refit(self, events: Floats, trials: Floats) -> Floats:
        """The log-odds [table, cell] on other tables."""
        fits = [self._maximise(*table, self._effects) for table in zip(events, trials, strict=True)]
        return (self._x @ np.transpose(fits)).T

    def nudge(self, events: Floats, trials: Floats) -> Floats:
        """The same to first order, for tables near the fitted one."""
        scores = (events - trials * self.chances) @ self._x - self._precision * self._effects
        return self.log_odds + self._moved(scores)

    def draw_errors(self, draws: int, rng: np.random.Generator, squares: Floats | None = None) -> Floats:
        """Errors [draw, cell] of the log-odds, from what the priors hold back.

        With the sums of the `squares` of independent trials' weights, the errors of sampling are added.
        """
        scores = np.sqrt(self._precision) * rng.standard_normal((draws, len(self._precision)))
        if squares is not None:
            used = np.flatnonzero(squares > 0)
            spread = np.sqrt(squares * self.chances * (1 - self.chances))[used]
            scores += (spread * rng.standard_normal((draws, len(used)))) @ self._x[used]
        return self._moved(scores)

    def _moved(self, scores: Floats) -> Floats:
        return (self._x @ (self._inverse @ scores.T)).T

    def _information(self, chances: Floats, trials: Floats) -> Floats:
        weighted = self._x * (trials * chances * (1 - chances))[:, None]
        return (self._x.T @ weighted).toarray() + np.diag(self._precision)

    def _maximise(self, events: Floats, trials: Floats, effects: Floats) -> Floats:
        for _ in range(_ITERATIONS):
            chances = expit(self._x @ effects)
            score = self._x.T @ (events - trials * chances) - self._precision * effects
            step = np.linalg.solve(self._information(chances, trials), score)
            effects = effects + step / max(np.abs(self._x @ step).max() / _LONGEST_STEP, 1)
            if step @ score < 1e-7:
                break
        return effects

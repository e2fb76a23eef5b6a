"""A posterior of the total as the estimator of a run."""

from __future__ import annotations

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.estimators.bayes.posterior import Posterior
from estimation.estimators.capture import MODELS, Capture
from estimation.tables.counts import CountTable


class Pooled(Capture):
    """The posterior gives the number unseen. `guide` shares it among the strata, with its own errors."""

    def __init__(
        self, posterior: Posterior, table: CountTable, guide: Capture, method: str, assumption: str
    ) -> None:
        self.posterior, self.guide, self._counts = posterior, guide, table.counts.sum(axis=0)
        self.name, self.warnings = posterior.model, posterior.warnings
        self.method = f"{method} on capture histories corrected for linkage error"
        shared = " The strata share the unseen as under independent registers." * (len(table.counts) > 1)
        self.assumption = assumption + shared
        self._total, typical = posterior.estimate - posterior.observed, guide.typical_unseen()
        self._shares, self._scale = typical / typical.sum(), self._total / typical.sum()
        self.unseen = self._total * self._shares
        row = {"model": self.name, "estimate": posterior.estimate, "weight": 1.0, "chosen": True, "note": ""}
        self.models = pl.DataFrame([row], schema=MODELS)

    def response(self, changes: Floats) -> Floats:
        total = (1 + self._total) * changes.sum(axis=1) @ self.posterior.slopes
        return np.outer(total, self._shares) + self._between_strata(self.guide.response(changes))

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        total = rng.choice(self.posterior.sizes, draws, p=self.posterior.chances) - self.posterior.estimate
        chance, model = map(self._between_strata, self.guide.draw_errors(draws, rng))
        return np.outer(total, self._shares) + chance, model

    def limits(self, drawn: tuple[float, float], level: float) -> tuple[float, float]:
        lower, upper = self.posterior.interval(level=level)
        return lower - self.posterior.observed, upper - self.posterior.observed

    def typical_unseen(self) -> Floats:
        return max(self._total, 0.5) * self._shares

    def total_on(self, counts: Floats) -> float:
        """To first order, which spares a second run of the chains."""
        change = self.posterior.slopes @ (counts.sum(axis=0) - self._counts)
        return float(counts.sum() + max((1 + self._total) * np.exp(min(change, 20)) - 1, 0))

    def _between_strata(self, errors: Floats) -> Floats:
        """The guide's errors less their part in the total."""
        return self._scale * (errors - np.outer(errors.sum(axis=1), self._shares))

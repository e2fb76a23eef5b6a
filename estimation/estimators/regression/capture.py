"""The logistic model as the estimator of a run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.errors import NoEstimateError
from estimation.estimators.capture import MODELS, Capture
from estimation.estimators.loglinear.borrowing import borrow_overlap
from estimation.estimators.regression.columns import Columns
from estimation.estimators.regression.logistic import Logistic
from estimation.tables.counts import CountTable


class ByStratum(Capture):
    """Each stratum is a row. Labels that are all numbers stay numbers if they are ages or have fractions:
    other whole numbers are as likely to be the codes of areas."""

    def __init__(self, table: CountTable, age: str | None, assumption: str) -> None:
        self._table, self._age, self.assumption = table, age, assumption
        self._on = np.column_stack([table.on(name) for name in table.lists])
        frame, people = pl.DataFrame(table.groups(list(table.covariates))[1]), table.counts.sum(axis=1)
        numeric = [values for labels in frame if (values := _as_numbers(labels, age)) is not None]
        frame = frame.with_columns(numeric) if frame.width else pl.DataFrame({"all": [0]})
        # A single value of a number needs no overlap of its own.
        categories = set(table.covariates) - {values.name for values in numeric}
        table, borrowed = borrow_overlap(table, categories)
        columns = Columns.of(frame, list(table.covariates), people, len(table.lists))
        self._fit = Logistic(columns, table.lists, people, table.counts @ self._on, shared=False)
        self.result = result = self._fit.result((self._on.T * table.counts.sum(axis=0)) @ self._on)
        self.name, self.unseen, self.warnings = (
            result.model,
            self._fit.rows.unseen,
            (*borrowed, *result.warnings),
        )
        self.method = "Huggins-Alho logistic model on capture histories corrected for linkage error"
        row = {"model": self.name, "estimate": result.estimate, "weight": 1.0, "chosen": True, "note": ""}
        self.models = pl.DataFrame([row], schema=MODELS)

    def response(self, changes: Floats) -> Floats:
        return self._fit.response(changes.sum(axis=2), changes @ self._on)

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        rows, (values, directions) = self._fit.rows, np.linalg.eigh(self._fit.covariance)
        parameters = (rng.standard_normal((draws, len(values))) * np.sqrt(np.abs(values))) @ directions.T
        errors = parameters @ rows.slopes.T + np.sqrt(rows.chance) * rng.standard_normal(
            (draws, len(rows.seen))
        )
        return errors, np.zeros_like(errors)

    def limits(self, drawn: tuple[float, float], level: float) -> tuple[float, float]:
        lower, upper = self.result.interval(level=level)
        return lower - self._table.observed, upper - self._table.observed

    def total_on(self, counts: Floats) -> float | None:
        try:
            other = ByStratum(replace(self._table, counts=counts, noise=None), self._age, self.assumption)
        except NoEstimateError:
            return None
        return other.result.estimate


def _as_numbers(labels: pl.Series, age: str | None) -> pl.Series | None:
    values = labels.cast(pl.Float64, strict=False)
    if values.has_nulls() or not values.is_finite().all():
        return None
    return values if labels.name.casefold() == (age or "age").casefold() or (values % 1 != 0).any() else None

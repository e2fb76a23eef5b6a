"""Log-linear models of one table in the order of a criterion, and the stepwise search among them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.estimators.loglinear.fit import Fit, fit_model
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model
from estimation.threads import in_threads

CRITERIA = {"aic": "aic", "bic": "bic", "g2df": "deviance_per_df"}
MAX_MODELS = 2_000
MAX_RIVALS = 20
_CELLS_KEPT = 1_000_000
_FIGURES = ("estimate", "se", "deviance", "df", "deviance_per_df", "aic", "bic", "parameters")
_SCHEMA: dict[str, Any] = {"model": pl.String, **dict.fromkeys(_FIGURES, pl.Float64), "note": pl.String}
_SCHEMA |= {"df": pl.Int64, "parameters": pl.Int64}
Weighted = tuple[tuple[Fit, float], ...]


class Ranking:
    """The figures of the models tried so far. Only the first few fits are kept, for they can be large."""

    def __init__(self, table: CountTable, criterion: str, allow_fragile: bool) -> None:
        if criterion not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {criterion!r}")
        self.table, self.criterion, self.allow_fragile = table, criterion, allow_fragile
        self.rows: dict[Model, dict[str, Any]] = {}
        self.unfinished = False
        self._fits: dict[Model, Fit] = {}

    def add(self, *models: Model, searched: bool = False) -> None:
        """searched: the user did not ask for these models, so one is set aside if it makes no sense."""
        size = self.table.counts.size
        room = max(min(_CELLS_KEPT // size, 128), 1) - len(self._fits)

        def tried(place: int) -> tuple[Model, dict[str, Any], Fit | None]:
            model = models[place]
            try:
                fit = fit_model(self.table, model)
                if searched and (fit.curvature < 0).any():
                    raise NoEstimateError(
                        "its heterogeneity comes out below zero, which no mix of people gives"
                    )
                row = {name: getattr(fit, name) for name in _FIGURES} | {"note": fit.fragility}
            except (NoEstimateError, InputError) as error:
                if isinstance(error, InputError) and not searched:
                    raise
                return model, {"note": str(error).removeprefix(f"model {model} ")}, None
            # Its neighbours' fits start from its bends.
            return replace(model, bends=fit.model.bends), row, fit if place < room else None

        for model, row, fit in in_threads(tried, range(len(models)), size):
            self.rows[model] = {"model": str(model), **row}
            if fit is not None:
                self._fits[model] = fit

    def search(self, steps: Callable[[Model], Iterable[Model]], *, exhaustive: bool = False) -> None:
        """Go on from the best model so far to its best step, until none is better; or to every step."""
        expanded: set[Model] = set()
        queue = (self.eligible() or list(self.rows))[:1]
        while queue and len(self.rows) < MAX_MODELS:
            expanded.add(current := queue.pop())
            self.add(*dict.fromkeys(m for m in steps(current) if m not in self.rows), searched=True)
            queue = [
                model for model in (self.rows if exhaustive else self.eligible()[:1]) if model not in expanded
            ]
        self.unfinished = bool(queue)

    def evidence(self, model: Model) -> float:
        """What the weights follow: AIC, or BIC if that is the criterion."""
        return self.rows[model]["bic" if self.criterion == "bic" else "aic"]

    def ranked(self) -> list[Model]:
        def key(model: Model) -> tuple[bool, float, int]:
            row = self.rows[model]
            score = row.get(CRITERIA[self.criterion], math.nan)
            return "estimate" not in row, math.inf if math.isnan(score) else round(score, 6), len(model.terms)

        return sorted(self.rows, key=key)

    def fitted(self) -> list[Model]:
        return [model for model in self.ranked() if "estimate" in self.rows[model]]

    def sound(self) -> list[Model]:
        """Best first, without the fragile models unless those are allowed."""
        return [model for model in self.fitted() if self.allow_fragile or not self.rows[model]["note"]]

    def eligible(self) -> list[Model]:
        return self.sound() or self.fitted()

    def weights(self, models: Sequence[Model]) -> dict[Model, float]:
        """Akaike's weights, relative to the greatest."""
        least = min(map(self.evidence, models), default=0.0)
        return {model: math.exp((least - self.evidence(model)) / 2) for model in models}

    def rivals(self, models: Sequence[Model], small_sample: bool = False) -> Weighted:
        """The first model's fit and those that carry nearly all of the weight, which then sums to 1."""
        weights = self.weights(models)
        others = sorted((model for model in models[1:] if weights[model] > 1e-3), key=self.evidence)
        kept = [*models[:1], *others][:MAX_RIVALS]
        share = sum(weights[model] for model in kept)
        return tuple((self.fit(model, small_sample), weights[model] / share) for model in kept)

    def fit(self, model: Model, small_sample: bool = False) -> Fit:
        if small_sample and not model.heterogeneity:
            return fit_model(self.table, model, small_sample=True)
        return self._fits.get(model) or fit_model(self.table, model)

    def frame(self) -> pl.DataFrame:
        ranked, eligible = self.ranked(), self.eligible()
        weights = self.weights(eligible)
        total = sum(weights.values())
        return pl.DataFrame([self.rows[model] for model in ranked], schema=_SCHEMA).with_columns(
            pl.col("deviance_per_df").fill_nan(None),
            weight=pl.Series([weights.get(model, 0.0) / total for model in ranked]),
            chosen=pl.Series([model == eligible[0] for model in ranked]),
        )

"""Which log-linear model is fitted: the user's, or one chosen from the table."""

from __future__ import annotations

from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import polars as pl

import estimation
from estimation import CountTable
from estimation.estimators.loglinear.borrowing import borrow_overlap
from estimation.estimators.loglinear.capture import UNION, Capture, objection_to
from estimation.estimators.loglinear.diagnostics import deviances
from estimation.settings import PopulationSettings
from estimation.tables.terms import Model
from pipelines.errors import InputError, NoEstimateError

PLAIN = 30.0  # A gain in the criterion that no other term would explain away.
_MODELS: dict[str, Any] = {
    "model": pl.String,
    **dict.fromkeys(("estimate", "deviance"), pl.Float64),
    "df": pl.Int64,
}
_MODELS |= {**dict.fromkeys(("aic", "bic", "weight"), pl.Float64), "chosen": pl.Boolean, "note": pl.String}


def fit_capture(table: CountTable, settings: PopulationSettings) -> Capture:
    """Fit the given model, or choose one that rests neither on a nearly empty cell nor on linkage noise."""
    if settings.model is not None and settings.model.strip().casefold() == UNION:
        row = {"model": UNION, "estimate": table.observed, "weight": 1.0, "chosen": True, "note": ""}
        warning = "the model is the union, so the estimate leaves out everybody who is on no register"
        return Capture(table, None, (), pl.DataFrame([row], schema=_MODELS), (warning,))

    table, borrowed = borrow_overlap(table)
    independence = Model((*((name,) for name in table.lists), tuple(table.covariates)))
    if settings.model is None:
        base = _starting_model(table, independence, settings.criterion)
        choice = estimation.choose_model(table, criterion=settings.criterion, base=base)
        if objection_to(choice.fit):
            choice = estimation.compare_models(table, [independence])
        fit, models, warnings = choice.fit, choice.models, choice.warnings
        if base != independence and fit.model != independence:
            plain = estimation.compare_models(table, [independence]).models
            models = pl.concat([models, plain.with_columns(weight=0.0, chosen=False)])
        rivals = tuple(
            (rival.unseen, weight) for rival, weight in choice.rivals[1:] if not objection_to(rival)
        )
    else:
        try:
            fit = estimation.fit_model(table, settings.model)
        except estimation.InputError as error:
            raise InputError(f"model.terms: {error}") from error
        beside = dict.fromkeys([fit.model, independence])
        models = estimation.compare_models(
            table, beside, criterion=settings.criterion, allow_fragile=True
        ).models
        models, rivals, warnings = (
            models.with_columns(chosen=pl.col("model") == str(fit.model)),
            (),
            fit.warnings,
        )
    if objection := objection_to(fit):
        remedy = (
            "Use a simpler model"
            if settings.model
            else "The registers overlap too little, or too uncertainly"
        )
        raise NoEstimateError(f"model {fit.model} gives no estimate to trust, because {objection}. {remedy}")
    return Capture(table, fit, rivals, models.select(*_MODELS), (*borrowed, *warnings))


def _starting_model(table: CountTable, independence: Model, criterion: str) -> Model:
    """Independence, with the effects of covariates on coverage that are too plain to be worth a search."""
    penalty = np.log(max(table.observed, 8)) if criterion == "bic" else 2
    terms = list(independence.generators)
    for name, covariate in product(table.lists, table.covariates):
        on, category = table.on(name), table.groups([covariate])[0]
        found_by_others = np.arange(len(on)) != on.argmax()
        sides = np.array(
            [np.bincount(category, table.counts @ (side & found_by_others)) for side in (on, ~on)]
        )
        alike = np.outer(sides.sum(axis=1), sides.sum(axis=0)) / max(sides.sum(), 1e-300)
        if deviances(sides, alike).sum() > penalty * (sides.shape[1] - 1) + PLAIN:
            terms.append((name, covariate))
    model = Model.of(terms, [*table.lists, *table.covariates])
    with suppress(estimation.NoEstimateError, estimation.InputError):
        if model != independence and not estimation.fit_model(table, model).fragility:
            return model
    return independence

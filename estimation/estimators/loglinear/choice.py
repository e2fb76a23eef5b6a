"""Which log-linear model is fitted: the user's, or one chosen from the table."""

from __future__ import annotations

from contextlib import suppress
from itertools import product

import numpy as np
import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.estimators.capture import MODELS
from estimation.estimators.loglinear.borrowing import borrow_overlap
from estimation.estimators.loglinear.capture import LogLinear
from estimation.estimators.loglinear.diagnostics import deviances
from estimation.estimators.loglinear.fit import Fit, fit_model, objection_to
from estimation.estimators.loglinear.selection import Choice, choose_model, compare_models, free_strata
from estimation.settings import PopulationSettings
from estimation.tables.counts import CountTable
from estimation.tables.terms import HETEROGENEITY, Model, parse_model, with_heterogeneity

PLAIN = 30.0  # A gain in the criterion that no other term would explain away.


def fit_loglinear(table: CountTable, settings: PopulationSettings) -> LogLinear:
    """Fit the given model, or choose one that rests neither on a nearly empty cell nor on linkage noise."""
    table, borrowed = borrow_overlap(table)
    independence, form = free_strata(table), settings.method * (settings.method in HETEROGENEITY)
    spanned: Choice | Fit | None = None
    if settings.model is None and not form:
        base = _starting_model(table, independence, settings.criterion)
        choice = choose_model(table, criterion=settings.criterion, base=base)
        if objection_to(choice.fit):
            choice = compare_models(table, [independence])
        fit, models, warnings = choice.fit, choice.models, choice.warnings
        spanned = choice if len(table.lists) > 2 else None
        if base != independence and fit.model != independence:
            plain = compare_models(table, [independence]).models
            models = pl.concat([models, plain.with_columns(weight=0.0, chosen=False)])
        rivals = tuple(
            (rival.unseen, weight) for rival, weight in choice.rivals[1:] if not objection_to(rival)
        )
    else:
        try:
            terms = settings.model or _starting_model(table, independence, settings.criterion)
            fit = fit_model(
                table, with_heterogeneity(parse_model(terms, table.lists, (*table.covariates,)), form)
            )
        except InputError as error:
            raise InputError(f"model.{'terms' if settings.model else 'method'}: {error}") from error
        spanned = fit if fit.model.heterogeneity else None
        beside = dict.fromkeys([fit.model, independence])
        models = compare_models(table, beside, criterion=settings.criterion, allow_fragile=True).models
        models, rivals, warnings = (
            models.with_columns(chosen=pl.col("model") == str(fit.model)),
            (),
            fit.warnings,
        )
    if objection := objection_to(fit):
        remedy = (
            "Use a simpler model"
            if settings.model or form
            else "The registers overlap too little, or too uncertainly"
        )
        raise NoEstimateError(f"model {fit.model} gives no estimate to trust, because {objection}. {remedy}")
    return LogLinear(fit, rivals, models.select(*MODELS), (*borrowed, *warnings), spanned)


def fit_independent(table: CountTable, settings: PopulationSettings) -> LogLinear:
    """Independent registers, with the plain effects of the covariates on their coverage."""
    table = borrow_overlap(table)[0]
    fit = fit_model(table, _starting_model(table, free_strata(table), settings.criterion))
    return LogLinear(fit, (), pl.DataFrame(schema=MODELS), ())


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
    with suppress(NoEstimateError, InputError):
        if model != independence and not fit_model(table, model).fragility:
            return model
    return independence

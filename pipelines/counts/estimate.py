"""The work of `popsize estimate`: from a table of capture histories to every figure that was asked for."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import combinations
from typing import Any

import polars as pl

import estimation
from estimation import Choice, CountTable, Fit
from estimation.estimators.loglinear.selection import free_strata
from estimation.tables.counts import labelled
from estimation.tables.labels import respell
from estimation.tables.terms import Model, parse_model, with_heterogeneity
from pipelines.errors import InputError

_CLOSED_FORMS = {"union": estimation.observed_union, "triple-system": estimation.triple_system}
FIT_FIGURES = ("deviance", "df", "deviance_per_df", "aic", "bic", "parameters", "status")
Frames = dict[str, pl.DataFrame]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The command's options. models: none to search, one to fit, or several to compare."""

    method: str = "loglinear"
    models: tuple[str, ...] = ()
    criterion: str = "aic"
    base: str | None = None
    allow_fragile: bool = False
    small_sample: bool = False
    level: float = 0.95
    draws: int | None = None
    seed: int = 1
    by: Sequence[str] | None = None
    strata: bool = False
    residuals: bool = False
    odds_ratios: Sequence[float] | None = None
    inflation: Sequence[float] | None = None
    shared_slopes: bool = False
    effective_draws: int | None = None
    max_unseen: float | None = None

    def options_of_a_fit(self) -> dict[str, Any]:
        """The options that only a log-linear model can meet, each true if it was given."""
        return {
            "--small-sample": self.small_sample,
            "--bootstrap": self.draws is not None,
            "--residuals": self.residuals,
            "--odds-ratios": self.odds_ratios,
            "--inflation": self.inflation,
        }


def estimate_table(table: CountTable, request: Request) -> tuple[dict[str, Any], Frames]:
    """The result as plain values, and the frames "strata" and "residuals" where they were asked for."""
    if request.base is not None and request.models:
        raise InputError("--base belongs to the search, so it cannot go with --model")
    by = list(table.covariates)
    if request.by is not None:
        spelling = respell(request.by, by)
        by = [spelling.get(name, name) for name in request.by]
        table.groups(by)
    word = request.models[0].strip().casefold() if len(request.models) == 1 else ""
    if word in _CLOSED_FORMS and word not in table.sizes:
        result, frames = _closed_form(table, word, request, by)
    else:
        result, frames = _log_linear(table, request, by)
    about = {"observed": table.observed, "lists": list(table.lists), "covariates": list(table.covariates)}
    return result | about, frames


def _closed_form(
    table: CountTable, name: str, request: Request, by: Sequence[str]
) -> tuple[dict[str, Any], Frames]:
    needs_fit = request.options_of_a_fit() | {
        f"--method {request.method}": request.method != "loglinear",
        "--by or --out": name != "union" and (request.by or request.strata),
    }
    for option, given in needs_fit.items():
        if given:
            raise InputError(f"{option} needs a log-linear model, not --model {name}")
    found = _CLOSED_FORMS[name](table, level=request.level)
    result = asdict(found) | dict.fromkeys(FIT_FIGURES) | {"model": name, "warnings": list(found.warnings)}
    result["interval"] = "none" if name == "union" else "delta method"
    if not (request.by or request.strata):
        return result, {}
    table.require_complete("the union by stratum")
    labels, seen = table.groups(by)[1], table.observed_by(by)
    return result, {
        "strata": labelled(labels, observed=seen, estimate=seen, se=0 * seen, lower=seen, upper=seen)
    }


def _log_linear(table: CountTable, request: Request, by: Sequence[str]) -> tuple[dict[str, Any], Frames]:
    models = _named_models(table, request)
    outcome = _fit_or_choose(table, models, request)
    fit = outcome.fit if isinstance(outcome, Choice) else outcome
    warnings, rivalled = list(outcome.warnings), isinstance(outcome, Choice) and len(outcome.rivals) > 1
    errors: Fit | Choice | estimation.Bootstrap = outcome
    interval = fit.interval_method
    if isinstance(outcome, Choice) and outcome.widened:
        interval += ", widened for model uncertainty"
    if request.draws is not None:
        table.require_complete("--bootstrap")
        errors = estimation.bootstrap(outcome, draws=request.draws, seed=request.seed)
        interval = f"bootstrap of {request.draws:,} draws" + ", each choosing its model" * rivalled
        if isinstance(outcome, Choice) and outcome.alternatives:
            warnings.append(
                "the bootstrap keeps to the chosen assumption; the default interval spans the others too"
            )
        if errors.failures:
            warnings.append(
                f"{errors.failures:,} of {request.draws:,} bootstrap draws gave no estimate; they count as "
                "infinite in the interval and are left out of the standard error"
            )
    lower, upper = errors.interval(level=request.level)
    result: dict[str, Any] = {"estimate": fit.estimate, "se": errors.se, "lower": lower, "upper": upper}
    result |= {"level": request.level, "interval": interval, "model": str(fit.model)}
    result |= {name: getattr(fit, name) for name in FIT_FIGURES} | {"warnings": warnings}
    if isinstance(outcome, Choice):
        limits = dict(zip(("lower", "upper"), fit.interval(level=request.level), strict=True))
        result |= {"given_model": {"se": fit.se, **limits}, "criterion": outcome.criterion}
        result |= {"spread": outcome.spread, "models": outcome.models.to_dicts()}
        if outcome.alternatives:
            result["assumptions"] = outcome.assumptions(level=request.level).to_dicts()
    if fit.model.heterogeneity:
        result["heterogeneity"] = fit.curvature.tolist()
    if len(request.models) > 1:
        result["tests"] = _nested_tests(table, models)
    frames = {"residuals": fit.residuals()} if request.residuals else {}
    if request.by or request.strata:
        frames["strata"] = errors.strata(by, level=request.level)
    return result | _sensitivity(fit, request), frames


def _named_models(table: CountTable, request: Request) -> list[Model]:
    """The models to fit or compare. None asks for a search, from `--base` if the method has heterogeneity."""
    models = [parse_model(model, table.lists, tuple(table.covariates)) for model in request.models]
    if request.method == "loglinear" or request.base is not None:
        return models
    plain = parse_model(free_strata(table), table.lists, tuple(table.covariates))
    return [with_heterogeneity(model, request.method) for model in models or [plain]]


def _fit_or_choose(table: CountTable, models: Sequence[Model], request: Request) -> Fit | Choice:
    if len(models) == 1:
        return estimation.fit_model(table, models[0], small_sample=request.small_sample)
    options: dict[str, Any] = {
        name: getattr(request, name) for name in ("criterion", "allow_fragile", "small_sample")
    }
    if models:
        return estimation.compare_models(table, models, **options)
    base = None if request.base is None else parse_model(request.base, table.lists, tuple(table.covariates))
    if base is not None and request.method != "loglinear":
        base = with_heterogeneity(base, request.method)
    return estimation.choose_model(table, base=base, **options)


def _nested_tests(table: CountTable, models: Sequence[Model]) -> list[dict[str, Any]]:
    fits = []
    for model in models:
        with suppress(estimation.NoEstimateError):
            fits.append(estimation.fit_model(table, model))
    return [
        {"smaller": str(small.model), "larger": str(large.model)}
        | asdict(estimation.likelihood_ratio_test(small, large))
        for small, large in combinations(sorted(fits, key=lambda fit: fit.parameters), 2)
        if small.model.within(large.model) and small.parameters < large.parameters
    ]


def _sensitivity(fit: Fit, request: Request) -> dict[str, Any]:
    found, lists = {}, fit.table.lists
    if ratios := request.odds_ratios:
        frames = [
            estimation.dependence_sensitivity(fit, *pair, odds_ratios=ratios)
            for pair in combinations(lists, 2)
        ]
        found["dependence"] = pl.concat(frames).to_dicts()
    if shares := request.inflation:
        frames = [estimation.inflation_sensitivity(fit, name, shares=shares) for name in lists]
        found["inflation"] = pl.concat(frames).to_dicts()
    return found

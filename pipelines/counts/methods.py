"""The work of `popsize estimate --method`: one estimator on a file's rows, or all that apply."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import polars as pl

import estimation
from estimation import CountTable, Posterior, Regression
from estimation.estimators.methods import COMPARISON, DESCRIBED, Method, applying
from estimation.estimators.regression.one_register import DESCRIBED as ONE_REGISTER
from estimation.settings import WITH_TERMS
from estimation.tables.counts import memberships
from estimation.tables.frames import listing
from estimation.tables.labels import respell
from estimation.uncertainty.intervals import normal_quantile
from pipelines.counts.estimate import FIT_FIGURES, Frames, Request, estimate_table
from pipelines.counts.histories import Rows
from pipelines.errors import InputError, NoEstimateError
from pipelines.readers.options import Warn

Outcome = tuple[dict[str, Any], Frames]


def estimate_lists(rows: Rows, lists: Sequence[str], request: Request, warn: Warn) -> Outcome:
    _check(request, DESCRIBED, "--lists")
    if not request.models and request.base is None:
        lists = _occupied(rows, lists, warn)
    named = request.models or request.base is not None
    as_they_are = rows.covariates if named else _grouping(rows, request) if request.by else ()

    @cache
    def table() -> CountTable:
        return rows.table(lists, as_they_are, warn)

    def by_method(request: Request) -> Outcome:
        if request.method in WITH_TERMS:
            return estimate_table(table(), request)
        _refuse_options(request, request.method)
        if request.method == "logistic":
            found = estimation.logistic(
                rows.with_numbers(), lists, covariates=rows.covariates, shared_slopes=request.shared_slopes
            )
            return _regression(found, rows, request, lists)
        pooled = CountTable.from_frame(rows.frame, lists, covariates=[], name=str(rows.path))
        if request.method == "graph-average":
            return _posterior(
                estimation.graph_average(pooled, max_unseen=request.max_unseen), rows, request, lists
            )
        options = {"effective_draws": request.effective_draws} if request.effective_draws is not None else {}
        return _posterior(estimation.latent_class(pooled, seed=request.seed, **options), rows, request, lists)

    return _one_or_all(
        by_method, request, {name: DESCRIBED[name] for name in applying(len(lists), len(rows.covariates))}
    )


def estimate_times(rows: Rows, times: str, request: Request) -> Outcome:
    _check(request, ONE_REGISTER, "--times")
    _refuse_options(request, "--times")

    def by_method(request: Request) -> Outcome:
        found = estimation.one_register(
            rows.with_numbers(), times, method=request.method, covariates=rows.covariates
        )
        result, frames = _regression(found, rows, request, [])
        if request.method == "chao":
            result["warnings"].append(
                "Chao's estimate is a lower bound: if people differ much, the total is above it"
            )
        return result, frames

    return _one_or_all(by_method, request, ONE_REGISTER)


def _check(request: Request, known: Mapping[str, Method], option: str) -> None:
    normal_quantile(request.level)
    if request.method not in (*known, "all"):
        raise InputError(
            f"with {option}, --method must be one of {', '.join(known)} or all, not {request.method!r}"
        )
    own = {
        "logistic": ("--shared-slopes", request.shared_slopes),
        "graph-average": ("--max-unseen", request.max_unseen is not None),
        "latent-class": ("--effective-draws", request.effective_draws is not None),
    }
    for method, (name, given) in own.items():
        if given and (request.method not in (method, "all") or method not in known):
            raise InputError(f"{name} belongs to --method {method}")


def _refuse_options(request: Request, method: str) -> None:
    given = {"--model": request.models, "--base": request.base is not None, **request.options_of_a_fit()}
    if method in ("latent-class", "graph-average"):
        given["--by or --out"] = request.by or request.strata
    for option in filter(given.get, given):
        raise InputError(f"{option} needs a log-linear model, not {method}")


def _occupied(rows: Rows, lists: Sequence[str], warn: Warn) -> Sequence[str]:
    """A list with nobody on it says nothing of the total."""
    on, people = memberships(rows.frame, lists, rows.covariates, "count", str(rows.path))
    empty = [name for name, size in zip(lists, people @ on, strict=True) if size == 0]
    if not empty or len(lists) - len(empty) < 2:
        return lists
    warn(f"these lists hold nobody and were left out: {listing(empty)}")
    return [name for name in lists if name not in empty]


def _one_or_all(
    by_method: Callable[[Request], Outcome], request: Request, methods: Mapping[str, Method]
) -> Outcome:
    """For "all", the first method that gives an estimate leads, and `methods` compares them."""
    if request.method != "all":
        result, frames = by_method(request)
        return {"method": request.method} | result, frames
    plain = Request(level=request.level, seed=request.seed, shared_slopes=request.shared_slopes)
    plain = replace(plain, max_unseen=request.max_unseen, effective_draws=request.effective_draws)
    compared: list[dict[str, Any]] = []
    outcomes, errors = [], []
    for name, described in methods.items():
        row = dict.fromkeys(COMPARISON) | {"method": name, **described._asdict()}
        try:
            outcomes.append(by_method(replace(plain if compared else request, method=name)))
            result = outcomes[-1][0]
            row |= {key: result[key] for key in ("model", "estimate", "lower", "upper")}
            row["note"] = "; ".join(result["warnings"])
        except (InputError, NoEstimateError) as error:
            # The options are the first method's, so they cannot be met without it.
            if not compared and replace(request, method=plain.method) != plain:
                raise
            errors.append(error)
            row["note"] = str(error)
        compared.append(row)
    if not outcomes:
        raise errors[0]
    return {"method": "all"} | outcomes[0][0] | {"methods": compared}, outcomes[0][1]


def _grouping(rows: Rows, request: Request) -> list[str]:
    if request.by is None:
        return rows.covariates
    spelling = respell(request.by, rows.covariates)
    return [spelling.get(name, name) for name in request.by]


def _common(
    found: Posterior | Regression, request: Request, interval: str, lists: Sequence[str]
) -> dict[str, Any]:
    lower, upper = found.interval(level=request.level)
    result: dict[str, Any] = {
        "estimate": found.estimate,
        "se": found.se,
        "lower": lower,
        "upper": upper,
        "level": request.level,
    }
    result |= {"interval": interval, "model": found.model, **dict.fromkeys(FIT_FIGURES)}
    return result | {"warnings": list(found.warnings), "observed": found.observed, "lists": list(lists)}


def _posterior(found: Posterior, rows: Rows, request: Request, lists: Sequence[str]) -> Outcome:
    result = _common(found, request, "credible, about the posterior median", lists)
    if rows.covariates:
        result["warnings"].append(
            f"{request.method} takes no covariates: it summed over {listing(rows.covariates)}"
        )
    return result | {"covariates": [], "mean": found.mean, **found.diagnostics}, {}


def _regression(found: Regression, rows: Rows, request: Request, lists: Sequence[str]) -> Outcome:
    result = _common(found, request, "log-normal", lists)
    result |= {"aic": found.aic, "parameters": found.parameters, "log_likelihood": found.log_likelihood}
    result |= {"covariates": rows.covariates, "numbers": list(rows.numbers)}
    result["coefficients"] = found.coefficients.to_dicts()
    frames: dict[str, pl.DataFrame] = {}
    if request.by or request.strata:
        frames["strata"] = found.strata(_grouping(rows, request), level=request.level)
    return result, frames

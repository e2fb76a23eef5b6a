"""Comparing log-linear models and choosing one."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.estimators.loglinear.diagnostics import chi_square_tail
from estimation.estimators.loglinear.fit import Fit, fit_model, overdispersion
from estimation.tables.counts import CountTable
from estimation.tables.terms import Model, neighbours, parse_model
from estimation.uncertainty.intervals import mixture_interval

CRITERIA = {"aic": "aic", "bic": "bic", "g2df": "deviance_per_df"}
MAX_MODELS = 2_000
MAX_RIVALS = 20
PLAUSIBLE = 6.0  # a model this far behind has a twentieth of the weight
_FIGURES = ("estimate", "se", "deviance", "df", "deviance_per_df", "aic", "bic", "parameters")
_SCHEMA: dict[str, Any] = {"model": pl.String, **dict.fromkeys(_FIGURES, pl.Float64), "note": pl.String}
_SCHEMA |= {"df": pl.Int64, "parameters": pl.Int64}


@dataclass(frozen=True, eq=False)
class Choice:
    """The outcome of a comparison of models.

    fit: the chosen model. models: `model, estimate, se, deviance, df, deviance_per_df, aic, bic, parameters,
        note, weight, chosen`, best first. The note says why a model is fragile or has no estimate.
    rivals: the fits that carry nearly all of the weight, the chosen one first, with weights that sum to 1.
    spread: the lowest and highest estimate of the plausible models, those within 6 of the chosen one's AIC
        (or BIC, if that is the criterion).
    """

    fit: Fit
    criterion: str
    models: pl.DataFrame
    rivals: tuple[tuple[Fit, float], ...]
    spread: tuple[float, float]
    warnings: tuple[str, ...]

    @property
    def widened(self) -> bool:
        """Whether errors and limits go beyond the chosen model's own, for its rivals or its lack of fit."""
        return len(self.rivals) > 1 or overdispersion(self.fit) > 1

    @property
    def se(self) -> float:
        """The root mean square error about the chosen estimate, over the rivals."""
        return self.strata(())["se"][0]

    def interval(self, *, level: float = 0.95) -> tuple[float, float]:
        """The chosen model's limits, widened as in `strata`."""
        lower, upper = self.fit.interval(level=level)
        if not self.widened:
            return lower, upper
        total = self.strata((), level=level)
        return min(lower, total["lower"][0]), max(upper, total["upper"][0])

    def strata(self, by: Sequence[str] | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """As `Fit.strata`, with limits widened to those of the weighted mixture of the rivals.

        A model that fits badly enters with its variance multiplied by G²/df.
        """
        own = self.fit.strata(by, level=level)
        if not self.widened:
            return own
        table, (fits, shares) = self.fit.table, zip(*self.rivals, strict=True)
        group, weights = table.groups(list(table.covariates) if by is None else by)[0], np.array(shares)
        unseen = np.array([np.bincount(group, fit.unseen) for fit in fits])
        variances = np.array([fit.variances(by) * overdispersion(fit) for fit in fits])
        lower, upper = mixture_interval(own["observed"].to_numpy(), unseen, variances, weights, level)
        return own.with_columns(
            se=np.maximum(weights @ (variances + (unseen - unseen[0]) ** 2), variances[0]) ** 0.5,
            lower=np.minimum(lower, own["lower"].to_numpy()),
            upper=np.maximum(upper, own["upper"].to_numpy()),
        )


@dataclass(frozen=True)
class LikelihoodRatio:
    statistic: float
    df: int
    p_value: float


def likelihood_ratio_test(first: Fit, second: Fit) -> LikelihoodRatio:
    """The test of the smaller of two nested models against the larger."""
    small, large = sorted((first, second), key=lambda fit: fit.parameters)
    if not np.array_equal(small.table.counts, large.table.counts):
        raise InputError("a likelihood-ratio test needs two fits to the same table")
    if not small.model.terms < large.model.terms or small.parameters == large.parameters:
        raise InputError(f"neither of the models {small.model} and {large.model} lies inside the other")
    statistic, df = max(small.deviance - large.deviance, 0.0), large.parameters - small.parameters
    return LikelihoodRatio(statistic, df, chi_square_tail(statistic, df))


def compare_models(
    table: CountTable,
    models: Iterable[str | Model],
    *,
    criterion: str = "aic",
    allow_fragile: bool = False,
    small_sample: bool = False,
) -> Choice:
    """Rank the given models by "aic", "bic" or "g2df" and choose the best that is not fragile."""
    ranking = _Ranking(table, criterion, allow_fragile)
    for model in models:
        ranking.add(parse_model(model, table.lists, tuple(table.covariates)))
    if not ranking.rows:
        raise InputError("there are no models to compare")
    return ranking.choice(small_sample)


def choose_model(
    table: CountTable,
    *,
    criterion: str = "aic",
    base: str | Model | None = None,
    allow_fragile: bool = False,
    small_sample: bool = False,
) -> Choice:
    """Search the models that hold `base`, by adding or dropping the best term at each step.

    base: by default the lists' main effects and the full interaction of the covariates, which leaves each
        stratum's size free. Up to four lists without covariates, every model is tried.
    small_sample: correct the estimates of the chosen model and its rivals; the ranking is uncorrected.
    """
    covariates = tuple(table.covariates)
    factors = (*table.lists, *covariates)
    if base is None:
        base = Model((*((name,) for name in table.lists), covariates))
    base = parse_model(base, table.lists, covariates)
    varying = [factor for factor in factors if table.sizes[factor] > 1]
    exhaustive = len(table.counts) == 1 and len(table.lists) <= 4
    ranking, expanded, queue = _Ranking(table, criterion, allow_fragile), set(), [base]
    ranking.add(base)
    while queue and len(ranking.rows) < MAX_MODELS:
        expanded.add(current := queue.pop())
        for model in neighbours(current, base, table.lists, factors):
            if model not in ranking.rows and set().union(*model.terms ^ current.terms) <= set(varying):
                ranking.add(model, optional=True)
        best = ranking.rows if exhaustive else ranking.eligible()[:1]
        queue = [model for model in best if model not in expanded]
    return ranking.choice(small_sample, unfinished=bool(queue))


class _Ranking:
    """The figures of the models tried so far. Fits are not kept, for they can be large."""

    def __init__(self, table: CountTable, criterion: str, allow_fragile: bool) -> None:
        if criterion not in CRITERIA:
            raise InputError(f"criterion must be one of {', '.join(CRITERIA)}, not {criterion!r}")
        self.table, self.criterion, self.allow_fragile = table, criterion, allow_fragile
        self.evidence = "bic" if criterion == "bic" else "aic"
        self.rows: dict[Model, dict[str, Any]] = {}

    def add(self, model: Model, *, optional: bool = False) -> None:
        try:
            fit = fit_model(self.table, model)
            row = {name: getattr(fit, name) for name in _FIGURES} | {"note": fit.fragility}
        except (NoEstimateError, InputError) as error:
            if isinstance(error, InputError) and not optional:
                raise
            row = {"note": str(error).removeprefix(f"model {model} ")}
        self.rows[model] = {"model": str(model), **row}

    def ranked(self) -> list[Model]:
        def key(model: Model) -> tuple[bool, float, int]:
            row = self.rows[model]
            score = row.get(CRITERIA[self.criterion], math.nan)
            return "estimate" not in row, math.inf if math.isnan(score) else round(score, 6), len(model.terms)

        return sorted(self.rows, key=key)

    def eligible(self) -> list[Model]:
        """Best first. Fragile models count only if they are allowed, or if there are no others."""
        fitted = [model for model in self.ranked() if "estimate" in self.rows[model]]
        return [model for model in fitted if self.allow_fragile or not self.rows[model]["note"]] or fitted

    def choice(self, small_sample: bool, *, unfinished: bool = False) -> Choice:
        eligible = self.eligible()
        if not eligible:
            first = next(iter(self.rows.values()))
            raise NoEstimateError(f"no model gives an estimate. Model {first['model']} {first['note']}")
        chosen = self.rows[eligible[0]]
        behind = {model: self.rows[model][self.evidence] - chosen[self.evidence] for model in eligible}
        least = min(behind.values())
        weights = {model: math.exp((least - gap) / 2) for model, gap in behind.items()}
        total = sum(weights.values())
        others = sorted((model for model in eligible[1:] if weights[model] > 1e-3), key=behind.__getitem__)
        kept = [eligible[0], *others][:MAX_RIVALS]
        share = sum(weights[model] for model in kept)
        rivals = tuple(
            (fit_model(self.table, model, small_sample=small_sample), weights[model] / share)
            for model in kept
        )
        ranked = self.ranked()
        models = pl.DataFrame([self.rows[model] for model in ranked], schema=_SCHEMA).with_columns(
            pl.col("deviance_per_df").fill_nan(None),
            weight=pl.Series([weights.get(model, 0.0) / total for model in ranked]),
            chosen=pl.Series([model == eligible[0] for model in ranked]),
        )
        plausible = [self.rows[model]["estimate"] for model in eligible if behind[model] <= PLAUSIBLE]
        spread = (min(plausible), max(plausible))
        warnings = [*rivals[0][0].warnings, *self._doubts(chosen, self.rows[ranked[0]], spread)]
        empty = np.mean(self.table.counts.sum(axis=0)[1:] == 0)
        if len(self.table.lists) >= 5 and empty > 0.5 and self.evidence == "aic" and len(self.rows) > 1:
            warnings.append(
                f"{empty:.0%} of the capture histories are empty; on such tables the criterion bic and a "
                "bootstrap give a more reliable estimate and interval"
            )
        if unfinished:
            warnings.append(f"the search stopped at its limit of {MAX_MODELS:,} models")
        return Choice(rivals[0][0], self.criterion, models, rivals, spread, tuple(warnings))

    def _doubts(self, chosen: dict[str, Any], best: dict[str, Any], spread: tuple[float, float]) -> list[str]:
        doubts = []
        if chosen[self.evidence] - best[self.evidence] > 2 and best["note"]:
            doubts.append(
                f"model {best['model']} fits better and gives {best['estimate']:,.0f}, but was passed over "
                f"because {best['note']}"
            )
        gap = max(abs(limit - chosen["estimate"]) for limit in spread)
        if gap > 2 * chosen["se"] and gap > 0.001 * chosen["estimate"]:
            doubts.append(
                f"the plausible models disagree: estimates run from {spread[0]:,.0f} to {spread[1]:,.0f}"
            )
        return doubts

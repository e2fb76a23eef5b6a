"""The population estimate, with everything that a run writes or a report shows."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from estimation.correction.repeats import Repeats
from estimation.evaluation.comparison import Evaluation
from estimation.tables.persons import list_persons


@dataclass(frozen=True, kw_only=True, eq=False)
class Population:
    """The result of `estimate_population`.

    estimate, se, lower, upper, level: the total, after adjustment to margins if there are any.
    method: how it was reached, in words. model: the estimator's model.
    shares: each source's share of the total's variance, by its name.
    steps: `step, estimate, lower, upper` for "observed" (persons as linked), "petersen" (the model on the
        uncorrected table), "corrected", and as the study has them "cleared" (of over-coverage),
        "dependent" and "adjusted" (to margins). Only the last before margins and "adjusted" have limits.
    strata: the covariates, `estimate, lower, upper, se, observed, unadjusted` and the shares; one row
        if there are no covariates.
    totals: for each covariate, the same columns summed over the others. If age and sex are both among the
        covariates, `age_sex` is the same by the two, under their own names.
    table: a 0/1 column per register, the covariates, `linked` and `count` (corrected, and less any
        over-coverage that checks or trimming took out).
    histories: `table` summed over strata, with `se` (of linkage and audit).
    persons: `person` (from 1) and, under each register's name, the row that stands for the person, or null.
        Here an audit's answers replace the links of the records reviewed.
    models: `model, estimate, deviance, df, aic, bic, weight, chosen, note`, best first. The note says why a
        model could not be chosen and is otherwise empty; a model with no estimate has nulls.
    sensitivity: `left, right, odds_ratio, estimate`: the total before margins, were that pair's odds ratio
        fixed at each value; null where that leaves no estimate.
    covariate_quality: `covariate, categories, missing, disagreeing, dissolved`: persons with no value,
        persons whose records disagree, and categories that were taken for misspellings.
    adjustment: None without margins, else `model`, `offset`, `parameters` and `factor` (after over before).
    survey, overcoverage, dependence: None, or the entries of result.json that docs/coverage.md describes.
    contradictions: how many pairwise links were dropped to leave each person one record in a register.
    age, sex, area: the covariates in these parts, if any.
    """

    registers: tuple[str, ...]
    covariates: tuple[str, ...]
    estimate: float
    se: float
    lower: float
    upper: float
    level: float
    method: str
    model: str
    shares: Mapping[str, float]
    steps: pl.DataFrame
    strata: pl.DataFrame
    totals: Mapping[str, pl.DataFrame]
    age_sex: pl.DataFrame | None
    table: pl.DataFrame
    histories: pl.DataFrame
    persons: pl.DataFrame
    models: pl.DataFrame
    sensitivity: pl.DataFrame
    covariate_quality: pl.DataFrame
    adjustment: Mapping[str, Any] | None
    survey: Mapping[str, Any] | None = None
    overcoverage: Mapping[str, Any] | None = None
    dependence: Mapping[str, Any] | None = None
    evaluation: Evaluation | None
    contradictions: int
    age: str | None
    sex: str | None
    area: str | None
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    _people: Mapping[str, Repeats] = field(repr=False)
    _compare: Callable[[], pl.DataFrame] = field(repr=False)

    @cached_property
    def methods(self) -> pl.DataFrame:
        """`method, title, model, estimate, lower, upper, assumption, note, used`: the total before margins by
        each estimator that applies, with linkage error in every interval. Worked out when first used."""
        return self._compare()

    def summary(self) -> dict[str, Any]:
        """The headline figures as plain values: the `population` entry of result.json."""
        summary = {
            "estimate": self.estimate,
            "lower": self.lower,
            "upper": self.upper,
            "level": self.level,
            "method": self.method,
            "se": self.se,
            "model": self.model,
            "covariates": list(self.covariates),
            "shares": dict(self.shares),
            "steps": self.steps.to_dicts(),
            "histories": self.histories.to_dicts(),
            "contradictions": self.contradictions,
            "assumptions": list(self.assumptions),
        }
        for key in ("adjustment", "survey", "overcoverage", "dependence"):
            if (entry := getattr(self, key)) is not None:
                summary[key] = dict(entry)
        if self.evaluation is not None:
            keys = ("estimate", "reference", "difference", "share_within")
            summary["evaluation"] = {key: getattr(self.evaluation, key) for key in keys}
        return summary

    def person_ids(self, ids: Mapping[str, pl.Series]) -> pl.DataFrame:
        """`person, register, id` for every row: the content of persons.csv."""
        others = {
            name: pl.DataFrame({"id": ids[name], "kept_id": ids[name].gather(own.person)}).filter(
                own.person != np.arange(len(own.person))
            )
            for name, own in self._people.items()
        }
        return list_persons(self.persons, {name: ids[name] for name in self.registers}, others)

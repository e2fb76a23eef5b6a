"""From persons to the population: strata, correction, model, margins, evaluation."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.correction.chances import flawed_links
from estimation.correction.table import Correction
from estimation.estimators.capture import Capture
from estimation.estimators.methods import COMPARISON
from estimation.evaluation.comparison import Evaluation, compare
from estimation.margins.alignment import listed_in
from estimation.margins.propagation import Adjusted, adjust_to_margins
from estimation.population import frames, notes
from estimation.population.checks import Inputs
from estimation.population.closed_form import exact_for_two
from estimation.population.fitting import FEWEST_DRAWS, Fitted, fit
from estimation.population.result import Population
from estimation.population.side_by_side import side_by_side
from estimation.settings import PopulationSettings
from estimation.strata.categories import Classified, classify
from estimation.strata.grid import Strata
from estimation.tables.persons import Persons
from estimation.threads import in_threads
from estimation.uncertainty.propagation import Uncertain


@dataclass(frozen=True, eq=False)
class _Estimates:
    """By stratum before margins and in the end, and the total after each step that has an interval."""

    corrected: Uncertain
    final: Uncertain
    totals: dict[str, pl.DataFrame]
    adjustment: Mapping[str, Any] | None
    warnings: list[str]


def estimate_from_persons(
    inputs: Inputs, likeliest: Persons, persons: Persons, reviewed: Persons, seed: int
) -> Population:
    """The estimate starts from the `likeliest` matching.

    `persons` are as linked, and `reviewed` follow an audit's answers too. Both are only reported.
    """
    strata = _stratify(inputs, likeliest)
    correction = Correction(likeliest, inputs.pairs, strata, inputs.settings.priors)
    labels = {name: covariate.labels for name, covariate in strata.covariates.items()}
    fitted = fit(inputs, likeliest, correction, _parts(inputs.settings, labels)[1], seed)
    estimates = _estimate(inputs, fitted, np.random.default_rng(seed))
    linked = strata.linked if persons is likeliest else frames.as_linked(persons, likeliest, strata)
    return _describe(inputs, persons, reviewed, linked, fitted, estimates, seed)


def _stratify(inputs: Inputs, persons: Persons) -> Strata:
    flawed = flawed_links(persons, inputs.pairs if inputs.names else ())
    given = [inputs.covariates.get(register, pl.DataFrame()) for register in persons.registers]

    def of_covariate(name: str) -> Classified:
        columns = [frame.get_column(name, default=None) for frame in given]
        return classify(name, columns, persons.rows, flawed, listed=partial(listed_in, inputs.margins))

    classified = dict(zip(inputs.names, in_threads(of_covariate, inputs.names, len(persons)), strict=True))
    return Strata(classified, persons.histories(), len(persons.registers))


def _estimate(inputs: Inputs, fitted: Fitted, rng: np.random.Generator) -> _Estimates:
    """Add the unseen to the corrected table, then adjust to the margins if there are any."""
    strata, level = fitted.correction.strata, inputs.settings.level
    corrected = fitted.with_errors(inputs.settings, rng)
    total = corrected.summed(strata.shape, (), level)
    warnings: list[str] = []
    *earlier, last = steps = fitted.totals()
    if not earlier and fitted.capture.is_petersen():
        total, warnings = exact_for_two(total, inputs.pairs[0], level)
    totals = {
        step: pl.DataFrame({"estimate": [steps[step]], "lower": None, "upper": None}) for step in earlier
    }
    totals[last] = total
    if not inputs.margins:
        return _Estimates(corrected, corrected, totals, None, warnings)
    adjusted = _adjust(inputs, corrected, fitted, rng)
    totals["adjusted"] = adjusted.estimates.summed(strata.shape, (), level)
    return _Estimates(corrected, adjusted.estimates, totals, adjusted.summary, warnings + adjusted.warnings)


def _describe(
    inputs: Inputs,
    persons: Persons,
    reviewed: Persons,
    linked: Floats,
    fitted: Fitted,
    estimates: _Estimates,
    seed: int,
) -> Population:
    correction, table, capture = fitted.correction, fitted.table, fitted.capture
    settings, strata, adjusted = inputs.settings, correction.strata, estimates.adjustment is not None
    totals = list(estimates.totals.values())
    total = totals[-1]
    headline = total.row(0, named=True)
    age, sex, area = parts = _parts(settings, table.covariates)
    uncorrected = linked if correction.bridge is None else np.maximum(correction.bridge.joined(linked), 0)
    evaluation, left_out = _evaluate(inputs.reference, estimates.final, strata, parts)

    def by(*kept: str) -> pl.DataFrame:
        unadjusted = estimates.corrected.estimate
        return frames.summed(kept, estimates.final, total, unadjusted, table, strata, settings.level)

    return Population(
        registers=persons.registers,
        covariates=inputs.names,
        **{key: headline[key] for key in ("estimate", "se", "lower", "upper")},
        level=settings.level,
        method=notes.method(fitted) + ", adjusted to margins" * adjusted,
        model=capture.name,
        shares={key.removeprefix("share_"): share for key, share in headline.items() if "share_" in key},
        steps=frames.steps(round(uncorrected.sum()), capture.total_on(uncorrected.T), estimates.totals),
        strata=by(*inputs.names),
        totals={name: by(name) for name in inputs.names},
        age_sex=by(age, sex) if age and sex else None,
        table=frames.cells(table, linked, strata),
        histories=frames.histories(table, linked, correction.history_se),
        persons=frames.persons(reviewed, inputs.people),
        _people=inputs.people,
        models=capture.models,
        _compare=partial(_other_methods, fitted, settings, seed, totals[-1 - adjusted]),
        sensitivity=capture.sensitivity(),
        covariate_quality=frames.covariate_quality(strata),
        adjustment=estimates.adjustment,
        survey=fitted.survey.summary() if fitted.survey else None,
        overcoverage=fitted.overcoverage.summary() if fitted.overcoverage else None,
        dependence=fitted.dependence.summary() if fitted.dependence else None,
        evaluation=evaluation,
        contradictions=persons.dropped,
        age=age,
        sex=sex,
        area=area,
        assumptions=notes.assumptions(fitted, settings, adjusted),
        warnings=(
            *notes.covariate_warnings(correction),
            *notes.overlap_warnings(replace(table, counts=correction.table.T), inputs.pairs),
            *capture.warnings,
            *(fitted.overcoverage.warnings if fitted.overcoverage else ()),
            *(fitted.dependence.warnings if fitted.dependence else ()),
            *notes.extrapolation_warnings(estimates.corrected.estimate.sum(), table),
            *estimates.warnings,
            *left_out,
        ),
    )


def _other_methods(
    fitted: Fitted, settings: PopulationSettings, seed: int, own: pl.DataFrame
) -> pl.DataFrame:
    """The other estimators know nothing of sampled areas, an odds ratio or a bridge, so these have none."""

    def total_of(capture: Capture) -> pl.DataFrame:
        few = replace(settings, draws=min(settings.draws, 2 * FEWEST_DRAWS))
        found = replace(fitted, capture=capture).with_errors(few, np.random.default_rng(seed))
        return found.summed(fitted.correction.strata.shape, (), settings.level)

    if fitted.survey or fitted.dependence or fitted.correction.bridge:
        return pl.DataFrame(schema=COMPARISON | {"used": pl.Boolean})
    return side_by_side(fitted.table, settings, seed, fitted.capture, own, total_of)


def _adjust(inputs: Inputs, corrected: Uncertain, fitted: Fitted, rng: np.random.Generator) -> Adjusted:
    settings, table, strata, own = inputs.settings, fitted.table, fitted.correction.strata, None
    if settings.offset is not None:
        unjoined = fitted.correction.unjoined[table.lists.index(settings.offset)]
        own = np.maximum(strata.linked[table.on(settings.offset)].sum(axis=0) - unjoined, 0)
    adjusted = adjust_to_margins(corrected, own, inputs.margins, strata, settings, rng)
    if settings.margin_error or settings.margin_cell_error:
        return adjusted
    return replace(adjusted, warnings=[*adjusted.warnings, notes.EXACT_MARGINS])


def _evaluate(
    reference: pl.DataFrame | None, final: Uncertain, strata: Strata, parts: Sequence[str | None]
) -> tuple[Evaluation | None, list[str]]:
    if reference is None:
        return None, []
    return compare(pl.DataFrame({**strata.labels().to_dict(), "count": final.estimate}), reference, *parts)


def _parts(settings: PopulationSettings, labels: Mapping[str, Sequence[str]]) -> tuple[str | None, ...]:
    """The covariates that stand for age, sex and area."""
    free = [name for name in labels if name not in (settings.age, settings.sex, settings.area)]
    age = settings.age or next((name for name in free if name.casefold() == "age"), None)
    sex = settings.sex or next((name for name in free if name.casefold() in ("sex", "gender")), None)
    others = [name for name in free if name not in (age, sex)]
    return age, sex, settings.area or max(others, key=lambda name: len(labels[name]), default=None)

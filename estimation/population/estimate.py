"""From links to the population: persons, strata, correction, model, margins, evaluation."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

import estimation
from estimation.correction.doubt import flawed_links
from estimation.correction.evidence import PairEvidence
from estimation.correction.table import Correction, correct
from estimation.estimators.loglinear.capture import Capture
from estimation.estimators.loglinear.choice import fit_capture
from estimation.evaluation.comparison import compare
from estimation.margins.alignment import listed_in, tidy
from estimation.margins.propagation import adjust_to_margins
from estimation.population import checks, notes
from estimation.population.result import SHARE_COLUMNS, SOURCES, Population
from estimation.settings import PopulationSettings
from estimation.strata.categories import Ints, classify
from estimation.strata.grid import Strata
from estimation.uncertainty.propagation import Uncertain, sum_over
from linkage.clustering.persons import resolve_persons

DRAWN_CELLS = 8_000_000
FEWEST_DRAWS = 100
_DEFAULTS = PopulationSettings()
_STEPS = {"step": pl.String, **dict.fromkeys(("estimate", "lower", "upper"), pl.Float64)}
_QUALITY = {
    "covariate": pl.String,
    **dict.fromkeys(("categories", "missing", "disagreeing", "dissolved"), pl.Int64),
}


def estimate_population(
    sizes: Mapping[str, int],
    pairs: Sequence[PairEvidence],
    covariates: Mapping[str, pl.DataFrame] | None = None,
    *,
    settings: PopulationSettings = _DEFAULTS,
    margins: Mapping[str, Any] | None = None,
    reference: Any = None,
    ids: Mapping[str, pl.Series] | None = None,
    seed: int = 1,
) -> Population:
    """Estimate the population by stratum from the linkage of every pair of registers.

    sizes: each register's number of records.
    covariates: per register, a text column for each covariate that it has, row for row, null for missing.
    margins (by name), reference: frames of some covariates and `count`.
    ids: each register's ids, which settle exact ties between contradictory links whatever the row order.
    """
    registers, covariates = tuple(sizes), covariates or {}
    checks.check_pairs(sizes, pairs)
    names = checks.covariate_names(sizes, covariates)
    checks.check_settings(settings, registers, names, bool(margins))
    margins = {name: tidy(frame, name, names) for name, frame in (margins or {}).items()}
    reference = None if reference is None else tidy(reference, "the reference", names)
    pairs = [replace(pair, N11=min(pair.N11, pair.n1, pair.n2)) for pair in pairs]

    persons = resolve_persons(sizes, {(pair.left, pair.right): pair.pairs for pair in pairs}, ids=ids)
    classified, flawed = {}, flawed_links(persons, pairs if names else ())
    for name in names:
        columns = [covariates.get(r, pl.DataFrame()).get_column(name, default=None) for r in registers]
        classified[name] = classify(name, columns, persons.rows, flawed, listed=partial(listed_in, margins))
    strata = Strata(classified, persons.histories(), len(registers))
    correction = correct(persons, pairs, strata)
    labels = {name: covariate.labels for name, covariate in classified.items()}
    table = estimation.CountTable(registers, correction.table.T, covariates=labels, noise=correction.noise())
    capture = fit_capture(table, settings)
    warnings = [
        *notes.covariate_warnings(correction),
        *notes.overlap_warnings(table, pairs),
        *capture.warnings,
    ]
    warnings += notes.extrapolation_warnings(capture)

    rng = np.random.default_rng(seed)
    draws = min(settings.draws, max(DRAWN_CELLS // table.counts.size, FEWEST_DRAWS))
    final = corrected = _with_errors(correction, capture, draws, rng)
    total = corrected.summed(strata.shape, (), settings.level)
    if len(registers) == 2 and strata.size == 1 and capture.fit is not None:
        total = _exact_for_two(total, pairs[0], settings.level, warnings)
    steps = [
        ("observed", float(len(persons)), None, None),
        ("petersen", capture.total_on(strata.linked.T), None, None),
        ("corrected", *total.select("estimate", "lower", "upper").row(0)),
    ]
    adjusted = None
    if margins:
        own = None if settings.offset is None else strata.linked[table.on(settings.offset)].sum(axis=0)
        adjusted = adjust_to_margins(corrected, own, margins, strata, settings, rng)
        final, warnings = adjusted.estimates, warnings + adjusted.warnings
        total = final.summed(strata.shape, (), settings.level)
        steps.append(("adjusted", *total.select("estimate", "lower", "upper").row(0)))
        if not settings.margin_error:
            warnings.append(notes.EXACT_MARGINS)

    def by(*kept: str) -> pl.DataFrame:
        keep = tuple(sorted(map(names.index, kept)))
        frame = total if strata.size == 1 else final.summed(strata.shape, keep, settings.level)
        frame = frame.with_columns(
            observed=sum_over(table.counts.sum(axis=1), strata.shape, keep),
            unadjusted=sum_over(corrected.estimate, strata.shape, keep),
            **strata.labels(keep).to_dict(),
        )
        frame = frame.filter(pl.max_horizontal("estimate", "unadjusted") > 0)
        return frame.select(
            *kept, "estimate", "lower", "upper", "se", "observed", "unadjusted", *SHARE_COLUMNS
        )

    age, sex, area = _parts(settings, labels)
    evaluation = None
    if reference is not None:
        cells = pl.DataFrame({**strata.labels().to_dict(), "count": final.estimate})
        evaluation, left_out = compare(cells, reference, age, sex, area)
        warnings += left_out
    reviewed = persons
    if any(pair.answers is not None for pair in pairs):
        reviewed = resolve_persons(sizes, {(p.left, p.right): p.reviewed_pairs() for p in pairs}, ids=ids)
    headline = total.row(0, named=True)
    quality = [(name, len(c.labels), c.missing, c.disagreeing, c.dissolved) for name, c in classified.items()]
    return Population(
        registers=registers,
        covariates=names,
        **{key: headline[key] for key in ("estimate", "se", "lower", "upper")},
        level=settings.level,
        method=notes.method(capture, adjusted is not None),
        model=capture.name,
        shares={source: headline[f"share_{source}"] for source in SOURCES},
        steps=pl.DataFrame(steps, schema=_STEPS, orient="row"),
        strata=by(*names),
        totals={name: by(name) for name in names},
        age_sex=by(age, sex) if age and sex else None,
        table=_table(table, strata),
        histories=_histories(table, correction),
        persons=reviewed.to_frame(),
        models=capture.models,
        sensitivity=capture.sensitivity(),
        covariate_quality=pl.DataFrame(quality, schema=_QUALITY, orient="row"),
        adjustment=None if adjusted is None else adjusted.summary,
        evaluation=evaluation,
        contradictions=persons.dropped,
        age=age,
        sex=sex,
        area=area,
        assumptions=notes.assumptions(capture, settings, adjusted is not None),
        warnings=tuple(warnings),
    )


def _with_errors(correction: Correction, capture: Capture, draws: int, rng: np.random.Generator) -> Uncertain:
    """The estimates before margins, with each source's errors carried through the model."""
    observed = correction.table.sum(axis=0)
    estimate = observed + capture.unseen
    errors = {"capture": capture.draw_chance(draws, rng), "model": capture.draw_model(draws, rng)}
    unseen_errors = errors["capture"] + errors["model"]
    for source in ("linkage", "audit") if correction.joins.audited.any() else ("linkage",):
        changes = correction.draw(draws, rng, audit=source == "audit").swapaxes(1, 2)
        unseen = capture.response(changes)
        errors[source], unseen_errors = changes.sum(axis=2) + unseen, unseen_errors + unseen
    if correction.strata.size > 1:
        errors["covariates"] = correction.strata.draw_misplaced(draws, rng) * estimate.sum() / observed.sum()
    return Uncertain(estimate, errors, capture.typical_unseen(), unseen_errors)


def _exact_for_two(
    total: pl.DataFrame, pair: PairEvidence, level: float, warnings: list[str]
) -> pl.DataFrame:
    """Two registers without strata have a closed form, which needs no draws."""
    exact = estimation.petersen(pair.n1, pair.n2, pair.N11, overlap_se=pair.N11_se, level=level)
    upper, lower = (
        getattr(estimation.petersen(pair.n1, pair.n2, pair.N11, overlap_se=se, level=level), limit)
        for se, limit in zip(pair.sided_se(), ("upper", "lower"), strict=True)
    )
    if math.isinf(upper):
        upper = max(total["upper"][0], exact.estimate)
        warnings.append(
            "an overlap of nobody cannot be ruled out, so the population may lie far above the interval"
        )
    share = (exact.se_linkage / exact.se) ** 2 if exact.se > 0 else 0.0
    shares = dict.fromkeys(SHARE_COLUMNS, 0.0) | {"share_capture": 1 - share}
    shares["share_audit" if pair.source == "audit" else "share_linkage"] = share
    return pl.DataFrame(
        {"estimate": exact.estimate, "lower": lower, "upper": upper, "se": exact.se, **shares}
    )


def _parts(settings: PopulationSettings, labels: Mapping[str, Sequence[str]]) -> tuple[str | None, ...]:
    """The covariates that stand for age, sex and area."""
    free = [name for name in labels if name not in (settings.age, settings.sex, settings.area)]
    age = settings.age or next((name for name in free if name.casefold() == "age"), None)
    sex = settings.sex or next((name for name in free if name.casefold() in ("sex", "gender")), None)
    others = [name for name in free if name not in (age, sex)]
    return age, sex, settings.area or max(others, key=lambda name: len(labels[name]), default=None)


def _flags(table: estimation.CountTable, histories: Ints) -> dict[str, pl.Series]:
    return {name: pl.Series(table.on(name)[histories], dtype=pl.Int8) for name in table.lists}


def _table(table: estimation.CountTable, strata: Strata) -> pl.DataFrame:
    """Every observable history of every stratum that has anybody."""
    occupied = (table.counts.sum(axis=1) > 0) | strata.linked.any(axis=0)
    stratum, history = np.nonzero(np.outer(occupied, np.arange(strata.n_histories, 0, -1) > 1))
    history = strata.n_histories - 1 - history
    labels = {name: column.gather(stratum) for name, column in strata.labels().to_dict().items()}
    counts = {"linked": strata.linked[history, stratum], "count": table.counts[stratum, history]}
    return pl.DataFrame(_flags(table, history) | labels | counts)


def _histories(table: estimation.CountTable, correction: Correction) -> pl.DataFrame:
    history = np.arange(correction.strata.n_histories - 1, 0, -1)
    counts = {
        "linked": correction.strata.linked.sum(axis=1).round(),
        "count": correction.table.sum(axis=1),
        "se": correction.history_se(),
    }
    return pl.DataFrame(_flags(table, history) | {name: values[history] for name, values in counts.items()})

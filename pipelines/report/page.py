"""Gathers a run's figures and charts, and fills the page's templates with them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import polars as pl
from markupsafe import Markup

from pipelines.population import Evaluation, Population
from pipelines.report import canvas, estimate_charts, reference_charts, wording
from pipelines.report.boundaries import read_boundaries
from pipelines.report.linkage_charts import score_chart

_STEPS = {
    "observed": ("Observed", "People on at least one register, each linked person counted once."),
    "petersen": ("Petersen", "Adds the people whom every register missed, taking the links at face value."),
    "corrected": ("Corrected", "Allows for false links, and for matches and repeats that were not joined."),
    "cleared": ("Cleared", "Takes out the records of people who do not belong to the population."),
    "dependent": ("Dependence", "Allows for the odds ratio between the registers."),
    "adjusted": ("Adjusted", "Fits the estimate to the trusted margins, which removes over-coverage."),
}
_SOURCES = {
    "linkage": (
        "Linkage",
        "How many people are truly on more than one register, and how many rows are repeats.",
    ),
    "audit": ("Audit", "Which records happened to be drawn for review."),
    "covariates": ("Covariates", "Which stratum people with a missing or disputed value belong to."),
    "capture": ("Capture", "Which people each register happened to include."),
    "model": ("Model choice", "Which of the plausible log-linear models is right."),
    "survey": ("Survey", "Which areas were sampled, and who in them was counted and surveyed."),
    "overcoverage": ("Over-coverage", "How many records are of people who do not belong."),
    "dependence": ("Dependence", "The odds ratio between the registers, or the figure that fixes it."),
    "margins": ("Margins", "How right the margins are, and where the over-coverage lies."),
}


def render_report(
    result: Mapping[str, Any], population: Population, *, geojson: Mapping[str, Any] | None = None
) -> str:
    """The page for a run. `result` is the content of result.json, and `geojson` holds the areas' boundaries.

    Only totals reach the page: `population.persons` is never read. The same input gives the same text.
    """
    steps = _steps(population)
    evaluation = population.evaluation
    with canvas.drawing():
        charts = {
            "steps": estimate_charts.steps_chart(steps, _whole_reference(population)),
            "sensitivity": estimate_charts.sensitivity_chart(population),
            "methods": estimate_charts.methods_chart(population),
            "trimming": estimate_charts.trimming_chart(population),
            "pyramid": estimate_charts.pyramid_chart(population),
            "scores": [_scores(pair, index) for index, pair in enumerate(result["pairs"])],
        }
        wanted = (result.get("study", {}).get("map") or {}).get("property")
        reference = _reference(evaluation, geojson, wanted) if evaluation else None
    page = _environment().get_template("report.html")
    return page.render(
        result=result,
        population=population,
        level=f"{100 * population.level:g}%",
        steps=steps,
        sources=_sources(population.shares),
        charts=charts,
        reference=reference,
        has_map=geojson is not None,
        off_pyramid=_off_pyramid(population),
        histories=_histories(population),
        sensitivity=population.sensitivity.partition_by("left", "right"),
        candidates=_candidate_range(population.models),
    )


@cache
def _environment() -> jinja2.Environment:
    def finalize(value: Any) -> Any:
        return wording.printable(value) if type(value) is str else value

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pipelines.report"),
        autoescape=True,
        finalize=finalize,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("number", "percent", "difference", "chance", "interval", "label", "sentence", "settings"):
        environment.filters[name] = getattr(wording, name)
    environment.tests["finite"] = wording.is_number
    return environment


def _steps(population: Population) -> list[dict[str, Any]]:
    steps, before = [], None
    for step in population.steps.to_dicts():
        title, meaning = _STEPS[step["step"]]
        if step["step"] == "petersen" and population.survey:
            meaning += " The sampled areas stand for the rest."
        elif step["step"] == "petersen" and (len(population.registers) > 2 or population.covariates):
            meaning += " This is Petersen's method as the log-linear model extends it."
        known = wording.is_number(before) and wording.is_number(step["estimate"])
        steps.append(
            step
            | {"title": title, "meaning": meaning, "change": step["estimate"] - before if known else None}
        )
        before = step["estimate"]
    return steps


def _whole_reference(population: Population) -> float | None:
    """The reference's total, unless it covers only a part of the population."""
    evaluation = population.evaluation
    if evaluation is None or abs(evaluation.estimate - population.estimate) > 1e-3 * population.estimate:
        return None
    return evaluation.reference


def _sources(shares: Mapping[str, float]) -> list[tuple[str, str, float]]:
    present = [
        (*_SOURCES[name], share)
        for name, share in shares.items()
        if wording.is_number(share) and share > 1e-6
    ]
    return sorted(present, key=lambda source: -source[2])


def _scores(pair: Mapping[str, Any], index: int) -> Markup | None:
    histogram = (pair.get("diagnostics") or {}).get("histogram")
    return score_chart(histogram, f"scores{index}") if histogram and pair.get("weights") else None


def _off_pyramid(population: Population) -> float:
    """The people of any further category of sex."""
    shown = estimate_charts.pyramid_sexes(population)
    if not shown or population.sex is None:
        return 0.0
    rows = population.totals[population.sex].select(population.sex, "estimate").iter_rows()
    return sum(estimate for sex, estimate in rows if sex not in shown)


def _histories(population: Population) -> list[dict[str, Any]]:
    """The capture histories, those on most registers first."""
    rows = [
        {"on": [bool(row[name]) for name in population.registers]}
        | {key: row[key] for key in ("linked", "count", "se")}
        for row in population.histories.iter_rows(named=True)
    ]
    return sorted(
        (row for row in rows if any(row["on"])), key=lambda row: (sum(row["on"]), row["on"]), reverse=True
    )


def _candidate_range(models: pl.DataFrame) -> tuple[float, float] | None:
    """The lowest and highest total among the models with a weight of 5% or more, if there are several."""
    estimates = models.filter(pl.col("weight") >= 0.05)["estimate"].drop_nulls().to_list()
    return (min(estimates), max(estimates)) if len(estimates) > 1 else None


def _reference(
    evaluation: Evaluation, geojson: Mapping[str, Any] | None, wanted: str | None
) -> dict[str, Any]:
    parts: dict[str, Any] = {}
    if evaluation.by_age is not None and len(evaluation.by_age):
        parts["ages"] = reference_charts.age_chart(evaluation.by_age)
    if evaluation.sex_ratios is not None and len(evaluation.sex_ratios):
        parts["ratios"] = reference_charts.sex_ratio_chart(evaluation.sex_ratios)
    if (areas := evaluation.areas) is not None and len(areas):
        boundaries = (
            read_boundaries(geojson, areas["area"].drop_nulls().to_list(), wanted) if geojson else None
        )
        if boundaries:
            parts |= {"map": reference_charts.map_chart(areas, boundaries), "unmapped": boundaries.unmapped}
        parts["ranked"] = reference_charts.ranked_chart(areas, canvas.HALF if boundaries else canvas.WIDE)
        parts["bands"] = [
            (title, colour, (areas["band"] == band).sum())
            for band, (title, colour) in reference_charts.BANDS.items()
        ]
        parts["areas"] = areas.sort(
            pl.col("difference").abs(), descending=True, nulls_last=True, maintain_order=True
        )
    return parts

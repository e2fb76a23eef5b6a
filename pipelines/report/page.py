"""Gathers a run's figures and charts, and fills the page's templates with them."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from typing import Any

import jinja2
import polars as pl

from pipelines.assessment.ranking import by_rank
from pipelines.assessment.verdict import duplicates_dominate
from pipelines.population import Evaluation, Population
from pipelines.report import canvas, charts, estimate_charts, reference_charts, wording
from pipelines.report.boundaries import Boundaries

_STEPS = {
    "observed": "People on at least one register, each linked person counted once.",
    "petersen": "Adds the people whom every register missed, taking the links at face value.",
    "corrected": "Allows for false links, missed matches and undetected duplicates.",
    "cleared": "Takes out the records of people who do not belong to the population.",
    "dependent": "Allows for the odds ratio between the registers.",
    "adjusted": "Fits the estimate to the trusted margins, which removes over-coverage.",
}
_SOURCES = {
    "linkage": (
        "Linkage",
        "How many people are truly on more than one register, and how many rows are duplicates.",
    ),
    "audit": ("Audit", "Which records happened to be drawn for review."),
    "covariates": ("Covariates", "Which stratum people with a missing or conflicting value belong to."),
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
    boundaries = charts.boundaries_of(result, population, geojson)
    with canvas.drawing():
        drawn = charts.draw(result, population, boundaries)
        svgs = {name: canvas.to_svg(chart, name) for name, chart in drawn.items()}
    page = _environment().get_template("report.html")
    return page.render(
        result=result,
        population=population,
        level=f"{100 * population.level:g}%",
        warnings=by_rank(result["warnings"]),
        steps=_steps(population),
        duplicates_dominate=duplicates_dominate(result),
        sources=_sources(population.shares),
        charts=svgs,
        reference=_reference(population.evaluation, boundaries) if population.evaluation else None,
        has_map=geojson is not None,
        off_pyramid=_off_pyramid(population),
        histories=_histories(population),
        sensitivity=population.sensitivity.partition_by("left", "right"),
        candidates=_candidate_range(population.models),
    )


def render_notebook(result: Mapping[str, Any]) -> str:
    """A table of the main figures, the verdict and the warnings, as a fragment of HTML."""
    page = _environment().get_template("notebook.html")
    return page.render(result=result, warnings=by_rank(result["warnings"]), heading="h4")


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
        title, meaning = estimate_charts.STEP_TITLES[step["step"]], _STEPS[step["step"]]
        if step["step"] == "petersen" and population.survey:
            meaning += " The sampled areas stand for the rest."
        elif step["step"] == "petersen" and len(population.registers) == 2 and not population.covariates:
            meaning += " This is Petersen's estimate."
        known = wording.is_number(before) and wording.is_number(step["estimate"])
        steps.append(
            step
            | {"title": title, "meaning": meaning, "change": step["estimate"] - before if known else None}
        )
        before = step["estimate"]
    return steps


def _sources(shares: Mapping[str, float]) -> list[tuple[str, str, float]]:
    present = [
        (*_SOURCES[name], share)
        for name, share in shares.items()
        if wording.is_number(share) and share > 1e-6
    ]
    return sorted(present, key=lambda source: -source[2])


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


def _reference(evaluation: Evaluation, boundaries: Boundaries | None) -> dict[str, Any]:
    if (areas := evaluation.areas) is None or areas.is_empty():
        return {}
    bands = reference_charts.BANDS.items()
    return {
        "unmapped": boundaries.unmapped if boundaries else [],
        "bands": [(title, colour, (areas["band"] == band).sum()) for band, (title, colour) in bands],
        "areas": areas.sort(
            pl.col("difference").abs(), descending=True, nulls_last=True, maintain_order=True
        ),
    }

"""Which charts a run has."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from pipelines.population import Evaluation, Population
from pipelines.report import canvas, estimate_charts, reference_charts
from pipelines.report.boundaries import Boundaries, read_boundaries
from pipelines.report.canvas import Chart
from pipelines.report.linkage_charts import score_chart


def figures(
    result: Mapping[str, Any], population: Population | None, geojson: Mapping[str, Any] | None
) -> dict[str, Figure]:
    """The charts of the report, to show or change outside it."""
    with canvas.drawing():
        charts = draw(result, population, boundaries_of(result, population, geojson))
        return {name: chart.figure() for name, chart in charts.items()}


def boundaries_of(
    result: Mapping[str, Any], population: Population | None, geojson: Mapping[str, Any] | None
) -> Boundaries | None:
    areas = population.evaluation.areas if population and population.evaluation else None
    if not geojson or areas is None or areas.is_empty():
        return None
    wanted = (result.get("study", {}).get("map") or {}).get("property")
    return read_boundaries(geojson, areas["area"].drop_nulls().to_list(), wanted)


def draw(
    result: Mapping[str, Any], population: Population | None, boundaries: Boundaries | None
) -> dict[str, Chart]:
    """Each chart that the run has figures for, by name. Call it within `canvas.drawing`."""
    charts: dict[str, Chart | None] = {}
    if population is not None:
        charts |= {
            "steps": estimate_charts.steps_chart(population),
            "estimators": estimate_charts.methods_chart(population),
            "dependence": estimate_charts.sensitivity_chart(population),
            "trimming": estimate_charts.trimming_chart(population),
            "pyramid": estimate_charts.pyramid_chart(population),
        }
        if population.evaluation:
            charts |= _against_reference(population.evaluation, boundaries)
    for number, pair in enumerate(result["pairs"], 1):
        if (histogram := (pair.get("diagnostics") or {}).get("histogram")) and pair.get("weights"):
            charts[f"weights_{number}"] = score_chart(histogram)
    return {name: chart for name, chart in charts.items() if chart}


def _against_reference(evaluation: Evaluation, boundaries: Boundaries | None) -> dict[str, Chart | None]:
    charts: dict[str, Chart | None] = {}
    if evaluation.by_age is not None and len(evaluation.by_age):
        charts["ages"] = reference_charts.age_chart(evaluation.by_age)
    if evaluation.sex_ratios is not None and len(evaluation.sex_ratios):
        charts["sex_ratios"] = reference_charts.sex_ratio_chart(evaluation.sex_ratios)
    if (areas := evaluation.areas) is not None and len(areas):
        charts["areas"] = reference_charts.ranked_chart(areas, canvas.HALF if boundaries else canvas.WIDE)
        charts["map"] = reference_charts.map_chart(areas, boundaries) if boundaries else None
    return charts

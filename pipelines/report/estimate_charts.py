"""Charts of the estimate: its steps, its rivals, its sensitivity to dependence, and the pyramid."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from pipelines.population import Population
from pipelines.report import canvas, wording
from pipelines.report.canvas import BLUE, GREY, INK, MUTED, ORANGE, PALE_BLUE, PALE_ORANGE, Chart

SEX_NAMES = {"M": "Male", "F": "Female"}
STEP_TITLES = {
    "observed": "Observed",
    "petersen": "Uncorrected",
    "corrected": "Corrected",
    "cleared": "Less over-coverage",
    "dependent": "With dependence",
    "adjusted": "Adjusted",
}
_PAIR_COLOURS = (BLUE, ORANGE, "#2a8a78", "#7d4fa3", "#a8861b", "#b0396b")


def steps_chart(population: Population) -> Chart:
    """Each step's total as a dot, joined to the one before, with its interval where it has one."""
    steps = [step for step in population.steps.to_dicts() if wording.is_number(step["estimate"])]
    titles = [STEP_TITLES[step["step"]] for step in steps]
    axes = canvas.new_axes(canvas.WIDE, 0.85 + 0.48 * len(steps), left=canvas.room_for(titles), top=0.25)
    totals = [step["estimate"] for step in steps]
    path = [(total, row + down) for row, total in enumerate(totals) for down in (0, 1)][:-1]
    axes.plot(*zip(*path, strict=True), color=GREY, linewidth=1, linestyle=":")
    for row, step in enumerate(steps):
        last = row == len(steps) - 1
        if wording.is_number(step["lower"]) and wording.is_number(step["upper"]):
            axes.hlines(row, step["lower"], step["upper"], color=PALE_BLUE, linewidth=7)
        axes.plot(step["estimate"], row, "o", color=BLUE if last else MUTED, markersize=8 if last else 6)
        axes.annotate(
            wording.number(step["estimate"]),
            (step["estimate"], row),
            xytext=(0, 8),
            textcoords="offset points",
            ha="center",
            color=BLUE if last else INK,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
        )
    if (reference := _whole_reference(population)) is not None:
        axes.axvline(reference, color=ORANGE, linewidth=1, linestyle="--", zorder=1)
        words = f"reference {wording.number(reference)}"
        axes.text(reference, 1.02, words, transform=axes.get_xaxis_transform(), ha="center", color=ORANGE)
    axes.margins(x=0.08)
    axes.set(ylim=(len(steps) - 0.6, -0.7), xlabel="People (the axis does not start at zero)")
    axes.set_yticks(range(len(steps)), titles)
    axes.grid(axis="x")
    canvas.count_ticks(axes.xaxis)
    return Chart(axes, "The total after each step")


def _whole_reference(population: Population) -> float | None:
    """The reference's total, unless it covers only a part of the population."""
    evaluation = population.evaluation
    if evaluation is None or abs(evaluation.estimate - population.estimate) > 1e-3 * population.estimate:
        return None
    return evaluation.reference


def methods_chart(population: Population) -> Chart | None:
    """Each estimator's interval. One that would squeeze the others runs off the edge, with an arrow."""
    rows = population.methods.filter(pl.col("estimate").is_finite()).to_dicts()
    if len(rows) < 2:
        return None
    titles = [row["title"] for row in rows]
    axes = canvas.new_axes(canvas.WIDE, 0.95 + 0.3 * len(rows), left=canvas.room_for(titles), right=0.35)
    seen, least = float(population.histories["count"].sum()), min(row["lower"] for row in rows)  # type: ignore[arg-type]
    uppers = [row["upper"] for row in rows]
    own = max([row["upper"] for row in rows if row["used"]] + [float(np.median(uppers))])
    edge = min(max(uppers), least + 3 * (own - least))
    for place, row in enumerate(rows):
        dark, pale = (BLUE, PALE_BLUE) if row["used"] else (MUTED, "#cdd3da")
        axes.hlines(place, min(row["lower"], edge), min(row["upper"], edge), color=pale, linewidth=7)
        if row["upper"] > edge:
            axes.plot(edge, place, ">", color=dark, markersize=6)
        if row["estimate"] <= edge:
            axes.plot(row["estimate"], place, "o", color=dark, markersize=8 if row["used"] else 6)
    axes.axvline(seen, color=ORANGE, linewidth=1, linestyle="--", zorder=1)
    axes.text(seen, 1.02, f"seen {wording.number(seen)}", transform=axes.get_xaxis_transform(), color=ORANGE)
    axes.margins(x=0.03)
    axes.set(ylim=(len(rows) - 0.5, -0.6), xlabel="People (the axis does not start at zero)")
    axes.set_yticks(range(len(rows)), titles)
    axes.grid(axis="x")
    canvas.count_ticks(axes.xaxis)
    return Chart(axes, "The total and its interval by each estimator")


def sensitivity_chart(population: Population) -> Chart | None:
    """The total against the assumed odds ratio, for the pairs of registers that matter most."""
    sensitivity = population.sensitivity
    pairs = sensitivity.filter(pl.col("estimate").is_finite()).partition_by("left", "right")
    if not pairs:
        return None
    pairs = sorted(pairs, key=lambda pair: -np.ptp(pair["estimate"].to_numpy()))[: len(_PAIR_COLOURS)]
    ratios = sensitivity["odds_ratio"].unique().sort()
    left = canvas.room_for([wording.number(sensitivity["estimate"].max())]) + 0.2
    axes = canvas.new_axes(canvas.WIDE, 3, left=left, top=0.35 if len(pairs) <= 3 else 0.55)
    entries: list[tuple[Any, str]] = []
    for pair, colour, dashes in zip(pairs, _PAIR_COLOURS, ["-", "--", ":"] * 2, strict=False):
        (line,) = axes.plot(pair["odds_ratio"], pair["estimate"], "o", color=colour, linestyle=dashes)
        entries.append(
            (line, f"{wording.label(pair['left'][0], 11)} and {wording.label(pair['right'][0], 11)}")
        )
    lower, upper = population.steps.filter(pl.col("step") != "adjusted").select("lower", "upper").row(-1)
    if wording.is_number(lower) and wording.is_number(upper):
        band = axes.axhspan(lower, upper, color=PALE_BLUE, alpha=0.5, linewidth=0, zorder=0)
        entries.append((band, f"{100 * population.level:g}% interval"))
    axes.axvline(1, color=GREY, linewidth=1, zorder=1)
    axes.set(
        xscale="log",
        xlabel="Assumed odds ratio between the two registers (1 is independence)",
        ylabel="People",
    )
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set_xticks(ratios, [f"{ratio:.3g}" for ratio in ratios])
    axes.grid(axis="y")
    canvas.count_ticks(axes.yaxis)
    canvas.legend(axes, entries)
    return Chart(axes, "The total under assumed dependence between registers")


def trimming_chart(population: Population) -> Chart | None:
    """The total against the number of records trimmed, and where the trimming stopped."""
    trimming = population.overcoverage or {}
    curve = [point for point in trimming.get("curve", ()) if wording.is_number(point["estimate"])]
    if len(curve) < 2:
        return None
    trimmed, totals, errors = (
        np.array([point[key] for point in curve], dtype=float) for key in ("trimmed", "estimate", "se")
    )
    axes = canvas.new_axes(canvas.WIDE, 3, left=canvas.room_for([wording.number(totals.max())]) + 0.2)
    entries: list[tuple[Any, str]] = [(axes.plot(trimmed, totals, "o-", color=BLUE)[0], "Total")]
    if np.isfinite(errors).all():
        band = axes.fill_between(
            trimmed, totals - 2 * errors, totals + 2 * errors, color=PALE_BLUE, linewidth=0
        )
        entries.append((band, "Two standard errors of capture"))
    entries.append((axes.axvline(trimming["trimmed"], color=ORANGE, linewidth=1, linestyle="--"), "Stop"))
    axes.set(xlabel="Records trimmed, the most suspect first", ylabel="People")
    axes.grid(axis="y")
    canvas.count_ticks(axes.xaxis)
    canvas.count_ticks(axes.yaxis)
    canvas.legend(axes, entries)
    return Chart(axes, "The total as suspect records are trimmed")


def pyramid_sexes(population: Population) -> list[str]:
    """The two categories of sex that the pyramid shows, left one first."""
    if population.age_sex is None or population.sex is None:
        return []
    largest = population.totals[population.sex].sort("estimate", descending=True)[population.sex].to_list()
    return list(SEX_NAMES) if set(SEX_NAMES) <= set(largest) else sorted(largest[:2], key=str)


def _age_bars(
    axes: Axes, table: pl.DataFrame, rows: Sequence[int], side: int, colours: tuple[str, str]
) -> Any:
    estimate, observed, lower, upper = (
        side * table[name].cast(pl.Float64).to_numpy() for name in ("estimate", "observed", "lower", "upper")
    )
    bars = axes.barh(rows, estimate, height=0.82, color=colours[1])
    places, bounded = np.array(rows), np.isfinite(upper)
    whiskers = axes.hlines(
        places[bounded], lower[bounded], upper[bounded], color=INK, linewidth=1.3, zorder=3
    )
    seen = axes.vlines(observed, places - 0.41, places + 0.41, color=colours[0], linewidth=1.6)
    return bars, whiskers, seen


def pyramid_chart(population: Population) -> Chart | None:
    """The estimate by age, with a side for each sex if sex is a covariate."""
    age, sex = population.age, population.sex
    if age is None:
        return None
    ages = population.totals[age][age].to_list()
    row_of = {value: row for row, value in enumerate(ages)}
    labels = [wording.label(value, 14) for value in ages]
    height = 1 + min(6, max(1.6, 0.22 * len(ages)))
    axes = canvas.new_axes(canvas.WIDE, height, left=canvas.room_for(labels) + 0.25)
    sides = [("Estimate", population.totals[age])]
    if (sexes := pyramid_sexes(population)) and population.age_sex is not None and sex is not None:
        sides = [
            (
                SEX_NAMES.get(value, wording.label(value, 16)),
                population.age_sex.filter(pl.col(sex).eq_missing(value)),
            )
            for value in sexes
        ]
    entries = []
    for index, (title, table) in enumerate(sides):
        side = -1 if index < len(sides) - 1 else 1
        colours = ((BLUE, PALE_BLUE), (ORANGE, PALE_ORANGE))[index]
        bars, whiskers, seen = _age_bars(axes, table, [row_of[value] for value in table[age]], side, colours)
        entries.append((bars, title))
    (seen,) = axes.plot([], [], "|", color=MUTED, markersize=9, markeredgewidth=1.6)
    canvas.legend(axes, [*entries, (whiskers, f"{100 * population.level:g}% interval"), (seen, "Observed")])
    reach = max(map(abs, axes.get_xlim()))
    axes.set(xlim=(-reach * (len(sides) - 1), reach), ylim=(-0.7, len(ages) - 0.3), xlabel="People")
    axes.set_ylabel(wording.label(age))
    axes.axvline(0, color="white", linewidth=1.5)
    axes.grid(axis="x")
    canvas.count_ticks(axes.xaxis, 8)
    canvas.category_ticks(axes.yaxis, labels, 26)
    return Chart(axes, "The population by age and sex")

"""Charts of the estimate against a reference table, after Yildiz, van der Heijden and Smith (2017)."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import PathPatch

from pipelines.report import canvas, wording
from pipelines.report.boundaries import Boundaries
from pipelines.report.canvas import BLUE, GREY, INK, MUTED, ORANGE, Chart
from pipelines.report.estimate_charts import SEX_NAMES

TOLERANCE = 3.8
# Brown and green from ColorBrewer's BrBG scheme (Cynthia Brewer), which colour-blind readers can tell apart.
BANDS = {
    3: ("over 13% above", "#01665e"),
    2: ("8.5 to 13% above", "#4fa79d"),
    1: ("3.8 to 8.5% above", "#b3e0d8"),
    0: ("within 3.8%", "#d5d8dc"),
    -1: ("3.8 to 8.5% below", "#ecd6a0"),
    -2: ("8.5 to 13% below", "#c9964a"),
    -3: ("over 13% below", "#8c510a"),
}
_MOST_NAMED_AREAS = 40


def _values(column: pl.Series) -> np.ndarray:
    values = column.cast(pl.Float64).to_numpy()
    return np.where(np.isfinite(values), values, np.nan)


def _age_axes(ages: Sequence[str]) -> Axes:
    labels = [wording.label(age, 9) for age in ages]
    axes = canvas.new_axes(canvas.HALF, 3, left=0.55, right=0.15)
    canvas.category_ticks(axes.xaxis, labels, 36 // (max(map(len, labels), default=0) + 1))
    axes.set(xlim=(-0.5, len(ages) - 0.5), xlabel="Age")
    axes.grid(axis="y")
    return axes


def age_chart(by_age: pl.DataFrame) -> Chart:
    """The percentage difference from the reference by age, with a line for each sex."""
    ages = by_age["age"].unique(maintain_order=True).to_list()
    place = {age: index for index, age in enumerate(ages)}
    axes = _age_axes(ages)
    axes.axhspan(-TOLERANCE, TOLERANCE, color=canvas.FAINT, alpha=0.6, linewidth=0, zorder=0)
    axes.axhline(0, color=GREY, linewidth=1)
    groups = by_age.partition_by("sex", as_dict=True) if "sex" in by_age.columns else {("All",): by_age}
    ordered = sorted(groups, key=lambda key: (key[0] != "M", key[0] != "F"))
    entries = []
    for key, colour, marker in zip(ordered, (BLUE, ORANGE, MUTED), "os^", strict=False):
        table = groups[key]
        places = [place[age] for age in table["age"]]
        (line,) = axes.plot(places, _values(table["difference"]), marker=marker, color=colour, markersize=3)
        entries.append((line, SEX_NAMES.get(str(key[0]), wording.label(key[0], 10))))
    canvas.percent_ticks(axes.yaxis)
    canvas.legend(axes, entries)
    return Chart(axes, "The difference from the reference by age and sex")


def sex_ratio_chart(ratios: pl.DataFrame) -> Chart:
    """Males per 100 females by age, in the estimate and in the reference."""
    axes = _age_axes(ratios["age"].to_list())
    axes.axhline(100, color=GREY, linewidth=1)
    (ours,) = axes.plot(_values(ratios["estimate"]), marker="o", color=BLUE, markersize=3)
    (theirs,) = axes.plot(_values(ratios["reference"]), color=INK, linestyle="--", linewidth=1.2)
    canvas.count_ticks(axes.yaxis)
    canvas.legend(axes, [(ours, "Estimate"), (theirs, "Reference")])
    return Chart(axes, "Males per 100 females by age")


def ranked_chart(areas: pl.DataFrame, width: float) -> Chart | None:
    """The areas from furthest above the reference to furthest below, named if there is room."""
    areas = areas.filter(pl.col("difference").is_finite()).sort(
        "difference", descending=True, maintain_order=True
    )
    if areas.is_empty():
        return None
    named = len(areas) <= _MOST_NAMED_AREAS
    labels = [wording.label(area, 18) for area in areas["area"]] if named else []
    height = 0.7 + max(1, 0.17 * len(areas)) if named else 4.3
    axes = canvas.new_axes(width, height, left=canvas.room_for(labels) if named else 0.4, right=0.3, top=0.1)
    half = 0.38 if named else 0.5
    bars = [
        [(0, row - half), (value, row - half), (value, row + half), (0, row + half)]
        for row, value in enumerate(areas["difference"])
    ]
    colours = [GREY if band == 0 else BANDS[band][1] for band in areas["band"]]
    axes.add_collection(PolyCollection(bars, facecolors=colours, edgecolors=colours, linewidths=0.2))
    for limit in (-TOLERANCE, TOLERANCE):
        axes.axvline(limit, color=MUTED, linewidth=0.8, linestyle="--")
    axes.axvline(0, color=MUTED, linewidth=0.8)
    axes.autoscale_view()
    axes.set(ylim=(len(areas) - 0.4, -0.6), xlabel="Difference from the reference")
    axes.set_yticks(range(len(labels)), labels)
    if not named:
        axes.set_ylabel(f"{len(areas):,} areas, ranked")
    axes.grid(axis="x")
    canvas.percent_ticks(axes.xaxis)
    return Chart(axes, "The areas ranked by their difference from the reference")


def map_chart(areas: pl.DataFrame, boundaries: Boundaries) -> Chart:
    """Each area in the colour of its band. A shape with no difference stays white."""
    width, height = boundaries.extent
    inches = float(np.clip(canvas.HALF * height / width, 2, 6))
    axes = canvas.new_axes(canvas.HALF, inches, left=0.05, right=0.05, top=0.05, bottom=0.05)
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal")
    axes.set_axis_off()
    rows = {row["area"]: row for row in areas.iter_rows(named=True)}
    line = 0.8 if len(boundaries.shapes) <= 60 else 0.25
    tips = {}
    for index, (area, path) in enumerate(boundaries.shapes):
        row = rows.get(area) if area is not None else None
        fill, edge = (BANDS[row["band"]][1], "white") if row and row["band"] in BANDS else ("white", GREY)
        gid = f"shape{index}"
        axes.add_artist(PathPatch(path, facecolor=fill, edgecolor=edge, lw=line, gid=gid, clip_on=False))
        if row:
            figures = f"{wording.number(row['estimate'])} against {wording.number(row['reference'])}"
            tips[gid] = f"{wording.label(area, 80)}: {wording.difference(row['difference'])} ({figures})"
    return Chart(axes, "A map of the areas by their difference from the reference", tips)

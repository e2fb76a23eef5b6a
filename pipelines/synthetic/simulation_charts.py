"""Charts of a simulation: the mean estimate by odds ratio, for each coverage."""

from __future__ import annotations

import io

import numpy as np
import polars as pl
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from pipelines.synthetic.simulation import ESTIMATORS, Simulation


def draw_charts(study: Simulation, results: pl.DataFrame) -> dict[str, bytes]:
    """A PNG for each estimator, by file name. All share one vertical scale, so that they can be compared."""
    reach = np.r_[
        results["lower"].drop_nulls(), results["upper"].drop_nulls(), results["mean"].drop_nulls(), study.size
    ]
    margin = 0.04 * np.ptp(reach) or 1.0
    limits = (reach.min() - margin, reach.max() + margin)
    return {f"{name}.png": _chart(study, results.filter(estimator=name), name, limits) for name in ESTIMATORS}


def _chart(study: Simulation, results: pl.DataFrame, estimator: str, limits: tuple[float, float]) -> bytes:
    panels = results.partition_by("census", maintain_order=True)
    figure = Figure(figsize=(3 + 4 * len(panels), 4.8), dpi=130, layout="constrained")
    axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axis, panel in zip(axes, panels, strict=True):
        _panel(axis, panel, study.size)
    axes[0].set(ylabel="Estimate", ylim=limits)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        title="Survey coverage",
        loc="outside right center",
        frameon=False,
    )
    title = ESTIMATORS[estimator] + (f" to {100 * study.inflated:g}%" if estimator == "inflated" else "")
    figure.suptitle(f"{title}\nmean and middle 95% of {study.runs:,} runs")
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return image.getvalue()


def _panel(axis: Axes, results: pl.DataFrame, size: int) -> None:
    lines = results.sort("survey", "odds_ratio").partition_by("survey", maintain_order=True)
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(lines)))
    ratios = results["odds_ratio"].unique().sort().to_numpy()
    # Lines stand a little apart so that their ranges do not hide each other.
    nudge = 0.012 * (np.log(ratios[-1] / ratios[0]) or 1.0) * min(5 / len(lines), 1)
    for place, (line, colour) in enumerate(zip(lines, colours, strict=True)):
        x = line["odds_ratio"].to_numpy() * np.exp(nudge * (place - (len(lines) - 1) / 2))
        axis.vlines(x, line["lower"].to_numpy(), line["upper"].to_numpy(), color=colour, alpha=0.45)
        axis.plot(
            x,
            line["mean"].to_numpy(),
            "o-",
            color=colour,
            markersize=4,
            label=f"{100 * line['survey'][0]:g}%",
        )
    axis.axhline(size, color="0.3", linestyle="--", linewidth=1, label="truth")
    axis.set(xscale="log", xlabel="Odds ratio of census and survey")
    axis.set_title(f"Census coverage {100 * results['census'][0]:g}%", fontsize="medium")
    ticks = ratios[:: -(-len(ratios) // 8)]
    axis.set_xticks(ticks, [f"{ratio:.3g}" for ratio in ticks])
    axis.xaxis.set_minor_locator(NullLocator())
    axis.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axis.grid(axis="y", color="0.92")
    axis.spines[["top", "right"]].set_visible(False)

"""The distribution of match weights."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.ticker import LogLocator, NullLocator

from pipelines.report import canvas, wording
from pipelines.report.canvas import Chart


def score_chart(histogram: Mapping[str, Sequence[float]]) -> Chart:
    """Linked and unlinked pairs by total weight, on a log scale so that the few between the modes show."""
    edges = np.array(histogram["edges"])
    counts = {key: np.array(histogram[key], dtype=float) for key in ("unlinked", "linked")}
    most = max(10, *(values.max() for values in counts.values()))
    axes = canvas.new_axes(canvas.WIDE, 2.7, left=canvas.room_for([wording.number(most)]) + 0.25)
    entries = []
    for key, title, colour in (("unlinked", "Not linked", canvas.ORANGE), ("linked", "Linked", canvas.BLUE)):
        heights = np.maximum(counts[key], 0.5)
        area = axes.stairs(
            heights, edges, baseline=0.5, fill=True, facecolor=(colour, 0.35), edgecolor=colour, lw=1
        )
        entries.append((area, title))
    axes.set(yscale="log", ylim=(0.6, 2 * most), xlabel="Total match weight (bits)", ylabel="Pairs")
    axes.yaxis.set_major_locator(LogLocator(numticks=8))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(lambda value, _: wording.number(value))
    axes.margins(x=0.02)
    axes.grid(axis="y")
    canvas.legend(axes, entries)
    return Chart(axes, "Linked and unlinked pairs by match weight")

"""Matplotlib figures in one style, for a notebook or as SVG that can stand inside the page."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, cast
from xml.etree import ElementTree

import matplotlib.style
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from pipelines.report import wording

INK, MUTED, FAINT = "#1c2530", "#5b6673", "#e3e7ec"
BLUE, PALE_BLUE, ORANGE, PALE_ORANGE, GREY = "#1f5c99", "#a9c6e3", "#c2571a", "#f0c3a6", "#9aa4af"
WIDE, HALF = 8.8, 4.3

_STYLE: dict[str, Any] = {
    "svg.fonttype": "none",  # text stays text, so the browser can show any script
    "svg.hashsalt": "popsize",
    "text.parse_math": False,  # a label may hold dollar signs
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": MUTED,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "grid.color": FAINT,
    "xtick.color": GREY,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "ytick.left": False,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 4,
}
_INCHES_PER_CHARACTER = 0.078


class _Figure(Figure):
    """A notebook shows it even if pyplot has never been used there."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


@dataclass(frozen=True)
class Chart:
    """`tips` gives artists, by gid, a tooltip on the page."""

    axes: Axes
    description: str
    tips: Mapping[str, str] = field(default_factory=dict)

    def figure(self) -> Figure:
        """Drawn once, since matplotlib makes the ticks only then, in the style that is in force."""
        figure = cast(Figure, self.axes.figure)
        figure.set_label(self.description)
        figure.draw_without_rendering()
        return figure


@contextmanager
def drawing() -> Iterator[None]:
    """Draw in the report's style, whatever the user's own settings of matplotlib."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+|Matplotlib currently does not support")
        yield


def room_for(labels: Sequence[str]) -> float:
    """The inches that tick labels need to the left of the axes."""
    widths = (sum(2 if ord(character) >= 0x2E80 else 1 for character in text) for text in labels)
    return min(2.2, 0.2 + _INCHES_PER_CHARACTER * max(widths, default=0))


def new_axes(
    width: float,
    height: float,
    *,
    left: float = 0.7,
    right: float = 0.2,
    top: float = 0.35,
    bottom: float = 0.55,
) -> Axes:
    """Axes with margins in inches. Fixed margins spare matplotlib a second drawing."""
    box = (left / width, bottom / height, 1 - (left + right) / width, 1 - (top + bottom) / height)
    return _Figure(figsize=(width, height)).add_axes(box)


def count_ticks(axis: Axis, bins: int = 6) -> None:
    axis.set_major_locator(MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(lambda value, _: wording.number(abs(value)))


def percent_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(
        lambda value, _: f"{round(value, 6) + 0:+g}%".replace("+0%", "0").replace("-", "−")
    )


def category_ticks(axis: Axis, labels: Sequence[str], most: int) -> None:
    """A label at each of 0, 1, 2 and so on, thinned to at most `most`."""
    step = max(1, -(-len(labels) // most))
    axis.set_ticks(range(0, len(labels), step), labels[::step])


def legend(axes: Axes, entries: Sequence[tuple[Any, str]], columns: int = 4) -> None:
    """A legend above the axes."""
    handles, labels = zip(*entries, strict=True)
    box = axes.legend(
        handles,
        ["-"] * len(labels),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=columns,
        borderaxespad=0.2,
        borderpad=0,
        columnspacing=1.2,
        handlelength=1.4,
        handletextpad=0.5,
    )
    for text, words in zip(box.get_texts(), labels, strict=True):
        text.set_text(words)  # given at once, a label that starts with an underscore might be dropped


def to_svg(chart: Chart, name: str) -> Markup:
    """The chart as an element whose ids start with `name`."""
    buffer = io.StringIO()
    cast(Figure, chart.axes.figure).savefig(buffer, format="svg", transparent=True)
    root = ElementTree.fromstring(buffer.getvalue())
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2]
        if tip := chart.tips.get(element.get("id", "")):
            ElementTree.SubElement(element, "title").text = wording.printable(tip)
        element.attrib = dict(_attributes(element, name))
        for child in list(element):
            if child.tag.endswith(("}metadata", "}style")):
                element.remove(child)
    width = float(root.attrib["viewBox"].split()[2])
    root.attrib = {
        "viewBox": root.attrib["viewBox"],
        "role": "img",
        "aria-label": wording.printable(chart.description),
        "class": "wide" if width > 72 * HALF + 1 else "half",
    }
    return Markup(re.sub(r">\s*\n\s*<", "><", ElementTree.tostring(root, encoding="unicode")))


def _attributes(element: ElementTree.Element, name: str) -> Iterator[tuple[str, str]]:
    """Ids made unique in the page, fonts left to its style sheet, and coordinates rounded."""
    for qualified, value in element.attrib.items():
        key = qualified.rpartition("}")[2]
        if key == "id":
            if element.tag != "g":
                yield key, f"{name}-{value}"
        elif key in ("href", "clip-path"):
            yield key, value.replace("#", f"#{name}-")
        elif key == "style":
            value = re.sub(r"font-family:[^;]*;? ?", "", value)
            yield key, re.sub(r"font: (?:(\d00) )?([\d.]+px)[^;]*", r"font-size: \2", value)
        else:
            yield key, " ".join(re.sub(r"(\.\d\d)\d+", r"\1", value).split())

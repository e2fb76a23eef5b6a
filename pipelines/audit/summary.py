"""A draw and an audit's findings as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

_METHODS = {"assisted": "model-assisted", "logistic": "logistic", "direct": "direct"}
_COUNTS = {
    "N11": "people on both (N11)",
    "m11": "true links (m11)",
    "false_links": "false links",
    "missed_links": "missed matches",
}
_RATES = {"precision": "precision", "recall": "recall (alpha)", "beta1": "beta1", "beta2": "beta2"}


def describe_forecast(forecast: pl.DataFrame) -> Iterator[str]:
    """With two registers the population is n1 n2 / N11, which gives the last column."""
    for (register, other), rows in forecast.group_by("register", "other_register", maintain_order=True):
        first = rows.row(0, named=True)
        yield f"{register} against {other}: the 95% interval to expect for an overlap of {first['N11']:,.0f}"
        lines = [("reviews", "interval", "effect on the population", "")]
        for row in rows.iter_rows(named=True):
            limits = _limits(row["N11"], row["lower"], row["upper"])
            lines.append((f"{row['reviews']:,}", *limits, "<- this sample" * row["drawn"]))
        limits = _limits(first["N11"], first["model_lower"], first["model_upper"])
        yield from _table([*lines, ("none", *limits, "if the model is trusted")], text=3)
        yield ""


def describe_findings(pairs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for pair in pairs:
        if not (audit := pair.get("audit")):
            continue
        yield f"Audit of {pair['left']} and {pair['right']} ({_METHODS[audit['method']]} estimate)"
        if "identifier" in audit:
            yield f"  {audit['decided']:,} records of {audit['register']} have {audit['identifier']}"
        else:
            yield (
                f"  {audit['sampled']:,} records of {audit['register']} sampled: "
                f"{audit['decided']:,} decided, {audit['cannot_tell']:,} cannot tell, "
                f"{audit['unanswered']:,} unanswered"
            )
        yield f"  false links found: {audit['false_found']:,}; missed matches: {audit['missed_found']:,}"
        lines = [("", "estimate", "95% interval")]
        for name, title in (_COUNTS | _RATES).items():
            if found := audit["estimates"][name]:
                form = ",.0f" if name in _COUNTS else ".4f"
                estimate, lower, upper = (format(found[key], form) for key in ("estimate", "lower", "upper"))
                lines.append((title, estimate, f"{lower} to {upper}"))
        yield from _table(lines, text=0)
        yield ""


def _limits(overlap: float, lower: float, upper: float) -> tuple[str, str]:
    interval = f"{lower:,.0f} to {upper:,.0f}"
    if overlap < 0.5:
        return interval, "-"
    most = f"{overlap / lower - 1:+.2%}" if lower >= 0.5 else "no limit"
    return interval, f"{overlap / upper - 1:+.2%} to {most}"


def _table(rows: Sequence[Sequence[str]], text: int) -> Iterator[str]:
    """The column numbered `text` is flush left, and the others flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = (cell.ljust(widths[i]) if i == text else cell.rjust(widths[i]) for i, cell in enumerate(row))
        yield ("  " + "  ".join(cells)).rstrip()

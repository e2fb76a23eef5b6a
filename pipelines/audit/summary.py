"""A draw and an audit's findings as text for a terminal."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import polars as pl

from pipelines.audit.improving import LINKS

_METHODS = {"combined": "combined", "assisted": "model-assisted", "logistic": "logistic", "direct": "direct"}
_COUNTS = {
    "N11": "people on both (N11)",
    "m11": "true links (m11)",
    "false_links": "false links",
    "missed_links": "missed matches",
}
_RATES = {"precision": "precision", "recall": "recall (alpha)", "beta1": "beta1", "beta2": "beta2"}


def describe_forecast(forecast: pl.DataFrame) -> Iterator[str]:
    """With two registers the population is n1 n2 / N11, which gives the effect on it."""
    for (register, other), rows in forecast.group_by("register", "other_register", maintain_order=True):
        first = rows.row(0, named=True)
        yield f"{register} against {other}: the 95% interval to expect for an overlap of {first['N11']:,.0f}"
        limits = _limits(first["N11"], first["model_lower"], first["model_upper"])
        lines = [("reviews", "interval", "effect on the population", "by the answers alone", "")]
        lines.append(("none", *limits, "", ""))
        for row in rows.iter_rows(named=True):
            limits = _limits(row["N11"], row["lower"], row["upper"])
            alone = f"{row['design_lower']:,.0f} to {row['design_upper']:,.0f}"
            lines.append((f"{row['reviews']:,}", *limits, alone, "<- this sample" * row["drawn"]))
        yield from _table(lines, text=4)
        yield ""


def describe_findings(pairs: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    for pair in pairs:
        if not (audit := pair.get("audit")):
            continue
        yield f"Audit of {pair['left']} and {pair['right']} ({_METHODS[audit['method']]} estimate)"
        if "identifier" in audit:
            yield f"  {audit['decided']:,} records of {audit['register']} have {audit['identifier']}"
        else:
            yield from _reviews(audit)
        yield f"  false links found: {audit['false_found']:,}; missed matches: {audit['missed_found']:,}"
        alone = audit.get("design_based", {})
        lines = [
            ["", "estimate", "95% interval", *(("answers alone", "95% interval") if alone else ("", ""))]
        ]
        for name, title in (_COUNTS | _RATES).items():
            if found := audit["estimates"][name]:
                form = ",.0f" if name in _COUNTS else ".4f"
                lines.append([title, *_cells(found, form), *_cells(alone.get(name), form)])
        yield from _table(lines, text=0)
        yield "  the model alone put N11 at {}, from {}".format(*_cells(audit["model"], ",.0f"))
        if later := audit.get("forecast"):
            yield f"  with another {later['reviews']:,} reviews, expect {_cells(later, ',.0f')[1]}"
        links = audit["links"]
        yield f"  {LINKS} adds {links['added']:,} links and drops {links['dropped']:,}"
        if refit := links["refit"]:
            yield (
                f"  the model was refitted: on answers held out it makes {refit['errors_after']:,} errors, "
                f"where the linker made {refit['errors_before']:,}"
            )
        yield ""


def _reviews(audit: Mapping[str, Any]) -> Iterator[str]:
    twice = audit["reviews"]
    yield (
        f"  {audit['sampled']:,} records of {audit['register']} sampled: {audit['decided']:,} decided, "
        f"{audit['cannot_tell']:,} cannot tell, {audit['unanswered']:,} unanswered"
        + f", {audit['disputed']:,} disputed"
        * (audit["disputed"] > 0)
    )
    if twice["at_random"]:
        kappa = "" if twice["kappa"] is None else f" (kappa {twice['kappa']:.2f})"
        agreed = f"{twice['at_random_agreed']:,} of {twice['at_random']:,}"
        yield f"  the second review agrees on {agreed} taken at random{kappa}"
    if checked := twice["surprising"] - twice["surprising_unchecked"]:
        confirmed = f"{twice['surprising_confirmed']:,} of {checked:,}"
        yield f"  the second review confirms {confirmed} answers that surprise the model"


def _cells(found: Mapping[str, float] | None, form: str) -> tuple[str, str]:
    if not found:
        return "", ""
    return format(found["estimate"], form), f"{found['lower']:{form}} to {found['upper']:{form}}"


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

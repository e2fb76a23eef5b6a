"""How the commands that work from counts print results and warnings."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import Any


def print_json(result: dict[str, Any]) -> None:
    """Print strict JSON, in which an infinite or undefined number is null."""
    print(json.dumps(_finite(result), indent=2, allow_nan=False))


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_warnings(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def people(count: float | None) -> str:
    if count is None or math.isnan(count):
        return "-"
    return "unbounded" if math.isinf(count) else f"{count:,.0f}"


def headline(estimate: float, lower: float, upper: float, level: float) -> str:
    return f"Population: {people(estimate)}  ({100 * level:g}% interval {people(lower)} to {people(upper)})"


def print_columns(
    header: Sequence[str], rows: Iterable[Sequence[str]], *, text: Iterable[int] = (0,)
) -> None:
    """Print a table after a blank line: the columns numbered in `text` flush left, the others flush right."""
    lines, left = [header, *rows], set(text)
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    print()
    for line in lines:
        cells = (
            cell.ljust(width) if column in left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print("  ".join(cells).rstrip())

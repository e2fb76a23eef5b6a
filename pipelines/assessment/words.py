"""Figures, lists and the sources of variance inside sentences."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

SOURCES = {
    "linkage": "linkage error",
    "audit": "the sampling error of the audit",
    "covariates": "missing or conflicting covariates",
    "capture": "the randomness of capture",
    "model": "the choice and fit of the model",
    "survey": "the sampling error of the survey",
    "overcoverage": "the error in the over-coverage",
    "dependence": "the uncertainty of the odds ratio",
    "margins": "the error of the margins",
}


def series(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def counted(count: float, one: str, many: str = "") -> str:
    return f"{count:,.0f} {one if round(count) == 1 else many or one + 's'}"


def share(value: float) -> str:
    """A percentage that never rounds a part to none or to all."""
    if 0 < value < 0.0005:
        return "under 0.1%"
    if 0.995 <= value < 1:
        return "over 99%"
    return f"{value:.1%}" if 0 < value < 0.0995 else f"{value:.0%}"


def limits(lower: float, upper: float | None) -> str:
    return f"{lower:,.0f} to {'no limit' if upper is None else format(upper, ',.0f')}"


def link_errors(pair: Mapping[str, Any]) -> tuple[float, float]:
    """A pair's estimated numbers of false links and of missed matches."""
    return max(pair["n11"] - pair["m11"], 0), max(pair["N11"] - pair["m11"], 0)

"""Adjustment to trusted margins, and what remains uncertain after it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.margins.adjust import Adjustment, adjust
from estimation.margins.alignment import FEW, respelled, with_zeros
from estimation.settings import PopulationSettings
from estimation.strata.grid import Strata
from estimation.tables.labels import match
from estimation.uncertainty.propagation import Uncertain

_NUDGE = 1e-2
_SEED = 1e-2


@dataclass(frozen=True, eq=False)
class Adjusted:
    estimates: Uncertain
    summary: dict[str, Any]
    warnings: list[str]


def adjust_to_margins(
    before: Uncertain,
    register: Floats | None,
    margins: Mapping[str, pl.DataFrame],
    strata: Strata,
    settings: PopulationSettings,
    rng: np.random.Generator,
) -> Adjusted:
    """Scale the estimates, or the counts of a `register` in their place, to the margins."""
    fitted, offset, warnings = _fit(before.estimate, margins, strata, settings)
    estimate = fitted.table["count"].to_numpy()
    draws = len(before.unseen_errors)

    def carried(errors: Floats) -> Floats:
        """What the margins leave of errors in the offset, to first order."""
        relative = errors / np.maximum(offset, _SEED)
        nudge = _NUDGE / max(np.abs(relative).max(), 1.0) ** 0.5
        return (fitted.refit(offset * np.exp(nudge * relative)) - estimate) / nudge

    errors = {source: carried(errors) for source, errors in before.errors.items()}
    moved = np.abs(estimate - offset)
    level = np.sqrt((moved**2 + (offset * moved.sum() / offset.sum()) ** 2) / 2)
    pattern = settings.priors.overcoverage * np.sqrt(len(strata.shape) + 1) * strata.draw_patterns(draws, rng)
    errors["margins"] = carried(level * pattern + np.sqrt(moved) * rng.standard_normal(pattern.shape))
    errors["margins"] += settings.margin_error * estimate * rng.choice([-1.0, 1.0], (draws, 1))
    if settings.margin_cell_error:
        errors["margins"] += _cell_errors(fitted, margins, settings.margin_cell_error, draws, rng)
    factor = estimate / np.maximum(offset, _SEED)

    if register is not None:
        # The register's coverage varies too; the adjusted estimates show how much that matters.
        fitted, offset, warnings = _fit(register, margins, strata, settings)
        gap, estimate = fitted.table["count"].to_numpy() - estimate, fitted.table["count"].to_numpy()
        errors["margins"] += gap * rng.choice([-1.0, 1.0], (draws, 1))
    summary: dict[str, Any] = {
        "model": fitted.model,
        "offset": settings.offset or "fitted table",
        "parameters": fitted.parameters,
        "factor": float(estimate.sum() / offset.sum()),
    }
    if not 0.5 < summary["factor"] < 2:
        warnings.append(
            f"the margins count {estimate.sum():,.0f} people and the table that is adjusted to them "
            f"{offset.sum():,.0f}; check that they describe the same population, in the same units"
        )
    after = Uncertain(estimate, errors, before.unseen * factor, np.zeros((1, strata.size)))
    return Adjusted(after, summary, warnings)


def _cell_errors(
    fitted: Adjustment,
    margins: Mapping[str, pl.DataFrame],
    error: float,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Errors [draw, stratum] from an independent error in each cell of each margin, as it was given.

    They are drawn on the strata and summed to the margins fitted, which so stay consistent with each other.
    """
    estimate = fitted.table["count"].to_numpy()
    relative = np.zeros((draws, len(estimate)))
    used = {margin.name for margin in fitted.margins}
    for name in (name for name in margins if name in used):
        given = match(fitted.table, respelled(margins[name], fitted.table), name, ignore="count")
        relative += error * rng.standard_normal((draws, len(given.counts)))[:, given.group]
    moved = estimate * np.exp(relative)
    targets = [
        np.array([np.bincount(margin.group, row, len(margin.counts)) for row in moved])
        for margin in fitted.margins
    ]
    return fitted.refit(np.broadcast_to(estimate, moved.shape), targets=targets) - estimate


def _fit(
    counts: Floats, margins: Mapping[str, pl.DataFrame], strata: Strata, settings: PopulationSettings
) -> tuple[Adjustment, Floats, list[str]]:
    """The adjustment and its offset, in which a trace stands for the few whom only a margin knows of."""
    table = pl.DataFrame({**strata.labels().to_dict(), "count": counts})
    margins = {name: with_zeros(respelled(frame, table), table) for name, frame in margins.items()}
    offset, warnings = counts.copy(), []
    for name, frame in margins.items():
        margin = match(table, frame, name, ignore="count")
        unknown = margin.counts * (np.bincount(margin.group, counts, len(margin.counts)) == 0)
        if 0 < unknown.sum() <= FEW * margin.counts.sum():
            offset[unknown[margin.group] > 0] = _SEED
            warnings.append(
                f"{name} has {unknown.sum():,.0f} people where no register has anybody, such as "
                f"{margin.describe(int(unknown.argmax()))}; their numbers rest on the margins alone"
            )
    fitted = adjust(table.with_columns(count=offset), margins, model=settings.margin_model)
    return fitted, offset, [*fitted.notes, *warnings]

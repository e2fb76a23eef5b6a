"""Every estimator that applies to a run's corrected table, beside the one that the run used."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.estimators.capture import Capture
from estimation.estimators.choose import fit_capture
from estimation.estimators.methods import COMPARISON, DESCRIBED, applying
from estimation.settings import PopulationSettings
from estimation.tables.counts import CountTable

_EFFECTIVE_DRAWS = 400  # Enough for a comparison, which every report pays for.


def side_by_side(
    table: CountTable,
    settings: PopulationSettings,
    seed: int,
    used: Capture,
    own_total: pl.DataFrame,
    total_of: Callable[[Capture], pl.DataFrame],
) -> pl.DataFrame:
    """total_of: an estimator's total before margins, with limits that hold every source of error."""

    def figures(capture: Capture, total: pl.DataFrame) -> dict[str, Any]:
        found = total.select("estimate", "lower", "upper").row(0, named=True)
        return found | {"model": capture.name, "note": "; ".join(capture.warnings)}

    rows = []
    for method in dict.fromkeys([settings.method, *applying(len(table.lists), len(table.covariates))]):
        row: dict[str, Any] = {
            "method": method,
            **DESCRIBED[method]._asdict(),
            "used": method == settings.method,
        }
        if row["used"]:
            row |= figures(used, own_total) | {"note": ""}
            if settings.model is not None or len(table.lists) == 2:
                row["assumption"] = used.assumption.partition(". ")[0].rstrip(".") + "."
        else:
            try:
                other = fit_capture(
                    table,
                    replace(settings, method=method, model=None, effective_draws=_EFFECTIVE_DRAWS),
                    seed,
                )
                row |= figures(other, total_of(other))
            except (InputError, NoEstimateError) as error:
                row["note"] = str(error)
        rows.append(row)
    return pl.DataFrame(rows, schema=COMPARISON | {"used": pl.Boolean})

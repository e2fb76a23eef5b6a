"""What a run says of the rows and the people of each register."""

from __future__ import annotations

from typing import Any

import numpy as np
import polars as pl

from estimation.correction.repeats import Repeats

_BANDS = {"1": 1, "2": 2, "3": 3, "4 to 5": 4, "6 to 10": 6, "11 to 20": 11, "21 to 100": 21, "over 100": 101}


def count_people(people: Repeats, removed: pl.DataFrame | None) -> dict[str, Any]:
    """The entries of result.json, from the people as joined and the rows that stand for nobody."""
    further = np.zeros(0, int) if removed is None else removed["kept_id"].unique_counts().to_numpy()
    sizes = np.append(np.ones(len(people) - len(further), int), further + 1)
    counts = np.bincount(
        np.searchsorted(list(_BANDS.values()), sizes, side="right") - 1, minlength=len(_BANDS)
    )
    most, fewest = len(people) - people.quantiles(np.array([0.025, 0.975]))
    return {
        "rows": len(people) + int(further.sum()),
        "records": len(people),
        "removed": int(further.sum()),
        "people": people.count,
        "people_lower": min(float(fewest), people.count),
        "people_upper": max(float(most), people.count),
        "clusters": dict(zip(_BANDS, counts.tolist(), strict=True)),
        "largest_cluster": int(sizes.max()),
    }

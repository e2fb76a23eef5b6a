"""Looking up single records, for a clerical review: no blocking, and no one-to-one constraint."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Codes, States
from linkage.blocking.candidates import WORKERS
from linkage.blocking.sieve import rough_scores
from linkage.cleaning import align_pair
from linkage.comparing.coding import code_registers
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.model.saved import LinkModel, as_fitted, restore
from linkage.register import Register

_SHORTLIST = 200  # records by rough score that get the full weight


def best_candidates(
    left: Register,
    right: Register,
    model: LinkModel,
    rows: Sequence[int] | NDArray[np.integer],
    *,
    side: str = "left",
    top: int = 5,
) -> pl.DataFrame:
    """For these rows of one side, the records of the whole other register with the highest weight (log2
    m/u)."""
    coded = code_registers(*as_fitted(model, *align_pair(left, right)))
    comparison, parameters = restore(model, coded)
    ours, theirs = (coded.left, coded.right) if side == "left" else (coded.right, coded.left)
    scores = rough_scores(comparison, parameters)
    columns = comparison.columns(theirs)
    present = [np.unique(column) for column in columns]
    size = min(max(_SHORTLIST, top), len(theirs))

    def shortlist(row: int) -> NDArray[np.intp]:
        record = ours[row]
        total = np.zeros(len(theirs), dtype=np.int16)
        swapped = np.zeros(len(theirs), dtype=bool)
        for f, (scale, values) in enumerate(zip(comparison.scales, present, strict=True)):
            by_value = np.zeros(values[-1] + 1, dtype=np.int16)
            by_value[values] = scores[f].take(scale.compare(np.full_like(values, record[f]), values))
            total += by_value.take(columns[f])
        for first, second in comparison.swaps.items():
            swapped |= columns[second] == comparison.crosswise(first, record[first : first + 1])
            swapped |= comparison.crosswise(first, columns[first]) == record[second]
        states = _against(comparison, record, theirs[swapped])
        total[swapped] = np.take_along_axis(scores, states, axis=1).sum(axis=0)
        return np.argpartition(-total, size - 1)[:size]

    rows = np.asarray(rows, dtype=np.intp)
    with ThreadPoolExecutor(WORKERS) as pool:
        others = np.concatenate([rows[:0], *pool.map(shortlist, rows.tolist())])
    repeated = np.repeat(rows, size)
    weights = parameters.weights(Patterns(comparison, comparison.compare(ours[repeated], theirs[others])))
    found = pl.DataFrame({"row": repeated, "other_row": others, "weight": weights / np.log(2)})
    ranked = found.with_columns(position=np.repeat(np.arange(len(rows)), size)).sort(
        "position", "weight", "other_row", descending=[False, True, False]
    )
    return ranked.group_by("position", maintain_order=True).head(top).drop("position")


def _against(comparison: Comparison, record: Codes, others: Codes) -> States:
    return comparison.compare(np.broadcast_to(record, others.shape), others)

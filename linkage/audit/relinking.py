"""The links that follow from the answers, and from what they taught."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Floats, States
from linkage.audit.answers import UNDECIDED
from linkage.audit.predictions import Predictions
from linkage.cleaning import align_pair
from linkage.comparing.coding import code_registers
from linkage.comparing.scales import GRADES, MISSING
from linkage.matching.assignment import assign
from linkage.model.saved import LinkModel, as_fitted, restore
from linkage.register import Register

_SLACK = 0.01  # a link stays unless it falls this far below the threshold, or below a rival


def pair_grades(
    predictions: Predictions,
    registers: tuple[Register, Register],
    model: LinkModel,
    rows: tuple[NDArray[np.intp], NDArray[np.intp]],
) -> States:
    """[feature, pair]: the best grade between any rows of the two people in each of `predictions.pairs`.

    registers: left and right, with every row. rows: for each of them, [place, person] rows of its people.
    """
    coded = code_registers(*as_fitted(model, *align_pair(*registers)))
    comparison, _ = restore(model, coded)
    ends = ("row", "other_row")[:: 1 if predictions.side == "left" else -1]
    left, right = (own[:, predictions.pairs[end].to_numpy()] for own, end in zip(rows, ends, strict=True))
    best = np.full((len(comparison), left.shape[1]), GRADES, dtype=np.uint8)
    for i, j in np.ndindex(len(left), len(right)):
        new = np.flatnonzero(((left[i] != left[i - 1]) | (i == 0)) & ((right[j] != right[j - 1]) | (j == 0)))
        grades = comparison.grades(comparison.compare(coded.left[left[i, new]], coded.right[right[j, new]]))
        best[:, new] = np.minimum(best[:, new], np.where(grades == MISSING, GRADES, grades))
    return np.where(best == GRADES, MISSING, best).astype(np.uint8)


def relink(
    predictions: Predictions,
    probability: Floats,
    rows: NDArray[np.intp],
    answers: NDArray[np.intp],
    threshold: float,
) -> pl.DataFrame:
    """`row, other_row, probability` of the links, where that of a link made by an answer is null.

    probability: of each of `predictions.pairs`. The `answers` on `rows` hold, and their rivals lose or gain.
    """
    row, other, before = (column.to_numpy() for column in predictions.pairs)
    was_linked = predictions.link[row] == other
    is_answered = np.isin(row, rows[answers != UNDECIDED])
    is_open = ~is_answered & ~np.isin(other, answers[answers >= 0])
    # What an answer rules out goes to the other options of the same record, on either side, in proportion.
    freed = np.bincount(other, probability * is_answered, predictions.other_size)[other]
    lost = np.bincount(row, probability * ~is_open, len(predictions))[row]
    chances = is_open * np.minimum(probability / np.maximum(1 - np.maximum(freed, lost), 1e-3), 1)
    is_barred = ~was_linked & (before > max(threshold, 0.5) + _SLACK)  # by the study's blocking rules
    merits = chances + _SLACK * np.where(was_linked, 1, -1)
    eligible = np.flatnonzero(is_open & ~is_barred & (merits >= threshold) & (merits > 0))
    chosen = eligible[assign(row[eligible], other[eligible], merits[eligible])]
    inferred = pl.DataFrame({"row": row[chosen], "other_row": other[chosen], "probability": chances[chosen]})
    given = pl.DataFrame({"row": rows[answers >= 0], "other_row": answers[answers >= 0]})
    return pl.concat([inferred, given], how="diagonal_relaxed").sort("row")

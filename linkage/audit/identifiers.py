"""A reliable identifier that some records have, in place of a reviewer."""

from __future__ import annotations

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.audit.answers import NO_PARTNER, Decided, outcomes, stratum_weights
from linkage.audit.design import CLASSES, FIRST_LINKED, classify, count
from linkage.audit.estimators import ErrorRates, from_decided
from linkage.audit.predictions import Predictions
from linkage.errors import InputError, NoEstimateError
from linkage.register import Register


def estimate_from_identifiers(
    predictions: Predictions,
    left: pl.Series,
    right: pl.Series,
    *,
    method: str = "assisted",
    level: float = 0.95,
    registers: tuple[Register, Register] | None = None,
) -> ErrorRates:
    """Estimate from each record's identifier in the left and the right register, null where it has none.

    The identifier must have played no part in the linkage, and having one must not go with linkage error.
    """
    return from_decided(predictions, identify(predictions, left, right), method, level, registers)


def identify(predictions: Predictions, left: pl.Series, right: pl.Series) -> Decided:
    """The records with an identifier as a sample. One that occurs twice in a register counts as absent.

    A partner shows only if it has an identifier too. So each answer is set against the predicted chance of
    such a partner, and the weights make up for the partners that cannot show.
    """
    ours, theirs = (left, right) if predictions.side == "left" else (right, left)
    if (len(ours), len(theirs)) != (len(predictions), predictions.other_size):
        raise InputError("give an identifier, or null, for every record of both registers")
    visible = _usable(theirs)
    having = _frame(ours, _usable(ours)).join(
        _frame(theirs, visible).rename({"row": "partner"}), on="value", how="left", maintain_order="left"
    )
    if having["partner"].null_count() == having.height:
        raise NoEstimateError("the two registers have no identifier in common")
    rows = having["row"].to_numpy().astype(np.intp)
    partners = having["partner"].fill_null(NO_PARTNER).to_numpy().astype(np.intp)

    links = predictions.link[predictions.link >= 0]
    share = (visible[links].sum() + visible.mean()) / (len(links) + 1)
    row, other_row, probability = (column.to_numpy() for column in predictions.pairs)
    # A plausible pair is known to show or not; the rest of a record's chance shows at the average rate.
    known = np.bincount(row, probability * (visible[other_row] - share), len(predictions))
    shown = np.clip(share * predictions.partner + known, 0, 1)[rows]
    link = predictions.link[rows]
    is_checked = (link >= 0) & visible[link]
    strata = _strata(classify(predictions), rows)
    return Decided(
        rows=rows,
        partners=partners,
        strata=strata,
        weights=stratum_weights(strata, rows) / share,
        seen=outcomes(partners >= 0, is_checked & (partners == link), is_checked),
        expected=outcomes(shown, predictions.true_link[rows] * is_checked, is_checked),
        visible=None if visible.all() else visible,
    )


def _usable(values: pl.Series) -> NDArray[np.bool_]:
    return (values.is_not_null() & values.is_unique()).to_numpy()


def _frame(values: pl.Series, usable: NDArray[np.bool_]) -> pl.DataFrame:
    return pl.DataFrame({"row": np.arange(len(values)), "value": values.cast(pl.String)}).filter(usable)


def _strata(classes: NDArray[np.uint8], rows: NDArray[np.intp]) -> NDArray[np.uint8]:
    """The classes, where one without identifiers joins the nearest with some, linked or not as it is."""
    every, having = np.arange(CLASSES), np.flatnonzero(count(classes[rows]))
    sides = every >= FIRST_LINKED
    distance = np.abs(every[:, None] - having) + CLASSES * (sides[:, None] != sides[having])
    joined = np.where(distance.min(axis=1) < CLASSES, having[distance.argmin(axis=1)], every)
    return joined.astype(np.uint8)[classes]

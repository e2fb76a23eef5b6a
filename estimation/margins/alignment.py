"""Lining up the user's margins and reference with the covariates."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.errors import InputError
from estimation.tables.frames import as_polars, counts_of, labels_of, listing
from estimation.tables.labels import respell

FEW = 0.02  # The share of people that may lie in cells which one table has and the other lacks.


def tidy(frame: Any, name: str, covariates: Sequence[str]) -> pl.DataFrame:
    """The factors as text under the covariates' names, and `count`."""
    frame = as_polars(frame, name)
    counts = counts_of(frame, "count", name)
    written = [column for column in frame.columns if column != "count"]
    spelling = respell(written, covariates)
    if unknown := [column for column in written if column not in spelling]:
        raise InputError(
            f"{name} has the column {unknown[0]!r}, which is not a covariate; the covariates are "
            f"{listing(list(covariates)) or 'none'}"
        )
    return pl.DataFrame({**{spelling[c]: labels_of(frame, c, name) for c in written}, "count": counts})


def listed_in(
    margins: Mapping[str, pl.DataFrame], covariate: str, labels: list[str]
) -> NDArray[np.bool_] | None:
    """Which labels some margin has; None if no margin has the covariate."""
    columns = [
        frame[covariate].unique().to_list() for frame in margins.values() if covariate in frame.columns
    ]
    if not columns:
        return None
    return np.isin(labels, [ours for theirs in columns for ours in respell(theirs, labels).values()])


def respelled(frame: pl.DataFrame, strata: pl.DataFrame) -> pl.DataFrame:
    """The frame with its labels spelled as in the strata, wherever they are the same labels."""
    return frame.with_columns(
        pl.col(factor).replace(respell(frame[factor].unique().to_list(), strata[factor].unique().to_list()))
        for factor in frame.columns
        if factor != "count"
    )


def with_zeros(frame: pl.DataFrame, table: pl.DataFrame) -> pl.DataFrame:
    """The frame with zeros for the cells that it leaves out, provided that `table` has few people in them."""
    factors = [factor for factor in frame.columns if factor != "count"]
    if not factors:
        return frame
    absent = table.join(frame, on=factors, how="anti", maintain_order="left")
    if absent["count"].sum() > FEW * float(table["count"].sum()):
        return frame
    return pl.concat([frame, absent.select(factors).unique(maintain_order=True).with_columns(count=0.0)])

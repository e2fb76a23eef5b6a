"""Refusing, from the records alone, margins that could not be fitted whatever the links turn out to be."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress

import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.margins.adjust import adjust
from estimation.margins.alignment import FEW, listed_in, respelled, tidy
from estimation.strata.grid import MAX_CELLS
from estimation.tables.frames import in_natural_order

# Given a covariate and two registers: the rows, in each, of records that are equal in their other fields.
EqualRecords = Callable[[str, str, str], list[pl.Series]]


def check_margins(
    margins: Mapping[str, pl.DataFrame],
    covariates: Mapping[str, pl.DataFrame],
    model: str | None,
    equal: EqualRecords,
) -> None:
    """`covariates` are each register's. Only links can tell a rare category from a slip, so those pass."""
    names = list(dict.fromkeys(name for frame in covariates.values() for name in frame.columns))
    margins = {name: tidy(frame, name, names) for name, frame in margins.items()}
    grid = pl.DataFrame({"count": [1.0]})
    for name in names:
        columns = {register: frame[name] for register, frame in covariates.items() if name in frame.columns}
        labels = list(
            in_natural_order(pl.concat([c.drop_nulls().unique() for c in columns.values()]).unique())
        )
        listed = listed_in(margins, name, labels)
        kept = (
            labels[:1]
            if listed is None
            else [label for label, has in zip(labels, listed, strict=True) if has]
        )
        if listed is not None:
            _require_listed(name, columns, kept, equal)
        if len(grid) * len(kept) > MAX_CELLS:
            return
        grid = grid.join(pl.DataFrame({name: kept}), how="cross")

    complete = {}
    for name, frame in margins.items():
        frame = respelled(frame, grid)
        if factors := [factor for factor in frame.columns if factor != "count"]:
            _require_rows(name, frame, factors, grid, covariates)
            absent = grid.select(factors).unique(maintain_order=True).join(frame, on=factors, how="anti")
            frame = pl.concat([frame, absent.with_columns(count=0.0)])
        complete[name] = frame
    with suppress(NoEstimateError):
        adjust(grid, complete, model=model)


def _require_listed(
    name: str, columns: Mapping[str, pl.Series], listed: list[str], equal: EqualRecords
) -> None:
    """Refuse a category that the margins lack, if it is common in every register and is no placeholder.

    A placeholder is contradicted by the person's other record, and then counts as missing.
    """
    common = [
        set(column.rename("label").value_counts().filter(pl.col("count") > FEW * len(column))["label"])
        for column in columns.values()
    ]
    lacking = sorted(set.intersection(*common) - {None, *listed})
    if lacking and listed and len(columns) > 1:
        left, right = list(columns)[:2]
        ours, theirs = (
            columns[each].gather(rows)
            for each, rows in zip((left, right), equal(name, left, right), strict=True)
        )
        lacking = [
            label
            for label in lacking
            if ((ours == label) & (theirs == label)).sum() > ((ours == label) != (theirs == label)).sum()
        ]
    if lacking or not listed:
        examples = lacking or pl.concat(columns.values()).drop_nulls().unique().sort().to_list()
        raise InputError(
            f"the margins lack categories of {name} that many people in the registers have, such as "
            f"{', '.join(map(repr, examples[:3]))}; add them, with 0 if nobody is there"
        )


def _require_rows(
    name: str,
    frame: pl.DataFrame,
    factors: list[str],
    grid: pl.DataFrame,
    covariates: Mapping[str, pl.DataFrame],
) -> None:
    """Refuse a margin that leaves out combinations in which every register has well over a few people."""
    known = [pl.col(factor).is_in(grid[factor].unique().implode()) for factor in factors]
    records = [
        own.select(factors).filter(known) for own in covariates.values() if set(factors) <= set(own.columns)
    ]
    absent = [own.join(frame, on=factors, how="anti", maintain_order="left") for own in records]
    if records and all(len(some) > 2 * FEW * len(own) for some, own in zip(absent, records, strict=True)):
        cell = ", ".join(f"{factor} = {absent[0][factor][0]}" for factor in factors)
        raise InputError(f"{name} has no count for {cell}. Add the row, with 0 if nobody is there")

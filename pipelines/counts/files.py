"""Tables of counts as `popsize estimate` and `popsize adjust` take them from files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from estimation import CountTable
from pipelines.errors import InputError
from pipelines.readers import ReadOptions, column_key, read_counts
from pipelines.readers.options import Warn

# Figures that popsize writes beside the counts, and that are never factors.
_LINKED = "linked"
_RESULTS = ("observed", "unadjusted", "estimate", "se", "lower", "upper")


def read_histories(
    path: Path, lists: Sequence[str], covariates: Sequence[str] | None, options: ReadOptions, warn: Warn
) -> CountTable:
    """The table of capture histories. By default every other column is a covariate, but for a run's `linked`.

    That column shows how far each history was corrected for linkage error; half of that is taken as noise.
    """
    named = [*lists, *(covariates or ())]
    keys = [column_key(name) for name in (*named, "count")]
    if repeated := [name for name in named if keys.count(column_key(name)) > 1]:
        raise InputError(f"{repeated[0]!r} is named twice among the lists, the covariates and the count")
    has_linked = _LINKED not in keys
    columns = None if covariates is None else named
    frame = read_counts(
        path, columns=columns, optional=[*named, *[_LINKED] * has_linked], options=options, warn=warn
    )
    has_linked = has_linked and _LINKED in frame.columns
    others = [name for name in frame.columns if name not in (*lists, "count", _LINKED)]
    table = CountTable.from_frame(frame, lists, covariates=covariates or others, name=str(path))
    if covariates is None:
        _check_unnamed_columns(table, path, warn)
    if not has_linked:
        return table
    warn("this is a run's table: the interval here leaves out linkage error, which the run's own includes")
    frame = read_counts(path, columns=lists, count=_LINKED, options=options, warn=lambda _: None)
    linked = CountTable.from_frame(frame, lists, count=_LINKED, name=str(path)).counts[0]
    return replace(table, noise=np.abs(linked - table.counts.sum(axis=0)) / 2)


def read_cells(path: Path, count: str, options: ReadOptions, warn: Warn) -> pl.DataFrame:
    """Factors and `count`. An earlier stage's figures are left out, for adjusting would make them stale."""
    frame = read_counts(path, count=count, options=options, warn=warn)
    stale = [name for name in frame.columns if name == _LINKED]
    if column_key(count) in _RESULTS:
        stale += [name for name in frame.columns if name in _RESULTS or name.startswith("share_")]
    if count != "count" and "count" in frame.columns:
        stale.append("count")
    return frame.drop({*stale} - {count}).rename({count: "count"})


def _check_unnamed_columns(table: CountTable, path: Path, warn: Warn) -> None:
    """Columns that became covariates by default may be forgotten lists, or mere labels of the rows."""
    for name, labels in table.covariates.items():
        if set(labels) == {"0", "1"}:
            warn(f"column {name!r} is 0/1 but is taken as a covariate; if it is a list, add it to --lists")
        occupied = np.zeros((len(labels), table.counts.shape[1]), dtype=bool)
        np.logical_or.at(occupied, table.groups([name])[0], table.counts > 0)
        if len(labels) > 2 and occupied.sum(axis=1).max() == 1:
            raise InputError(
                f"{path}: each value of column {name!r} has only one capture history, so it labels rows and "
                "is no covariate. Name the covariates with --covariates, or none with --covariates ''"
            )

"""Lining up a margin or a reference with a table's cells, by label."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.errors import InputError
from estimation.tables.bands import band_of
from estimation.tables.frames import as_polars, counts_of, in_natural_order, labels_of, listing


@dataclass(frozen=True, eq=False)
class Margin:
    """Counts over some of a table's factors.

    labels: a row per count, spelled as in the table. group: for each cell of the table, its row here.
    given: which rows the user's table had; the others are zeros for cells that it left out.
    """

    name: str
    factors: tuple[str, ...]
    labels: pl.DataFrame
    counts: np.ndarray
    group: np.ndarray
    given: np.ndarray

    def describe(self, row: int) -> str:
        return ", ".join(f"{name} = {self.labels[name][int(row)]}" for name in self.factors) or "the total"

    def summed(self, factors: Sequence[str]) -> Margin:
        """The margin over fewer factors."""
        row, labels = group_rows(self.labels, factors, len(self.counts))
        counts, given = np.bincount(row, self.counts), np.bincount(row, self.given) > 0
        return Margin(self.name, tuple(factors), labels, counts, row[self.group], given)


def group_rows(labels: pl.DataFrame, factors: Sequence[str], rows: int) -> tuple[np.ndarray, pl.DataFrame]:
    """Each row's group by these factors, and the groups' labels in natural order."""
    group = np.zeros(rows, dtype=np.int64)
    if not factors:
        return group, pl.DataFrame()
    for factor in factors:
        order = in_natural_order(labels[factor].unique())
        code = labels[factor].cast(pl.Enum(order)).to_physical().to_numpy()
        _, first, group = np.unique(group * len(order) + code, return_index=True, return_inverse=True)
    return group, labels[list(factors)][first]


def match(table: pl.DataFrame, frame: Any, name: str, *, ignore: str) -> Margin:
    """Line up a frame of factors and `count` with a table's rows, whose own counts are in column `ignore`."""
    frame, cells = as_polars(frame, name), table.drop(ignore)
    counts = counts_of(frame, "count", name).to_numpy()
    written = [other for other in frame.columns if other != "count"]
    spelling = respell(written, cells.columns)
    if unknown := [other for other in written if other not in spelling]:
        raise InputError(
            f"{name} has the column {unknown[0]!r}, which the table lacks: remove or rename it. Factors: "
            f"{listing(cells.columns) or 'none'}"
        )
    stacked = {}
    for other, factor in spelling.items():
        ours, theirs = labels_of(cells, factor, "the table"), labels_of(frame, other, name)
        known = in_natural_order(ours.unique())
        labels = respell(theirs.unique().to_list(), known)
        strange = in_natural_order(set(theirs.filter(counts > 0).unique()) - labels.keys())
        if strange:
            raise InputError(
                f"{name} has {factor} {listing([repr(label) for label in strange], 5)}, which the table "
                f"lacks; the table has {listing(known)}"
            )
        stacked[factor] = pl.concat([ours, theirs.replace(labels).alias(factor)])
    factors, rows = tuple(stacked), len(table)
    group, labels_frame = group_rows(pl.DataFrame(stacked), factors, rows + len(frame))
    size = int(group.max()) + 1
    times = np.bincount(group[rows:], minlength=size)
    margin = Margin(
        name, factors, labels_frame, np.bincount(group[rows:], counts, size), group[:rows], times > 0
    )
    if times.max() > 1:
        raise InputError(f"{name} gives {margin.describe(int(times.argmax()))} more than once")
    return margin


def require_cover(margin: Margin, counts: np.ndarray) -> None:
    """Refuse a margin that is silent about cells with people in them."""
    sums = np.bincount(margin.group, counts, len(margin.counts))
    if (silent := np.flatnonzero(~margin.given & (sums > 0))).size:
        more = f" (nor for {silent.size - 1:,} more)" if silent.size > 1 else ""
        raise InputError(
            f"{margin.name} has no count for {margin.describe(silent[0])}{more}, where the table has "
            f"{sums[silent[0]]:,.6g}. Add the row, with 0 if nobody is there"
        )


def respell(theirs: Sequence[str], ours: Sequence[str]) -> dict[str, str]:
    """Their labels in our spelling. Case, spaces and wording may differ if that leaves no doubt."""
    exact, alike = set(ours), dict[str, list[str]]()
    for label in exact.difference(theirs):
        alike.setdefault(label_key(label), []).append(label)
    found = {}
    for label in theirs:
        if label in exact:
            found[label] = label
        elif len(candidates := alike.get(label_key(label), [])) == 1:
            found[label] = candidates[0]
    return found


def label_key(label: str) -> str:
    """What two spellings of one label share: 7 and 07, or 0-4 and "Aged 4 years and under"."""
    if not label.isdecimal() and (band := band_of(label)):
        return str(band[0]) if band[0] == band[1] else f"{band[0]}-{band[1]}"
    key = "".join(label.casefold().replace("–", "-").split()).removesuffix(".0")
    return key.lstrip("0") or "0" if key.isdecimal() else key

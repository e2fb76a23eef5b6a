"""Persons from the pairwise links of any number of registers.

Records joined by links form a person, unless that would give the person two records in one register. Such a
group is rebuilt from single records, best supported parts first, and the links left over are dropped.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.errors import InputError
from linkage.matching.graph import roots

MAX_REGISTERS = 62  # A group's registers are the bits of one integer.
# A pair's probability and then its weight, as a whole number, so that sums are exact.
_WEIGHT = pl.col("weight").fill_nan(0).fill_null(0).clip(0, 200)
_SUPPORT = (pl.col("probability") * 1e4).round().cast(pl.Int64) * 2**20 + (_WEIGHT * 100).round().cast(
    pl.Int64
)


@dataclass(frozen=True, eq=False)
class Persons:
    """`rows[p, r]` is the row of person p in register r, or -1. `dropped` counts the contradicted links."""

    registers: tuple[str, ...]
    rows: NDArray[np.int32]
    dropped: int

    def __len__(self) -> int:
        return len(self.rows)


def resolve_persons(
    sizes: Mapping[str, int],
    pairs: Mapping[tuple[str, str], pl.DataFrame],
    *,
    ids: Mapping[str, pl.Series] | None = None,
) -> Persons:
    """Group records into persons with at most one record in each register.

    `pairs` holds `Linkage.pairs` for pairs of registers. The support for joining two parts is the sum of the
    probabilities of all pairs between them, linked or not, and then the sum of their weights. Exact ties go
    by register name and `ids`, or by row if there are no ids.
    """
    if len(sizes) > MAX_REGISTERS:
        raise InputError(f"persons can be formed from at most {MAX_REGISTERS} registers, not {len(sizes)}")
    _check(sizes, pairs)
    names, counts = tuple(sizes), list(sizes.values())
    starts = dict(zip(names, np.cumsum([0, *counts]).tolist(), strict=False))
    register = np.repeat(np.arange(len(names), dtype=np.int8), counts)
    links = {
        both: frame.select("left_row", "right_row", "linked").filter("linked")
        for both, frame in pairs.items()
    }
    first, second = _edges(starts, links).to_numpy().T

    group = _components(len(register), first, second)
    n_groups = int(group.max(initial=-1)) + 1
    contradicted = np.zeros(n_groups, dtype=bool)
    for name in names:
        contradicted |= np.bincount(group[starts[name] :][: sizes[name]], minlength=n_groups) > 1
    if contradicted.any():
        records = _in_tie_order(contradicted[group], sizes, starts, ids)
        place = np.full(len(register), -1, dtype=np.int64)
        place[records] = np.arange(len(records))
        edges = _edges(starts, pairs, support=_SUPPORT, linked=pl.col("linked"))
        inside = edges.with_columns(
            pl.Series(end, place[edges[end].to_numpy()]) for end in ("first", "second")
        )
        inside = inside.filter(pl.min_horizontal("first", "second") >= 0)
        group[records] = n_groups + _join_best_first(inside, 1 << register[records].astype(np.int64))
        group = (np.cumsum(np.bincount(group) > 0) - 1)[group]

    rows = np.full((int(group.max(initial=-1)) + 1, len(names)), -1, dtype=np.int32)
    for column, name in enumerate(names):
        rows[group[starts[name] :][: sizes[name]], column] = np.arange(sizes[name])
    return Persons(names, rows, int((group[first] != group[second]).sum()))


def _check(sizes: Mapping[str, int], pairs: Mapping[tuple[str, str], pl.DataFrame]) -> None:
    for (left, right), frame in pairs.items():
        if left == right or left not in sizes or right not in sizes:
            raise InputError(
                f"the pair {left}, {right} does not name two of the registers {', '.join(sizes)}"
            )
        for name, column in ((left, "left_row"), (right, "right_row")):
            if not frame[column].is_between(0, sizes[name] - 1).all():
                raise InputError(f"the pairs of {left} and {right} name a row that {name} does not have")


def _edges(
    starts: Mapping[str, int], pairs: Mapping[tuple[str, str], pl.DataFrame], **more: pl.Expr
) -> pl.DataFrame:
    """The pairs as `first` and `second`, which number the records across registers."""
    parts = [
        frame.select(
            first=pl.col("left_row").cast(pl.Int32) + starts[left],
            second=pl.col("right_row").cast(pl.Int32) + starts[right],
            **more,
        )
        for (left, right), frame in pairs.items()
    ]
    return pl.concat(parts) if parts else pl.DataFrame(schema={"first": pl.Int32, "second": pl.Int32})


def _components(size: int, first: NDArray[np.int32], second: NDArray[np.int32]) -> NDArray[np.int32]:
    """Each record's connected group, numbered in the order of the groups' lowest records."""
    root = roots(first, second, size)
    return (np.cumsum(root == np.arange(size, dtype=np.int32), dtype=np.int32) - 1).take(root)


def _in_tie_order(
    wanted: NDArray[np.bool_],
    sizes: Mapping[str, int],
    starts: Mapping[str, int],
    ids: Mapping[str, pl.Series] | None,
) -> NDArray[np.int64]:
    records = []
    for name in sorted(sizes):
        rows = np.flatnonzero(wanted[starts[name] :][: sizes[name]])
        if ids is not None:
            rows = rows[ids[name].gather(rows).arg_sort().to_numpy()]
        records.append(rows + starts[name])
    return np.concatenate(records)


def _join_best_first(edges: pl.DataFrame, registers: NDArray[np.int64]) -> NDArray[np.int64]:
    """Each record's part, after joining in rounds the linked parts that are each other's best choice."""
    part = np.arange(len(registers))
    while True:
        ends = [part[edges[end].to_numpy()] for end in ("first", "second")]
        edges = edges.with_columns(low=np.minimum(*ends), high=np.maximum(*ends))
        edges = edges.filter(registers[ends[0]] & registers[ends[1]] == 0)
        joins = (
            edges.group_by("low", "high")
            .agg(pl.col("support").sum(), pl.col("linked").any())
            .filter("linked")
            .sort("support", "low", "high", descending=[True, False, False])
        )
        if joins.is_empty():
            return part
        low, high, rank = joins["low"].to_numpy(), joins["high"].to_numpy(), np.arange(len(joins))
        best = np.full(len(part), len(joins))
        np.minimum.at(best, low, rank)
        np.minimum.at(best, high, rank)
        mutual = (best[low] == rank) & (best[high] == rank)
        registers[low[mutual]] |= registers[high[mutual]]
        joined = np.arange(len(part))
        joined[high[mutual]] = low[mutual]
        part = joined[part]

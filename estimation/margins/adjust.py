"""Offset models: a table scaled to trusted margins, keeping its own associations (Yildiz and Smith 2015)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.errors import InputError, NoEstimateError
from estimation.margins.raking import rake, relative_miss
from estimation.margins.reconciliation import reconcile
from estimation.tables.counts import MAX_CELLS
from estimation.tables.frames import as_polars, counts_of, labels_of
from estimation.tables.labels import Margin, match, require_cover
from estimation.tables.terms import Model, parse_terms

MAX_MARGINS = 50
_CONVERGED = 1e-6


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A table adjusted to margins.

    table: the rows as given, with the adjusted counts. model: the margins fitted, as a log-linear model.
    parameters: that model's count of them. cycles: of iterative proportional fitting. notes: what was
    reconciled. margins: the targets as fitted."""

    table: pl.DataFrame
    model: str
    parameters: int
    cycles: int
    notes: tuple[str, ...]
    margins: tuple[Margin, ...]

    def refit(self, counts: np.ndarray, *, targets: Sequence[np.ndarray] | None = None) -> np.ndarray:
        """Adjust other counts [tables, rows] to the same margins, or to `targets` [tables, margin's rows].

        Nothing is refused here: where a margin cannot be met, the table comes as near as 200 cycles bring it.
        """
        counts = np.asarray(counts, dtype=float).reshape(-1, len(self.table))
        groups, step = [margin.group for margin in self.margins], max(100_000 // len(self.table), 1)
        goals = [
            np.broadcast_to(target, (len(counts), np.shape(target)[-1]))
            for target in ([margin.counts for margin in self.margins] if targets is None else targets)
        ]
        parts = (slice(start, start + step) for start in range(0, len(counts), step))
        return np.vstack([rake(counts[s], groups, [goal[s] for goal in goals], cycles=200)[0] for s in parts])


def adjust(
    table: Any, margins: Mapping[str, Any] | Sequence[Any], *, model: str | None = None, count: str = "count"
) -> Adjustment:
    """Scale a table of counts until it has the given margins.

    table: a pandas or polars frame of factors and the column named by `count`.
    margins: frames of factors and `count`, by the names that messages should use. A frame with `count` alone
        is the total.
    model: the margins to fit, such as "age:sex,region", "AS,R" or "total", each summed from the first frame
        that holds its factors. By default every frame is fitted as it is.
    """
    table = as_polars(table, "the table")
    if len(table) > MAX_CELLS:
        raise InputError(f"the table has {len(table):,} cells and the limit is {MAX_CELLS:,}")
    counts, cells = counts_of(table, count, "the table").to_numpy(), table.drop(count)
    if not isinstance(margins, Mapping):
        frames = [margins] if hasattr(margins, "columns") else margins
        margins = {f"margin {number}": frame for number, frame in enumerate(frames, 1)}
    if not 1 <= len(margins) <= MAX_MARGINS:
        raise InputError(f"there must be 1 to {MAX_MARGINS} margins, not {len(margins)}")
    given = [match(table, frame, name, ignore=count) for name, frame in margins.items()]
    for margin in given:
        require_cover(margin, counts)
    given, notes = reconcile(given) if model is None else _select(given, model, cells.columns)

    groups, targets = [margin.group for margin in given], [margin.counts for margin in given]
    _require_people(given, counts)
    fitted, misses, cycles = rake(counts[None], groups, targets)
    if misses.max() > _CONVERGED:
        raise _not_met(given[int(misses.argmax())], fitted[0], cycles)
    terms = Model.of((margin.factors for margin in given), cells.columns)
    sizes = {name: labels_of(cells, name, "the table").n_unique() for name in set().union(*terms.generators)}
    adjusted = table.with_columns(pl.Series(count, fitted[0]))
    return Adjustment(adjusted, str(terms), terms.parameters(sizes), cycles, tuple(notes), tuple(given))


def _select(given: Sequence[Margin], model: str, factors: Sequence[str]) -> tuple[list[Margin], list[str]]:
    """The model's margins, summed from those given once these are reconciled."""
    total = model.strip().casefold() == "total" and model.strip() not in factors
    terms = [()] if total else parse_terms(model, factors).generators
    sources = []
    for term in terms:
        holders = [place for place, margin in enumerate(given) if set(term) <= set(margin.factors)]
        if not holders:
            raise InputError(f"the model needs the margin {':'.join(term)}, and no margin given holds it")
        sources.append(holders[0])
    used = sorted(set(sources))
    settled, notes = reconcile([given[place] for place in used])
    return [
        settled[used.index(place)].summed(term) for place, term in zip(sources, terms, strict=True)
    ], notes


def _require_people(margins: Sequence[Margin], counts: np.ndarray) -> None:
    """Refuse a positive target over cells that are empty, or that another margin's zeros empty."""
    left = counts * np.all([margin.counts[margin.group] > 0 for margin in margins], axis=0)
    for people, reason in ((counts, "the table has nobody"), (left, "zeros in other margins leave nobody")):
        for margin in margins:
            sums = np.bincount(margin.group, people, len(margin.counts))
            if (empty := np.flatnonzero((margin.counts > 0) & (sums == 0))).size:
                more = f" (and so for {empty.size - 1:,} more)" if empty.size > 1 else ""
                raise NoEstimateError(
                    f"{margin.name} wants {margin.counts[empty[0]]:,.10g} for {margin.describe(empty[0])}, "
                    f"but {reason} there to scale{more}. Merge categories"
                )


def _not_met(margin: Margin, fitted: np.ndarray, cycles: int) -> NoEstimateError:
    sums = np.bincount(margin.group, fitted, len(margin.counts))
    row = int(relative_miss(sums, margin.counts).argmax())
    return NoEstimateError(
        f"the margins cannot all be met: after {cycles:,} cycles, {margin.name} wants "
        f"{margin.counts[row]:,.10g} for {margin.describe(row)} and gets {sums[row]:,.8g}. They contradict "
        "each other or the table's empty cells"
    )

"""Categories in which nobody is on two registers, and which so cannot say how many they miss."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from estimation.tables.counts import CountTable
from estimation.tables.frames import listing

BORROWED_OVERLAP = 2.0


def borrow_overlap(table: CountTable, only: Collection[str] | None = None) -> tuple[CountTable, list[str]]:
    """The table with such categories' histories drawn towards everybody's, and a warning that names them.

    Left alone, one of them would deny an estimate to every model in which coverage varies with its covariate.
    Each stratum's size and each history's total stay as they are. only: the covariates to look at.
    """
    counts, totals = table.counts, table.counts.sum(axis=0)
    several = np.array([history.bit_count() > 1 for history in range(len(totals))])
    seen, overlap = counts.sum(axis=1), counts[:, several].sum(axis=1)
    if overlap.sum() < 5 * BORROWED_OVERLAP:
        return table, []
    borrowed = BORROWED_OVERLAP * seen.sum() / overlap.sum()
    pull, names = np.zeros(len(counts)), []
    for name, labels in table.covariates.items():
        if only is not None and name not in only:
            continue
        category = table.groups([name])[0]
        people = np.bincount(category, seen)
        thin = (np.bincount(category, overlap) < 1) & (people > 0)
        pull = np.maximum(pull, (thin * borrowed / (people + borrowed))[category])
        names += [f"{name} {labels[index]}" for index in np.flatnonzero(thin).tolist()]
    if not names:
        return table, []
    counts = (1 - pull[:, None]) * counts + np.outer(pull * seen, totals / totals.sum())
    for _ in range(100):
        counts *= totals / np.maximum(counts.sum(axis=0), 1e-300)
        counts *= (seen / np.maximum(counts.sum(axis=1), 1e-300))[:, None]
    warning = (
        f"nobody is on two registers in {listing(names, 5)}, so the number missed there rests on the "
        "coverage of the other categories"
    )
    return replace(table, counts=counts), [warning]

"""The tables of a population estimate, as `Population` describes them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from estimation.arrays import Floats, Ints
from estimation.correction.repeats import Repeats
from estimation.strata.grid import Strata
from estimation.tables.counts import CountTable
from estimation.tables.persons import Persons
from estimation.uncertainty.propagation import Uncertain, sum_over

_STEPS = {"step": pl.String, **dict.fromkeys(("estimate", "lower", "upper"), pl.Float64)}
_QUALITY = {
    "covariate": pl.String,
    **dict.fromkeys(("categories", "missing", "disagreeing", "dissolved"), pl.Int64),
}


def steps(observed: int, uncorrected: float | None, totals: dict[str, pl.DataFrame]) -> pl.DataFrame:
    rows = [("observed", float(observed), None, None), ("petersen", uncorrected, None, None)]
    limited = [(step, *total.select("estimate", "lower", "upper").row(0)) for step, total in totals.items()]
    return pl.DataFrame([*rows, *limited], schema=_STEPS, orient="row")


def summed(
    kept: Sequence[str],
    final: Uncertain,
    total: pl.DataFrame,
    unadjusted: Floats,
    table: CountTable,
    strata: Strata,
    level: float,
) -> pl.DataFrame:
    """The estimates by the covariates in `kept`. A lone stratum repeats `total`, which may be exact."""
    keep = tuple(sorted(map(list(strata.covariates).index, kept)))
    frame = total if strata.size == 1 else final.summed(strata.shape, keep, level)
    frame = frame.with_columns(
        observed=sum_over(table.counts.sum(axis=1), strata.shape, keep),
        unadjusted=sum_over(unadjusted, strata.shape, keep),
        **strata.labels(keep).to_dict(),
    )
    frame = frame.filter(pl.max_horizontal("estimate", "unadjusted") > 0)
    shares = [column for column in total.columns if column.startswith("share_")]
    return frame.select(*kept, "estimate", "lower", "upper", "se", "observed", "unadjusted", *shares)


def persons(found: Persons, people: Mapping[str, Repeats]) -> pl.DataFrame:
    """The persons, each with the rows that stand for them in the registers as they were given."""
    frame = found.to_frame()
    return frame.with_columns(
        pl.Series(name, own.kept, dtype=pl.Int32).gather(frame[name]) for name, own in people.items()
    )


def covariate_quality(strata: Strata) -> pl.DataFrame:
    rows = [
        (name, len(c.labels), c.missing, c.disagreeing, len(c.dissolved))
        for name, c in strata.covariates.items()
    ]
    return pl.DataFrame(rows, schema=_QUALITY, orient="row")


def _flags(table: CountTable, history: Ints) -> dict[str, pl.Series]:
    return {name: pl.Series(table.on(name)[history], dtype=pl.Int8) for name in table.lists}


def as_linked(persons: Persons, likeliest: Persons, strata: Strata) -> Floats:
    """The table [history, stratum] of the persons as linked, whose records keep their likeliest strata."""
    home = np.empty_like(persons.rows)
    for register, (own, rows) in enumerate(zip(persons.rows.T, likeliest.rows.T, strict=True)):
        person_of = np.full(rows.max() + 2, -1)
        person_of[rows[rows >= 0]] = np.flatnonzero(rows >= 0)
        home[:, register] = person_of[own]
    table, histories = np.zeros_like(strata.linked), persons.histories()
    for history in np.unique(histories).tolist():
        records = home[(histories == history)[:, None] & (home >= 0)]
        table[history] = strata.tally(records, np.ones(len(records))).sum(axis=0) / history.bit_count()
    return table


def cells(table: CountTable, linked: Floats, strata: Strata) -> pl.DataFrame:
    """Every observable history of every stratum that has anybody."""
    occupied = (table.counts.sum(axis=1) > 0) | linked.any(axis=0)
    stratum, history = np.nonzero(np.outer(occupied, np.arange(strata.n_histories, 0, -1) > 1))
    history = strata.n_histories - 1 - history
    labels = {name: column.gather(stratum) for name, column in strata.labels().to_dict().items()}
    counts = {"linked": linked[history, stratum], "count": table.counts[stratum, history]}
    return pl.DataFrame(_flags(table, history) | labels | counts)


def histories(table: CountTable, linked: Floats, se: Floats) -> pl.DataFrame:
    history = np.arange(len(linked) - 1, 0, -1)
    counts = {"linked": linked.sum(axis=1).round(), "count": table.counts.sum(axis=0), "se": se}
    return pl.DataFrame(_flags(table, history) | {name: values[history] for name, values in counts.items()})

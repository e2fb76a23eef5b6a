"""From each register's rows to its people, once, before any two are linked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from estimation.arrays import Ints
from estimation.correction.repeats import Repeats
from linkage import LinkSettings, Register
from linkage.cleaning import labels
from linkage.people import find_people
from linkage.register import People
from pipelines.inputs.registers import Warn
from pipelines.run.progress import Report
from pipelines.study.keys import naming
from pipelines.study.spec import RegisterSpec

_FILLER = r"^(?:0+|9+|-[0-9]+)$"


def person_numbers(column: pl.Series, register: str, warn: Warn) -> Ints:
    """For each row a number that stands for its value of the register's `person` column, or -1 for none."""
    values = labels(column).alias("value")
    counts = values.drop_nulls().value_counts()
    if counts.is_empty():
        warn(f"the person column {column.name!r} of {register} is empty, so it joins no rows")
    # 0 or 999 may well be somebody's number, but hardly that of the one with most rows.
    could_fill = pl.col("value").str.contains(_FILLER)
    fillers = counts.filter(
        could_fill, pl.col("count") > pl.col("count").filter(~could_fill).max().fill_null(1) + 1
    )
    for value, rows in fillers.sort("value").iter_rows():
        warn(
            f"{rows:,} rows of {register} have {value} as their {column.name}, more than any person has, so "
            "it is taken to mean that they have none"
        )
        values = values.replace(value, None)
    return (values.rank("dense").cast(pl.Int64) - 1).fill_null(-1).to_numpy()


def with_people(
    register: Register, spec: RegisterSpec, settings: LinkSettings, known: Ints | None, report: Report
) -> Register:
    with naming(f"register {spec.name}"):
        people = find_people(
            register,
            settings,
            known=known,
            search=spec.deduplicate is not False,
            expected=bool(spec.deduplicate),
            progress=report,
        )
    return replace(register, people=people)


def other_rows(ids: pl.Series, people: Repeats, views: Sequence[People]) -> pl.DataFrame:
    """The rows that stand for nobody. `views` are what joined them, the register's own search first."""
    every = np.arange(len(ids), dtype=np.int32)
    rows = every[people.person != every]
    joined = np.max([np.where(view.person != every, view.probability, 0) for view in views], axis=0)
    # A row that stood for its person in every linkage is as sure as the weakest join of the group.
    weakest = np.ones(len(ids))
    np.minimum.at(weakest, people.person[joined > 0], joined[joined > 0])
    kept = people.person[rows]
    probability = np.where(joined[rows] > 0, joined[rows], weakest[kept])
    return pl.DataFrame(
        {"row": rows, "id": ids.gather(rows), "kept_id": ids.gather(kept), "probability": probability}
    ).with_columns(weighed_as=views[0].person[rows])

"""The links as the answers improve them, in a file beside the linker's own."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.audit import Predictions
from linkage.audit.relinking import pair_grades
from linkage.audit.reviews import Reviews
from linkage.audit.teaching import Lesson, teach
from pipelines.audit.people import Members, every_row
from pipelines.errors import InputError
from pipelines.results.folder import StoredRun
from pipelines.results.pairs import LinkedPair, Names
from pipelines.writing import replace_files, write_csv

LINKS = "links-audited.csv"

_ROWS = 4  # of each person, which are compared


def learn(
    run: StoredRun,
    pair: LinkedPair,
    predictions: Predictions,
    rows: NDArray[np.intp],
    reviews: Reviews,
    warn: Callable[[str], None],
) -> Lesson | None:
    """What the reviews of these rows teach. It needs the registers, which the estimate does not."""
    if pair.model is None:
        return None
    try:
        left, right = map(every_row(run).register, pair.names)
    except InputError as error:
        warn(f"the model was not refitted for {LINKS}, since {error}")
        return None
    ours, theirs = (Members(run, name).first_rows(_ROWS) for name in pair.names)
    grades = pair_grades(predictions, (left, right), pair.model, (ours, theirs))
    return teach(predictions, grades, rows, reviews)


def write_links(run: StoredRun, improved: Mapping[Names, pl.DataFrame]) -> None:
    """improved: `left_row, right_row, probability, basis`. The other pairs keep the linker's links."""
    tables = []
    for pair in run.pairs:
        left, right = pair.names
        links = improved.get(pair.names)
        if links is None:
            links = pair.evidence.pairs.filter("linked").with_columns(basis=pl.lit("linker"))
        links = links.sort("left_row")
        tables.append(
            links.select(
                left_register=pl.repeat(left, pl.len()),
                left_id=run.ids[left].gather(links["left_row"]).cast(pl.String),
                right_register=pl.repeat(right, pl.len()),
                right_id=run.ids[right].gather(links["right_row"]).cast(pl.String),
                probability=pl.col("probability").cast(pl.Float64).round(6),
                basis="basis",
            )
        )
    with replace_files(run.folder, inputs=run.study.paths()) as stage:
        write_csv(pl.concat(tables), stage / LINKS, private=True)

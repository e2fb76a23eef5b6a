"""A table that Spark's workers read and work on. The driver gets the jobs' results, and never the records.

A first round of tasks reads and packs the pieces. Their columns are shuffled to a task for each job, which
unites them as the local reader does.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl
import pyarrow as pa

from linkage.cleaning.columns import has_column, place_of
from linkage.cleaning.jobs import Job, chained
from linkage.cleaning.pieces import PIECE_ROWS, Packed, unite
from linkage.errors import InputError
from linkage.spark import tasks

Reader = Callable[[], Sequence[Packed]]  # of one piece
Routes = Sequence[Sequence[str]]  # the headers that each job needs
_Piece = tuple[int, Sequence[Packed] | ValueError]  # with its place in the order of the rows


@dataclass(frozen=True)
class SparkTable:
    """`deal` sends the pieces to the jobs. `chosen` picks the rows that every job is to see."""

    columns: list[str]
    deal: Callable[[Routes], tasks.Parcels]
    chosen: Job | None = None

    @classmethod
    def of_frame(
        cls, frame: Any, required: Iterable[str], optional: Iterable[str], id: str | None
    ) -> SparkTable:
        """The wanted columns of a Spark frame, which keep their types."""
        if id is None:
            raise InputError(
                "the rows of a Spark frame or table have no fixed order, so it needs an id column"
            )
        with tasks.explained():
            headers = frame.columns
        names = [*required, *(name for name in optional if has_column(headers, name))]
        places = {name: place_of(headers, name) for name in names}

        def deal(routes: Routes) -> tasks.Parcels:
            numbered = frame.toDF(*(f"c{place}" for place in range(len(headers))))
            wanted = [f"c{place} as w{number}" for number, place in enumerate(places.values())]
            rows = numbered.selectExpr(*wanted, "monotonically_increasing_id() as place")
            return rows.mapInArrow(partial(_deal_rows, list(places), id, routes), tasks.SCHEMA)

        return cls(list(places), deal)

    @classmethod
    def of_readers(cls, readers: Sequence[Reader], columns: list[str]) -> SparkTable:
        def deal(routes: Routes) -> tasks.Parcels:
            spark = tasks.session()
            count = min(len(readers), 4 * tasks.cores(spark))
            parcels = tasks.send(spark, ((at % count, (at, reader)) for at, reader in enumerate(readers)))
            return tasks.run(parcels, count, partial(_deal_read, routes))

        return cls(columns, deal)

    def run(self, jobs: Sequence[Job]) -> list[Any]:
        """The source is read once for all the jobs, so they see the rows in one order."""
        if chosen := self.chosen:
            jobs = [
                replace(
                    job, headers=[*job.headers, *chosen.headers], work=partial(chained, chosen.work, job.work)
                )
                for job in jobs
            ]
        routes = [job.among(self.columns) for job in jobs]
        with tasks.explained():
            pieces = self.deal(routes)
            orders = tasks.send(
                pieces.sparkSession, ((at, (at, job.work, routes[at])) for at, job in enumerate(jobs))
            )
            done = dict(tasks.fetch(tasks.run(pieces.unionByName(orders), len(jobs), _work), len(jobs)))
        for result in (results := [done[at] for at in range(len(jobs))]):
            if isinstance(result, ValueError):
                raise result
        return results


def _deal_rows(
    names: list[str], id: str, routes: Routes, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    for rows in _gathered(batches):
        *columns, places = pl.DataFrame(rows)
        packed = [
            (Packed.of if name != id and column.dtype == pl.String else Packed)(column.alias(name))
            for name, column in zip(names, columns, strict=True)
        ]
        yield from tasks.wrap(f"rows {places[0]}", _dealt(routes, (places[0], packed)))


def _gathered(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        if (rows := rows + len(batch)) >= PIECE_ROWS:
            yield pa.Table.from_batches(held)
            held, rows = [], 0
    if rows:
        yield pa.Table.from_batches(held)


def _deal_read(routes: Routes, readers: Iterator[tuple[int, Reader]]) -> tasks.Addressed:
    for place, reader in readers:
        yield from _dealt(routes, (place, _attempt(reader)))


def _dealt(routes: Routes, piece: _Piece) -> tasks.Addressed:
    place, columns = piece
    if isinstance(columns, ValueError):
        yield from ((job, piece) for job in range(len(routes)))
    else:
        named = {column.values.name: column for column in columns}
        yield from ((job, (place, [named[header] for header in own])) for job, own in enumerate(routes))


def _work(objects: Iterator[tuple[Any, ...]]) -> tasks.Addressed:
    """One job, from its order (its number, work and headers) and its pieces."""
    *pieces, (number, work, headers) = sorted(objects, key=lambda item: (len(item), item[0]))

    def carry_out() -> Any:
        if errors := [columns for _, columns in pieces if isinstance(columns, ValueError)]:
            raise errors[0]
        if not pieces:
            return work(pl.DataFrame(schema=dict.fromkeys(headers, pl.String)))
        by_column = zip(*(columns for _, columns in pieces), strict=True)
        return work(pl.DataFrame(list(map(unite, by_column))))

    yield 0, (number, _attempt(carry_out))


def _attempt(action: Callable[[], Any]) -> Any:
    """A refusal of the input is a result, which Spark does not try again and the driver raises as it is."""
    try:
        return action()
    except ValueError as error:
        return error

"""Work on a register as jobs that each need a few of its columns, so that they can run where the data is."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol

import polars as pl

_MAX_THREADS = 4  # each holds one column's dictionary in memory


@dataclass(frozen=True)
class Job:
    """`work` is given all the rows of those `headers` that the table has. It must be fit to pickle."""

    headers: Iterable[str]
    work: Callable[[pl.DataFrame], Any]

    @classmethod
    def column(cls, header: str) -> Job:
        return cls([header], pl.DataFrame.to_series)

    def then(self, more: Callable[[Any], Any]) -> Job:
        return Job(self.headers, partial(chained, self.work, more))

    def among(self, columns: Sequence[str]) -> list[str]:
        return [header for header in dict.fromkeys(self.headers) if header in columns]


class Elsewhere(Protocol):
    """A table whose records are not in this process."""

    @property
    def columns(self) -> list[str]: ...

    def run(self, jobs: Sequence[Job]) -> list[Any]: ...


Table = pl.DataFrame | Elsewhere


def results_of(table: Table, jobs: Sequence[Job]) -> list[Any]:
    """The result of each job. Of several errors, the earliest job's is raised."""
    if not isinstance(table, pl.DataFrame):
        return table.run(jobs)
    frames = [pl.DataFrame(list(map(table.get_column, job.among(table.columns)))) for job in jobs]
    with ThreadPoolExecutor(min(_MAX_THREADS, pl.thread_pool_size())) as pool:
        return list(pool.map(lambda job, frame: job.work(frame), jobs, frames))


def chained(first: Callable[[Any], Any], second: Callable[[Any], Any], value: Any) -> Any:
    return second(first(value))


def is_on_spark(frame: Any) -> bool:
    return type(frame).__module__.startswith("pyspark.sql.")

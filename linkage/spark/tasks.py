"""Python functions run as Spark tasks, on Python objects that Spark shuffles between them.

Only the DataFrame interface is used, without a SparkContext, a broadcast or a cache, which Spark Connect and
managed clusters may lack. Objects travel as *parcels*: rows of the `task` that they are for, a name
for the `item`, and one `part` of the `parts` of its pickle.
"""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from linkage.errors import InputError

Parcels = Any  # a Spark frame of SCHEMA
Addressed = Iterable[tuple[int, Any]]  # objects, each with the task that it is for

SCHEMA = "task long, item string, part long, parts long, data binary"
_ARROW = pa.schema(
    {"task": pa.int64(), "item": pa.string(), "part": pa.int64(), "parts": pa.int64(), "data": pa.binary()}
)
_PART_BYTES = 8 << 20  # far below the largest message of Spark Connect
_SPREAD = 8  # partitions to a task, so that few tasks hash to the same one


def session() -> Any:
    """The running session, or a new one from Spark's own configuration."""
    try:
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError('engine = "spark" needs pyspark: install popsize with its "spark" extra') from None
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    try:
        return SparkSession.getActiveSession() or SparkSession.builder.getOrCreate()
    except Exception as error:  # a missing part of Spark Connect is an ImportError, missing Java is not
        raise InputError(f"Spark did not start (it needs Java 17 or later): {_cause(error)}") from None


def cores(spark: Any) -> int:
    """How many tasks the cluster runs at once, which is the number of partitions that it gives a range."""
    with explained():
        last = spark.range(1 << 16).selectExpr("spark_partition_id() as at").selectExpr("max(at)").first()
    return int(last[0]) + 1


def workers_see(spark: Any, path: os.PathLike[str]) -> bool:
    """Whether the file system of the workers has this path too."""
    count = cores(spark)
    return all(fetch(run(send(spark, ((task, path) for task in range(count))), count, _exist), 1))


def send(spark: Any, objects: Addressed, origin: str = "driver") -> Parcels:
    return spark.createDataFrame(pa.Table.from_batches(list(wrap(origin, objects)), _ARROW))


def wrap(origin: str, objects: Addressed) -> Iterator[pa.RecordBatch]:
    """The parcels of the objects. No other call for the same tasks may have this `origin`."""
    for number, (task, item) in enumerate(objects):
        whole = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        starts = range(0, len(whole), _PART_BYTES)
        for part, start in enumerate(starts):
            row = task, f"{origin} {number}", part, len(starts), whole[start : start + _PART_BYTES]
            yield pa.record_batch([[cell] for cell in row], _ARROW)


def run(parcels: Parcels, tasks: int, work: Callable[[Iterator[Any]], Addressed]) -> Parcels:
    """What `work` makes of the objects of each of so many tasks.

    `work` may hold large arrays. It is sent as parcels too, since the size of a plan is limited.
    """
    shared = send(parcels.sparkSession, [(0, work)], origin="")
    each = shared.selectExpr(f"explode(sequence(0L, {tasks - 1}L)) as task", *_ARROW.names[1:])
    grouped = parcels.unionByName(each).repartition(_SPREAD * tasks, "task").groupBy("task")
    return grouped.applyInArrow(_carry_out, SCHEMA)


def fetch(parcels: Parcels, batches: int) -> Iterator[Any]:
    """The objects, in any order. They are all made first, and then come to the driver a batch at a time."""
    with explained():
        yield from _unwrap(parcels.repartition(batches, "item").drop("task").toLocalIterator())


def _unwrap(rows: Iterable[Sequence[Any]]) -> Iterator[Any]:
    waiting: dict[str, dict[int, bytes]] = {}
    for item, part, parts, data in rows:
        waiting.setdefault(item, {})[part] = data
        if len(waiting[item]) == parts:
            yield pickle.loads(b"".join(data for _, data in sorted(waiting.pop(item).items())))


def _carry_out(table: pa.Table) -> pa.Table:
    """Items are taken in order of name: the work is first, and a task that is run again does the same."""
    names = (table[column].to_pylist() for column in ("item", "part", "parts"))
    objects = _unwrap(sorted(zip(*names, (cell.as_buffer() for cell in table["data"]), strict=True)))
    work = next(objects)
    return pa.Table.from_batches(list(wrap(f"task {table['task'][0]}", work(objects))), _ARROW)


def _exist(paths: Iterator[os.PathLike[str]]) -> Addressed:
    yield 0, all(map(os.path.exists, paths))


@contextmanager
def explained() -> Iterator[None]:
    """Spark's failures as errors that name the cause, without the traces of Python and Java."""
    try:
        yield
    except Exception as error:
        if not type(error).__module__.startswith(("pyspark", "py4j")):
            raise
        remedy = "; install the same popsize on its workers" if "No module named" in str(error) else ""
        raise InputError(f"Spark failed: {_cause(error)}{remedy}") from None


def _cause(error: Exception) -> str:
    lines = [line.strip() for line in str(error).splitlines() if line.strip()] or [type(error).__name__]
    named = (line for line in lines if line.partition(": ")[0].endswith("Error") and line[0] != "[")
    return next(named, lines[0])[:400]

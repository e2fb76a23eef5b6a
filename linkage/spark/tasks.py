"""Python functions run as Spark tasks, on Python objects that Spark shuffles between them.

Only the DataFrame interface is used, without a SparkContext, a broadcast or a cache, which Spark Connect and
managed clusters may lack. Objects travel as *parcels*: rows of the `task` they are for and their pickle.
"""

from __future__ import annotations

import os
import pickle
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa

from linkage.errors import InputError

Parcels = Any  # a Spark frame of SCHEMA
Addressed = Iterable[tuple[int, Any]]  # objects, each with the task that it is for

SCHEMA = "task long, part long, data binary"
_ARROW = pa.schema({"task": pa.int64(), "part": pa.int64(), "data": pa.binary()})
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


def send(spark: Any, objects: Addressed) -> Parcels:
    return spark.createDataFrame(pa.Table.from_batches(list(wrap(objects)), _ARROW))


def wrap(objects: Addressed) -> Iterator[pa.RecordBatch]:
    for task, item in objects:
        yield pa.record_batch([[task], [-1], [pickle.dumps(item, pickle.HIGHEST_PROTOCOL)]], _ARROW)


def run(parcels: Parcels, tasks: int, work: Callable[[Iterator[Any]], Addressed]) -> Parcels:
    """What `work` makes of the objects of each of so many tasks, which come in any order.

    `work` may hold large arrays. It is sent as data, since the size of a plan is limited.
    """
    spark, whole = parcels.sparkSession, pickle.dumps(work, pickle.HIGHEST_PROTOCOL)
    parts = [whole[start : start + _PART_BYTES] for start in range(0, len(whole), _PART_BYTES)]
    shared = spark.createDataFrame(pa.table({"part": range(len(parts)), "data": parts}))
    each = shared.selectExpr(f"explode(sequence(0L, {tasks - 1}L)) as task", "part", "data")
    grouped = parcels.unionByName(each).repartition(_SPREAD * tasks, "task").groupBy("task")
    return grouped.applyInArrow(_carry_out, SCHEMA)


def fetch(parcels: Parcels, batches: int) -> Iterator[Any]:
    """The objects, in any order. They are all made first, and then come to the driver a batch at a time."""
    with explained():
        for row in parcels.repartition(batches).toLocalIterator():
            yield pickle.loads(row["data"])


def _carry_out(table: pa.Table) -> pa.Table:
    rows = list(zip(table["part"].to_pylist(), table["data"], strict=True))
    work = pickle.loads(b"".join(data.as_py() for _, data in sorted(row for row in rows if row[0] >= 0)))
    objects = (pickle.loads(data.as_buffer()) for part, data in rows if part < 0)
    return pa.Table.from_batches(list(wrap(work(objects))), _ARROW)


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

"""The search for candidates on Spark, which partitions and shuffles; the comparisons are the local
engine's."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa

from linkage.arrays import Codes
from linkage.blocking.candidates import Pairs, tighten
from linkage.blocking.engines.partitions import numbered, scatter, search_partition
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import Sieve
from linkage.errors import InputError

_RECORDS_PER_PARTITION = 500_000


def search_on_spark(keys: Keys, left: Codes, right: Codes, sieve: Sieve, most: int) -> tuple[Pairs, Sieve]:
    """What `search` gives. Counts of pairs by score come back first, then only the pairs that are kept."""
    if not len(left) or not len(right) or not sieve.rules:
        return Pairs.empty(len(keys.comparison)), sieve
    spark = _session()
    width, features = left.shape[1], len(keys.comparison)
    partitions = max(
        spark.sparkContext.defaultParallelism, (len(left) + len(right)) // _RECORDS_PER_PARTITION
    )
    shared = spark.sparkContext.broadcast((keys, sieve))

    # Records travel in bundles, each a binary value, so that Spark shuffles few rows.
    def by_block(batches: Iterator[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
        keys, sieve = shared.value
        for bundle in (row for batch in batches for row in batch.to_pylist()):
            for position, rule in enumerate(sieve.rules):
                pieces = scatter(keys, rule, _unpack([bundle["records"]], width), bundle["side"], partitions)
                yield pa.RecordBatch.from_pylist(
                    [
                        {"rule": position, "part": number, "side": bundle["side"], "records": piece.tobytes()}
                        for number, piece in enumerate(pieces)
                    ]
                )

    def compare(table: pa.Table) -> pa.Table:
        keys, sieve = shared.value
        bundles = table.to_pylist()
        ours, theirs = (
            _unpack([b["records"] for b in bundles if b["side"] == side], width) for side in (0, 1)
        )
        pairs, cutoff = search_partition(
            keys, sieve.rules[bundles[0]["rule"]], ours, theirs, sieve, most, workers=1
        )
        columns = {
            "left": pairs.left,
            "right": pairs.right,
            "score": sieve.score(pairs.states).astype(np.int32),
        }
        columns |= {f"state{f}": states.view(np.int8) for f, states in enumerate(pairs.states)}
        # One row of no pair carries the partition's cut-off, even if it has no pair left.
        marker = {
            name: np.array([cutoff if name == "score" else -1], dtype=x.dtype) for name, x in columns.items()
        }
        return pa.table({name: np.append(x, marker[name]) for name, x in columns.items()})

    bundles = [
        {"side": side, "records": batch.tobytes()}
        for side, records in enumerate((left, right))
        for batch in numbered(records)
    ]
    schema = "left int, right int, score int, " + ", ".join(f"state{f} tinyint" for f in range(features))
    found = (
        spark.createDataFrame(pa.Table.from_pylist(bundles))
        .repartition(len(bundles))
        .mapInArrow(by_block, "rule long, part long, side long, records binary")
        .repartition(min(partitions * len(sieve.rules), 4 * partitions), "rule", "part")
        .groupBy("rule", "part")
        .applyInArrow(compare, schema)
        .persist()
    )
    try:
        counts = found.groupBy((found["left"] >= 0).alias("pair"), "score").count().collect()
        cutoff, total = max(row["score"] for row in counts if not row["pair"]), 0
        for score, count in sorted(
            ((row["score"], row["count"]) for row in counts if row["pair"]), reverse=True
        ):
            if (total := total + count) > most:
                cutoff = max(cutoff, score + 1)
                break
        table = found.filter((found["left"] >= 0) & (found["score"] >= cutoff)).toArrow()
    finally:
        found.unpersist()
        shared.unpersist()
    states = np.stack([table[f"state{f}"].to_numpy() for f in range(features)]).view(np.uint8)
    pairs = Pairs(table["left"].to_numpy(), table["right"].to_numpy(), states)
    return tighten(pairs, replace(sieve, cutoff=cutoff), most)


def _unpack(bundles: list[bytes], width: int) -> Codes:
    return np.frombuffer(b"".join(bundles), dtype=np.int32).reshape(-1, width + 1)


def _session() -> Any:
    """The running session, or a new one from Spark's own configuration."""
    try:
        from pyspark.errors import PySparkException
        from pyspark.sql import SparkSession
    except ImportError:
        raise InputError('engine = "spark" needs pyspark: install popsize with its "spark" extra') from None
    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
    try:
        return SparkSession.builder.appName("popsize").getOrCreate()
    except PySparkException as error:
        raise InputError(f"Spark did not start (it needs Java 17 or later): {error}") from None

"""`link` on Spark with separate local executors, beside the local engine, and the driver's share of it.

    python -m benchmarks.spark                      250k and 1M records a side
    python -m benchmarks.spark 5k --executors 1

Prints a Markdown table. Needs Linux, the spark extra and Java. Exits with status 1 if the links differ.
Each row is a new process that links two Parquet files. Starting Spark is left out.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import ROOT, print_table, verdict
from benchmarks.speed import prepare, records
from pipelines import link_study

HEADER = (
    *("records a side", "engine", "seconds", "share on the driver alone"),
    *("CPU seconds: driver, its JVM, executors", "peak GB: driver, its JVM, executors", "same links"),
)


def usage() -> np.ndarray:
    """CPU seconds and peak GB: of this process, of its child (Spark's driver) and of all below that."""
    stats = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):  # a process that has just ended
            stats[int(folder.name)] = (folder / "stat").read_text().rpartition(")")[2].split()
    totals, generation, depth = np.zeros((2, 3)), {os.getpid()}, 0
    while generation:
        for pid in generation:
            with suppress(OSError, IndexError):
                peak = int(Path(f"/proc/{pid}/status").read_text().split("VmHWM:")[1].split()[0])
                ticks = sum(map(int, stats[pid][11 : 15 if depth > 1 else 13]))  # with those of ended workers
                totals[:, min(depth, 2)] += ticks / os.sysconf("SC_CLK_TCK"), peak * 1024 / 1e9
        generation, depth = {pid for pid, stat in stats.items() if int(stat[1]) in generation}, depth + 1
    return totals


def start_spark(executors: int) -> Any:
    import pyspark
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", PYSPARK_PYTHON=sys.executable, SPARK_SCALA_VERSION="2.13")
    os.environ.setdefault("SPARK_HOME", os.path.dirname(pyspark.__file__))
    settings = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.memory": "2g",
        "spark.executor.memory": "2g",
        "spark.executorEnv.PYTHONPATH": str(ROOT),
        "spark.scheduler.minRegisteredResourcesRatio": "1",
        "spark.cores.max": str(executors),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
    }
    spark = (
        SparkSession.builder.master(f"local-cluster[{executors},1,2048]").config(map=settings).getOrCreate()
    )
    spark.range(1_000).count()
    return spark


def drive(folder: Path, executors: int) -> dict[str, Any]:
    """One linkage in this process; with no executors, by the local engine."""
    study, waited = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8")), [0.0]
    for register in study["registers"].values():
        register["path"] = (folder / register["path"]).with_suffix(".parquet")
    if executors:
        from linkage.spark import tasks

        def timed(*arguments: Any, fetch: Any = tasks.fetch) -> list[Any]:
            waited[0] -= time.perf_counter()
            objects = list(fetch(*arguments))
            waited[0] += time.perf_counter()
            return objects

        spark, tasks.fetch, study["linkage"] = start_spark(executors), timed, {"engine": "spark"}
    before, start = usage(), time.perf_counter()
    links = link_study(study).links
    seconds, (cpu, peak) = time.perf_counter() - start, usage()
    if executors:
        spark.stop()
    return {
        "seconds": seconds,
        "alone": 1 - waited[0] / seconds,
        "cpu": (cpu - before[0]).tolist(),
        "peak": peak.tolist(),
        "links": int(links.hash_rows().sum()),
    }


def _rows(args: argparse.Namespace, work: Path, same: list[bool]) -> Iterator[Sequence[str]]:
    for size in args.sizes:
        folder, runs = work / f"{size}-1", []
        prepare(size, folder, seed=1)
        for path in folder.glob("*.csv"):
            pl.scan_csv(path, infer_schema=False).sink_parquet(path.with_suffix(".parquet"))
        for executors in (0, args.executors):
            command = [
                sys.executable,
                "-m",
                "benchmarks.spark",
                f"--drive={folder}",
                f"--executors={executors}",
            ]
            printed = subprocess.run(command, stdout=subprocess.PIPE, check=True, cwd=ROOT).stdout
            runs.append(run := json.loads(printed.splitlines()[-1]))
            same.append(run["links"] == runs[0]["links"])
            shown = 3 if executors else 1
            yield (
                f"{size:,}",
                f"Spark, {executors} executors" if executors else "local",
                f"{run['seconds']:.1f}",
                f"{run['alone']:.0%}",
                ", ".join(f"{seconds:.1f}" for seconds in run["cpu"][:shown]),
                ", ".join(f"{peak:.2f}" for peak in run["peak"][:shown]),
                verdict(same[-1]) if executors else "",
            )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", type=records, default=[250_000, 1_000_000])
    parser.add_argument("--executors", type=int, default=2, help="of one core and 2 GB each (2)")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the registers here, and use them again"
    )
    parser.add_argument("--drive", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.drive:
        print(json.dumps(drive(args.drive, args.executors)))
        return 0
    if args.executors < 1:
        parser.error("--executors must be at least 1")
    if find_spec("pyspark") is None:
        parser.error('this needs pyspark: pip install ".[spark]"')
    same: list[bool] = []
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            "From Parquet to links", HEADER, _rows(args, (args.keep or Path(scratch)).resolve(), same)
        )
    return 0 if all(same) else 1


if __name__ == "__main__":
    sys.exit(main())

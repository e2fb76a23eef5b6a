"""Time and peak memory of reading and cleaning two CSV registers, without linking them.

    python -m benchmarks.reading             1M records a side
    python -m benchmarks.reading 1M 10M

The targets are 3 CPU seconds a million (1.5 s on two cores) and 4 GB. Run it on an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import math
import sys
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from benchmarks.common import measure, print_table
from benchmarks.speed import records
from pipelines.synthetic import generate

_JOB = """
import sys
from linkage.cleaning import align_pair, check_pair, clean
from pipelines.readers import read_table
fields = {fields!r}
wanted = dict(columns=["id", *fields], coded=fields)
registers = [clean(read_table(path, **wanted), fields, id="id") for path in sys.argv[1:]]
if registers:
    check_pair(*align_pair(*registers))
"""
_LARGEST_WORLD = 1_000_000


def write_registers(size: int, folder: Path) -> dict[str, str]:
    """Larger registers are copies of a million records, each with its own ids, family names and postcodes."""
    world = generate("households", size=math.ceil(min(size, _LARGEST_WORLD) * 1.3), seed=1)
    for name, register in world.registers.items():
        register = register.head(min(size, _LARGEST_WORLD))
        with open(folder / f"{name}.csv", "wb") as file:
            for copy, start in enumerate(range(0, size, len(register))):
                suffix = chr(ord("A") + copy % 26) * (1 + copy // 26) if copy else ""
                own = register.with_columns(pl.col("id", "family_name", "postcode") + suffix)
                own.head(size - start).write_csv(file, include_header=not copy)
    return dict(world.fields)


def rows(sizes: Sequence[int], repeats: int) -> Iterator[list[str]]:
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-c", _JOB.format(fields=write_registers(size, Path(folder)))]
            idle, cost = (
                min((measure([*command, *paths]) for _ in range(repeats)), key=lambda cost: cost.seconds)
                for paths in ([], sorted(Path(folder).iterdir()))
            )
        seconds, cpu = cost.seconds - idle.seconds, cost.cpu_seconds - idle.cpu_seconds
        yield [f"{size:,}", f"{seconds:.1f}", f"{cpu:.1f}", f"{cost.peak_gb:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", type=records, default=[1_000_000])
    parser.add_argument("--repeats", type=int, default=1, help="report the fastest of this many runs")
    args = parser.parse_args()
    header = ["records a side", "seconds", "CPU seconds", "peak GB"]
    print_table("Reading and cleaning, without start-up", header, rows(args.sizes, args.repeats))


if __name__ == "__main__":
    main()

"""Where the time of one linkage goes.

    python -m benchmarks.stages 10M [--keep DIR]

Prints a Markdown table. Start-up and writing the run's folder are left out.
"""

from __future__ import annotations

import argparse
import tempfile
import time
import tomllib
from itertools import pairwise
from pathlib import Path

import linkage
from benchmarks.common import print_table
from benchmarks.speed import prepare, records
from pipelines.readers import read_table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("size", type=records)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the registers here, and use them again"
    )
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)) / f"{args.size}-1"
        prepare(args.size, folder, seed=1)
        study = tomllib.loads((folder / "study.toml").read_text(encoding="utf-8"))
        marks = [("reading and cleaning", time.perf_counter())]
        left, right = (
            linkage.clean(
                read_table(folder / register["path"], coded=study["fields"]),
                study["fields"],
                name=name,
                id="id",
            )
            for name, register in study["registers"].items()
        )
    linkage.link(left, right, progress=lambda stage, *_: marks.append((stage, time.perf_counter())))
    total = marks[-1][1] - marks[0][1]
    rows = [
        (stage, f"{end - start:.1f}", f"{(end - start) / total:.0%}")
        for (stage, start), (_, end) in pairwise(marks)
    ]
    print_table(f"{args.size:,} records a side", ("stage", "seconds", "share"), rows)


if __name__ == "__main__":
    main()

"""The scoreboard: `popsize run` on pairs of registers with known truth that others made, beside Splink.

    python -m benchmarks.real [CASE ...] [--no-splink] [--keep FOLDER]

A case is a folder of POPSIZE_DATA/people with a study.toml of registers `a` and `b`, their files, and
truth.csv (`register, id, person`). Each linker is a process that is given a copy of the folder without the
truth. docs/accuracy.md explains the columns.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from benchmarks.common import Failed, Unavailable, data_folder, measure, percent_off, print_table

HEADER = [
    "case", "linker", "overlap off", "N off", "covers", "width", "false", "missed", "link errors",
    "seconds", "CPU seconds",
]  # fmt: skip


@dataclass(frozen=True)
class Truth:
    """`id, person` of every record of each register."""

    left: pl.DataFrame
    right: pl.DataFrame

    @classmethod
    def read(cls, path: Path) -> Truth:
        rows = _read(path)
        return cls(*(rows.filter(register=name).select("id", "person") for name in "ab"))

    @property
    def overlap(self) -> int:
        return len(set(self.left["person"]) & set(self.right["person"]))

    @property
    def perfect(self) -> float:
        """The population under perfect linkage, which counts people and not records."""
        return self.left["person"].n_unique() * self.right["person"].n_unique() / self.overlap

    @property
    def has_repeats(self) -> bool:
        """Whether over 1% of a register's records are repeats, as its user would know."""
        return any(side["person"].n_unique() < 0.99 * len(side) for side in (self.left, self.right))

    def link_errors(self, links: pl.DataFrame) -> tuple[int, int]:
        """The links between two different people, and the people on both who have no true link."""
        left, right = dict(self.left.iter_rows()), dict(self.right.iter_rows())
        true = [left[a] for a, b in links.select("left_id", "right_id").iter_rows() if left[a] == right[b]]
        return len(links) - len(true), self.overlap - len(set(true))


@dataclass(frozen=True)
class Answer:
    """What a linker says. `interval` is that of the population, if it gives one."""

    overlap: float
    population: float
    links: pl.DataFrame
    interval: tuple[float, float] | None = None


def score(answer: Answer, truth: Truth) -> list[str]:
    """The cells from "overlap off" to "link errors"."""
    perfect = truth.perfect
    covers = width = ""
    if answer.interval:
        lower, upper = answer.interval
        covers, width = "yes" if lower <= perfect <= upper else "**no**", f"{(upper - lower) / perfect:.1%}"
    false, missed = truth.link_errors(answer.links)
    return [
        f"{percent_off(answer.overlap, truth.overlap):+.1f}%",
        f"{percent_off(answer.population, perfect):+.1f}%",
        covers,
        width,
        *(f"{count:,}" for count in (false, missed, false + missed)),
    ]


def popsize_answer(out: Path) -> Answer:
    result = json.loads((out / "result.json").read_text(encoding="utf-8"))
    population = result["population"]
    interval = population["lower"], population["upper"] or float("inf")
    return Answer(result["pairs"][0]["N11"], population["estimate"], _read(out / "links.csv"), interval)


def splink_answer(out: Path) -> Answer:
    """Petersen's estimate on Splink's links and its numbers of people."""
    n1, n2 = json.loads((out / "people.json").read_text(encoding="utf-8"))
    links = _read(out / "links.csv")
    return Answer(len(links), n1 * n2 / len(links) if len(links) else float("inf"), links)


def case_rows(case: Path, work: Path, splink: bool) -> Iterator[list[str]]:
    """A row for each linker. `work` receives the inputs and the outputs."""
    truth = Truth.read(case / "truth.csv")
    work.mkdir(parents=True, exist_ok=True)
    for path in case.iterdir():
        if path.name != "truth.csv":
            shutil.copyfile(path, work / path.name)

    def cells(module: list[str], out: Path, read: Callable[[Path], Answer]) -> list[str]:
        try:
            cost = measure([sys.executable, "-m", *module, work / "study.toml", "--out", out])
        except Failed as failure:
            reason = failure.last_line
            print(f"{case.name}: {reason}", file=sys.stderr)
            outcome = "refused" if reason.startswith("popsize: ") else "**crashed**"
            brief = textwrap.shorten(reason.removeprefix("popsize: "), 56, placeholder=" …")
            return [f"{outcome}: {brief}", *[""] * (len(HEADER) - 3)]
        return [*score(read(out), truth), f"{cost.seconds:.0f}", f"{cost.cpu_seconds:.0f}"]

    yield [case.name, "popsize", *cells(["pipelines", "run"], work / "popsize", popsize_answer)]
    if splink:
        module = ["benchmarks.splink_any_fields", *(["--pool"] if truth.has_repeats else [])]
        yield ["", "Splink", *cells(module, work / "splink", splink_answer)]


def _read(path: Path) -> pl.DataFrame:
    return pl.read_csv(path, infer_schema=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--no-splink", action="store_true")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep each case's outputs here")
    args = parser.parse_args()
    try:
        cases = {path.parent.name: path.parent for path in sorted(data_folder("people").glob("*/truth.csv"))}
    except Unavailable as reason:
        sys.exit(f"skipped: {reason}")
    if unknown := [name for name in args.cases if name not in cases]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(cases)}")
    splink = not args.no_splink
    if splink and importlib.util.find_spec("splink") is None:
        print("Splink is left out, since it is not installed; see `make bench-env`", file=sys.stderr)
        splink = False
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.keep or Path(scratch)).resolve()
        rows = (row for name in args.cases or cases for row in case_rows(cases[name], work / name, splink))
        print_table("Registers that others made", HEADER, rows)


if __name__ == "__main__":
    main()

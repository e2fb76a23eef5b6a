"""The scoreboard: `popsize run` on pairs of registers with known truth that others made, beside Splink.

    python -m benchmarks.real [CASE ...] [--no-splink] [--no-draft] [--keep FOLDER]

A case is a folder of POPSIZE_DATA/people with a study.toml of registers `a` and `b`, their files, and
truth.csv (`register, id, person`). Each linker is a process that is given a copy of the folder without the
truth. docs/accuracy.md explains the columns.
"""

from __future__ import annotations

import argparse
import importlib.util
import json
import random
import shutil
import sys
import tempfile
import textwrap
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from benchmarks.common import Failed, Unavailable, data_folder, measure, percent_off, print_table
from benchmarks.truth import Truth, read_clusters, read_text

HEADER = [
    "case", "linker", "overlap off", "N off", "covers", "width", "false", "missed", "link errors",
    "precision", "recall", "seconds", "CPU seconds",
]  # fmt: skip


@dataclass(frozen=True)
class Answer:
    """What a linker says. `clusters` has `person, register, id`; `interval` is the population's, if any."""

    overlap: float
    population: float
    links: pl.DataFrame
    clusters: pl.DataFrame
    interval: tuple[float, float] | None = None


def score(answer: Answer, truth: Truth) -> list[str]:
    """The cells from "overlap off" to "recall"."""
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
        *(f"{share:.1%}" for share in truth.pairwise(answer.clusters)),
    ]


def popsize_answer(out: Path) -> Answer:
    result = json.loads((out / "result.json").read_text(encoding="utf-8"))
    population = result["population"]
    interval = population["lower"], population["upper"] or float("inf")
    links, clusters = read_text(out / "links.csv"), read_clusters(out)
    return Answer(result["pairs"][0]["N11"], population["estimate"], links, clusters, interval)


def splink_answer(out: Path) -> Answer:
    """Petersen's estimate on Splink's links and its numbers of people."""
    links, clusters = read_text(out / "links.csv"), read_clusters(out)
    n1, n2 = (clusters.filter(register=name)["person"].n_unique() for name in "ab")
    return Answer(len(links), n1 * n2 / len(links) if len(links) else float("inf"), links, clusters)


def drafted(case: Path, folder: Path, numbered: bool = False) -> Path:
    """A copy of the case with the study that `init` writes, from the registers alone.

    With `numbered`, each file's columns are shuffled and headed v1, v2, ...
    """
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    paths = [folder / f"{name}.csv" for name in "ab"]
    for seed, path in enumerate(paths):
        table = read_text(case / path.name)
        if numbered:
            table = table.select(random.Random(seed).sample(table.columns, table.width))
            table.columns = [f"v{number + 1}" for number in range(table.width)]
        table.write_csv(path)
    measure([sys.executable, "-m", "pipelines", "init", *paths, "--out", folder / "study.toml"])
    shutil.copyfile(case / "truth.csv", folder / "truth.csv")
    return folder


def case_rows(case: Path, work: Path, splink: bool, draft: bool = False) -> Iterator[list[str]]:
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
    if draft:
        row = next(case_rows(drafted(case, work / "draft-case"), work / "draft", splink=False))
        yield ["", "unedited draft", *row[2:]]
    if splink:
        module = ["benchmarks.splink_any_fields", *(["--pool"] if truth.has_repeats else [])]
        yield ["", "Splink", *cells(module, work / "splink", splink_answer)]


def chosen_cases(parser: argparse.ArgumentParser, names: list[str]) -> dict[str, Path]:
    try:
        cases = {path.parent.name: path.parent for path in sorted(data_folder("people").glob("*/truth.csv"))}
    except Unavailable as reason:
        sys.exit(f"skipped: {reason}")
    if unknown := [name for name in names if name not in cases]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join(cases)}")
    return {name: cases[name] for name in names or cases}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help="default: all")
    parser.add_argument("--no-splink", action="store_true")
    parser.add_argument("--no-draft", action="store_true", help="leave out the study that `init` writes")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep each case's outputs here")
    args = parser.parse_args()
    cases = chosen_cases(parser, args.cases)
    splink = not args.no_splink
    if splink and importlib.util.find_spec("splink") is None:
        print("Splink is left out, since it is not installed; see `make bench-env`", file=sys.stderr)
        splink = False
    with tempfile.TemporaryDirectory() as scratch:
        work = (args.keep or Path(scratch)).resolve()
        rows = (
            row for name in cases for row in case_rows(cases[name], work / name, splink, not args.no_draft)
        )
        print_table("Registers that others made", HEADER, rows)


if __name__ == "__main__":
    main()

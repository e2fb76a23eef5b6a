"""The targets for time and memory, each from whole processes that read CSV files and write their results.

    python -m benchmarks.speed                          every row, at the size of its target
    python -m benchmarks.speed run five                 these rows
    python -m benchmarks.speed link=100k growth=4M      at other sizes; a size alone stands for link=SIZE

    link=25k, link=1M   popsize link beside Splink; from 200k a side, the targets are those of a million
    dedupe=1M           one register of so many rows, three a person, beside Splink with its clustering
    run=1M              popsize run by 18 x 2 x 348 strata, beside popsize link on the same files
    five=1M             popsize link on five registers, beside two of them
    growth=10M          popsize link, beside a tenth of the size

Prints Markdown tables. Exits with status 1 if a target is missed. Run it on an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import compileall
import json
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from benchmarks import cases
from benchmarks.common import ROOT, Cost, link_errors, measure, percent_off, print_table, verdict
from benchmarks.truth import Truth, read_clusters, read_text
from pipelines.synthetic import Scenario, Source, Visits, World, generate

LINKERS = ("popsize", "splink")
LARGEST_FOR_SPLINK = 2_000_000
SMALL = 200_000
# The household registers cover 0.9 and 0.8, so they hold 1.08 and 0.96 times the nominal size.
PEOPLE_PER_RECORD = 1.2
HEADER = ("work", "program", "seconds", "CPU seconds", "peak GB", "errors")
STRATA = """\
[covariates]
age = {{ birth = "birth_date", on = {year}-12-31, width = 5, top = 85 }}
sex = "sex"
area = {{ column = "postcode", lookup = "postcodes.csv" }}
"""


@dataclass(frozen=True)
class Target:
    """A figure that must be `at_least` the limit, or else at most that."""

    asked: str
    figure: float
    limit: float
    at_least: bool = False

    @property
    def is_met(self) -> bool:
        return self.figure >= self.limit if self.at_least else self.figure <= self.limit


def records(text: str) -> int:
    """A size such as 25000, 25k or 1M."""
    if not (match := re.fullmatch(r"([1-9]\d*)([km]?)", text.lower())):
        raise ValueError(text)
    return int(match[1]) * {"": 1, "k": 1_000, "m": 1_000_000}[match[2]]


def prepare(size: int, folder: Path, seed: int) -> None:
    """Write the registers and the study file, and beside them the true matches, unless they are there."""
    if not (folder / "matches.parquet").exists():
        case = cases.synthetic("households", seed, round(PEOPLE_PER_RECORD * size))
        case.write(folder)
        case.matches.write_parquet(folder / "matches.parquet")


def _write_world(world: World, folder: Path, more: str = "") -> None:
    """The registers, study.toml on all of them and two.toml on the first two. The study comes last."""

    def study(names: Iterable[str]) -> str:
        tables = [f'[registers.{name}]\npath = "{name}.csv"\nid = "id"\n' for name in names]
        return "".join(
            [*tables, "[fields]\n", *(f'{c} = "{kind}"\n' for c, kind in world.fields.items()), more]
        )

    folder.mkdir(parents=True, exist_ok=True)
    for name, register in world.registers.items():
        register.select("id", *world.fields).write_csv(folder / f"{name}.csv")
    world.postcodes.write_csv(folder / "postcodes.csv")
    world.truth["a"].select("id", "person").write_parquet(folder / "truth.parquet")
    (folder / "two.toml").write_text(study(list(world.registers)[:2]), encoding="utf-8")
    (folder / "study.toml").write_text(study(world.registers), encoding="utf-8")


@dataclass
class Bench:
    """Each public method measures one row: it yields lines of the table, and adds to `targets`."""

    args: argparse.Namespace
    work: Path
    targets: list[tuple[str, Target]] = field(default_factory=list)
    _linked: dict[tuple[int, str], tuple[Cost, int]] = field(default_factory=dict)

    def link(self, size: int) -> Iterator[list[str]]:
        linkers = self._linkers(size)
        for linker in linkers:
            yield from self._link(size, linker)
        if len(linkers) == 2:
            (ours, our_errors), (theirs, their_errors) = (self._linked[size, linker] for linker in linkers)
            found = [
                Target("times Splink's speed", theirs.seconds / ours.seconds, 3 if size < SMALL else 6, True)
            ]
            if size >= SMALL:
                found.append(Target("of Splink's peak memory", ours.peak_gb / theirs.peak_gb, 1 / 4))
                found.append(Target("of Splink's link errors", our_errors / max(their_errors, 1), 1 / 3))
            self._judge(f"link, {size:,} a side", *found)

    def dedupe(self, size: int) -> Iterator[list[str]]:
        scenario = Scenario(
            sources={"a": Source(coverage=0.9, visits=Visits(rows=3)), "b": Source(coverage=0.01)}
        )
        folder, title = self._folder("dedupe", size), f"deduplicate {size:,} rows"
        if not (folder / "study.toml").exists():
            world = generate(scenario, size=round(size / 3 / 0.9), seed=self.args.seed)
            _write_world(replace(world, registers={"a": world.registers["a"]}), folder)
        people, costs = pl.read_parquet(folder / "truth.parquet"), []
        for linker in self._linkers(size):
            costs.append(self._measure(linker, "link", folder / "study.toml", "persons.csv"))
            precision, recall = Truth(people, people.clear()).pairwise(read_clusters(folder / linker))
            yield _line(title, linker, costs[-1], f"precision {precision:.2%}, recall {recall:.2%}")
        if len(costs) == 2:
            self._judge(title, Target("times Splink's speed", costs[1].seconds / costs[0].seconds, 4, True))

    def run(self, size: int) -> Iterator[list[str]]:
        scenario = Scenario(areas=348)
        study = self._study("run", size, scenario, STRATA.format(year=scenario.year))
        title, costs = f"{size:,} a side, 18 × 2 × 348 strata", []
        for command in ("link", "run"):
            costs.append(self._measure("popsize", command, study))
            yield _line(f"{command}, {title}", "popsize", costs[-1])
        self._judge(f"run, {title}", Target("times link", costs[1].seconds / costs[0].seconds, 1.5))

    def five(self, size: int) -> Iterator[list[str]]:
        sources = {
            name: Source(coverage=share)
            for name, share in zip("abcde", (0.9, 0.8, 0.9, 0.8, 0.8), strict=True)
        }
        study, costs = self._study("five", size, Scenario(sources=sources)), []
        for count, own in (("two", study.with_name("two.toml")), ("five", study)):
            costs.append(self._measure("popsize", "link", own))
            yield _line(title := f"link, {count} registers of {size:,}", "popsize", costs[-1])
        self._judge(title, Target("times two registers", costs[1].seconds / costs[0].seconds, 5))

    def growth(self, size: int) -> Iterator[list[str]]:
        sizes = size // 10, size
        for each in sizes:
            yield from self._link(each, "popsize")
        tenth, whole = (self._linked[each, "popsize"][0] for each in sizes)
        self._judge(
            f"link, {size:,} a side",
            Target(f"times the time of {sizes[0]:,}", whole.seconds / tenth.seconds, 10),
            Target("GB", whole.peak_gb, 4),
        )

    def _judge(self, work: str, *targets: Target) -> None:
        self.targets += [(work, target) for target in targets]

    def _linkers(self, size: int) -> tuple[str, ...]:
        return (self.args.only,) if self.args.only else LINKERS[: 1 + (size <= LARGEST_FOR_SPLINK)]

    def _folder(self, row: str, size: int) -> Path:
        return self.work / f"{row}-{size}-{self.args.seed}"

    def _study(self, row: str, size: int, scenario: Scenario, more: str = "") -> Path:
        study = self._folder(row, size) / "study.toml"
        if not study.exists():
            world = generate(scenario, size=round(PEOPLE_PER_RECORD * size), seed=self.args.seed)
            _write_world(world, study.parent, more)
        return study

    def _link(self, size: int, linker: str) -> Iterator[list[str]]:
        """Two registers of households, unless an earlier row has measured them."""
        if (size, linker) in self._linked:
            return
        folder = self.work / f"{size}-{self.args.seed}"
        prepare(size, folder, self.args.seed)
        cost = self._measure(linker, "link", folder / "study.toml")
        links, matches = read_text(folder / linker / "links.csv"), pl.read_parquet(folder / "matches.parquet")
        (false, missed), overlap = link_errors(links, matches), len(links)
        if linker == "popsize":
            overlap = json.loads((folder / linker / "result.json").read_text(encoding="utf-8"))["pairs"][0][
                "N11"
            ]
        self._linked[size, linker] = cost, false + missed
        # N is n1 n2 / N11, so the register sizes cancel.
        errors = f"{false:,} false, {missed:,} missed, N {percent_off(len(matches), overlap):+.2f}%"
        yield _line(f"link, {size:,} a side", linker, cost, errors)

    def _measure(self, linker: str, command: str, study: Path, output: str = "links.csv") -> Cost:
        """The fastest of some runs. Splink writes only the `output`."""
        out = study.parent / linker
        out.mkdir(exist_ok=True)
        if linker == "splink":
            words = ["benchmarks.splink_peer", study, out / output]
        else:
            if self.args.memory_gb is not None:
                limited = (
                    f"{study.read_text(encoding='utf-8')}\n[linkage]\nmemory_gb = {self.args.memory_gb}\n"
                )
                (study := study.with_name("limited.toml")).write_text(limited, encoding="utf-8")
            words = ["pipelines", command, study, "--out", out]
        costs = (measure([sys.executable, "-m", *words]) for _ in range(self.args.repeats))
        return min(costs, key=lambda cost: cost.seconds)


def _line(work: str, program: str, cost: Cost, errors: str = "") -> list[str]:
    return [work, program, f"{cost.seconds:.1f}", f"{cost.cpu_seconds:.1f}", f"{cost.peak_gb:.2f}", errors]


ROWS: dict[str, tuple[Callable[[Bench, int], Iterator[list[str]]], tuple[int, ...]]] = {
    "link": (Bench.link, (25_000, 10**6)),
    "dedupe": (Bench.dedupe, (10**6,)),
    "run": (Bench.run, (10**6,)),
    "five": (Bench.five, (10**6,)),
    "growth": (Bench.growth, (10**7,)),
}


def row(text: str) -> list[tuple[str, int]]:
    """The name and the sizes of a row such as run, run=100k or 25k."""
    name, _, size = (f"link={text}" if text[:1].isdigit() else text).partition("=")
    if name not in ROWS:
        raise ValueError(text)
    return [(name, each) for each in ([records(size)] if size else ROWS[name][1])]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", type=row, metavar="ROW[=SIZE]", help="default: all")
    parser.add_argument("--only", choices=LINKERS, help="run one program where two are compared")
    parser.add_argument("--repeats", type=int, default=1, help="report the fastest of this many runs (1)")
    parser.add_argument("--memory-gb", type=float, help="the limit on memory that popsize is given (none)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the registers here, and use them again"
    )
    args = parser.parse_args()
    rows = [each for sized in args.rows or map(row, ROWS) for each in sized]
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if args.only != "popsize" and {"link", "dedupe"} & dict(rows).keys() and find_spec("splink") is None:
        parser.error('the comparison needs Splink: pip install ".[bench]", or pass --only popsize')

    # As pip does for an installed package, and has done for Splink.
    for package in ("linkage", "estimation", "pipelines"):
        compileall.compile_dir(ROOT / package, quiet=1)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(args, (args.keep or Path(scratch)).resolve())
        print_table(
            "Whole processes", HEADER, (line for name, size in rows for line in ROWS[name][0](bench, size))
        )
    judged = [
        (
            work,
            f"at {'least' if t.at_least else 'most'} {t.limit:.3g} {t.asked}",
            f"{t.figure:.2f}",
            verdict(t.is_met),
        )
        for work, t in bench.targets
    ]
    if judged:
        print_table("Targets", ("work", "must reach", "reached", "verdict"), judged)
    return 0 if all(target.is_met for _, target in bench.targets) else 1


if __name__ == "__main__":
    sys.exit(main())

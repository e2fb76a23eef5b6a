"""Time, peak memory and accuracy of `popsize link` beside Splink, each a whole process from CSV to links.

    python -m benchmarks.speed                      25k, 100k and 1M records a side
    python -m benchmarks.speed 1M 10M               above 2M, popsize runs alone
    python -m benchmarks.speed 25k --repeats 5      the fastest of five

Prints Markdown tables. Exits with status 1 if a target is missed. Run it on an otherwise idle machine.
"""

from __future__ import annotations

import argparse
import compileall
import json
import re
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import polars as pl

from benchmarks import cases
from benchmarks.common import Cost, link_errors, measure, percent_off, print_table, verdict

LINKERS = ("popsize", "splink")
LARGEST_FOR_SPLINK = 2_000_000
# The household registers cover 0.9 and 0.8, so they hold 1.08 and 0.96 times the nominal size.
PEOPLE_PER_RECORD = 1.2


@dataclass(frozen=True)
class Outcome:
    cost: Cost
    false: int
    missed: int
    off_perfect: float


Outcomes = dict[tuple[int, str], Outcome]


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


def run(linker: str, folder: Path, repeats: int, memory_gb: float | None) -> Outcome:
    """The fastest of some runs of one linker on a prepared folder."""
    study, out = folder / "study.toml", folder / linker
    out.mkdir(exist_ok=True)
    if memory_gb is not None:
        limited = f"{study.read_text(encoding='utf-8')}\n[linkage]\nmemory_gb = {memory_gb}\n"
        study = folder / "limited.toml"
        study.write_text(limited, encoding="utf-8")
    command: list[str | Path] = [sys.executable, "-m", "pipelines", "link", study, "--out", out]
    if linker == "splink":
        command = [sys.executable, "-m", "benchmarks.splink_peer", study, out / "links.csv"]
    cost = min((measure(command) for _ in range(repeats)), key=lambda cost: cost.seconds)

    links = pl.read_csv(out / "links.csv", columns=["left_id", "right_id"], infer_schema=False)
    matches = pl.read_parquet(folder / "matches.parquet")
    overlap = len(links)
    if linker == "popsize":
        overlap = json.loads((out / "result.json").read_text(encoding="utf-8"))["pairs"][0]["N11"]
    # N is n1 n2 / N11, so the register sizes cancel.
    return Outcome(cost, *link_errors(links, matches), percent_off(len(matches), overlap))


def _rows(args: argparse.Namespace, work: Path, outcomes: Outcomes) -> Iterator[Sequence[str]]:
    for size in args.sizes:
        folder = work / f"{size}-{args.seed}"
        prepare(size, folder, args.seed)
        for linker in [args.only] if args.only else LINKERS[: 1 + (size <= LARGEST_FOR_SPLINK)]:
            outcomes[size, linker] = outcome = run(linker, folder, args.repeats, args.memory_gb)
            yield (
                f"{size:,}",
                linker,
                f"{outcome.cost.seconds:.1f}",
                f"{outcome.cost.cpu_seconds:.1f}",
                f"{outcome.cost.peak_gb:.2f}",
                f"{outcome.false:,}",
                f"{outcome.missed:,}",
                f"{outcome.off_perfect:+.2f}%",
            )


def targets(outcomes: Outcomes) -> Iterator[tuple[str, float, bool]]:
    """Each target that these runs can judge, with the figure reached and whether it is enough."""
    small, small_peer, million, peer, large = (
        outcomes.get(key)
        for key in [(size, linker) for size in (25_000, 1_000_000) for linker in LINKERS]
        + [(10**7, "popsize")]
    )
    if small and small_peer:
        speed = small_peer.cost.seconds / small.cost.seconds
        yield "25k: more than 1 times Splink's speed", speed, speed > 1
    if million and peer:
        speed, memory = peer.cost.seconds / million.cost.seconds, million.cost.peak_gb / peer.cost.peak_gb
        errors = (million.false + million.missed) / (peer.false + peer.missed)
        yield "1M: at least 3 times Splink's speed", speed, speed >= 3
        yield "1M: at most 0.5 of Splink's peak memory", memory, memory <= 0.5
        yield "1M: under 1 times Splink's link errors", errors, errors < 1
    if million and large:
        growth = large.cost.seconds / million.cost.seconds
        yield "10M: at most 13 times the time of 1M", growth, growth <= 13
    if large:
        yield "10M: under 8 GB", large.cost.peak_gb, large.cost.peak_gb < 8


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sizes", nargs="*", type=records, default=[25_000, 100_000, 1_000_000])
    parser.add_argument("--only", choices=LINKERS, help="run one linker")
    parser.add_argument("--repeats", type=int, default=1, help="report the fastest of this many runs (1)")
    parser.add_argument("--memory-gb", type=float, help="the limit on memory that popsize is given (none)")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="keep the registers here, and use them again"
    )
    args = parser.parse_args()
    if args.repeats < 1:
        parser.error("--repeats must be at least 1")
    if args.only != "popsize" and find_spec("splink") is None:
        parser.error('the comparison needs Splink: pip install ".[bench]", or pass --only popsize')

    # As pip does for an installed package, and has done for Splink.
    for package in ("linkage", "estimation", "pipelines"):
        compileall.compile_dir(Path(__file__).parent.parent / package, quiet=1)
    outcomes: Outcomes = {}
    header = (
        "records a side",
        "linker",
        "seconds",
        "CPU seconds",
        "peak GB",
        "false",
        "missed",
        "N off perfect",
    )
    with tempfile.TemporaryDirectory() as scratch:
        print_table(
            "From CSV to links", header, _rows(args, (args.keep or Path(scratch)).resolve(), outcomes)
        )
    judged = list(targets(outcomes))
    if judged:
        rows = ((target, f"{figure:.2f}", verdict(passed)) for target, figure, passed in judged)
        print_table("Targets", ("must reach", "reached", "verdict"), rows)
    return 0 if all(passed for *_, passed in judged) else 1


if __name__ == "__main__":
    sys.exit(main())

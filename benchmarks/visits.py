"""Registers with a row for each visit: does a study with defaults count people, and do its intervals cover?

    python -m benchmarks.visits
    python -m benchmarks.visits --scenarios visits --sizes 1000 50000 --runs 20 --first-seed 1001

Each run has a seed of its own. N off is the estimate against perfect linkage of people; the interval is for
the true population, and its width is a share of that. Precision and recall are over all pairs of rows.

Prints Markdown tables. Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import itertools
import math
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import binom

from benchmarks.common import percent_off, print_table, verdict
from benchmarks.truth import Truth, read_clusters
from pipelines import NoEstimateError, run_study
from pipelines.synthetic import generate

MOST_OFF = 1.5
LEVEL = 0.95
WITH_REPEATS = ("visits", "visits_hard", "duplicates")


@dataclass(frozen=True)
class Run:
    """A refused run has NaN figures, and does not cover."""

    scenario: str
    size: int
    seed: int
    off: float = math.nan
    covers: bool = False
    width: float = math.nan
    precision: float = math.nan
    recall: float = math.nan

    def cells(self) -> list[object]:
        if math.isnan(self.off):
            return [self.scenario, self.size, self.seed, "refused", "", "", "", ""]
        shares = (f"{share:.2%}" for share in (self.width, self.precision, self.recall))
        covers = "yes" if self.covers else "**no**"
        return [self.scenario, self.size, self.seed, f"{self.off:+.2f}%", covers, *shares]


def perform(scenario: str, size: int, seed: int) -> Run:
    world = generate(scenario, size=size, seed=seed)
    truth = Truth(*(world.truth[name].select("id", "person") for name in "ab"))
    registers = {name: {"data": world.registers[name], "id": "id"} for name in "ab"}
    with tempfile.TemporaryDirectory() as folder:
        try:
            result = run_study({"registers": registers, "fields": world.fields}, out=folder)
        except NoEstimateError as reason:
            print(f"{scenario}, seed {seed}: {reason}", file=sys.stderr)
            return Run(scenario, size, seed)
        pairwise = truth.pairwise(read_clusters(Path(folder)))
    off, covers = percent_off(result.estimate, truth.perfect), result.lower <= size <= result.upper
    return Run(scenario, size, seed, off, covers, (result.upper - result.lower) / size, *pairwise)


def summary(runs: Sequence[Run]) -> list[object]:
    """The number of runs and of refusals, then figures over the runs that gave an estimate."""
    given = [run for run in runs if not math.isnan(run.off)]
    if not given:
        return [len(runs), len(runs), *[""] * 6]
    off = [run.off for run in given]
    shares = np.mean([(run.covers, run.width, run.precision, run.recall) for run in given], axis=0)
    errors = (f"{error:+.2f}%" for error in (np.mean(off), max(off, key=abs)))
    return [len(runs), len(runs) - len(given), *errors, *(f"{share:.2%}" for share in shares)]


def targets(runs: Sequence[Run]) -> Iterator[tuple[str, str, bool]]:
    """What must be reached, what was, and whether that is enough. Honest intervals fail one time in 40."""
    within, covered = sum(abs(run.off) <= MOST_OFF for run in runs), sum(run.covers for run in runs)
    least = int(binom.ppf(0.025, len(runs), LEVEL))
    yield f"all {len(runs)} runs within {MOST_OFF}%", str(within), within == len(runs)
    yield f"at least {least} of {len(runs)} intervals cover", str(covered), covered >= least


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenarios", nargs="+", choices=WITH_REPEATS, default=WITH_REPEATS[:2])
    parser.add_argument("--sizes", nargs="+", type=int, default=[2_000, 5_000, 20_000], help="people")
    parser.add_argument("--runs", type=int, default=5, help="of each scenario at each size (5)")
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    if min(args.runs, *args.sizes) < 1 or args.first_seed < 0:
        parser.error("runs and sizes must be at least 1, and the first seed must not be negative")
    groups = list(itertools.product(args.scenarios, args.sizes))
    runs: list[Run] = []

    def performed() -> Iterator[list[object]]:
        for seed, group in enumerate(groups * args.runs, args.first_seed):
            runs.append(perform(*group, seed))
            yield runs[-1].cells()

    shares = ("covers", "width", "precision", "recall")
    print_table("Runs", ("scenario", "people", "seed", "N off", *shares), performed())
    print_table(
        "Registers of visits",
        ("scenario", "people", "runs", "refused", "N off, mean", "worst", *shares),
        ([*group, *summary([run for run in runs if (run.scenario, run.size) == group])] for group in groups),
    )
    reached = [
        (name, *target)
        for name in args.scenarios
        for target in targets([run for run in runs if run.scenario == name])
    ]
    verdicts = [(*target, verdict(passed)) for *target, passed in reached]
    print_table("Targets", ("scenario", "must reach", "reached", "verdict"), verdicts)
    return 0 if all(passed for *_, passed in reached) else 1


if __name__ == "__main__":
    sys.exit(main())

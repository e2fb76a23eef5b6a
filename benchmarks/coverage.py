"""Do 95% intervals cover, and are they no wider than they need be, over mixed scenarios, fields and sizes?

    python -m benchmarks.coverage --jobs 2 --csv runs.csv
    python -m benchmarks.coverage --only successors --runs 20
    python -m benchmarks.coverage --first-seed 1001          runs that no earlier study has seen
    python -m benchmarks.coverage --repeats --runs 60        registers in which people repeat

The seed alone decides the scenario, fields and size. Coverage is a share of the runs that gave an estimate.
The width ratio is the factor by which both sides of every interval could be divided and still cover 95%.
The error in standard errors is z, and 1 / RMS z is 1 where the standard errors are right.

Prints Markdown tables. Exits with status 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import itertools
import math
import multiprocessing
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from tqdm import tqdm

from benchmarks import cases
from benchmarks.common import Case, print_table, verdict
from benchmarks.scoring import score_popsize
from linkage import LinkSettings

COVERAGE = (0.92, 0.98)
WIDTH_RATIO = 1.5

_NAMES = ("given_name", "family_name")
FIELD_SETS: dict[str, tuple[str, ...] | None] = {
    "all": None,
    "without postcode": (*_NAMES, "sex", "birth_date"),
    "names and postcode": (*_NAMES, "postcode"),
    "names and birth year": (*_NAMES, "birth_year"),
    "birth date, sex and postcode": ("birth_date", "sex", "postcode"),
    "names alone": _NAMES,
    "birth date and sex": ("birth_date", "sex"),
}
# Written out, so that a new scenario does not change what a seed means.
DESIGN: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(
        (
            *("households", "households_noisy", "tidy", "error_free", "lookalikes", "name_changes"),
            *("poor_dates", "movers", "gaps", "continuous_care", "household_errors", "persistent_errors"),
            *("one_dirty", "low_overlap", "small_survey", "everything", "dependent", "strata"),
            *("overcovered", "one_adult", "community"),
        ),
        tuple(FIELD_SETS),
    ),
    "with_address": ("all",),
    "successors": ("all", "all", "names alone"),
    "subgroup": ("all", "names and birth year", "all", "names alone"),
    "many_movers": ("all", "names and postcode", "birth date, sex and postcode"),
}
# Where people repeat. These have a design of their own, for the same reason.
REPEATS: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("visits", "visits_hard", "duplicates"), ("all", "without postcode", "all", "names and postcode")
)
# Their number shares no factor with that of the scenarios or of their field sets, so all combinations occur.
SIZES = (500, 2_000, 1_000, 5_000, 500, 2_000, 1_000, 20_000, 2_000, 1_000, 5_000)
BLOCKING = {"many_movers": [["postcode"]]}
# The registers depend on each other, so even perfect linkage does not give the population.
DEPENDENT = ("dependent", "strata", "overcovered", "one_adult", "successors")

_HEADER = ("runs", "refused", "cover", "mean error", "mean half-width", "link errors a run")
_HEADER += ("width ratio", "1 / RMS z")


@dataclass(frozen=True)
class Run:
    seed: int
    scenario: str
    fields: str
    size: int

    def case(self) -> Case:
        case = cases.synthetic(self.scenario, self.seed, self.size)
        if "birth_date" in case.fields:
            year = pl.col("birth_date").str.head(4).alias("birth_year")
            case = replace(case, left=case.left.with_columns(year), right=case.right.with_columns(year))
        kinds = {**case.fields, "birth_year": "year"}
        return replace(case, fields={name: kinds[name] for name in FIELD_SETS[self.fields] or case.fields})


def design(first_seed: int, scenarios: dict[str, tuple[str, ...]] = DESIGN) -> Iterator[Run]:
    """The runs from this seed on, without end."""
    for seed in itertools.count(first_seed):
        turn, position = divmod(seed - 1, len(scenarios))
        scenario, sets = list(scenarios.items())[position]
        yield Run(seed, scenario, sets[(turn + position) % len(sets)], SIZES[seed % len(SIZES)])


def perform(run: Run) -> dict[str, Any]:
    """One row of results. The figures of a refused run are NaN."""
    case, start = run.case(), time.process_time()
    score = score_popsize(case, LinkSettings(blocking=BLOCKING.get(run.scenario)))
    people = case.truth.people if isinstance(case, cases.RepeatedCase) else (len(case.left), len(case.right))
    return vars(run) | {
        "n1": people[0],
        "n2": people[1],
        "false": float(score.false),
        "missed": float(score.missed),
        "N11_true": score.overlap,
        "N11": float(score.overlap_estimate),
        "N11_se": float(score.overlap_se),
        "N11_lower": float(score.overlap_lower),
        "N11_upper": float(score.overlap_upper),
        "N_true": score.size,
        "N_perfect": score.perfect,
        "N": float(score.estimate),
        "N_se": float(score.se),
        "N_lower": float(score.lower),
        "N_upper": float(score.upper),
        "cpu_seconds": time.process_time() - start,
    }


@dataclass(frozen=True)
class Summary:
    """How the intervals of one quantity did. All but the counts are over the runs that gave an estimate."""

    runs: int
    refused: int
    covered: float = math.nan
    error: float = math.nan
    half_width: float = math.nan
    link_errors: float = math.nan
    width_ratio: float = math.nan
    se_ratio: float = math.nan

    def cells(self) -> list[object]:
        if self.refused == self.runs:
            return [self.runs, self.refused, *[""] * (len(_HEADER) - 2)]
        shares = (f"{self.covered:.1%}", f"{self.error:+.2%}", f"{self.half_width:.2%}")
        ratios = (f"{self.width_ratio:.2f}", f"{self.se_ratio:.2f}")
        return [self.runs, self.refused, *shares, f"{self.link_errors:,.0f}", *ratios]


def summarise(results: pl.DataFrame, quantity: str) -> Summary:
    """`quantity` is "N11" or "N"."""
    given = results.filter(pl.col(quantity).is_not_nan())
    if given.is_empty():
        return Summary(len(results), len(results))
    estimate, true, se, lower, upper = (
        given[quantity + ending].to_numpy() for ending in ("", "_true", "_se", "_lower", "_upper")
    )
    error = estimate - true
    with np.errstate(divide="ignore", invalid="ignore"):
        # The share of its half-width, on the side of the truth, that each interval needs.
        needed = np.where(error == 0, 0, np.abs(error / (np.where(error > 0, lower, upper) - estimate)))
        z = np.where(error == 0, 0, error / se)
        return Summary(
            len(results),
            len(results) - len(given),
            np.mean((lower <= true) & (true <= upper)),
            np.mean(error / true),
            np.mean((upper - lower) / 2 / true),
            np.mean((given["false"] + given["missed"]).to_numpy()),
            1 / np.quantile(needed, 0.95, method="inverted_cdf"),
            1 / np.sqrt(np.mean(z**2)),
        )


def report(results: pl.DataFrame) -> bool:
    """Print the tables, and say whether every target was met."""
    targets = []
    for title, quantity, runs in (
        ("The overlap", "N11", results),
        ("The population", "N", results.filter(~pl.col("scenario").is_in(DEPENDENT))),
    ):
        if runs.is_empty():
            continue
        whole = summarise(runs, quantity)
        print_table(title, _HEADER, [whole.cells()])
        for column, order in (
            ("scenario", DESIGN | REPEATS),
            ("fields", FIELD_SETS),
            ("size", sorted(set(SIZES))),
        ):
            parts = {value: runs.filter(pl.col(column) == value) for value in order}
            rows = ([value, *summarise(part, quantity).cells()] for value, part in parts.items() if len(part))
            print_table(f"{title}, by {column}", (column, *_HEADER), rows)
        (low, high), ratio = COVERAGE, whole.width_ratio
        targets += [
            (title, f"{low:.0%} to {high:.0%} cover", f"{whole.covered:.1%}", low <= whole.covered <= high),
            (title, f"width ratio at most {WIDTH_RATIO}", f"{ratio:.2f}", ratio <= WIDTH_RATIO),
        ]
    verdicts = [(*target, verdict(passed)) for *target, passed in targets]
    print_table("Targets", ("interval", "must reach", "reached", "verdict"), verdicts)
    print(f"\nThe runs took {results['cpu_seconds'].sum():,.0f} s of CPU time.")
    return all(passed for *_, passed in targets)


def _performed(runs: Sequence[Run], jobs: int) -> Iterator[dict[str, Any]]:
    if jobs == 1:
        yield from map(perform, runs)
    else:
        with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
            yield from pool.map(perform, runs)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=350, help="the number of runs (350)")
    parser.add_argument("--first-seed", type=int, default=1, help="the seed at which the design starts (1)")
    parser.add_argument(
        "--only",
        choices=DESIGN | REPEATS,
        action="append",
        metavar="SCENARIO",
        help="only its runs; may be repeated",
    )
    parser.add_argument("--repeats", action="store_true", help="the scenarios in which people repeat")
    parser.add_argument("--jobs", type=int, default=1, help="processes (1)")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write a row for each run")
    args = parser.parse_args()
    if min(args.runs, args.jobs, args.first_seed) < 1:
        parser.error("runs, jobs and the first seed must be at least 1")
    if args.csv and (args.csv.is_dir() or not args.csv.parent.is_dir()):
        parser.error(f"--csv must name a file in a folder that exists, not {args.csv}")
    scenarios = REPEATS if args.repeats else DESIGN
    if absent := [name for name in args.only or () if name not in scenarios]:
        parser.error(f"{absent[0]} is run {'without' if args.repeats else 'with'} --repeats")
    chosen = (run for run in design(args.first_seed, scenarios) if run.scenario in (args.only or scenarios))
    runs = list(itertools.islice(chosen, args.runs))
    results = pl.DataFrame(list(tqdm(_performed(runs, args.jobs), total=len(runs), disable=None)))
    if args.csv:
        results.fill_nan(None).write_csv(args.csv)
    return 0 if report(results) else 1


if __name__ == "__main__":
    sys.exit(main())

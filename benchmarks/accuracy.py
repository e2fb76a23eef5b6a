"""Accuracy of links, of the population size and of its interval, with default settings and no audit.

    python -m benchmarks.accuracy                                  everything
    python -m benchmarks.accuracy essnet households --no-splink    some cases
    python -m benchmarks.accuracy paper --paper-replications 10
    python -m benchmarks.accuracy movers one_dirty --size 10000    scenarios of pipelines.synthetic

Prints Markdown tables. Exits with status 1 if a target is missed, or if a case could not be run.
"""

from __future__ import annotations

import argparse
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
import polars as pl

from benchmarks import cases
from benchmarks.common import Case, Unavailable, print_table, verdict
from benchmarks.scoring import BAND_EDGES, Score, score_popsize, score_splink
from pipelines.synthetic import SCENARIOS

# Perfect linkage would not find the truth in these without covariates, margins or deduplication, or at all.
NOT_ABOUT_LINKAGE = (
    "coverage_survey",
    "ghosts",
    "strata",
    "overcovered",
    "duplicates",
    "visits",
    "visits_hard",
    "dependent",
    "three_registers",
    "one_adult",
    "successors",
)
HOUSEHOLD_LIMITS = {"households": 0.5, "households_noisy": 2.0}
FURTHER = tuple(name for name in SCENARIOS if name not in (*NOT_ABOUT_LINKAGE, *HOUSEHOLD_LIMITS))
GROUPS = ("essnet", "paper", "households", "febrl", "scenarios")

_COLUMNS = ("runs", "false links", "missed links", "N off perfect linkage, mean", "worst")


def _mean(values: Iterable[float]) -> float:
    return float(np.mean(list(values)))


def _worst(scores: Sequence[Score]) -> float:
    offs = np.array([score.off_perfect for score in scores])
    return float(offs[np.argmax(np.abs(offs))])


def _cells(every: Sequence[Score]) -> list[str]:
    scores = [score for score in every if not np.isnan(score.estimate)] or every
    return [
        f"{len(every)} ({len(every) - len(scores)} refused)" if len(scores) < len(every) else str(len(every)),
        f"{_mean(score.false for score in scores):,.0f}",
        f"{_mean(score.missed for score in scores):,.0f}",
        f"{_mean(score.off_perfect for score in scores):+.2f}%",
        f"{_worst(scores):+.2f}%",
    ]


class Benchmark:
    """Runs cases, and keeps their scores for the tables on intervals, calibration and targets."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.args = args
        self.scores: dict[str, list[Score]] = {}
        self.targets: list[tuple[str, str, str, bool]] = []

    def _seeds(self, count: int) -> range:
        return range(self.args.seed, self.args.seed + count)

    def _run(self, replicates: Iterable[Case]) -> list[Score]:
        for case in replicates:
            self.scores.setdefault(case.name, []).append(score_popsize(case))
        return self.scores[case.name]

    def _synthetic(self, name: str) -> Iterator[Case]:
        return (cases.synthetic(name, seed, self.args.size) for seed in self._seeds(self.args.replications))

    def _beside_splink(self, replicates: Sequence[Case]) -> tuple[list[Score], list[Score]]:
        ours = self._run(replicates)
        theirs = [] if self.args.no_splink else [score_splink(case) for case in replicates]
        rows = [[name, *_cells(scores)] for name, scores in (("popsize", ours), ("Splink", theirs)) if scores]
        print_table(replicates[0].name, ("linker", *_COLUMNS), rows)
        return ours, theirs

    def _within(self, name: str, limit: float) -> None:
        worst = _worst(self.scores[name])
        target = f"N within {limit:g}% of perfect linkage in every run"
        self.targets.append((name, target, f"{worst:+.2f}%", abs(worst) <= limit))

    def essnet(self) -> None:
        case = cases.essnet()
        (score,), _ = self._beside_splink([case])
        print(f"\nN is {score.estimate:,.0f}; perfect linkage gives {case.perfect:,.0f}.")
        self.targets.append((case.name, "at most 13 link errors", f"{score.errors:,.0f}", score.errors <= 13))
        self._within(case.name, 0.2)

    def paper(self) -> None:
        def row(f1: float, f2: float) -> list[str]:
            scores = self._run(
                cases.paper(f1, f2, seed) for seed in self._seeds(self.args.paper_replications)
            )
            errors = np.array([score.estimate - score.size for score in scores])
            refused, errors = int(np.isnan(errors).sum()), errors[~np.isnan(errors)]
            mean = errors.mean() if len(errors) else math.nan
            rmse = math.sqrt(np.mean(errors**2)) if len(errors) else math.nan
            perfect = math.sqrt(_mean((score.perfect - score.size) ** 2 for score in scores))
            published = math.hypot(*cases.PAPER_EM[f1, f2])
            limit = 300 if (f1, f2) == (1, 0.9) else published / 2
            reached = f"{rmse:,.0f}" + (f", and {refused} runs with no estimate" if refused else "")
            name = f"paper {f1:g}, {f2:g}"
            self.targets.append((name, f"RMSE at most {limit:,.0f}", reached, rmse <= limit and not refused))
            figures = (f"{value:,.0f}" for value in (mean, rmse, perfect, published))
            return [f"{f1:g}", f"{f2:g}", str(len(scores)), str(refused), *figures]

        header = (
            "f1",
            "f2",
            "runs",
            "no estimate",
            "mean error",
            "RMSE",
            "RMSE, perfect linkage",
            "RMSE, paper's EM",
        )
        cases.paper()  # Absent data shows before the table is begun.
        print_table("The paper's experiment: birth date only", header, (row(*key) for key in cases.PAPER_EM))

    def households(self, names: Iterable[str] = HOUSEHOLD_LIMITS) -> None:
        for name in names:
            ours, theirs = self._beside_splink(list(self._synthetic(name)))
            self._within(name, HOUSEHOLD_LIMITS[name])
            if theirs and name == "households":
                ratio = _mean(score.errors for score in ours) / _mean(score.errors for score in theirs)
                self.targets.append(
                    (name, "at most 0.6 of Splink's link errors", f"{ratio:.2f}", ratio <= 0.6)
                )

    def febrl(self) -> None:
        self._beside_splink([cases.febrl(seed) for seed in self._seeds(self.args.replications)])
        self._within("FEBRL 4", 0.5)

    def scenarios(self, names: Iterable[str] = FURTHER) -> None:
        rows = ([name, *_cells(self._run(self._synthetic(name)))] for name in names)
        print_table("Further scenarios", ("scenario", *_COLUMNS), rows)

    def intervals(self) -> None:
        rows, shares, held = [], [], []
        for name, scores in self.scores.items():
            covers = [score.lower <= score.size <= score.upper for score in scores]
            overlap = sum(score.overlap_lower <= score.overlap <= score.overlap_upper for score in scores)
            width = np.nanmedian([100 * (score.upper - score.lower) / score.size for score in scores])
            rows.append([name, len(scores), sum(covers), overlap, f"{width:.2f}%"])
            if name not in NOT_ABOUT_LINKAGE:
                shares.append(_mean(covers))
                held += covers
        header = ("case", "runs", "interval holds N", "interval holds N11", "median width, of N")
        print_table("95% intervals", header, rows)
        if held:
            for label, share in (("all runs", _mean(held)), ("each case counted equally", _mean(shares))):
                self.targets.append((label, "interval holds N in at least 90%", f"{share:.1%}", share >= 0.9))

    def calibration(self) -> None:
        edges = (0, *BAND_EDGES, 1)
        for title, weak in (("names and dates", False), ("birth date only", True)):
            bands = [
                score.bands
                for name, scores in self.scores.items()
                for score in scores
                if score.bands is not None and name.startswith("paper") == weak
            ]
            if bands:
                sums = pl.concat(bands).group_by("band").sum().sort("band")
                rows = (
                    [
                        f"{edges[band]} to {edges[band + 1]}",
                        f"{pairs:,}",
                        *(f"{x / pairs:.4f}" for x in matches),
                    ]
                    for band, pairs, *matches in sums.iter_rows()
                )
                print_table(f"Calibration: {title}", ("probability", "pairs", "predicted", "observed"), rows)

    def run(self, names: Sequence[str]) -> bool:
        """Run these groups and scenarios, and say whether every target was met."""
        steps: dict[str, Callable[[], None]] = {name: getattr(self, name) for name in names if name in GROUPS}
        if "households_noisy" in names and "households" not in names:
            steps["households_noisy"] = lambda: self.households(["households_noisy"])
        if single := [name for name in names if name not in (*GROUPS, *HOUSEHOLD_LIMITS)]:
            steps["scenarios"] = lambda: self.scenarios(
                dict.fromkeys([*single, *FURTHER * ("scenarios" in names)])
            )
        for name, step in steps.items():
            try:
                step()
            except Unavailable as reason:
                self.targets.append((name, "runs", str(reason), False))
        self.intervals()
        self.calibration()
        rows = [(*target, verdict(passed)) for *target, passed in self.targets]
        print_table("Targets", ("case", "must reach", "reached", "verdict"), rows)
        return all(passed for *_, passed in self.targets)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(GROUPS)}, or scenarios by name")
    parser.add_argument("--replications", type=int, default=3, help="runs of a synthetic or FEBRL case (3)")
    parser.add_argument(
        "--paper-replications", type=int, default=100, help="runs of a row of the paper (100)"
    )
    parser.add_argument("--size", type=int, help="people in a synthetic case (50,000)")
    parser.add_argument("--seed", type=int, default=1, help="the seed of the first run (1)")
    parser.add_argument("--no-splink", action="store_true", help="leave out the comparison with Splink")
    args = parser.parse_args()
    if unknown := [name for name in args.cases if name not in (*GROUPS, *SCENARIOS)]:
        parser.error(f"there is no case {unknown[0]!r}; choose from {', '.join((*GROUPS, *SCENARIOS))}")
    if min(args.replications, args.paper_replications) < 1:
        parser.error("replications must be at least 1")
    return 0 if Benchmark(args).run(args.cases or GROUPS) else 1


if __name__ == "__main__":
    sys.exit(main())

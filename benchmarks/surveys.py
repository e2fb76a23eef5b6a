"""Coverage surveys and over-coverage against the truth, over many generated countries.

By default the estimator is given the true links, so that it alone is judged. With --linked the registers are
linked on names, sex, birth date and postcode, as in `popsize run`. Covariates are always as recorded.
"""

from __future__ import annotations

import argparse
import datetime
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import print_table, verdict
from pipelines import run_study
from pipelines.synthetic import SCENARIOS, Scenario, Source, World, generate

AGES = (18, 25, 35, 45, 65)
Study = dict[str, Any]


@dataclass(frozen=True)
class Case:
    """`bias` is the target, in percent. `keys` adds to the study what the case is about."""

    scenario: Scenario
    size: int
    bias: float
    keys: Callable[[World, Study], None]
    runs: int = 100


def changed(name: str, **sources: dict[str, Any]) -> Scenario:
    scenario = SCENARIOS[name]
    made = {each: replace(scenario.sources.get(each, Source()), **keys) for each, keys in sources.items()}
    return replace(scenario, sources={**scenario.sources, **made})


def survey(method: str) -> Callable[[World, Study], None]:
    def add(world: World, study: Study) -> None:
        study["covariates"]["hard_to_count"] = "hard_to_count"
        design = {"area": "block", "sample": world.sample, "stratum": "hard_to_count", "method": method}
        study["survey"] = {"register": "survey", **design}
        checks(world, study)

    return add


def checks(world: World, study: Study) -> None:
    for name, frame in world.checks.items():
        study["registers"][name]["checks"] = frame


def trim(world: World, study: Study) -> None:
    study["registers"]["a"]["trim"] = "suspicion"


_BOTH = {"overcoverage": 0.1, "checked": 0.05}
CASES = {
    "ratio": Case(SCENARIOS["coverage_survey"], 50_000, 0.3, survey("ratio"), runs=400),
    "logistic": Case(SCENARIOS["coverage_survey"], 50_000, 0.3, survey("logistic"), runs=400),
    "triple": Case(changed("coverage_survey", register={"coverage": 0.7}), 50_000, 0.3, survey("ratio")),
    "survey-checks": Case(changed("coverage_survey", census=_BOTH), 50_000, 1, survey("ratio"), runs=50),
    "checks": Case(SCENARIOS["ghosts"], 20_000, 1, checks),
    "checks-both": Case(changed("ghosts", b=_BOTH), 20_000, 1, checks, runs=50),
    "trim": Case(SCENARIOS["ghosts"], 20_000, 1, trim),
    # Not judged: it shows how trimming fails.
    "trim-weak": Case(changed("ghosts", a={"suspicion": 1.5}), 20_000, 1, trim, runs=10),
}


def study_of(world: World, *, linked: bool) -> Study:
    registers = {}
    for name, frame in world.registers.items():
        numbered = frame.with_columns(number="P" + world.truth[name]["person"].cast(pl.String))
        registers[name] = {"data": frame if linked else numbered, "id": "id"}
    age = {"birth": "birth_date", "on": datetime.date(world.scenario.year, 12, 31), "breaks": list(AGES)}
    return {
        "registers": registers,
        "fields": world.fields if linked else {"number": "identifier"},
        "covariates": {"age": age, "sex": "sex", "area": "area"},
        "model": {"draws": 200},
    }


def covered(found: pl.DataFrame, world: World, by: list[str]) -> float:
    counts = world.counts("age", "sex", "area")
    labels = sorted(found["age"].unique(), key=lambda label: int(label.rstrip("+").split("-")[0]))
    band = pl.Series(labels).gather(np.searchsorted(AGES, counts["age"].to_numpy(), side="right"))
    true = counts.with_columns(age=band).group_by(by).agg(pl.col("count").sum())
    return found.join(true, on=by).select(pl.col("count").is_between("lower", "upper").mean()).item()


def run(case: Case, world: World, *, linked: bool) -> list[float]:
    study = study_of(world, linked=linked)
    case.keys(world, study)
    result = run_study(study)
    population = result._estimated()
    assert population.age_sex is not None
    areas = population.totals["area"].join(world.counts("area"), on="area")
    return [
        100 * (result.estimate / world.size - 1),
        100 * population.se / world.size,
        result.lower <= world.size <= result.upper,
        covered(population.age_sex, world, ["age", "sex"]),
        areas.select(pl.col("count").is_between("lower", "upper").mean()).item(),
        any("never levels off" in warning for warning in result.warnings),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, help="in place of each case's own number")
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--linked", action="store_true")
    args = parser.parse_args()
    if unknown := set(args.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)!r}")
    rows, passed = [], True
    for name in args.cases or CASES:
        case = CASES[name]
        runs = args.runs or case.runs
        seeds = range(args.first, args.first + runs)
        worlds = (generate(case.scenario, size=case.size, seed=seed) for seed in seeds)
        error, se, total, cells, areas, warned = np.array(
            [run(case, w, linked=args.linked) for w in worlds]
        ).T
        met = abs(error.mean()) < case.bias and 0.92 <= total.mean() <= 0.98
        judged = runs >= 100
        passed &= met or not judged
        bias = f"{error.mean():+.2f}% ± {error.std() / np.sqrt(runs):.2f}"
        spread = [f"{value:.2f}%" for value in (error.std(), np.sqrt(np.mean(se**2)))]
        shares = [f"{each.mean():.0%}" for each in (total, cells, areas, warned)]
        rows.append([name, f"{case.size:,}", runs, bias, *spread, *shares, verdict(met) if judged else ""])
    header = [
        "case",
        "people",
        "runs",
        "bias",
        "spread",
        "stated",
        "total covered",
        "age × sex",
        "areas",
        "warned",
        "",
    ]
    print_table("Linked" if args.linked else "With the true links", header, rows)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())

"""Bias and coverage of the total from three registers, when b and c can be linked to a but not to each other.

The first cases have perfect links, so they judge the model alone. The last is a whole run.
"""

from __future__ import annotations

import argparse
from itertools import combinations
from typing import Any

import numpy as np
import polars as pl

from benchmarks.common import print_table
from pipelines import run_study
from pipelines.population import PairEvidence, PopulationSettings, estimate_population
from pipelines.synthetic import generate

SIZE, AREAS = 2_000, 4
# What raises the log-odds of capture: being on another register, the area, and a normal trait of the person.
CASES: dict[str, dict[str, float]] = {
    "independent registers": {},
    "b and c depend on each other": {"c_on_b": 1.5},
    "coverage differs by area, a covariate": {"area": 0.8},
    "a and b depend on each other": {"b_on_a": 0.7},
    "people differ in all three": {"trait": 0.7},
}


def simulate(seed: int, c_on_b: float = 0, b_on_a: float = 0, area: float = 0, trait: float = 0) -> Any:
    rng = np.random.default_rng(seed)
    place = rng.integers(AREAS, size=SIZE)
    own = area * np.linspace(-1, 1, AREAS)[place] + trait * rng.standard_normal(SIZE)
    on = {"a": rng.logistic(size=SIZE) < own + 0.4}
    on["b"] = rng.logistic(size=SIZE) < own + b_on_a * (on["a"] - 0.6)
    on["c"] = rng.logistic(size=SIZE) < own - 0.4 + c_on_b * (on["b"] - 0.5)
    sizes = {name: int(flags.sum()) for name, flags in on.items()}
    pairs = [_perfect(left, right, on) for left, right in combinations(on, 2) if left == "a"]
    pairs.append(PairEvidence.unlinked("b", "c", sizes["b"], sizes["c"]))
    covariates = {name: pl.DataFrame({"area": place[flags].astype(str)}) for name, flags in on.items()}
    settings = PopulationSettings(draws=300)
    return estimate_population(sizes, pairs, covariates if area else None, settings=settings, seed=seed)


def _perfect(left: str, right: str, on: dict[str, np.ndarray]) -> PairEvidence:
    both = on[left] & on[right]
    rows = {f"{side}_row": np.cumsum(on[name])[both] - 1 for side, name in (("left", left), ("right", right))}
    return PairEvidence(
        left=left,
        right=right,
        pairs=pl.DataFrame(rows).with_columns(weight=30.0, probability=1.0, linked=True),
        left_partner=both[on[left]] * 1.0,
        right_partner=both[on[right]] * 1.0,
        n11=int(both.sum()),
        m11=float(both.sum()),
        N11=float(both.sum()),
        N11_se=0.0,
    )


def whole_run(seed: int) -> Any:
    """b has names, sex and postcode; c has sex and birth date."""
    world = generate("three_registers", size=SIZE, seed=seed)
    a, b, c = world.registers.values()
    frames = {"a": a, "b": b.drop("birth_date"), "c": c.select("id", "sex", "birth_date")}
    registers = {name: {"data": frame, "id": "id"} for name, frame in frames.items()}
    return run_study({"registers": registers, "fields": world.fields})


def _row(title: str, results: list[Any]) -> tuple[object, ...]:
    estimate, lower, upper = np.array([(each.estimate, each.lower, each.upper) for each in results]).T / SIZE
    return (
        title,
        len(results),
        f"{estimate.mean() - 1:+.1%}",
        f"{np.sqrt(np.mean((estimate - 1) ** 2)):.1%}",
        f"±{np.mean(upper - lower) / 2:.1%}",
        f"{np.mean((lower <= 1) & (upper >= 1)):.0%}",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200, help="of each case with perfect links")
    parser.add_argument("--whole", type=int, default=20, help="whole runs")
    args = parser.parse_args()
    rows = [
        _row(title, [simulate(seed, **case) for seed in range(args.runs)]) for title, case in CASES.items()
    ]
    if args.whole:
        rows.append(_row("generated registers, linked", [whole_run(seed) for seed in range(args.whole)]))
    header = ("case", "runs", "bias", "RMS error", "mean half-width", "cover")
    print_table(f"A population of {SIZE:,}", header, rows)


if __name__ == "__main__":
    main()

"""How often intervals cover a known population when the model is chosen from the data.

Run from the root of the repository: python -m benchmarks.model_choice [--heterogeneity] [--runs N]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from benchmarks.common import print_table
from estimation import CountTable, NoEstimateError, bootstrap, choose_model

# Name: the population, each list's odds of capture, and the odds ratios of dependent pairs.
SCENARIOS: dict[str, tuple[int, list[float], dict[tuple[int, int], float]]] = {
    "3 lists, independent": (2000, [0.5, 0.4, 0.3], {}),
    "3 lists, two weak pairs": (2000, [0.5, 0.4, 0.3], {(0, 1): 1.3, (1, 2): 1.3}),
    "3 small lists, one pair": (300, [0.3, 0.2, 0.2], {(0, 1): 2.0}),
    "6 sparse lists, one pair": (1500, [0.05, 0.04, 0.04, 0.03, 0.02, 0.02], {(0, 1): 3.0}),
}
# Name: the population, each list's chance of capture, and how people's log-odds of capture vary.
FOUR, FIVE = [0.35, 0.3, 0.25, 0.2], [0.3, 0.25, 0.2, 0.2, 0.15]
MIXTURES: dict[str, tuple[int, list[float], str, float]] = {
    "4 lists, people alike": (3000, FOUR, "normal", 0),
    "4 lists of 20% each, people alike": (3000, [0.2] * 4, "normal", 0),
    "5 lists, people alike": (3000, FIVE, "normal", 0),
    "3 lists, normal with sd 0.5": (3000, FOUR[:3], "normal", 0.5),
    "3 lists, normal with sd 1": (3000, FOUR[:3], "normal", 1),
    "4 lists, normal with sd 0.5": (3000, FOUR, "normal", 0.5),
    "4 lists, normal with sd 1, 500 people": (500, FOUR, "normal", 1),
    "5 lists, normal with sd 1": (3000, FIVE, "normal", 1),
    "4 lists, 30% easier by 1.7": (3000, FOUR, "easy class", 1.7),
    "4 lists, 20% harder by 2.5": (3000, FOUR, "hard class", 2.5),
}


def chances(odds: list[float], pairs: Mapping[tuple[int, int], float]) -> np.ndarray:
    on = np.indices([2] * len(odds)).reshape(len(odds), -1)
    logs = np.log(odds) @ on + sum(np.log(ratio) * on[a] * on[b] for (a, b), ratio in pairs.items())
    return np.exp(logs) / np.exp(logs).sum()


def trial(table: CountTable, size: int, criterion: str, seed: int) -> list[float]:
    """The absolute error, and whether each kind of interval covers. A refusal covers nothing."""
    try:
        choice = choose_model(table, criterion=criterion)
    except NoEstimateError:
        return [np.inf, 0, 0, 0]
    intervals = (choice.fit.interval(), choice.interval(), bootstrap(choice, draws=200, seed=seed).interval())
    return [abs(choice.fit.estimate / size - 1), *(lower <= size <= upper for lower, upper in intervals)]


def rows(runs: int) -> Iterator[list[object]]:
    for name, (size, odds, pairs) in SCENARIOS.items():
        counts = np.random.default_rng(1).multinomial(size, chances(odds, pairs), runs)
        counts[:, 0] = 0
        tables = [CountTable(tuple("abcdef"[: len(odds)]), each) for each in counts]
        for criterion in ("aic", "bic"):
            found = np.array([trial(table, size, criterion, seed) for seed, table in enumerate(tables)])
            shares = (f"{share:.0%}" for share in found[:, 1:].mean(axis=0))
            yield [name, criterion.upper(), f"{np.median(found[:, 0]):.1%}", *shares]


def mixed_table(
    size: int, coverage: list[float], kind: str, scale: float, rng: np.random.Generator
) -> CountTable:
    shifts = {"normal": rng.standard_normal(size), "easy class": (rng.random(size) < 0.3) - 0.3}
    shifts["hard class"] = -1.0 * (rng.random(size) < 0.2)
    odds = np.divide(coverage, np.subtract(1, coverage)) * np.exp(scale * shifts[kind])[:, None]
    histories = (rng.random(odds.shape) < odds / (1 + odds)) @ (1 << np.arange(len(coverage))[::-1])
    return CountTable(
        tuple("abcde"[: len(coverage)]), np.bincount(histories[histories > 0], minlength=1 << len(coverage))
    )


def heterogeneity_rows(runs: int) -> Iterator[list[object]]:
    for name, (size, *mixture) in MIXTURES.items():
        rng = np.random.default_rng(1)
        choices = (choose_model(mixed_table(size, *mixture, rng)) for _ in range(runs))
        found = np.array(
            [
                (*replace(choice, alternatives={}).interval(), *choice.interval(), choice.fit.estimate)
                for choice in choices
            ]
        )
        row: list[object] = [name, f"{np.median(found[:, 4]) / size - 1:+.1%}"]
        for lower, upper in (found[:, :2].T, found[:, 2:4].T):
            row += [f"{np.mean((lower <= size) & (size <= upper)):.0%}", f"{np.median(upper / lower):.2f}"]
        yield row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--heterogeneity", action="store_true", help="let people differ, not lists depend")
    args = parser.parse_args()
    runs = args.runs
    if args.heterogeneity:
        header = [
            "truth",
            "median bias",
            "chosen assumption alone",
            "upper / lower",
            "default",
            "upper / lower",
        ]
        print_table(f"Coverage of 95% intervals in {runs} runs", header, heterogeneity_rows(runs))
        return
    header = ["truth", "criterion", "median error", "chosen model alone", "widened (default)", "bootstrap"]
    print_table(f"Coverage of 95% intervals in {runs} runs", header, rows(runs))


if __name__ == "__main__":
    main()

"""How often intervals cover a known population when the model is chosen from the data.

Run from the root of the repository: python -m benchmarks.model_choice [--runs N]
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Mapping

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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    header = ["truth", "criterion", "median error", "chosen model alone", "widened (default)", "bootstrap"]
    print_table(f"Coverage of 95% intervals in {runs} runs", header, rows(runs))


if __name__ == "__main__":
    main()

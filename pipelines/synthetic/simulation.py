"""What dependence and list inflation do to dual- and triple-system estimates.

The design is that of Brown, Codd and Buckner (1997): a census and a survey that depend on each other, and an
independent register that may be padded with records of nobody.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl

from pipelines.errors import InputError

ESTIMATORS = {
    "dual": "Dual system",
    "triple": "Triple system",
    "inflated": "Triple system, register inflated",
}
MAX_RUNS = 1_000_000
MAX_DRAWS = 50_000_000
MAX_VALUES = {"census": 6, "survey": 20, "odds_ratios": 50}
_QUANTILES = 1000


@dataclass(frozen=True, kw_only=True)
class Simulation:
    """Every combination of `census` coverage, `survey` coverage and `odds_ratios` between the two is run.

    variation: the standard deviation of a person's chance of being in the census, which follows a beta law.
    register: the third list's coverage. inflated: its size once padded, as a share of the population.
    """

    size: int = 1000
    runs: int = 1000
    census: Sequence[float] = (0.9, 0.7)
    survey: Sequence[float] = (0.55, 0.65, 0.75, 0.85, 0.95)
    odds_ratios: Sequence[float] = (0.2, 0.5, 1.0, 2.0, 5.0)
    variation: float = 0.05
    register: float = 0.9
    inflated: float = 1.02
    seed: int = 1

    def __post_init__(self) -> None:
        for name, most in MAX_VALUES.items():
            if not 1 <= len(getattr(self, name)) <= most:
                raise InputError(f"give 1 to {most} values of {name.replace('_', ' ')}")
        for name, values in (("census", self.census), ("survey", self.survey), ("register", [self.register])):
            for value in values:
                if not 0 < value <= 1:
                    raise InputError(f"{name} coverage must be a share such as 0.9, not {value:g}")
        for ratio in self.odds_ratios:
            if not 1e-6 <= ratio <= 1e6:
                raise InputError(f"an odds ratio must lie between 1e-6 and 1e6, not {ratio:g}")
        for coverage in self.census:
            widest = (coverage * (1 - coverage)) ** 0.5
            if self.variation != 0 and not 0 < self.variation < widest:
                raise InputError(
                    f"variation must be 0, or positive and below {widest:.3g} with a census coverage of "
                    f"{coverage:g}, not {self.variation:g}"
                )
        if not self.register <= self.inflated <= 10:
            raise InputError(
                f"the inflated register's size must be a share of the population from its coverage "
                f"({self.register:g}) to 10, such as 1.02, not {self.inflated:g}"
            )
        runs = min(MAX_DRAWS // (len(self.census) * len(self.survey) * len(self.odds_ratios)), MAX_RUNS)
        for name, least, most in (("size", 1, 10**10), ("runs", 2, runs), ("seed", 0, 2**63)):
            if not least <= getattr(self, name) <= most:
                raise InputError(f"{name} must be from {least} to {most:,}, not {getattr(self, name):,}")


def joint_coverage(first: np.ndarray, second: float, odds_ratio: float) -> np.ndarray:
    """The chance of being on both lists, given each one's coverage and their odds ratio.

    It is the admissible root of the paper's quadratic, in the form that also holds at an odds ratio of 1.
    """
    linear, constant = 1 - (1 - odds_ratio) * (first + second), odds_ratio * first * second
    root = np.sqrt(np.maximum(linear**2 + 4 * (1 - odds_ratio) * constant, 0))
    both = 2 * constant / np.maximum(linear + root, 1e-300)
    return np.clip(both, np.maximum(first + second - 1, 0), np.minimum(first, second))


def simulate(study: Simulation) -> pl.DataFrame:
    """`estimator, census, survey, odds_ratio, mean, sd, lower, upper, failed`.

    lower, upper: the 2.5% and 97.5% points of the estimates. failed: runs left out for lack of overlap.
    """
    rng, rows = np.random.default_rng(study.seed), []
    values = (dict.fromkeys(map(float, given)) for given in (study.census, study.survey, study.odds_ratios))
    for census, survey, ratio in product(*values):
        # Each run has new people, so its table is multinomial in the chances averaged over people.
        counts = rng.multinomial(study.size, _history_chances(study, census, survey, ratio), study.runs)
        for estimator, estimates in _estimates(study, counts.reshape(-1, 2, 2, 2).astype(float)).items():
            found = estimates[np.isfinite(estimates)]
            figures = [np.nan] * 4
            if len(found) > 1:
                figures = [found.mean(), found.std(ddof=1), *np.quantile(found, (0.025, 0.975))]
            rows.append((estimator, census, survey, ratio, *map(float, figures), study.runs - len(found)))
    names = ["estimator", "census", "survey", "odds_ratio", "mean", "sd", "lower", "upper", "failed"]
    frame = pl.DataFrame(rows, schema=names, orient="row").fill_nan(None)
    return frame.sort(pl.col("estimator").cast(pl.Enum(list(ESTIMATORS))), maintain_order=True)


def _history_chances(study: Simulation, census: float, survey: float, odds_ratio: float) -> np.ndarray:
    """The chances of the eight histories, in the binary order of census, survey, register."""
    from scipy.special import betaincinv

    chances = np.array([census])
    if study.variation > 1e-6:
        weight = census * (1 - census) / study.variation**2 - 1
        chances = betaincinv(
            census * weight, (1 - census) * weight, (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        )
    both, census = joint_coverage(chances, survey, odds_ratio).mean(), chances.mean()
    pair = np.maximum([1 - census - survey + both, survey - both, census - both, both], 0)
    return np.outer(pair / pair.sum(), [1 - study.register, study.register]).ravel()


def _estimates(study: Simulation, counts: np.ndarray) -> dict[str, np.ndarray]:
    """From counts [runs, census, survey, register]."""
    census, survey, register = (counts.take(1, axis=axis).sum(axis=(1, 2)) for axis in (1, 2, 3))
    padded = np.maximum(register, round(study.inflated * study.size))
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "dual": census * survey / counts[:, 1, 1].sum(axis=1),
            "triple": np.sqrt(census * survey * register / counts[:, 1, 1, 1]),
            "inflated": np.sqrt(census * survey * padded / counts[:, 1, 1, 1]),
        }

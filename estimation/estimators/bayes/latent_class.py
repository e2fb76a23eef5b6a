"""The Bayesian latent-class model of Manrique-Vallier (2016), with the priors of R's LCMCR.

People fall into classes, within which the lists are independent. Each chance of capture is uniform
beforehand, the classes' weights break a stick, and p(N) is proportional to 1/N.
"""

from __future__ import annotations

import time

import numpy as np

from estimation.arrays import Floats
from estimation.errors import InputError
from estimation.estimators.bayes.mixing import rhat_and_effective_size
from estimation.estimators.bayes.posterior import Posterior, history_counts
from estimation.estimators.bayes.sampler import Chains
from estimation.settings import EFFECTIVE_DRAWS
from estimation.tables.counts import CountTable
from estimation.threads import single_threaded

MIXED_RHAT, MIXED_DRAWS = 1.05, 400
MAX_HISTORIES = 5_000
_ROUNDS_AT_ONCE = 60
_WORK_PER_DRAW = (
    2_000  # Leapfrog steps times histories. It stops a slow table at the same place on any machine.
)


@single_threaded
def latent_class(
    table: CountTable, *, classes: int = 10, effective_draws: int = EFFECTIVE_DRAWS, seed: int = 1
) -> Posterior:
    """The posterior of the total, from the table summed over its covariates.

    The chains run until they hold `effective_draws`, or have done work in proportion to that number.
    `diagnostics` has `chains, draws, rhat, effective_draws, seconds, seconds_per_effective_draw`.
    """
    if not (2 <= classes <= 50 and 100 <= effective_draws <= 100_000 and seed >= 0):
        raise InputError(
            "latent-class takes 2 to 50 classes, 100 to 100,000 effective draws and a seed from 0"
        )
    started, counts, rng = (
        time.process_time(),
        history_counts(table, "latent-class"),
        np.random.default_rng(seed),
    )
    histories, seen = np.flatnonzero(counts), table.observed
    if len(histories) > MAX_HISTORIES:
        raise InputError(f"latent-class takes {MAX_HISTORIES:,} distinct histories, not {len(histories):,}")
    on = histories[:, None] >> np.arange(len(table.lists)) & 1
    count = int(np.clip(effective_draws // 25, 8, 64))
    chains = Chains(on, counts[histories], classes, count, rng)
    chains.warm_up(_ROUNDS_AT_ONCE)
    most = _WORK_PER_DRAW * effective_draws / (chains.steps * (len(histories) + 60))
    rounds: list[Floats] = []
    moments = _Slopes(len(histories))
    while True:
        for _ in range(_ROUNDS_AT_ONCE):
            chains.advance()
            _, _, weights, log_missed, joint = chains.target.parts(chains.state)
            found = (weights * -np.expm1(log_missed)).sum(axis=0)
            expected = rng.gamma(seen, (weights * np.exp(log_missed)).sum(axis=0) / found)
            rounds.append(rng.poisson(np.minimum(expected, 1e15)).astype(float))
            moments.add(np.log1p(expected), np.log(joint.sum(axis=1) / found))
        unseen = np.array(rounds[len(rounds) // 10 :])
        rhat, effective = rhat_and_effective_size(unseen + rng.random(unseen.shape))
        if (effective >= effective_draws and rhat <= MIXED_RHAT) or len(rounds) >= most:
            break

    warnings = []
    if rhat > MIXED_RHAT or effective < min(MIXED_DRAWS, effective_draws / 2):
        warnings.append(
            f"the chains have not mixed (R-hat {rhat:.2f}, {effective:,.0f} effective draws), so the "
            "estimate and its limits may change with the seed: ask for more effective draws"
        )
    seconds = time.process_time() - started
    diagnostics = {"chains": count, "draws": unseen.size, "rhat": rhat, "effective_draws": effective}
    diagnostics |= {"seconds": seconds, "seconds_per_effective_draw": seconds / effective}
    values, times = np.unique(unseen, return_counts=True)
    slopes = np.full(len(counts), 1 / seen)
    slopes[histories] += moments.covariances()
    name = f"{classes} latent classes"
    return Posterior(name, seen, seen + values, times / times.sum(), diagnostics, tuple(warnings), slopes)


class _Slopes:
    """One more person moves a posterior mean by its covariance with the log chance of their history."""

    def __init__(self, histories: int) -> None:
        self._sums = np.zeros((2, histories + 1))

    def add(self, values: Floats, log_chances: Floats) -> None:
        ones = np.ones_like(values)
        self._sums += np.vstack([ones, values]) @ np.vstack([ones, log_chances]).T

    def covariances(self) -> Floats:
        means = self._sums / self._sums[0, 0]
        return means[1, 1:] - means[1, 0] * means[0, 1:]

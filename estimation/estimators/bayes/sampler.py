"""Many chains at once on the posterior of the latent-class model.

With p(N) proportional to 1/N, the size and everybody's class can be summed out, leaving the likelihood of
the histories given that they were seen. Gibbs sampling, which keeps them, moves by about one part in √n a
sweep. Hamiltonian trajectories on what is left cross the posterior in far fewer steps, and the steps of all
chains are one array operation. Chains run along the last axis of every array.

A state is [lists + 1, classes, chains]: each class's log-odds of capture, and last log(-log(1 - V)) for the
stick-breaking shares V. The concentration of the sticks is integrated out too. The last class takes what
is left, so its own entry there is a standard normal that touches nothing.
"""

from __future__ import annotations

import numpy as np

from estimation.arrays import Floats

SHAPE = RATE = 0.25  # of the concentration's gamma prior
_ACCEPTANCE = 0.75
_LENGTH = 0.7  # of a trajectory in the tightest coordinate, in log-odds
_JITTER = 0.3  # of the log step, so that a chain in a narrow place also moves
_MOST_STEPS = 100


class Target:
    """The log posterior, for histories `on` [histories, lists] with `counts`, in the precision of `dtype`."""

    def __init__(self, on: np.ndarray, counts: Floats, classes: int, dtype: type = np.float64) -> None:
        self.design: Floats = np.column_stack([on, np.ones(len(on))]).astype(dtype)
        self.counts: Floats = counts.astype(dtype)[:, None]
        self.seen = float(counts.sum())
        self.before: Floats = np.tri(classes, k=-1, dtype=dtype)

    def parts(self, state: Floats) -> tuple[Floats, ...]:
        """By class: sticks, odds of capture, weight, log chance of being missed, chance with each history."""
        lists, classes, chains = state.shape[0] - 1, *state.shape[1:]
        raised = np.exp(np.clip(state, -30, 30))
        odds, sticks = raised[:-1], raised[-1]
        log_weights = np.log(-np.expm1(-sticks))
        log_weights[-1] = 0
        log_weights = np.maximum(log_weights - self.before @ sticks, -60)
        log_missed = -np.log1p(odds).sum(axis=0)
        terms = state.copy()
        terms[-1] = log_weights + log_missed
        joint = self.design @ terms.reshape(lists + 1, -1)
        joint = np.exp(np.maximum(joint, -70, out=joint), out=joint).reshape(-1, classes, chains)
        return sticks, odds, np.exp(log_weights), log_missed, joint

    def height(self, state: Floats) -> Floats:
        sticks, _, weights, log_missed, joint = self.parts(state)
        found = (weights * -np.expm1(log_missed)).sum(axis=0)
        likelihood = self.counts[:, 0] @ np.log(joint.sum(axis=1) / found)
        prior = state[:-1].sum(axis=(0, 1)) + 2 * log_missed.sum(axis=0) + state[-1, :-1].sum(axis=0)
        prior -= (SHAPE + len(sticks) - 1) * np.log(RATE + sticks[:-1].sum(axis=0)) + state[-1, -1] ** 2 / 2
        return np.where((np.abs(state) < 30).all(axis=(0, 1)), likelihood + prior, -np.inf)

    def slope(self, state: Floats) -> Floats:
        sticks, odds, weights, log_missed, joint = self.parts(state)
        joint *= (self.counts / joint.sum(axis=1))[:, None]
        slope = (self.design.T @ joint.reshape(len(joint), -1)).reshape(state.shape)
        found = weights * -np.expm1(log_missed)
        size = self.seen / found.sum(axis=0)
        slope[:-1] += 1 - (slope[-1] + size * (weights - found) + 2) * (odds / (1 + odds))
        surplus = slope[-1] - size * found
        pull = (SHAPE + len(sticks) - 1) / (RATE + sticks[:-1].sum(axis=0))
        own = surplus / np.expm1(np.minimum(sticks, 50))
        slope[-1] = 1 + sticks * (own - self.before.T @ surplus - pull)
        slope[-1, -1] = -state[-1, -1]
        return slope


class Chains:
    """Chains from scattered starts. `warm_up` tunes the trajectories; `advance` then keeps them fixed."""

    def __init__(
        self, on: np.ndarray, counts: Floats, classes: int, chains: int, rng: np.random.Generator
    ) -> None:
        self.rng, self.target = rng, Target(on, counts, classes)
        # Any force gives a valid proposal, so single precision serves while its rounding is small beside 1.
        self._force = Target(on, counts, classes, np.float32) if counts.sum() < 1e5 else self.target
        self.state = rng.logistic(size=(on.shape[1] + 1, classes, chains))
        self.state[-1] = rng.normal(size=(classes, chains))
        self._scales, self._step, self.steps = np.ones((*self.state.shape[:2], 1)), 0.3, 10

    def warm_up(self, rounds: int) -> None:
        """Scale each coordinate by its mean squared slope, and the step to the acceptance rate."""
        for _ in range(50):
            self._gibbs()
        squares = np.mean(self.target.slope(self.state) ** 2, axis=-1, keepdims=True)
        for done in range(rounds):
            slopes = self.target.slope(self.state)
            squares += (np.mean(slopes**2, axis=-1, keepdims=True) - squares) * max(0.05, 3 / (done + 10))
            self._scales = squares**-0.5
            self.steps = int(np.clip(_LENGTH * np.sqrt(squares.max()) / self._step, 5, _MOST_STEPS))
            self._step *= np.exp((self.advance() - _ACCEPTANCE) * max(0.2, 5 / (done + 5)))

    def advance(self) -> float:
        """One round of every chain. Returns the share of trajectories accepted."""
        self._gibbs()
        with np.errstate(all="ignore"):
            return self._trajectory()

    def _trajectory(self) -> float:
        rng, dtype, chains = self.rng, self._force.design.dtype, self.state.shape[-1]
        stride = (self._step * self._scales * np.exp(_JITTER * rng.normal(size=chains))).astype(dtype)
        position, momentum = self.state.astype(dtype), rng.standard_normal(self.state.shape, dtype=dtype)
        start = self.target.height(self.state) - (momentum.astype(float) ** 2).sum(axis=(0, 1)) / 2
        momentum += stride / 2 * self._force.slope(position)
        for _ in range(self.steps):
            position += stride * momentum
            momentum += (kick := stride * self._force.slope(position))
        momentum -= kick / 2
        end = self.target.height(position.astype(float)) - (momentum.astype(float) ** 2).sum(axis=(0, 1)) / 2
        accepted = -rng.exponential(size=chains) < end - start
        self.state = np.where(accepted, position, self.state)
        return float(accepted.mean())

    def _gibbs(self) -> None:
        """A sweep with the classes drawn back in, which renews the empty classes and reorders them all.

        The fraction of a person that a corrected count holds is shared among the classes, not drawn.
        """
        rng, target = self.rng, self.target
        sticks, _, weights, log_missed, joint = target.parts(self.state)
        classes, chains = sticks.shape
        shares = (joint / joint.sum(axis=1, keepdims=True)).transpose(0, 2, 1)
        whole = np.floor(target.counts).astype(np.int64)
        members = rng.multinomial(whole, shares) + (target.counts - whole)[:, :, None] * shares
        sums = np.einsum("hl,hck->lkc", target.design, members)
        size = rng.gamma(target.seen, 1 / (weights * -np.expm1(log_missed)).sum(axis=0))
        sums[-1] += rng.poisson(np.minimum(size * weights * np.exp(log_missed), 1e15))
        concentration = rng.gamma(SHAPE + classes - 1, 1 / (RATE + sticks[:-1].sum(axis=0)))
        self._reorder(sums, concentration)
        later = target.before.T @ sums[-1] + concentration
        # A gamma variate of small shape underflows, so its logarithm is drawn.
        log_rest = np.log(rng.gamma(later + 1)) - rng.exponential(size=later.shape) / later
        self.state[-1] = np.log(np.logaddexp(0, np.log(rng.gamma(1 + sums[-1])) - log_rest))
        self.state[-1, -1] = rng.normal(size=chains)
        self.state[:-1] = np.log(rng.gamma(1 + sums[:-1]) / rng.gamma(1 + sums[-1] - sums[:-1]))

    def _reorder(self, sums: Floats, concentration: Floats) -> None:
        """Metropolis swaps of neighbouring classes, with the sticks integrated out."""
        from scipy.special import betaln

        classes, later = sums.shape[1], concentration
        for k in range(classes - 2, -1, -1):
            first, second = sums[-1, k], sums[-1, k + 1]
            if k == classes - 2:
                gain = betaln(1 + second, first + later) - betaln(1 + first, second + later)
            else:
                gain = np.log((second + later) / (first + later))
            swap = -self.rng.exponential(size=len(gain)) < gain
            sums[:, k : k + 2, swap] = sums[:, k : k + 2, swap][:, ::-1]
            later = later + sums[-1, k + 1]

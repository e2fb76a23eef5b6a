"""How many records of each class a statement is true of, given the model's chances and reviewers' votes.

The log odds of each class are off by a shift, which has a `Prior`. Given its state and scores and the kind of
reviewer, classes are independent, so the posterior is summed on a grid and drawn from directly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, expit, logit, ndtr

from linkage.arrays import Floats
from linkage.audit.design import CLASSES, count
from linkage.audit.prior import ANYTHING, BROKEN, IS_WRONG, SCORES, SHIFTS, STATES, Prior
from linkage.audit.reviews import REVIEWERS, likelihoods

SURE = 1e-6  # no chance is nearer than this to 0 or 1

_NEAR_VOTES = np.linspace(-5, 5, 30)  # cells are fine again within some standard errors of a class's votes
_DRAWS = 4_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """Draws of `totals` as [draw, class], and of the kind of `reviewer`.

    wrong: the chance that the model is further off than its own interval allows for.
    """

    totals: Floats
    reviewer: NDArray[np.intp]
    wrong: float


class Classes:
    """The records' chances of a statement, by class. errors: draws of their total's error, by the model.

    Within a class all have its mean chance, since a model that is wrong may be wrong about their order too.
    """

    def __init__(self, chances: Floats, classes: NDArray[np.uint8], errors: Floats) -> None:
        self._present = np.flatnonzero(count(classes))
        self._class = np.searchsorted(self._present, classes)
        self._sizes = count(classes)[self._present]
        self._logits = logit(np.clip(count(classes, chances)[self._present] / self._sizes, SURE, 1 - SURE))
        self._prior = Prior.of(self._logits, self._sizes, errors)

    def posterior(
        self, rows: NDArray[np.intp], votes: NDArray[np.intp], rates: tuple[Floats, Floats]
    ) -> Posterior:
        """From the `votes` on these rows, by reviewers who deny a truth and affirm a falsehood at `rates`."""
        kinds = np.c_[self._class[rows], votes][votes.any(axis=1)]
        kinds, counts = np.unique(kinds, axis=0, return_counts=True)
        own, votes = kinds[:, 0], kinds[:, 1:]
        member = np.eye(len(self._sizes))[own] * counts[:, None]  # [kind, class]
        voted = member.sum(axis=0)
        share = ((np.sign(votes @ [1, -1, 3]) + 1) / 2 @ member + 0.5) / (voted + 1)
        near = logit(share) - self._logits + _NEAR_VOTES[:, None] / np.sqrt(voted * share * (1 - share) + 1)
        edges = np.sort(np.r_[np.repeat(SHIFTS[:, None], len(voted), axis=1), near], axis=0)
        log_odds = self._logits + (edges[1:] + edges[:-1]) / 2  # [cell, class]
        chances = expit(log_odds)
        true, false = (each[:, None] for each in likelihoods(votes, *rates))
        either = chances[:, own] * true + expit(-log_odds[:, own]) * false  # [reviewer, cell, kind]
        rng = np.random.default_rng(0)
        wrong, reviewer, cells = self._draw_cells(edges, (np.log(either) @ member).transpose(0, 2, 1), rng)

        # Given its shift, a class's total is a sum of independent records, taken as normal.
        told, others = chances[:, own] * true / either, self._sizes - voted
        means = told @ member + chances * others
        slopes = told * (1 - told) @ member, chances * (1 - chances) * others
        at = reviewer[:, None], cells, np.arange(len(voted))
        spans = (slopes[0] + slopes[1]) * np.diff(edges, axis=0)
        totals = means[at] + spans[at] * rng.uniform(-0.5, 0.5, cells.shape)
        variances = np.maximum(slopes[0] + self._prior.noise * slopes[1], 0)
        totals += np.sqrt(variances[at]) * rng.standard_normal(cells.shape)
        return Posterior(totals=totals @ np.eye(CLASSES)[self._present], reviewer=reviewer, wrong=wrong)

    def _draw_cells(
        self, edges: Floats, fits: Floats, rng: np.random.Generator
    ) -> tuple[float, NDArray[np.intp], NDArray[np.intp]]:
        """The chance that the model is wrong, and draws of the reviewer and of each class's cell.

        fits: the log likelihood of the votes, as [reviewer, class, cell].
        """
        edges = np.r_[edges[:1] - np.inf, edges[1:-1], edges[:1] + np.inf]
        anything = np.maximum(np.diff(betainc(ANYTHING, ANYTHING, expit(self._logits + edges).T)), 0)
        normal = np.diff(ndtr((edges.T - self._prior.centres[..., None]) / self._prior.spreads[..., None]))
        broken = BROKEN[:, None, None, None]
        prior = (1 - broken) * normal + broken * anything  # [state, score, class, cell]

        peaks = fits.max(axis=2, keepdims=True)
        fits = np.exp(fits - peaks)
        by_class = np.log(np.einsum("rcd,sqcd->rsqc", fits, prior, optimize=True) + 1e-300)
        sides = self._logits <= 0, self._logits > 0
        unlikely, likely = ((by_class + peaks[:, None, None, :, 0]) @ own for own in sides)
        joint = unlikely[..., None] + likely[..., None, :] + np.where(SCORES > 0, 0, -np.inf)
        joint = np.exp(joint - joint.max()) * np.outer(REVIEWERS, STATES)[..., None, None] * SCORES
        joint /= joint.sum()
        drawn = np.searchsorted(
            joint.cumsum(), (np.arange(_DRAWS) + rng.uniform(1e-6, 1 - 1e-6, _DRAWS)) / _DRAWS
        )
        reviewer, state, *scores = np.unravel_index(drawn, joint.shape)
        cells = np.zeros((_DRAWS, len(self._sizes)), np.intp)
        for score, own in zip(scores, sides, strict=True):
            places = np.ravel_multi_index((reviewer, state, score), likely.shape)
            places, which = np.unique(places, return_inverse=True)
            r, s, q = np.unravel_index(places, likely.shape)
            cells[:, own] = _draw(prior[:, :, own][s, q] * fits[:, own][r], which, rng)
        return float(joint[:, IS_WRONG].sum()), reviewer, cells


def _draw(shares: Floats, which: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
    """For each of `which` and each class, a cell in proportion to shares[which, class]."""
    states, classes, cells = shares.shape
    steps = (shares + 1e-300).cumsum(axis=2)
    starts = np.arange(states * classes).reshape(states, classes)
    steps = steps / steps[..., -1:] + starts[..., None]
    return np.searchsorted(steps.ravel(), starts[which] + rng.uniform(1e-9, 1, (len(which), classes))) % cells

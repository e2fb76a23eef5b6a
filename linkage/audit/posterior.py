"""How many records of each class a statement is true of, given the model's chances and reviewers' votes.

The log odds of each class of records are off by a shift. Shifts are a common part plus each class's own,
which grows with the class's log odds, since what looks surest is furthest extrapolated.
How large they are depends on how far the model is wrong, which has a prior: most likely no further than its
own interval allows, but possibly in any way at all. Given that, the common part and the kind of reviewer,
classes are independent, so the posterior is summed on a grid and drawn from directly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, expit, logit, ndtr

from linkage.arrays import Floats
from linkage.audit.design import CLASSES, count
from linkage.audit.reviews import REVIEWERS, likelihoods

# The model is right, a little off, or badly wrong. For each: its prior, the spread that it adds to both parts
# of the shifts, and the chance that a class is broken, so that its share may be anything.
PRIOR = np.array([0.86, 0.1, 0.04])
_SPREAD = np.array([0.0, 0.25, 0.75])
_BROKEN = np.array([0.0, 0.01, 0.25])
_ANYTHING = 0.35  # both parameters of the beta distribution of a broken class's share

_OWN = 0.9  # of the model's interval: the most that the classes' own shifts may account for
SURE = 1e-6  # no chance is nearer than this to 0 or 1

# Cells of shifts are fine near 0, and again within some standard errors of where a class's votes point.
_EDGES = 0.1 * np.sinh(np.linspace(-6.2, 6.2, 122))
_NEAR_VOTES = np.linspace(-5, 5, 30)
_SCORES = np.linspace(-3.6, 3.6, 49)  # the common part, in standard deviations
_LIMITS = np.array([-1.96, 1.96])
_DRAWS = 4_000


@dataclass(frozen=True, kw_only=True, eq=False)
class Posterior:
    """Draws of `totals` as [draw, class], and of the kind of `reviewer`.

    standing: the chances that the model is right, a little off, and badly wrong.
    """

    totals: Floats
    reviewer: NDArray[np.intp]
    standing: Floats


class Classes:
    """The records' chances of a statement, by class. errors: draws of their total's error, by the model.

    Within a class all have its mean chance, since a model that is wrong may be wrong about their order too.
    """

    def __init__(self, chances: Floats, classes: NDArray[np.uint8], errors: Floats) -> None:
        self._present = np.flatnonzero(count(classes))
        self._class = np.searchsorted(self._present, classes)
        self._sizes = count(classes)[self._present]
        self._logits = logit(np.clip(count(classes, chances)[self._present] / self._sizes, SURE, 1 - SURE))
        self._centres, self._spreads, self._noise = self._prior(errors)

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
        edges = np.sort(np.r_[np.repeat(_EDGES[:, None], len(voted), axis=1), near], axis=0)
        log_odds = self._logits + (edges[1:] + edges[:-1]) / 2  # [cell, class]
        chances = expit(log_odds)
        true, false = (each[:, None] for each in likelihoods(votes, *rates))
        either = chances[:, own] * true + expit(-log_odds[:, own]) * false  # [reviewer, cell, kind]
        rng = np.random.default_rng(0)
        standing, reviewer, cells = self._draw_cells(edges, (np.log(either) @ member).transpose(0, 2, 1), rng)

        # Given its shift, a class's total is a sum of independent records, taken as normal.
        told, others = chances[:, own] * true / either, self._sizes - voted
        means = told @ member + chances * others
        slopes = told * (1 - told) @ member, chances * (1 - chances) * others
        at = reviewer[:, None], cells, np.arange(len(voted))
        spans = (slopes[0] + slopes[1]) * np.diff(edges, axis=0)
        totals = means[at] + spans[at] * rng.uniform(-0.5, 0.5, cells.shape)
        variances = np.maximum(slopes[0] + self._noise * slopes[1], 0)
        totals += np.sqrt(variances[at]) * rng.standard_normal(cells.shape)
        return Posterior(totals=totals @ np.eye(CLASSES)[self._present], reviewer=reviewer, standing=standing)

    def _prior(self, errors: Floats) -> tuple[Floats, Floats, float]:
        """The common shift as [standing, score], and the spread about it as [standing, class].

        If the model is right, they give the total about the distribution of `errors`. The records' own noise
        is part of that; the last value scales it down where one-to-one matching leaves less of it.
        """
        chances = expit(self._logits)
        slopes = chances * (1 - chances) * self._sizes
        offsets = np.quantile(errors, ndtr(_SCORES)) - np.median(errors)
        sides = np.abs(np.interp(_LIMITS, _SCORES, offsets))  # to the model's limits, down and up
        noise = min(slopes.sum(), (_OWN * sides.min() / _LIMITS[1]) ** 2 / 2)
        reach = 1 + np.abs(self._logits).clip(max=8)
        # How far the classes' own shifts take each limit, at many spreads. The widest that fits is used.
        trials = np.geomspace(0.02, 1, 100)
        moved = expit(self._logits + np.outer(trials, _LIMITS)[..., None] * reach) - chances
        taken = ((moved * self._sizes) ** 2).sum(axis=2) + noise * _LIMITS**2
        used = max((taken <= (_OWN * sides) ** 2).all(axis=1).sum() - 1, 0)
        spread, left = trials[used], np.maximum(1 - taken[used] / np.maximum(sides**2, 1e-12), 0)
        offsets *= np.sqrt(left)[(_SCORES > 0).astype(int)]
        totals = expit(self._logits + _EDGES[:, None]) @ self._sizes
        common = np.interp(chances @ self._sizes + offsets, totals, _EDGES)
        centres = np.sign(_SCORES) * np.hypot(common, _SPREAD[:, None] * _SCORES)
        return centres, np.outer(np.hypot(spread, _SPREAD), reach), noise / slopes.sum()

    def _draw_cells(
        self, edges: Floats, fits: Floats, rng: np.random.Generator
    ) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
        """The chance of each standing, and draws of the reviewer and of each class's cell.

        fits: the log likelihood of the votes, as [reviewer, class, cell].
        """
        edges = np.r_[edges[:1] - np.inf, edges[1:-1], edges[:1] + np.inf]
        anything = np.maximum(np.diff(betainc(_ANYTHING, _ANYTHING, expit(self._logits + edges).T)), 0)
        normal = np.diff(ndtr((edges.T - self._centres[..., None, None]) / self._spreads[:, None, :, None]))
        broken = _BROKEN[:, None, None, None]
        prior = (1 - broken) * normal + broken * anything  # [standing, score, class, cell]

        peaks = fits.max(axis=2, keepdims=True)
        fits = np.exp(fits - peaks)
        by_class = np.einsum("rcd,sqcd->rcsq", fits, prior, optimize=True)
        joint = (np.log(by_class + 1e-300) + peaks[..., None]).sum(axis=1)
        joint += np.log(REVIEWERS)[:, None, None] + np.log(PRIOR)[:, None] - _SCORES**2 / 2
        joint = np.exp(joint - joint.max())
        joint /= joint.sum()
        states = np.searchsorted(joint.cumsum(), (np.arange(_DRAWS) + 0.5) / _DRAWS)
        states, which = np.unique(states, return_inverse=True)
        reviewer, standing, score = np.unravel_index(states, joint.shape)
        cells = _draw(prior[standing, score] * fits[reviewer], which, rng)
        return joint.sum(axis=(0, 2)), reviewer[which], cells


def _draw(shares: Floats, which: NDArray[np.intp], rng: np.random.Generator) -> NDArray[np.intp]:
    """For each of `which` and each class, a cell in proportion to shares[which, class]."""
    states, classes, cells = shares.shape
    steps = (shares + 1e-300).cumsum(axis=2)
    starts = np.arange(states * classes).reshape(states, classes)
    steps = steps / steps[..., -1:] + starts[..., None]
    return np.searchsorted(steps.ravel(), starts[which] + rng.uniform(1e-9, 1, (len(which), classes))) % cells

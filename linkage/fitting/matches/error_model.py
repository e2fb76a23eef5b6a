"""How matches come to disagree: m in terms of few parameters, their priors, and the M step of EM.

The log odds of a near, far or swapped grade against an exact one are a sum: the feature's own rate, the
class's carelessness, an effect of the context, and a small effect of class and feature together. Normal
priors hold the last three near their usual values. They decide what the data cannot: how many matches are too
damaged to be seen.
"""

from __future__ import annotations

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.scales import EXACT, FAR, GRADES, MAX_STATES, MISSING, NEAR
from linkage.fitting.chance import Chance
from linkage.fitting.matches.censoring import Sight
from linkage.fitting.matches.tally import Tally
from linkage.model.parameters import TINY, Matches

CLASS_SHARES = np.array([0.75, 0.2, 0.05])
_CARELESSNESS = np.array([0.0, 1.2, 2.4])
# Odds of a near and of a far grade in a careful match, before any are seen.
_ODDS = {
    "given_name": (0.08, 0.015),
    "family_name": (0.06, 0.025),
    "sex": (0.005, 0.005),
    "day": (0.01, 0.004),
    "month": (0.01, 0.003),
    "year": (0.01, 0.003),
    "postcode": (0.04, 0.1),
    "address": (0.12, 0.12),
    "identifier": (0.02, 0.02),
    "text": (0.08, 0.08),
    "category": (0.05, 0.05),
    "number": (0.05, 0.05),
}
_SWAP_ODDS = 0.004
_SD_FEATURE, _SD_GRADE, _SD_CLASS, _SD_CONTEXT, _SD_INTERACTION = 1.1, 1.0, 0.4, 1.0, 0.5
_SD_TILT, _SD_UNSEEN = 0.3, 0.02
# No model is exactly right, so the priors keep the say that they would have with this many matches.
_MOST_EVIDENCE = 30_000
_HALF_TRUSTED = 0.25
_LEAST_VISIBLE = 0.3  # a class is never scaled up by more than the inverse of this


class ErrorModel:
    """Maps a vector of unconstrained parameters to `Matches`, and improves it from a `Tally`."""

    def __init__(self, chance: Chance) -> None:
        self._chance = chance
        comparison = self._comparison = chance.comparison
        size, classes = len(comparison), len(CLASS_SHARES)
        f, k, context, grade = np.indices((size, classes, GRADES, 3))
        own = np.log([[*_ODDS[feature.kind], _SWAP_ODDS] for feature in comparison.features])
        in_context = np.zeros((size, GRADES, 3))
        spread = np.full((size, GRADES, 3), _SD_CONTEXT)
        spread[:, MISSING] = spread[:, EXACT] = 0.2
        for position, feature in enumerate(comparison.features):
            if feature.kind in ("month", "year"):
                # A date that is wrong in one part is often another date altogether.
                in_context[position, NEAR] = 2.0, 2.5, 0
                in_context[position, FAR] = (3.5, 4.3, 0) if feature.kind == "month" else (3.0, 5.5, 0)
            elif feature.kind == "address":
                in_context[position, FAR] = 1.0, 3.0, 0
        effects: list[tuple[np.ndarray, Floats, Floats | float]] = [
            (f, np.zeros(size), _SD_FEATURE),
            (f * 3 + grade, own, _SD_GRADE),
            (k, _CARELESSNESS, _SD_CLASS),
            ((f * GRADES + context) * 3 + grade, in_context, spread),
            ((f * classes + k) * 3 + grade, np.zeros((size, classes, 3)), _SD_INTERACTION),
        ]
        self._design = np.concatenate([np.eye(mean.size)[cell] for cell, mean, _ in effects], axis=-1)
        self._mean = np.concatenate([mean.ravel() for _, mean, _ in effects])
        self._precision = (
            np.concatenate([np.broadcast_to(sd, mean.shape).ravel() for _, mean, sd in effects]) ** -2.0
        )
        self._splits = np.cumsum([len(self._mean), 3 * classes, size])
        # States are pooled into levels and levels into grades; both are numbered across all features.
        self._grade = comparison.grade + np.arange(size)[:, None] * GRADES
        self._level = np.tile(np.arange(size)[:, None] * MAX_STATES, MAX_STATES)
        prior = np.ones((size, MAX_STATES))
        for position, scale in enumerate(comparison.scales):
            levels = [state.level for state in scale.states]
            self._level[position, : len(levels)] += [levels.index(level) for level in levels]
            prior[position, : len(levels)] = [state.prior for state in scale.states]
        prior = np.where(comparison.grade == FAR, chance.shares + TINY, prior)
        self._prior_details = prior / _pooled(self._grade, prior)

    def prior(self) -> Floats:
        shares = np.log(np.tile(CLASS_SHARES, 3))
        return np.concatenate(
            [self._mean, shares, np.zeros(len(self._grade)), np.log(self._prior_details).ravel()]
        )

    def matches(self, vector: Floats) -> Matches:
        effects, classes, tilt, details = np.split(vector, self._splits)
        odds = np.ones((*self._design.shape[:3], GRADES))
        odds[..., NEAR:] = np.exp(self._design @ effects)
        odds *= self._comparison.allowed[:, None]
        grades = np.maximum(odds / odds.sum(axis=-1, keepdims=True), TINY)
        grades[..., MISSING] = 1
        shares = np.exp(classes).reshape(3, -1)
        details = np.exp(details).reshape(self._grade.shape)
        details = np.where(self._comparison.grade == MISSING, 1, details / _pooled(self._grade, details))
        offset = -np.log(self._chance.gap_shares @ np.exp(self._chance.gap_patterns @ tilt))
        return Matches(shares / shares.sum(axis=1, keepdims=True), grades, details, tilt, float(offset))

    def improve(
        self, vector: Floats, matches: Matches, seen: Tally, sight: Sight, usual_recall: float
    ) -> Floats:
        """One M step, from the matches `seen` in each cell. `usual_recall` is the recall under the prior m.

        Each part maximises its likelihood given that a match is seen, so what is never seen follows the
        priors. One more prior is against many more unseen matches than usual: it takes evidence to claim
        them.
        """
        visible = sight.visible
        pull = max(usual_recall - sight.recall, 0) / _SD_UNSEEN**2
        effects, _, tilt, _ = np.split(vector, self._splits)
        total = seen.classes.sum()
        damping = min(1.0, _MOST_EVIDENCE / max(total, 1))
        trust = _trust(visible.grades)
        counts = (seen.grades * trust)[..., EXACT:].reshape(-1, 4) * damping
        chances = (matches.grades * visible.grades * trust + TINY)[..., EXACT:].reshape(-1, 4)
        chances = (chances / chances.sum(axis=1, keepdims=True))[:, 1:]
        design = self._design.reshape(len(counts), 3, -1)
        expected = counts.sum(axis=1, keepdims=True) * chances
        slope = np.einsum("cgp,cg->p", design, counts[:, 1:] - expected)
        centred = design - np.einsum("cgp,cg->cp", design, chances)[:, None]
        weighted = (design * expected[:, :, None]).reshape(-1, len(effects))
        curvature = weighted.T @ centred.reshape(weighted.shape) + np.diag(self._precision)
        lost = (
            sight.lost[..., NEAR:]
            - sight.lost[..., EXACT:].sum(axis=-1, keepdims=True) * matches.grades[..., NEAR:]
        )
        more_lost = np.einsum("cgp,cg->p", design, lost.reshape(-1, 3))
        slope -= pull * more_lost
        curvature += (pull > 0) * np.outer(more_lost, more_lost) / _SD_UNSEEN**2
        step = np.linalg.solve(curvature, slope - self._precision * (effects - self._mean))
        effects = effects + step / max(1.0, np.abs(step).max())

        in_sight = np.maximum(visible.classes, _LEAST_VISIBLE * visible.classes.max(axis=1, keepdims=True))
        classes = seen.classes * damping
        overall = classes.sum(axis=0) / in_sight[0] + 20 * CLASS_SHARES
        exposure = classes.sum(axis=1, keepdims=True) / (matches.classes * in_sight).sum(
            axis=1, keepdims=True
        )
        classes = (classes + 50 * overall / overall.sum()) / (
            exposure * in_sight + 50 + pull * (1 - in_sight)
        )

        mean, covariance = sight.gap_mean, sight.gap_covariance
        slope = damping * (seen.states[:, 0] - total * mean) - tilt / _SD_TILT**2
        step = np.linalg.solve(damping * total * covariance + np.eye(len(tilt)) / _SD_TILT**2, slope)

        shares = np.log(classes / classes.sum(axis=1, keepdims=True)).ravel()
        improved = np.concatenate([effects, shares, tilt + np.clip(step, -1, 1)])
        return self.with_details(improved, matches, seen.states, visible.states)

    def with_details(
        self, vector: Floats, matches: Matches, seen: Floats, visible: Floats | float = 1.0
    ) -> Floats:
        """The vector with the chance of each state within its grade set from the matches seen in it."""

        seen, visible = seen * _trust(visible), visible * _trust(visible)

        def exposure(groups: np.ndarray) -> Floats:
            """How many matches of its group a state could have been seen in."""
            in_sight = _pooled(groups, matches.details * visible) / _pooled(groups, matches.details)
            return _pooled(groups, seen) / np.maximum(in_sight, 1e-3)

        prior = self._prior_details
        prior_level = _pooled(self._level, prior)
        level_visible = _pooled(self._level, matches.details * visible) / _pooled(
            self._level, matches.details
        )
        level = (_pooled(self._level, seen) + 10 * prior_level) / (exposure(self._grade) * level_visible + 10)
        within = (seen + 30 * prior / prior_level) / (exposure(self._level) * visible + 30)
        details = level * within / _pooled(self._level, within)
        return np.append(vector[: self._splits[-1]], np.log(details / _pooled(self._grade, details)))


def _trust(visible: Floats | float) -> Floats:
    """The share of a cell's evidence that is used. Scaling up a cell that is hardly ever seen multiplies its
    noise, so such cells are thinned, which biases nothing."""
    return np.asarray(visible**2 * (1 + _HALF_TRUSTED**2) / (visible**2 + _HALF_TRUSTED**2))


def _pooled(groups: np.ndarray, values: Floats) -> Floats:
    """For each cell, the total of its group."""
    return np.bincount(groups.ravel(), values.ravel()).astype(float).take(groups)

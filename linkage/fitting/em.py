"""The posterior mode of m, the overlap and the associates, and the curvature there.

Matches and associates are Poisson processes on the patterns, of which only the part that the search lets
through is seen. Each iteration takes the expected matching (the E step), and then a Newton step with the
information that is left when the matching is not known.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import expit, logit

from linkage.arrays import Floats, log_sum
from linkage.comparing.patterns import Patterns
from linkage.fitting.censoring import Censoring, Sight
from linkage.fitting.chance import Chance
from linkage.fitting.graph import Counted, Graph
from linkage.fitting.information import Scores, observed_information, positive_part
from linkage.fitting.matches.error_model import ErrorModel, with_average
from linkage.fitting.nonmatches.associates import Associates
from linkage.fitting.steps import LONGEST, Stepper
from linkage.model.parameters import Matches, Parameters, Relation

_CLOSE = 0.02  # the gain in log posterior, as Newton predicts it, at which to stop; for 20,000 matches
# Below this gain it is enough that the overlap has stopped moving, since the rest is then about associates.
_NEAR, _STILL = 1.0, 0.02
_TRIFLE = 0.002  # a share of N11 that is added to its standard deviation, lest large registers never stop
_SMALL_STEP = 0.5  # after which the curvature is used again
_MOST_VARIANCE = 1.0  # of a log rate; the normal approximation is not to be trusted further out
_FEW = 0.01  # added to the matches seen, so that their log exists
_TAIL = 4  # the degrees of freedom of a heavy tail
_VAGUE = 10.0  # the prior standard deviation of the log number of matches


@dataclass(frozen=True)
class Fit:
    """The state of the fit.

    coefficients: the log number of matches that should be seen, then those of m and of the associates.
    seen, unseen: the matches among the pairs looked at, and beyond them. The second has also what
        the mean of the first adds to its mode.
    level: the log number of matches, seen or not, that the coefficients imply.
    covariance: of `seen` and the log of `unseen`; `by_chance` is how they move with log u.
    """

    parameters: Parameters
    coefficients: Floats
    seen: float
    level: float
    unseen: float = 0.0
    associates: float = 0.0
    covariance: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    by_chance: Floats = field(default_factory=lambda: np.zeros(2))
    log_posterior: float = 0.0
    iterations: int = 0
    converged: bool = False

    @property
    def overlap(self) -> float:
        return self.seen + self.unseen

    @property
    def tolerance(self) -> float:
        """The scale on which a change of the overlap matters."""
        variance = self.covariance[0, 0] + self.unseen**2 * self.covariance[1, 1]
        return float(np.sqrt(variance + 1) + _TRIFLE * self.seen)


class Model:
    """The coefficients and their priors. Without `errors`, m is fixed."""

    def __init__(self, errors: ErrorModel | None, associates: Associates, smaller: int) -> None:
        self.errors, self.associates, self.most = errors, associates, smaller + 1.0
        own = (errors.mean, errors.spread) if errors else ((), ())
        self.mean = np.array([np.log(smaller / 2), *own[0], *associates.mean.ravel()])
        self.precision = np.array([_VAGUE, *own[1], *associates.spread.ravel()]) ** -2.0
        # The coefficients that could make matches of other people, or other people of matches.
        self.cautious = np.array([False, *[True] * len(own[0]), *associates.cautious.ravel()], dtype=bool)
        self.heavy = 1 + np.array(errors.heavy if errors else (), dtype=np.intp)
        self._light = 1 + len(own[0]) + np.flatnonzero(associates.of_places)
        ends = np.cumsum([0, 1 + len(own[0]), *map(len, associates.mean)])
        self.blocks = [slice(start, stop) for start, stop in zip(ends[:-1], ends[1:], strict=True)]

    def precision_at(self, coefficients: Floats) -> Floats:
        """Of the normal priors that have the same slope there. The `heavy` ones have Student's upper tail,
        and the factors on associates who differ in a place have a far lighter one."""
        excess = np.zeros(len(coefficients))
        excess[self.heavy] = np.maximum(coefficients - self.mean, 0)[self.heavy]
        precision = self.precision / (1 + self.precision * excess**2 / _TAIL)
        precision[self._light] *= np.exp(2 * np.clip(coefficients[self._light], 0, 5))
        return np.asarray(precision)

    def matches(self, coefficients: Floats, chance: Chance, earlier: Matches) -> Matches:
        return (
            self.errors.matches(coefficients[self.blocks[0]][1:], chance, earlier) if self.errors else earlier
        )

    def scaled(self, coefficients: Floats, kinds: Sequence[Relation], level: float) -> tuple[Relation, ...]:
        return tuple(
            self.associates.scaled(kind, coefficients[block], np.exp(level))
            for kind, block in zip(kinds, self.blocks[1:], strict=True)
        )

    def scores(self, coefficients: Floats, chance: Chance, *patterns: Patterns) -> list[Floats]:
        """The derivatives of the log number of matches for each set of patterns, as profiles by
        coefficients."""
        ones = [np.ones((own.grades.shape[1], 1)) for own in patterns]
        if not self.errors:
            return ones
        scores = self.errors.scores(coefficients[self.blocks[0]][1:], chance, patterns)
        return [np.hstack(both) for both in zip(ones, scores, strict=True)]


def expected(fit: Fit, patterns: Patterns) -> Floats:
    """The log number of pairs with each pattern, for the matches and each kind of associate."""
    kinds = fit.parameters.matches, *fit.parameters.associates
    return np.stack([kind.evaluate(patterns) for kind in kinds]) + fit.level


@dataclass(frozen=True)
class _Point:
    """The E step at one value of the coefficients.

    counts: pairs by kind and pattern. found, due: for each kind, the scores of the pairs found, and of those
    that should be seen. Those of m are centred, each on its own mean, and `drift` is the gap between the two.
    """

    matches: Matches
    sight: Sight
    level: float
    counts: Floats
    found: list[Scores]
    due: list[Scores]
    drift: Floats
    log_likelihood: float

    @property
    def seen(self) -> float:
        return float(self.counts[0].sum()) + _FEW


@dataclass(frozen=True)
class Posterior:
    """The posterior of the coefficients, with u fixed.

    `kinds` are the associates before their coefficients. `sights` are of the matches and of each kind.
    """

    model: Model
    graph: Graph | Counted
    chance: Chance
    kinds: Sequence[Relation]
    sights: Sequence[Censoring]

    def maximise(self, start: Fit, iterations: int, evidence: float = np.inf) -> Fit:
        """Iterate from `start`. The model's `cautious` priors keep the say that they would have with as
        many matches as `evidence`, and all keep the say that they have beside a sample."""
        model, coefficients, matches = self.model, start.coefficients, start.parameters.matches
        paired, overlap, stepper = min(start.seen, model.most - _FEW), np.inf, Stepper()
        for iteration in range(1, iterations + 1):
            point = self._at(coefficients, matches, paired)
            caution = max(point.seen / evidence, self.graph.weight)
            precision = model.precision_at(coefficients) * np.where(
                model.cautious, caution, self.graph.weight
            )
            curvature = self._curvature(point, paired, precision) if stepper.last > _SMALL_STEP else None
            step, gain = stepper.step(self._slope(point, coefficients, paired, precision), curvature)
            lost = point.seen * point.sight.lost.sum() / max(point.sight.seen.sum(), 1e-3)
            moved, overlap = abs(point.seen + lost - overlap), point.seen + lost
            still = moved < _STILL * (1 + _TRIFLE * point.seen + lost / 10)
            converged = gain < (_NEAR if still else _CLOSE) * max(point.seen / 20_000, 1) and iteration > 1
            if converged or iteration == iterations:
                break
            coefficients = coefficients + step[:-1]
            paired = self._paired(paired, -step[-1])
            if model.errors and isinstance(self.graph, Graph):
                plain = self.graph.plainly(point.counts[0], 2 * model.errors.belief)
                seen = self.graph.patterns.state_counts(plain) / caution
                matches = model.errors.with_details(point.matches, seen, point.sight.visible)
        fit = self._summary(point, coefficients, paired, start.parameters)
        return replace(fit, iterations=start.iterations + iteration, converged=bool(converged))

    def _paired(self, paired: float, rise: float) -> float:
        """How many records must be paired for the pairs' log odds to `rise` so much, or as near as a step may
        go. The odds rise ever faster as those who can have a partner run out."""
        most, (wanted, stiffness) = self.model.most, self.graph.pressure(paired)
        start = now = logit(paired / most)
        low, high, gap, wanted = start - LONGEST, start + LONGEST, rise, wanted + rise
        for _ in range(8):
            low, high = (now, high) if gap > 0 else (low, now)
            now += gap * most / (stiffness * paired * (most - paired))
            now = now if low <= now <= high else (low + high) / 2
            paired = float(np.clip(most * expit(now), _FEW / 10, most - _FEW / 10))
            pressure, stiffness = self.graph.pressure(paired)
            if abs(gap := wanted - pressure) < 0.1 * abs(rise) + 1e-3:
                break
        return paired

    @cached_property
    def _associates(self) -> list[tuple[Floats, Scores]]:
        """For each kind, before its coefficients: the log chance of each pattern, and what would be seen."""
        return [
            (
                kind.evaluate(self.graph.patterns),
                Scores(self.model.associates.terms(own.patterns), own.sight(kind).seen),
            )
            for kind, own in zip(self.kinds, self.sights[1:], strict=True)
        ]

    def _at(self, coefficients: Floats, earlier: Matches, paired: float) -> _Point:
        model, patterns = self.model, self.graph.patterns
        matches = model.matches(coefficients, self.chance, earlier)
        sight, terms = self.sights[0].sight(matches), model.associates.terms(patterns)
        recall = max(float(sight.seen.sum()), 1e-6)
        level = float(coefficients[0] - np.log(recall))
        logs, due = [matches.evaluate(patterns) + level], []
        for (plain, simulated), block in zip(self._associates, model.blocks[1:], strict=True):
            logs.append(plain + (terms @ coefficients[block]).take(patterns.profile))
            due.append(
                replace(simulated, counts=simulated.counts * np.exp(simulated.terms @ coefficients[block]))
            )
        counts = self.graph.counts(np.stack(logs), paired, sweeps=4)
        log_likelihood = counts.sum(axis=0) @ log_sum(np.stack(logs)) - np.exp(coefficients[0])
        log_likelihood -= sum(own.counts.sum() for own in due)

        seen = counts[0].sum() + _FEW
        scores = model.scores(coefficients, self.chance, patterns, self.sights[0].patterns)
        ours = Scores(scores[0], patterns.by_profile(counts[0]))
        theirs = Scores(scores[1], seen / recall * sight.seen)
        means = [own.total()[1:] / seen for own in (ours, theirs)]
        for own, mean in zip((ours, theirs), means, strict=True):
            own.terms[:, 1:] -= mean
        found = [ours, *(Scores(terms, patterns.by_profile(own)) for own in counts[1:])]
        return _Point(
            matches, sight, level, counts, found, [theirs, *due], means[0] - means[1], float(log_likelihood)
        )

    def _curvature(self, point: _Point, paired: float, precision: Floats) -> Floats:
        stiffness = self.graph.pressure(paired)[1]
        curvature, _ = observed_information(self.graph, point.found, precision, stiffness, 3)
        for block, found, due in zip(self.model.blocks, point.found, point.due, strict=True):
            # Where the model expects more pairs than there are, the data understate the curvature.
            curvature[block, block] += positive_part(due.squares() - found.squares())
        return curvature

    def _slope(self, point: _Point, coefficients: Floats, paired: float, precision: Floats) -> Floats:
        """Of the log posterior, by the coefficients and by the log of the records left free."""
        model, seen = self.model, point.seen
        slope = np.append(precision * (model.mean - coefficients), paired - seen)
        slope[model.blocks[0]] += seen * np.append(np.log(seen) - coefficients[0], point.drift)
        for block, found, due in zip(model.blocks[1:], point.found[1:], point.due[1:], strict=True):
            slope[block] += found.total() - due.total()
        return slope

    def _summary(self, point: _Point, coefficients: Floats, paired: float, earlier: Parameters) -> Fit:
        """The fit at the mode, with the normal approximation to the posterior there."""
        model, sight, block, scores = self.model, point.sight, self.model.blocks[0], point.due[0].terms
        stiffness = self.graph.pressure(paired)[1]
        precision = model.precision_at(coefficients) * self.graph.weight
        information, with_seen = observed_information(self.graph, point.found, precision, stiffness, 12)
        posterior = np.linalg.inv(information) * self.graph.weight
        # The mean over the posterior, which is above the value at the mode wherever a rate is in doubt.
        variance = ((scores @ posterior[block, block]) * scores).sum(axis=1)
        lost = (sight.lost + 1e-12 * sight.seen + 1e-300) * np.exp(np.minimum(variance, _MOST_VARIANCE) / 2)
        # Among the pairs that holds only as far as the prior decides: a likelihood is skewed the other way.
        terms = point.found[0].terms[:, 1:]
        variance = ((terms @ posterior[block, block][1:, 1:]) * terms).sum(axis=1)
        variance *= variance / (terms**2 @ (1 / model.precision[block][1:]) + 1e-12)
        overlooked = max(
            float(self.graph.convexity() @ np.expm1(np.minimum(variance, _MOST_VARIANCE) / 2)), 0
        )
        gradients = np.stack([with_seen, np.zeros(len(with_seen))])
        gradients[1, block] = lost @ scores / lost.sum()
        gradients[1] /= np.sqrt(max(gradients[1] @ posterior @ gradients[1] / _MOST_VARIANCE, 1))
        matches = point.matches
        if model.errors:
            matches = with_average(matches, self.sights[0].patterns, sight.seen + sight.lost)
        return Fit(
            parameters=replace(
                earlier, matches=matches, associates=model.scaled(coefficients, self.kinds, point.level)
            ),
            coefficients=coefficients,
            seen=point.seen,
            level=point.level,
            unseen=point.seen * float(lost.sum() / max(sight.seen.sum(), 1e-3)) + overlooked,
            associates=float(point.counts[1:].sum()),
            covariance=gradients @ posterior @ gradients.T + np.diag([max(with_seen[0], 0), 0]),
            # A factor on u acts as one on the records left free, without their count to hold it back.
            by_chance=gradients @ posterior[-1] / stiffness / self.graph.weight,
            log_posterior=point.log_likelihood
            - float(model.precision @ (coefficients - model.mean) ** 2 / 2),
        )

"""What to review next: records of the kinds that are still uncertain, and answers worth a second review."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats
from linkage.audit.answers import NO_PARTNER, UNDECIDED
from linkage.audit.combining import Overlap
from linkage.audit.design import Sample, count, draw_aimed
from linkage.audit.limits import Interval
from linkage.audit.predictions import Predictions
from linkage.audit.reviews import Reviews

_SURPRISING = 0.1  # the model's chance of an answer, below which it is reviewed again
_RECHECKED, _LEAST_RECHECKED = 0.1, 20  # the share and number of the answers reviewed again at random
_STEPS = 50  # in which a draw is aimed


class Outlook:
    """The overlap as it stands after the `reviews` of an `earlier` sample, or before any."""

    def __init__(
        self, predictions: Predictions, earlier: Sample | None = None, reviews: Reviews | None = None
    ) -> None:
        self._overlap, self._earlier = Overlap(predictions), earlier
        self._rows = earlier.rows if earlier else np.zeros(0, np.intp)
        self._reviews = reviews or Reviews.once(np.full(len(self._rows), UNDECIDED))
        posterior = self._overlap.posterior(self._rows, self._reviews)
        self._now, self._totals = self._overlap.interval(posterior), posterior.totals

    def draw(self, size: int, **options: Any) -> Sample:
        """As `draw_sample`, but a targeted draw goes by the chances as the answers have changed them, and
        half of it to where it narrows the combined interval most."""
        predictions, earlier = self._overlap.predictions, self._earlier
        if (self._reviews.table != UNDECIDED).any():
            predictions = replace(predictions, partner=self._chances(self._totals.mean(axis=0)))
        # A sample keeps its classes, which after another linkage are not those of the posterior.
        can_aim = earlier is None or np.array_equal(earlier.classes, self._overlap.classes)
        return draw_aimed(predictions, size, self._aim if can_aim else None, earlier=earlier, **options)

    def expect(self, sample: Sample, *, finished: bool = False) -> Interval:
        """The interval of N11 once this larger sample is answered, if the answers go as is now expected.

        finished: the earlier records that are undecided will stay so.
        """
        table = np.full((3, len(sample.rows)), UNDECIDED)
        table[:, : len(self._rows)] = self._reviews.table
        is_open = (table == UNDECIDED).all(axis=0)
        is_open[: len(self._rows)] &= not finished
        chances = self._chances(np.median(self._totals, axis=0))[sample.rows]
        for own in np.unique(classes := self._overlap.classes[sample.rows]):
            places = np.flatnonzero(is_open & (classes == own))
            has_partner = np.diff(np.rint(chances[places].cumsum()), prepend=0) > 0
            table[0, places] = np.where(has_partner, 0, NO_PARTNER)
        then = self._overlap.interval(self._overlap.posterior(sample.rows, Reviews(*table)))
        now = self._now.estimate
        lower, upper = now - (then.estimate - then.lower), now + (then.upper - then.estimate)
        return Interval(now, max(lower, 0.0), min(upper, len(sample.classes)))

    def _aim(self, drawn: Floats, size: int) -> NDArray[np.intp]:
        """How many more of each class: step by step, where the best linear estimate of the total gains most.

        The tails of the posterior are cut, since a broken class shows in a few answers and needs no more.
        """
        classes = self._overlap.classes
        sizes, answered = count(classes), count(classes[self._rows[self._reviews.answers != UNDECIDED]])
        totals = np.clip(self._totals, *np.quantile(self._totals, [0.025, 0.975], axis=0))
        covariance, each = np.cov(totals.T), np.eye(len(sizes))
        with_total, of_one = covariance.sum(axis=1), np.maximum(totals * (sizes - totals), 0).mean(axis=0)
        wanted = np.zeros(len(sizes), np.intp)
        while left := size - wanted.sum():
            steps = np.minimum(sizes - drawn - wanted, min(-(-size // _STEPS), left))
            coming = np.maximum(drawn + wanted - answered + np.diag(steps), 1e-9)  # [trial, class]
            noise = of_one * np.maximum(1 / coming - 1 / np.maximum(sizes - answered, 1), 0) + 1e-6
            explained = (
                np.linalg.solve(covariance + each * noise[:, None], with_total[:, None])[..., 0] @ with_total
            )
            best = np.argmax(np.where(steps > 0, explained, -np.inf))
            wanted[best] += steps[best]
        return wanted

    def _chances(self, totals: Floats) -> Floats:
        """The model's chances, moved in each class towards 0 or towards 1 until they have these totals."""
        classes, chances = self._overlap.classes, self._overlap.predictions.partner
        sizes, before = count(classes), count(classes, chances)
        down = np.clip(totals / np.maximum(before, 1e-9), 0, 1)
        up = np.clip((totals - before) / np.maximum(sizes - before, 1e-9), 0, 1)
        return np.asarray(chances * down[classes] + (1 - chances) * up[classes])


def surprising(
    predictions: Predictions, rows: NDArray[np.intp], answers: NDArray[np.intp]
) -> NDArray[np.bool_]:
    """Which answers deny a likely partner, name one where none was likely, or overturn a likely link."""
    partner = predictions.partner[rows]
    other = partner - np.where(answers == predictions.link[rows], 0, predictions.true_link[rows])
    return (answers != UNDECIDED) & (np.where(answers == NO_PARTNER, 1 - partner, other) < _SURPRISING)


def choose_rechecks(
    predictions: Predictions,
    rows: NDArray[np.intp],
    answers: NDArray[np.intp],
    *,
    size: int | None = None,
    seed: int = 1,
    earlier: dict[int, bool] | None = None,
) -> dict[int, bool]:
    """The rows to review again, in random order after the `earlier` ones, and whether each is at random.

    They are all whose first answer is surprising, and `size` more at random, or enough for a tenth in all.
    """
    earlier = earlier or {}
    rng = np.random.default_rng([seed, len(earlier), len(rows)])
    decided = rows[answers != UNDECIDED].tolist()
    if size is None:
        size = max(round(_RECHECKED * len(decided)), _LEAST_RECHECKED) - sum(earlier.values())
    at_random = rng.permutation([row for row in decided if not earlier.get(row)])[: max(size, 0)].tolist()
    added = dict.fromkeys(rows[surprising(predictions, rows, answers)].tolist(), False)
    added |= dict.fromkeys(at_random, True)
    return earlier | {
        row: added[row] or earlier.get(row, False) for row in rng.permutation([*added]).tolist()
    }

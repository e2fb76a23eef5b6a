"""Blocking as censoring: which pairs of a relation the search lets through, under any parameters near the
present ones."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from linkage.arrays import Codes, Floats, States
from linkage.blocking.sieve import SCORE_UNIT
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, GRADES, MISSING
from linkage.fitting.chance import Chance
from linkage.fitting.partners import shift_to
from linkage.fitting.simulation import copies, draw_details, draw_pairs, draw_states
from linkage.matching.graph import renumber
from linkage.model.parameters import Matches, Relation

_DRAWS_EACH = 3  # of a profile that was often found
_MOST_FOUND = 20_000  # patterns
_PARTNERS_EACH = 200

Holds = Callable[[States], NDArray[np.bool_]]


@dataclass(frozen=True)
class Sight:
    """The shares of a relation's pairs that are `seen` and `lost` in each profile of `Censoring.patterns`,
    and the chance of being seen in each state."""

    seen: Floats
    lost: Floats
    visible: Floats


class Censoring:
    """The chance that a pair is seen.

    The chance of each profile is computed, and so is that of each pattern that was `found`. Simulated pairs
    say how much of the rest of a profile is seen. The `common` profiles are always drawn. The others may or
    may not have been, and their rest is weighted up by the chance of that.
    """

    def __init__(
        self,
        chance: Chance,
        holds: Holds,
        relation: Relation,
        found: States,
        common: NDArray[np.uint8],
        size: int,
        seed: int,
    ) -> None:
        rng = np.random.default_rng(seed)
        draws = draw_pairs(chance, relation, size, rng)
        known = draw_details(chance.comparison, relation, np.tile(common, _DRAWS_EACH), rng)
        self.patterns = patterns = Patterns(chance.comparison, np.hstack([found, known, draws.states]))
        of_found, of_known, of_drawn = np.split(patterns.index, np.cumsum([found.shape[1], known.shape[1]]))
        self._found = np.zeros(len(patterns), dtype=bool)
        self._found[of_found] = True
        self._held = self._found.copy()
        self._held[~self._found] = holds(patterns.states[:, ~self._found])
        counts = np.bincount(patterns.index[len(of_found) :], minlength=len(patterns)) * ~self._found
        self._draws = counts / np.exp(patterns.total(np.log(relation.details)))
        self._cells = chance.comparison.grade + np.arange(len(known))[:, None] * GRADES
        self._gap_share, self._scale = chance.gap_share(patterns.missing), np.zeros(patterns.grades.shape[1])
        drawn = patterns.profile.take(of_drawn)
        proposal = np.exp(draws.log_proposal).take(draws.patterns.profile.take(draws.patterns.index))
        proposal = np.minimum(proposal * self._gap_share.take(drawn), 0.999)
        self._scale[drawn] = -1 / np.expm1(size * np.log1p(-proposal))
        self._scale[patterns.profile.take(of_known)] = 1
        self._one = 0.5 / size  # about the share of one draw: states with less borrow from their grade

    def sight(self, relation: Relation) -> Sight:
        patterns, profile = self.patterns, self.patterns.profile
        shares = np.exp(relation.by_profile(patterns)) * self._gap_share
        details = np.exp(patterns.total(np.log(relation.details)))
        exact, drawn = details * self._found, details * self._draws
        found, tries = patterns.by_profile(exact), patterns.by_profile(drawn)
        rest = np.maximum(1 - found, 0) * self._scale
        # Where every draw was a found pattern, the rest is seen as often as a pattern is found.
        untried = shares * rest * (tries == 0)
        within = shares.take(profile) * (exact + drawn * (rest / (tries + (tries == 0))).take(profile))
        held = within * self._held
        seen, every = patterns.state_counts(held), patterns.state_counts(within)
        ours, theirs = (
            np.bincount(self._cells.ravel(), x.ravel()).take(self._cells) + self._one for x in (seen, every)
        )
        return Sight(
            patterns.by_profile(held) + untried * found,
            patterns.by_profile(within - held) + untried * (1 - found),
            (seen + self._one * ours / theirs) / (every + self._one),
        )


def censorings(
    chance: Chance,
    holds: Holds,
    kinds: Sequence[Relation],
    patterns: Patterns,
    counts: Floats,
    draws: int,
    seed: int,
) -> list[Censoring]:
    """What is seen of the matches and of each kind of associate, of whom there are `counts` by pattern."""
    made: list[Censoring] = []
    for kind, own in zip(kinds, counts, strict=True):
        size, by_profile = draws // 4 if made else draws, patterns.by_profile(own)
        common = np.argsort(-by_profile, kind="stable")[: min((by_profile > 1e-3).sum(), size // 4)]
        found = patterns.states
        if len(patterns) > _MOST_FOUND:
            found = found.take(np.argpartition(-own, _MOST_FOUND)[:_MOST_FOUND], axis=1)
        made.append(Censoring(chance, holds, kind, found, patterns.grades[:, common], size, seed))
    return made


class Visibility:
    """The chance that the search would find a record's partner. Gaps and common values make it smaller.

    Records are graded by the weight of an exact copy, and some of each grade get simulated partners.
    """

    def __init__(self, comparison: Comparison, records: Codes, scores: NDArray[np.int16]) -> None:
        weight = np.zeros(len(records), dtype=np.int16)
        for f, scale in enumerate(comparison.scales):
            weight += scores[f].take(scale.band).take(records[:, f])
        self._grade = renumber((weight - weight.min()) // SCORE_UNIT).astype(np.int16)
        self._sizes = np.bincount(self._grade)
        order, firsts = np.argsort(self._grade, kind="stable"), np.cumsum(self._sizes) - self._sizes
        chosen = records.take(
            order[firsts[:, None] + np.arange(_PARTNERS_EACH) % self._sizes[:, None]].ravel(), axis=0
        )
        self._copies = copies(comparison, chosen)

    def chances(self, chance: Chance, holds: Holds, matches: Matches, recall: float, seed: int) -> Floats:
        """For each record; on average they are the `recall`."""
        rng = np.random.default_rng(seed)
        drawn = draw_states(chance.comparison, [matches], chance.draw_gaps(_PARTNERS_EACH, rng), rng)
        drawn = np.tile(drawn, len(self._sizes))
        copied = (chance.comparison.grades(drawn) == EXACT) | (self._copies == MISSING)
        held = holds(np.where(copied, self._copies, drawn)).reshape(-1, _PARTNERS_EACH).sum(axis=1)
        logits = logit((held + 0.5) / (_PARTNERS_EACH + 1))
        shift = shift_to(logits, self._sizes.astype(float), recall * self._sizes.sum())
        return np.asarray(expit(logits + shift).astype(np.float32).take(self._grade))

"""The Fellegi-Sunter model: how states are distributed among matches (m) and among non-matches (u).

The chance of a state is that of its grade, which depends on the context, times that of the state within the
grade. Both are conditional on which features are present, so a missing value is no evidence by itself.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, log_sum
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, MISSING, NEAR

TINY = 1e-12
_COPIED = np.array([1, 1, TINY, TINY, TINY])
_ALIKE = np.array([1, TINY, 0.8, 0.2, TINY])  # the chance of each grade for values that are truly near


@dataclass(frozen=True)
class Relation:
    """The states of pairs that are related in one way: grades[f, context, grade] and details[f, state]."""

    grades: Floats
    details: Floats

    def by_feature(self, patterns: Patterns) -> Floats:
        """The log chance of each grade, as features by profiles."""
        return np.log(self.grades).take(patterns.cells)

    def by_profile(self, patterns: Patterns) -> Floats:
        return np.asarray(self.by_feature(patterns).sum(axis=0))

    def flattened(self, power: float) -> Self:
        """With the chances of the grades raised to a power below 1, which makes the rare ones commoner."""
        grades = self.grades**power
        grades[..., 1:] /= grades[..., 1:].sum(axis=-1, keepdims=True)
        return replace(self, grades=grades)

    def evaluate(self, patterns: Patterns) -> Floats:
        """The log chance of each pattern."""
        return self.by_profile(patterns).take(patterns.profile) + patterns.total(np.log(self.details))


@dataclass(frozen=True)
class Matches(Relation):
    """m. Errors come together, so grades[f, class, context, grade] also depend on the pair's gaps and on the
    damage in its earlier features (`Patterns.class_cells`).

    `average[f, context, grade]` is over all classes, and its missing context over all contexts too. `tilt`
    holds the log odds ratios of `Patterns.gap_terms` among matches and among all pairs, and `offset`
    normalises it.
    """

    average: Floats
    tilt: Floats
    offset: float

    def by_feature(self, patterns: Patterns) -> Floats:
        return np.log(self.grades).take(patterns.class_cells)

    def by_profile(self, patterns: Patterns) -> Floats:
        return super().by_profile(patterns) + self.tilt @ patterns.gap_terms + self.offset


@dataclass(frozen=True)
class Kin:
    """Records that truly share some features, as a household shares a family name and a postcode.

    `rate` is their share of all pairs. They also have near values of the `alike` features (twins called
    Daniel and Daniela). `in_context` lists the shared features whose parents are shared too. `copied`
    records share their features without any error.
    """

    shared: tuple[int, ...]
    in_context: tuple[int, ...]
    alike: tuple[int, ...] = ()
    rate: float = 0.0
    copied: bool = False

    def relation(self, matches: Matches, strangers: Relation) -> Relation:
        """Like matches in what they share, and like strangers in the rest."""
        grades, details = strangers.grades.copy(), strangers.details.copy()
        for f in self.shared:
            grades[f] = matches.average[f] if f in self.in_context else matches.average[f, MISSING]
        if self.copied:
            grades[:] = _COPIED
        for f in self.alike:
            grades[f] = _ALIKE
        own = [*self.shared, *self.alike]
        details[own] = matches.details[own]
        return Relation(grades, details)


@dataclass(frozen=True)
class Doubles:
    """Different people whose pair has one of these profiles (features by profiles), and within its grades
    looks like a match. `rates` are their shares of all pairs with the same gaps."""

    grades: NDArray[np.uint8]
    rates: Floats

    def by_pattern(self, patterns: Patterns) -> Floats:
        return np.append(self.rates, 0).take(patterns.places(self.grades)).take(patterns.profile)


@dataclass(frozen=True)
class Parameters:
    """Everything that turns a pattern into a weight.

    `correction` holds the log of a factor on u, or in a model of format 1 the coefficients of
    `agreement_terms`. `associates` are different people who stand in for each other across the registers,
    such as two holders of one post. Their chances are scaled to their number for each match.
    """

    matches: Matches
    strangers: Relation
    kin: tuple[Kin, ...] = ()
    correction: Floats | None = None
    associates: tuple[Relation, ...] = ()
    doubles: Doubles | None = None

    def kin_ratios(self, patterns: Patterns, kin: tuple[Kin, ...]) -> Floats:
        """How much likelier each pattern is for each kind of kin than for strangers, as kinds by patterns."""
        m, u = self.matches, self.strangers
        chance, own = u.by_feature(patterns), np.zeros((len(kin), len(u.grades), 1))
        by_profile = np.empty((len(kin), chance.shape[1]))
        for row, mask, kind in zip(by_profile, own, kin, strict=True):
            mask[[*kind.shared, *kind.alike]] = 1
            relation = m if len(kind.shared) == len(chance) and not kind.copied else kind.relation(m, u)
            row[:] = mask[:, 0] @ (relation.by_feature(patterns) - chance)
        ratios = by_profile.T.take(patterns.profile, axis=0)
        if kin:
            ratios += patterns.total(own * np.log(m.details / u.details))
        return np.asarray(np.exp(np.clip(ratios, -300, 300, out=ratios), out=ratios).T)

    def kinship(self, patterns: Patterns) -> Floats:
        """How many pairs of kin and of doubles have each pattern, for each pair of strangers that has it."""
        kin = np.array([kind.rate for kind in self.kin]) @ self.kin_ratios(patterns, self.kin)
        if self.doubles and len(self.doubles.rates):
            kin += self.doubles.by_pattern(patterns) * self.likeness(patterns)
        return kin

    def likeness(self, patterns: Patterns) -> Floats:
        """How much likelier each pattern is for doubles of its profile than for strangers."""
        logs = patterns.total(np.log(self.matches.details)) - self.strangers.evaluate(patterns)
        return np.exp(np.clip(logs, -300, 300))

    def corrected(self, patterns: Patterns) -> Floats:
        """The log chance of each pattern for strangers, with the correction."""
        log_u = self.strangers.evaluate(patterns)
        if self.correction is not None:
            constant = len(self.correction) == 1
            terms = np.ones((1, patterns.grades.shape[1])) if constant else agreement_terms(patterns)
            log_u += np.clip(self.correction @ terms, -2, 3).take(patterns.profile)
        return log_u

    def log_u(self, patterns: Patterns) -> Floats:
        """log u of each pattern, for strangers, kin and doubles together."""
        return self.corrected(patterns) + np.log1p(self.kinship(patterns))

    def weights(self, patterns: Patterns) -> Floats:
        """log(m / u) of each pair."""
        return (self.matches.evaluate(patterns) - self.log_u(patterns)).take(patterns.index)

    def interest(self, patterns: Patterns) -> Floats:
        """The weight of each pair for being a match or associates."""
        either = log_sum(np.stack([kind.evaluate(patterns) for kind in (self.matches, *self.associates)]))
        return (either - self.log_u(patterns)).take(patterns.index)


def agreement_terms(patterns: Patterns) -> Floats:
    """Indicators by profile: a constant; each feature exact, near and missing; and each two features
    agreeing."""
    exact, near = patterns.grades == EXACT, patterns.grades == NEAR
    (first, second), agree = np.triu_indices(len(exact), 1), exact | near
    return np.vstack([np.ones(exact.shape[1]), exact, near, patterns.missing, agree[first] & agree[second]])

"""The Fellegi-Sunter model: how states are distributed among matches (m) and among non-matches (u).

The chance of a state is that of its grade, which depends on the context, times that of the state within the
grade. Both are conditional on which features are present, so a missing value is no evidence by itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, MISSING, NEAR

TINY = 1e-12
ALIKE = np.array([1, TINY, 0.8, 0.2, TINY])  # the chance of each grade for values that are truly near


@dataclass(frozen=True)
class Matches:
    """m: a mixture of classes of match, from careful to careless.

    classes[gaps, k] are the shares of the classes, grades[f, k, context, grade] and details[f, state] the
    chances within them. `tilt[f]` is the log odds ratio of a gap in feature f among matches and among all
    pairs, and `offset` normalises it.
    """

    classes: Floats
    grades: Floats
    details: Floats
    tilt: Floats
    offset: float

    def by_feature(self, patterns: Patterns, f: int, *, in_context: bool = True) -> Floats:
        """The log chance of each profile's grade of one feature, as classes by profiles."""
        context = patterns.contexts[f] if in_context else MISSING
        return np.log(self.grades[f])[:, context, patterns.grades[f]]

    def by_profile(self, patterns: Patterns) -> tuple[Floats, Floats]:
        """log m of each profile, and the probability of each class for it."""
        joint = np.log(self.classes).T[:, patterns.gaps]
        for f in range(len(self.grades)):
            joint = joint + self.by_feature(patterns, f)
        total = np.logaddexp.reduce(joint, axis=0)
        return total + self.tilt @ patterns.missing + self.offset, np.exp(joint - total)

    def evaluate(self, patterns: Patterns) -> tuple[Floats, Floats]:
        """log m of each pattern, and the probability of each class for each profile."""
        log_m, classes = self.by_profile(patterns)
        return log_m.take(patterns.profile) + patterns.lookup(np.log(self.details)).sum(axis=0), classes

    def overall(self) -> Floats:
        """The chance of each grade of each feature over all classes, with no context."""
        return np.einsum("k,fkg->fg", self.classes[0], self.grades[:, :, MISSING])


@dataclass(frozen=True)
class Strangers:
    """u of people who agree by chance alone: grades[f, context, grade] and details[f, state]."""

    grades: Floats
    details: Floats

    def by_feature(self, patterns: Patterns, f: int) -> Floats:
        return np.log(self.grades[f])[patterns.contexts[f], patterns.grades[f]]

    def evaluate(self, patterns: Patterns) -> Floats:
        """log u of each pattern."""
        by_profile = np.sum([self.by_feature(patterns, f) for f in range(len(self.grades))], axis=0)
        return by_profile.take(patterns.profile) + patterns.lookup(np.log(self.details)).sum(axis=0)


@dataclass(frozen=True)
class Kin:
    """Records that truly share some features, as a household shares a family name and a postcode.

    `rate` is their share of all pairs. They also have near values of the `alike` features (twins called
    Daniel and Daniela). `in_context` lists the shared features whose parents are shared too.
    """

    shared: tuple[int, ...]
    in_context: tuple[int, ...]
    alike: tuple[int, ...] = ()
    rate: float = 0.0


@dataclass(frozen=True)
class Parameters:
    """Everything that turns a pattern into a weight. `correction` holds the coefficients of
    `agreement_terms` in a factor on u."""

    matches: Matches
    strangers: Strangers
    kin: tuple[Kin, ...] = ()
    correction: Floats | None = None

    def kin_ratios(self, patterns: Patterns, kin: tuple[Kin, ...]) -> Floats:
        """How much likelier each pattern is for each kind of kin than for strangers, as kinds by patterns."""
        m, u = self.matches, self.strangers
        size = len(u.grades)
        chance = [u.by_feature(patterns, f) for f in range(size)]
        gains = [
            [m.by_feature(patterns, f, in_context=context) - chance[f] for context in (False, True)]
            for f in range(size)
        ]
        details = patterns.lookup(np.log(m.details / u.details))
        shares = np.log(m.classes).T[:, patterns.gaps]
        ratios = np.empty((len(kin), len(patterns)))
        for row, kind in zip(ratios, kin, strict=True):
            joint = sum((gains[f][f in kind.in_context] for f in kind.shared), shares)
            by_profile = np.logaddexp.reduce(joint, axis=0)
            for f in kind.alike:
                by_profile += np.log(ALIKE).take(patterns.grades[f]) - chance[f]
            row[:] = by_profile.take(patterns.profile) + details[[*kind.shared, *kind.alike]].sum(axis=0)
        return np.exp(np.clip(ratios, -300, 300))

    def log_u(self, patterns: Patterns) -> Floats:
        """log u of each pattern, for strangers and kin together."""
        log_u = self.strangers.evaluate(patterns)
        if self.kin:
            log_u += np.log1p(
                np.array([kind.rate for kind in self.kin]) @ self.kin_ratios(patterns, self.kin)
            )
        if self.correction is not None:
            log_u += np.clip(self.correction @ agreement_terms(patterns), -2, 3).take(patterns.profile)
        return log_u

    def weights(self, patterns: Patterns) -> Floats:
        """log(m / u) of each pair."""
        return (self.matches.evaluate(patterns)[0] - self.log_u(patterns)).take(patterns.index)


def agreement_terms(patterns: Patterns) -> Floats:
    """Indicators by profile: a constant, each feature exact, near and missing, each two features agreeing."""
    exact, near = patterns.grades == EXACT, patterns.grades == NEAR
    first, second = np.triu_indices(len(exact), 1)
    agree = exact | near
    constant = np.ones((1, exact.shape[1]))
    return np.vstack([constant, exact, near, patterns.missing, agree[first] & agree[second]])

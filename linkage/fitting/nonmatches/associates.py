"""Associates: different people who stand in for each other across the registers.

A post, a bed or a household with one record in each register leaves no pair within a register to learn from,
so its holders would pass for matches with damaged names. They share the fields of the place, relatives share
the family name too, and in their own fields they agree by chance. That tells them from matches, which mostly
agree in the rest of their own fields when one is wrong.
"""

from __future__ import annotations

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import FAR, MISSING
from linkage.model.parameters import Parameters, Relation
from linkage.settings import Priors

# The chance that a feature of each role is shared, before the data adjust it: for colleagues and relatives.
_SHARED = (
    {"place": 0.9, "other": 0.5, "family": 0.03, "given_name": 0.01},
    {"place": 0.9, "other": 0.5, "family": 1.0, "given_name": 0.01},
)


class Associates:
    """The kinds of associate that the fields can show.

    Each has a log number, and for every feature that is not purely a person's own, a log factor on the pairs
    that differ in it: spouses are of opposite sex and near in age, and a successor may be of another party.
    """

    def __init__(self, comparison: Comparison, priors: Priors, records: int) -> None:
        self._comparison = comparison
        roles = [feature.nature.role for feature in comparison.features]
        shared = dict.fromkeys(
            tuple(kind.get(f.kind, kind.get(f.nature.role, 0.0)) for f in comparison.features)
            for kind in _SHARED
        )
        self._shared = [np.array(own) for own in shared if max(own) >= 0.5 and self._told_apart(own)]
        self._adjusted = [f for f, role in enumerate(roles) if role not in ("own", "family")]
        kinds, adjusted = len(self._shared), len(self._adjusted)
        self.mean = np.tile([np.log(priors.associates * records), *np.zeros(adjusted)], (kinds, 1))
        self.spread = np.tile([priors.associates_spread, *np.ones(adjusted)], (kinds, 1))

    def relations(self, parameters: Parameters) -> list[Relation]:
        """Each kind before its factors."""
        m, u, made = parameters.matches, parameters.strangers, []
        for shared in self._shared:
            in_context = [all(shared[p] >= 0.5 for p in parents) for parents in self._comparison.parents]
            ours = np.where(np.array(in_context)[:, None, None], m.average, m.average[:, [MISSING]])
            grades = shared[:, None, None] * ours + (1 - shared[:, None, None]) * u.grades
            part = np.take_along_axis(
                (shared[:, None] * ours[:, MISSING] / grades[:, MISSING]), self._comparison.grade, 1
            )
            made.append(Relation(grades, part * m.details + (1 - part) * u.details))
        return made

    def terms(self, patterns: Patterns) -> Floats:
        """What a kind's coefficients multiply, as profiles by coefficients."""
        return np.vstack([np.ones(patterns.grades.shape[1]), patterns.grades[self._adjusted] == FAR]).T

    def scaled(self, relation: Relation, coefficients: Floats, matches: float) -> Relation:
        """A kind with its factors, scaled to its number for each of so many matches."""
        grades = relation.grades.copy()
        grades[self._adjusted, :, FAR] *= np.exp(coefficients[1:])[:, None]
        grades[0] *= np.exp(coefficients[0]) / matches
        return Relation(grades, relation.details)

    def _told_apart(self, shared: tuple[float, ...]) -> bool:
        features = self._comparison.features
        return any(
            own < 0.5 and feature.nature.role != "trait"
            for own, feature in zip(shared, features, strict=True)
        )

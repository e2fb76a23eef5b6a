"""Associates: different people who stand in for each other across the registers.

A post, a bed or a household with one record in each register leaves no pair within a register to learn from,
so its holders would pass for matches with damaged names. They share the fields of the place, relatives share
the family name too, and in their own fields they agree by chance. That tells them from matches, which mostly
agree in the rest of their own fields when one is wrong.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from linkage.arrays import Floats
from linkage.comparing.comparison import Comparison
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, GRADES, MISSING, NEAR, TextScale
from linkage.model.parameters import Parameters, Relation
from linkage.model.priors import Priors


@dataclass(frozen=True)
class Tie:
    """A kind of associate. By kind of feature, or else by role: the chance that it is `shared`, before the
    data adjust it, and that it is truly `alike`. `among_relatives` is their usual share of those who
    have relatives, for kinds that biology or custom makes rare."""

    shared: Mapping[str, float]
    alike: Mapping[str, float] = field(default_factory=dict)
    among_relatives: float = 0.0

    @property
    def common(self) -> bool:
        """Whether they share nothing of a person's own, so that any number may be found and none mistaken."""
        return self.shared.get("given_name", 1) < 0.5


def colleagues_and_relatives(priors: Priors) -> tuple[Tie, Tie]:
    place = {"place": priors.same_place, "event": priors.same_place, "other": priors.same_category}
    return Tie(place | {"family": 0.03, "given_name": 0.01}), Tie(place | {"family": 1.0, "given_name": 0.01})


class Associates:
    """The kinds of associate that the fields can show.

    Each has a log number, and for every feature that is not purely a person's own, a log factor on the pairs
    that differ in it: spouses are of opposite sex and near in age, and a successor may be of another party.
    Each name has one on the pairs that lack it, since gaps gather in some places, and m alone must not be
    free to explain that.
    """

    def __init__(
        self,
        comparison: Comparison,
        priors: Priors,
        records: int,
        ties: Sequence[Tie] | None = None,
    ) -> None:
        self._comparison, features = comparison, comparison.features
        ties = colleagues_and_relatives(priors) if ties is None else ties

        def chances(table: Mapping[str, float]) -> tuple[float, ...]:
            return tuple(
                table.get("event" if f.event else f.kind, table.get(f.nature.role, 0.0)) for f in features
            )

        distinct = {(chances(tie.shared), chances(tie.alike)): tie for tie in reversed(ties)}
        kinds = [own for own in reversed(distinct) if max(own[0]) >= 0.5 and self._told_apart(own[0])]
        self._kinds = [(np.array(shared), np.array(alike)) for shared, alike in kinds]
        self._adjusted = [f for f, own in enumerate(features) if own.nature.role not in ("own", "family")]
        self._names = [f for f, own in enumerate(features) if own.nature.style == "name"]
        # Those that these fields cannot tell from matches, as a share of the people with relatives.
        self.hidden = sum(tie.among_relatives for tie in ties if not self._told_apart(chances(tie.shared)))
        self.ties = [distinct[kind] for kind in kinds]
        # For each kind: in how many names, dates and identifiers it differs from a match.
        self.marks = [
            len({f.unit for f, own in zip(features, shared, strict=True) if own < 0.5 and f.kind != "sex"})
            for shared, _ in kinds
        ]
        self.mean, self.spread = np.zeros((2, len(kinds), 1 + len(self._adjusted) + len(self._names))) + [
            [[0]],
            [[1]],
        ]
        # Without a place in common they would be no associates, but a mere share of all strangers.
        self.of_places = np.zeros(self.mean.shape, dtype=bool)
        self.of_places[:, 1 : 1 + len(self._adjusted)] = [
            features[f].nature.role == "place" for f in self._adjusted
        ]
        self.cautious = np.zeros(self.mean.shape, dtype=bool)
        for number, tie in enumerate(self.ties):
            self.mean[number, 0] = np.log((tie.among_relatives or priors.associates) * records)
            self.spread[number, 0] = 1.0 if tie.among_relatives else priors.associates_spread
            self.cautious[number, 0] = tie.among_relatives > 0
            self.cautious[number, 1:] = not tie.common

    def relations(self, parameters: Parameters) -> list[Relation]:
        """Each kind before its factors."""
        m, u, made = parameters.matches, parameters.strangers, []
        for shared, alike in self._kinds:
            in_context = [all(shared[p] >= 0.5 for p in parents) for parents in self._comparison.parents]
            ours = np.where(np.array(in_context)[:, None, None], m.average, m.average[:, [MISSING]])
            grades = shared[:, None, None] * ours + (1 - shared[:, None, None]) * u.grades
            part = np.take_along_axis(
                (shared[:, None] * ours[:, MISSING] / grades[:, MISSING]), self._comparison.grade, 1
            )
            near = alike[:, None, None] * (np.arange(GRADES) == NEAR) * self._comparison.allowed
            part = np.where(near[:, MISSING, [NEAR]] * (self._comparison.grade == NEAR) > 0, 1, part)
            grades = near + grades * (1 - near.sum(axis=-1, keepdims=True) * (np.arange(GRADES) != MISSING))
            made.append(
                self._by_one_word(Relation(grades, part * m.details + (1 - part) * u.details), m, shared)
            )
        return made

    def _by_one_word(self, kind: Relation, m: Relation, shared: Floats) -> Relation:
        """Where family names have several words, half of the relatives share only one of them: a child has
        one of a parent's two, and the rest of a full name holds a middle name."""
        for f, scale in enumerate(self._comparison.scales):
            if scale.feature.nature.role == "family" and isinstance(scale, TextScale) and scale.several:
                share, near = shared[f] * scale.several / 2, self._comparison.grade[f] == NEAR
                word = np.zeros(len(near))
                word[: len(scale.states)] = [state.level == "shared word" for state in scale.states]
                word *= m.details[f] / (word @ m.details[f])
                kind.grades[f, :, EXACT:] *= 1 - share
                kind.grades[f, :, NEAR] += share
                kind.details[f, near] += (
                    (word - kind.details[f])[near] * share / kind.grades[f, MISSING, NEAR]
                )
        return kind

    def terms(self, patterns: Patterns) -> Floats:
        """What a kind's coefficients multiply, as profiles by coefficients."""
        differing, lacking = patterns.grades[self._adjusted] == FAR, patterns.missing[self._names]
        return np.vstack([np.ones(patterns.grades.shape[1]), differing, lacking]).T

    def scaled(self, relation: Relation, coefficients: Floats, matches: float) -> Relation:
        """A kind with its factors, scaled to its number for each of so many matches."""
        grades = relation.grades.copy()
        differing, lacking = np.split(np.exp(coefficients[1:, None]), [len(self._adjusted)])
        grades[self._adjusted, :, FAR] *= differing
        grades[self._names, :, MISSING] *= lacking
        grades[0] *= np.exp(coefficients[0]) / matches
        return Relation(grades, relation.details)

    def _told_apart(self, shared: tuple[float, ...]) -> bool:
        """Whether they differ from a match in something of a person's own, or in the year of birth alone."""
        features = self._comparison.features
        differing = [f for own, f in zip(shared, features, strict=True) if own < 0.5]
        named = any(own >= 0.5 and f.kind == "given_name" for own, f in zip(shared, features, strict=True))
        return any(f.nature.role != "trait" or (named and f.kind == "year") for f in differing)

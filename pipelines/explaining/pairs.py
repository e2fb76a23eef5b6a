"""The linkage of two registers, as a run keeps it, and what it decided about any two of their people."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, product
from typing import Any

import polars as pl

from linkage import LinkSettings
from linkage.explaining.weigher import Weigher, Weighing
from pipelines.errors import InputError
from pipelines.explaining.explanation import chance
from pipelines.explaining.records import Record, Rows
from pipelines.results.pairs import LinkedPair
from pipelines.study.parse import field_of

ENDS = "left_row", "right_row"


@dataclass(frozen=True)
class Candidate:
    """A person of the other register, and the run's figures for the pair."""

    record: Record
    weight: float
    probability: float = 0.0
    linked: bool = False

    def shown(self) -> dict[str, Any]:
        figures = {"weight": self.weight, "probability": self.probability, "linked": self.linked}
        return self.record.shown() | figures


class Pairs:
    """`sides` are the left and the right register. `weighed` is false if no model decided the links."""

    def __init__(self, stored: LinkedPair, sides: tuple[Rows, Rows], settings: LinkSettings) -> None:
        self.sides, self.evidence, self._stored, self._settings = sides, stored.evidence, stored, settings
        self._diagnostics = stored.details["diagnostics"]
        self.method = self._diagnostics.get("method") if stored.model else None
        self.weighed = self.method not in (None, "exact")
        # Only runs of format 1 have this key. They took repeats out before linking.
        self._on_all_rows = "left_duplicates" not in stored.details

    @cached_property
    def weigher(self) -> Weigher:
        left, right = (r.register if self._on_all_rows else r.register.take(r.kept) for r in self.sides)
        model = self._stored.model if self.weighed else None
        return Weigher(left, right, model, self._settings, usual_only=self.method != "one_to_one")

    def weigh(self, left: Record, right: Record, *, kept: float | None = None) -> Weighing:
        """Of the two people's parts, the pair whose weight the run `kept`, or else the strongest."""
        if not self._stored.details["fields"]:
            return Weighing(0.0, [], {}, 1.0)
        weighing = min(
            (self.weigher.weigh(*parts) for parts in product(left.parts, right.parts)),
            key=lambda each: -each.weight if kept is None else abs(each.weight - kept),
        )
        if self._on_all_rows:
            return weighing
        rows = [left.head.row], [right.head.row]
        return replace(weighing, terms=[replace(term, rows=rows) for term in weighing.terms])

    @property
    def even_weight(self) -> float | None:
        """The weight at which typical records with no rival are as likely to be a match as not."""
        n1, n2, overlap = self.evidence.n1, self.evidence.n2, self.evidence.N11
        if not self.weighed:
            return None
        others = n1 * n2 - overlap if self.method == "classic" else (n1 - overlap + 1) * (n2 - overlap + 1)
        return math.log2(max(others, 1) / overlap)

    def candidates(self, record: Record) -> list[Candidate]:
        """The pairs that the run lists for a record's person: its link, then the likeliest."""
        side = self.sides.index(record.rows)
        own = self.evidence.pairs.filter(pl.col(ENDS[side]) == record.person)
        own = own.sort("linked", "probability", descending=True, maintain_order=True)
        return [
            Candidate(Record.standing_for(self.sides[1 - side], other), *figures)
            for other, *figures in own.select(ENDS[1 - side], "weight", "probability", "linked").iter_rows()
        ]

    def nearest(self, record: Record, top: int) -> list[Candidate]:
        """The people of the whole other register who weigh most with a record's person."""
        if not self.weighed:
            return []
        side = self.sides.index(record.rows)
        others, best = self.sides[1 - side], dict[Record, float]()
        found = (zip(*self.weigher.nearest(side, part, top), strict=True) for part in record.parts)
        for part, weight in sorted(chain(*found), key=lambda each: -each[1]):
            best.setdefault(Record(others, others.weighed.kept[part]).head, float(weight))
        return [Candidate(*each) for each in best.items()][:top]

    def partner(self, record: Record) -> float:
        """The chance that a record's person is on the other register, seen or not."""
        chances = self.evidence.left_partner, self.evidence.right_partner
        return float(chances[self.sides.index(record.rows)][record.person])

    def was_compared(self, left: Record, right: Record, is_taken: bool) -> bool | None:
        """For a pair that the run does not list. The second search left out the records that the first had
        settled, and the run does not keep which: so None if only it would catch a record that `is_taken`."""
        if not self.weighed:
            return True if self.method else None
        rules = self._diagnostics["rules"]
        first = [rule["keys"] for rule in rules if rule.get("pass", 1) == 1]
        try:
            if self._catches(left, right, first):
                return True
            every = [*(rule["keys"] for rule in rules), *self._own_rules()]
            if not self._catches(left, right, every):
                return False
        except InputError:  # the rules of a run by another version may name keys that this one lacks
            return None
        return None if is_taken else True

    def verdict(
        self,
        ends: Sequence[Record],
        own: Candidate,
        rivals: Sequence[Sequence[Candidate]],
        compared: bool | None,
    ) -> tuple[str, str]:
        """The reason as a word, and as what follows "they are linked" or "they are not linked".

        `ends` are the left and right record, and `rivals` the other candidates of each.
        """
        probability, weight = chance(own.probability), f"weight of {own.weight:.1f} bits"
        taken = " and ".join(
            f"{end} is linked to {others[0].record}"
            + (f" (probability {chance(others[0].probability)})" if self.weighed else "")
            for end, others in zip(ends, rivals, strict=True)
            if others and others[0].linked
        )
        besides = f"; {taken}" if taken else ""
        if cause := self._stored.details.get("cause"):
            return "unlinkable", f"the two registers cannot be linked to each other ({cause})"
        if self.method is None:
            return "no overlap", f"nobody was found on both {self.sides[0].name} and {self.sides[1].name}"
        if self.method == "exact":
            if own.linked:
                return "linked", "all their fields are equal"
            if all(term.level == "equal" for term in self.weigh(*ends).terms):
                return "rival", f"all their fields are equal, but a record has one link at most{besides}"
            return "unequal", f"the exact method needs every field to be present and equal{besides}"
        shared = max(sum(other.probability for other in others) for others in rivals)
        if own.linked:
            rest = f", and rivals hold {chance(min(shared, 1))}" if shared >= 0.01 else ""
            if own.probability < self._settings.threshold:
                rest += "; that is within the tolerance by which one of two equal candidates is linked"
            return "linked", f"their {weight} gives a probability of {probability}{rest}"
        is_enough = own.weight >= (self.even_weight or 0)
        if own.probability >= self._settings.threshold and not self._allows(*ends):
            return (
                "blocking",
                f"their probability is {probability}, but they meet no rule of linkage.blocking",
            )
        if taken and (is_enough or own.probability >= self._settings.threshold):
            return "rival", f"their {weight} might have been enough, but {taken}"
        if own.probability:
            rest = besides or (f"; rivals hold {chance(min(shared, 1))}" if shared >= 0.01 else "")
            return "threshold", (
                f"their {weight} gives a probability of {probability}, and a link needs "
                f"{self._settings.threshold:g}{rest}"
            )
        strength = "might have been enough" if is_enough else "is too low"
        if compared is False:
            return "not compared", (
                f"no blocking rule brought them together, so they were never compared; their {weight} "
                f"{strength}{besides}"
            )
        if is_enough:
            return (
                "dropped",
                f"the search did not keep the pair as plausible, though their {weight} {strength}",
            )
        return "weight", f"their {weight} is too low for the pair to be kept as plausible{besides}"

    def _own_rules(self) -> list[Sequence[str]]:
        """The study's rules, without those on fields that this pair lacks."""
        fields = self._stored.details["fields"]
        return [r for r in self._settings.blocking or () if all(field_of(key, fields) in fields for key in r)]

    def _allows(self, left: Record, right: Record) -> bool:
        rules = self._own_rules()
        return not rules or self._catches(left, right, rules)

    def _catches(self, left: Record, right: Record, rules: Sequence[Sequence[str]]) -> bool:
        return any(self.weigher.catches(*parts, rules) for parts in product(left.parts, right.parts))

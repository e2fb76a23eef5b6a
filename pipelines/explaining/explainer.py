"""`explain`: why two records of a run were or were not linked."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkage.clustering.persons import resolve_persons
from linkage.explaining.weigher import Weigher
from pipelines.explaining.entries import entries
from pipelines.explaining.explanation import Explanation, chance
from pipelines.explaining.pairs import Candidate, Pairs
from pipelines.explaining.records import Record, Rows, find_pair
from pipelines.results.folder import StoredRun, load_run
from pipelines.results.result import Result

_RIVALS = 5  # for each record
_DRIFT = 0.01  # bits between a stored weight and the model's, from which it is remarked on


def explain(run: str | os.PathLike[str] | Result, first: str | int, second: str | int) -> Explanation:
    """Why two records were or were not linked, as `popsize explain` says it.

    run: the folder of a run, or what `run_study` or `link_study` gave.
    first, second: any two ids, each alone or as `register:id`.

    Raises `InputError` for an unknown id, and if a register's file has moved or changed since the run.
    """
    explainer = Explainer(stored(run))
    return explainer.explain(*find_pair(explainer.registers, first, second))


def stored(run: str | os.PathLike[str] | Result) -> StoredRun:
    return run._run if isinstance(run, Result) else load_run(os.path.expanduser(run))


class Explainer:
    """A run, with what has been read and coded of its registers so far."""

    def __init__(self, run: StoredRun) -> None:
        self._run, self._settings = run, replace(run.study.linkage, variants=run.variants)
        self.registers = {name: Rows(run, name) for name in run.ids}
        self.pairs = [
            Pairs(pair, (self.registers[pair.names[0]], self.registers[pair.names[1]]), self._settings)
            for pair in run.pairs
        ]
        self._within: dict[Rows, Weigher] = {}

    def explain(self, first: Record, second: Record) -> Explanation:
        if first.rows is second.rows:
            return self._in_one_register(first, second)
        pairs = next(pairs for pairs in self.pairs if {first.rows, second.rows} == set(pairs.sides))
        records, step = (first, second), 1 if pairs.sides[0] is first.rows else -1
        left, right = records[::step]
        listed = next((c for c in pairs.candidates(left) if c.record == right.head), None)
        weighing = pairs.weigh(left, right, kept=listed.weight if listed else None)
        own = listed or Candidate(right.head, weighing.weight)
        rivals = [
            [candidate for candidate in pairs.candidates(record) if candidate.record != other.head]
            for record, other in (records, records[::-1])
        ]
        is_taken = any(rival.linked for others in rivals for rival in others)
        compared = True if listed else pairs.was_compared(left, right, is_taken)
        reason, why = pairs.verdict((left, right), own, rivals[::step], compared)
        same_person = own.linked if len(self.registers) == 2 else second.head in self.person_of(first)
        notes = [
            f"{record} is a repeat of {record.head}, which stands for the person."
            for record in records
            if record != record.head
        ]
        notes += [
            f"The rows of {record.head} were joined through a partner in another register. They were weighed "
            "apart, and the fields are of those that gave the weight."
            for record in records
            if len(record.parts) > 1
        ]
        if same_person != own.linked:
            notes.append(
                "They count as one person all the same, through their links to another register."
                if same_person
                else "They count as two people all the same: links to other registers contradict this one."
            )
        if pairs.weighed and weighing.share < 1:
            notes.append(
                "Each field is compared on the values that agree best among these people's rows. Not all "
                f"their rows agree so well, which takes {-math.log2(weighing.share):.1f} bits off their odds."
            )
        if not pairs.weighed:
            notes.append("No model decided this, so the fields have no weights.")
        elif abs(drift := own.weight - weighing.weight) > _DRIFT:
            notes.append(
                f"The run's weight differs by {drift:+.2f} bits from what its model gives now, which is in "
                "the remainder. The run was made by another version."
            )
        return Explanation(
            decision=f"{first} and {second} are {'' if own.linked else 'not '}linked: {why}.",
            reason=reason,
            linked=own.linked,
            probability=own.probability,
            weight=own.weight,
            weighed=pairs.weighed,
            even_weight=pairs.even_weight,
            compared=compared,
            same_person=same_person,
            records=[_with_rows(record) | {"partner": pairs.partner(record)} for record in records],
            fields=entries(weighing, own.weight, records, step),
            rivals=[r.shown() | {"for": n} for n, others in enumerate(rivals) for r in others[:_RIVALS]],
            notes=notes,
        )

    def person_of(self, record: Record) -> list[Record]:
        """The rows that stand for a record's person, in each register that the links put the person on."""
        number = self.numbers[record.rows][record.person]
        found = ((rows, np.flatnonzero(numbers == number)) for rows, numbers in self.numbers.items())
        return [Record.standing_for(rows, people[0]) for rows, people in found if len(people)]

    @cached_property
    def numbers(self) -> dict[Rows, NDArray[np.intp]]:
        """For the people of each register, a number that they keep across registers."""
        run = self._run
        sizes = {name: len(ids) for name, ids in run.ids.items()}
        persons = resolve_persons(sizes, {p.names: p.evidence.pairs for p in run.pairs}, ids=run.ids)
        return {
            rows: np.argsort(people, kind="stable")[-len(rows.kept) :]
            for rows, people in zip(self.registers.values(), persons.rows.T, strict=True)
        }

    def _in_one_register(self, first: Record, second: Record) -> Explanation:
        rows, joined = first.rows, first.person == second.person
        if rows not in self._within:
            single = replace(rows.register, people=None)
            self._within[rows] = Weigher(single, single, None, self._settings)
        probability = float(rows.probability[first.row] * rows.probability[second.row]) if joined else 0.0
        if joined:
            decision = (
                f"are joined as one person, with a probability of {chance(probability)}; {first.head} "
                "stands for the person"
            )
        else:
            decision = "are not joined: they count as two people"
        return Explanation(
            decision=f"{first} and {second} {decision}.",
            reason="joined" if joined else "not joined",
            linked=joined,
            probability=probability,
            compared=None,
            same_person=joined,
            records=[_with_rows(first), _with_rows(second)],
            fields=entries(self._within[rows].weigh(first.row, second.row), 0.0, (first, second)),
            notes=["A run keeps no weights for two rows of one register."],
        )


def rows_of(record: Record) -> list[dict[str, Any]]:
    """All the rows of a record's person in its register, each with the chance that it belongs there."""
    return [own.shown() | {"probability": float(own.rows.probability[own.row])} for own in record.same_person]


def _with_rows(record: Record) -> dict[str, Any]:
    return record.shown() | {"kept_id": record.rows.ids[record.head.row], "rows": rows_of(record)}

"""What the page asks for, as plain values. It changes nothing in the run."""

from __future__ import annotations

from typing import Any

from pipelines.errors import InputError
from pipelines.explaining.explainer import Explainer, rows_of
from pipelines.explaining.lists import listings
from pipelines.explaining.pairs import Pairs
from pipelines.explaining.records import Record, find, find_pair, storable
from pipelines.results.folder import StoredRun

PAGE = 50  # the items of a list that are sent at a time
_LISTED, _NEAREST = 10, 3  # a record's candidates from the run's pairs, and from the whole other register


class Views:
    """Making one reads every register, so that a file that has moved or changed is refused at once."""

    def __init__(self, run: StoredRun) -> None:
        self._explainer = Explainer(run)
        self._registers = list(self._explainer.registers.values())
        for rows in self._registers:
            _ = rows.values, rows.register
        self._lists = listings(self._explainer)

    def overview(self) -> dict[str, Any]:
        return {
            "registers": [
                {"name": r.name, "rows": len(r.ids), "people": len(r.kept)} for r in self._registers
            ],
            "lists": [
                {"key": key, "title": each.title, "meaning": each.meaning, "count": each.items.height}
                for key, each in self._lists.items()
            ],
        }

    def listing(self, key: object, start: object) -> dict[str, Any]:
        if not isinstance(key, str) or key not in self._lists:
            raise InputError(f"the lists are {', '.join(self._lists)}")
        items, shown = self._lists[key].items, []
        for number, row, other, other_row, probability in items.slice(_start(start), PAGE).iter_rows():
            ends = [(number, row)] + [(other, other_row)] * (other_row is not None)
            records = [Record(self._registers[n], row).shown() for n, row in ends]
            shown.append({"records": records, "probability": probability, "on": self._registers[other].name})
        return {"items": shown, "count": items.height}

    def search(self, query: object, start: object) -> dict[str, Any]:
        """The record with this id, and then those whose values hold every word."""
        text, skipped = storable(_text(query)).strip(), _start(start)
        try:
            named = find(self._explainer.registers, text)
        except InputError:
            named = []
        found, count = list(named), len(named)
        for rows in self._registers:
            others = rows.holding(text)
            for record in (record for record in named if record.rows is rows):
                others = others[others != record.row]
            found += [Record(rows, int(row)) for row in others[: skipped + PAGE]]
            count += len(others)
        return {"items": [{"records": [r.shown()]} for r in found[skipped:][:PAGE]], "count": count}

    def record(self, register: object, id: object) -> dict[str, Any]:
        """A record, its person's rows in every register, and its candidates in each other register."""
        record = self._named(register, id)
        return {
            "record": record.shown(),
            "rows": [row for head in self._explainer.person_of(record) for row in rows_of(head)],
            "others": [_candidates(p, record) for p in self._explainer.pairs if record.rows in p.sides],
        }

    def pair(self, register: object, id: object, other: object) -> dict[str, Any]:
        """`other` is as a user writes it. An id alone is taken from another register if one has it."""
        first = self._named(register, id)
        return self._explainer.explain(*find_pair(self._explainer.registers, first, _text(other))).to_dict()

    def _named(self, register: object, id: object) -> Record:
        rows = self._explainer.registers.get(_text(register))
        if rows is None or (row := rows.ids.index_of(storable(_text(id)))) is None:
            raise InputError(f"there is no id {id!r} in register {register!r}")
        return Record(rows, row)


def _candidates(pairs: Pairs, record: Record) -> dict[str, Any]:
    listed = pairs.candidates(record)
    known = {candidate.record for candidate in listed}
    nearest = [each for each in pairs.nearest(record, len(listed) + _NEAREST) if each.record not in known]
    return {
        "register": next(rows.name for rows in pairs.sides if rows is not record.rows),
        "partner": pairs.partner(record),
        "weighed": pairs.weighed,
        "candidates": [candidate.shown() for candidate in (*listed[:_LISTED], *nearest[:_NEAREST])],
    }


def _text(given: object) -> str:
    if not isinstance(given, str):
        raise InputError(f"expected text, not {given!r}")
    return given


def _start(given: object) -> int:
    if type(given) is not int or not 0 <= given < 1 << 31:
        raise InputError(f"a list starts at a whole number from 0, not {given!r}")
    return given

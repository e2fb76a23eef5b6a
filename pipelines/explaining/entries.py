"""An explanation's `fields`: an entry for each field of the study, then the joint adjustments."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain
from typing import Any

from linkage.cleaning.coordinates import in_degrees
from linkage.explaining.weigher import Term, Weighing
from pipelines.explaining.records import Record

_JOINT = {
    "gaps": "matches have this set of fields present more, or less, often than other pairs",
    "dependence": "these fields agree together among different people more, or less, often than by chance",
    "look-alikes": "relatives, housemates and namesakes agree in this way too",
    "remainder": "what the entries above leave of the weight",
}


def entries(
    weighing: Weighing, weight: float, records: Sequence[Record], step: int = 1
) -> list[dict[str, Any]]:
    """Entries that add up to `weight`. `step` is -1 if the records are the weighing's right and left."""
    ours, theirs = (record.rows.values.columns for record in records)
    made: list[dict[str, Any]] = []
    for field in (field for field in ours if field in theirs):
        terms = [term for term in weighing.terms if term.field == field]
        used = [
            _source(record, [term.rows[::step][side] for term in terms]).shown()
            for side, record in enumerate(records)
        ]
        parts = [_part(term, step) for term in terms if term.name != field]
        made.append(
            {
                "field": field,
                "level": _level(terms),
                "weight": sum((term.weight for term in terms), 0.0),
                "joint": False,
                "values": [row["values"][field] for row in used],
                "ids": [row["id"] for row in used],
                "cleaned": _cleaned(terms[0], records[0])[::step] if terms and not parts else None,
                "frequency": terms[0].frequency if terms and not parts else None,
                "parts": parts,
            }
        )
    explained = sum(entry["weight"] for entry in made) + sum(weighing.joint.values())
    joint = {name: bits for name, bits in weighing.joint.items() if abs(bits) > 1e-9}
    return made + [
        {"field": name, "level": "joint", "weight": bits, "joint": True, "meaning": _JOINT[name]}
        for name, bits in (joint | {"remainder": weight - explained}).items()
    ]


def _source(record: Record, holders: Sequence[Sequence[int]]) -> Record:
    """The person's row that holds most of the parts compared; of equals, the record's own."""
    held = list(chain(*holders))
    return Record(record.rows, max([record.row, *held], key=held.count))


def _cleaned(term: Term, record: Record) -> list[Any]:
    if record.rows.register.columns[term.field].kind == "coordinates":
        return [None if cell is None else in_degrees(cell) for cell in term.values]
    return list(term.values)


def _part(term: Term, step: int) -> dict[str, Any]:
    return {
        "part": term.name.rpartition(":")[2],
        "level": term.level,
        "weight": term.weight,
        "values": list(term.values[::step]),
        "frequency": term.frequency,
    }


def _level(terms: Sequence[Term]) -> str:
    """A field has no terms if it repeats another, whose gaps it then fills."""
    if len({term.level for term in terms}) > 1:
        return ", ".join(f"{term.name.rpartition(':')[2]} {term.level}" for term in terms)
    return terms[0].level if terms else "not used"

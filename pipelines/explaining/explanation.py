"""What `explain` gives, and how it is printed."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

_WIDTH = 100
_SAID = {True: "yes", False: "no", None: "not known"}
_LEAST_SHOWN = 0.005  # of a joint adjustment, in bits


@dataclass(frozen=True, kw_only=True, repr=False)
class Explanation:
    """Why two records were or were not linked. docs/explain.md describes the attributes."""

    decision: str
    reason: str
    linked: bool
    probability: float
    weight: float = 0.0
    weighed: bool = False
    even_weight: float | None = None
    compared: bool | None
    same_person: bool
    records: list[dict[str, Any]]
    fields: list[dict[str, Any]]
    rivals: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """What `popsize explain --json` prints."""
        return asdict(self)

    def __repr__(self) -> str:
        return f"<Explanation: {self.decision}>"

    def __str__(self) -> str:
        blocks = [_wrapped(self.decision), self._fields(), self._rows(), self._rivals()]
        return "\n\n".join(block for block in (*blocks, *map(_wrapped, self.notes)) if block)

    def _fields(self) -> str:
        lines = [["Field", *map(_label, self.records), "level", "weight"]]
        for entry in self.fields:
            if entry["joint"]:
                if abs(entry["weight"]) >= _LEAST_SHOWN:
                    lines.append([f"({entry['field']})", "", "", "", f"{entry['weight']:+.2f}"])
                continue
            parts = entry["parts"]
            level = "" if parts else _level(entry)
            values = [
                value if id == record["id"] else f"{value or '-'} (row {id})"
                for value, id, record in zip(entry["values"], entry["ids"], self.records, strict=True)
            ]
            lines.append([entry["field"], *values, level, "" if parts else f"{entry['weight']:+.2f}"])
            lines += [[f"  {p['part']}", *p["values"], _level(p), f"{p['weight']:+.2f}"] for p in parts]
        if not self.weighed:
            return _table([line[:-1] for line in lines if not line[0].startswith("(")], 4)
        lines.append(["Weight in bits", "", "", "", f"{self.weight:+.2f}"])
        if self.even_weight is not None:
            lines.append(["Even odds at about", "", "", "", f"{self.even_weight:+.2f}"])
        kept = chance(self.probability) if self.probability else "not kept"
        lines += [
            ["Probability", "", "", "", kept],
            ["Compared in the run", "", "", "", _SAID[self.compared]],
        ]
        return _table(lines, 4)

    def _rows(self) -> str:
        rows = [row for record in self.records if len(record["rows"]) > 1 for row in record["rows"]]
        lines = {_label(row): [_label(row), _values(row), chance(row["probability"])] for row in rows}
        return _table([["Rows of these people", "", "same person"], *lines.values()], 2) if rows else ""

    def _rivals(self) -> str:
        lines = [
            [
                _label(rival),
                _values(rival),
                _label(self.records[rival["for"]]),
                "linked" if rival["linked"] else "",
                f"{rival['weight']:+.2f}" if self.weighed else "",
                chance(rival["probability"]),
            ]
            for rival in self.rivals
        ]
        header = ["Rival", "", "for", "", "weight" if self.weighed else "", "probability"]
        return _table([header, *lines], 4) if lines else ""


def chance(probability: float) -> str:
    """A probability that is never rounded to certainty."""
    if probability in (0, 1):
        return f"{probability:.0f}"
    if not 0.0001 <= probability <= 0.9999:
        return "over 0.9999" if probability > 0.5 else "under 0.0001"
    return f"{probability:.{3 if 0.01 <= probability <= 0.99 else 4}f}"


def _label(record: dict[str, Any]) -> str:
    return f"{record['register']}:{record['id']}"


def _values(record: dict[str, Any]) -> str:
    return ", ".join(value or "-" for value in record["values"].values())


def _level(entry: dict[str, Any]) -> str:
    frequency = entry["frequency"]
    return f"{entry['level']} (1 in {1 / frequency:,.0f})" if frequency else entry["level"]


def _printable(text: str) -> str:
    """A register's text cannot break a line or steer the terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text)


def _wrapped(text: str) -> str:
    return textwrap.fill(_printable(text), _WIDTH, break_on_hyphens=False, break_long_words=False)


def _table(lines: Iterable[Sequence[Any]], texts: int) -> str:
    """The first so many columns flush left, and the others flush right."""
    cells = [["-" if cell is None else _printable(str(cell)) for cell in line] for line in lines]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < texts else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in cells
    )

"""The fields of two registers as parts that can be compared one by one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from linkage.comparing.names.full_names import split_full_names
from linkage.comparing.names.scripts import WITHOUT_VOWELS, consonants, latin
from linkage.errors import InputError
from linkage.kinds import KINDS
from linkage.register import Column, Register

_WORDED = [name for name, kind in KINDS.items() if kind.style in ("name", "text")]
_LEAST_IN_A_SCRIPT = 0.02
_REPEATED = 0.7  # the share of records in which two parts are equal, from which one repeats the other
_SAMPLE = 20_000


@dataclass(frozen=True)
class Part:
    """A field, or one part of a date or full name, in both registers. Its values may be null or repeat."""

    name: str
    field: str
    columns: Sequence[Column]

    @property
    def kind(self) -> str:
        return self.columns[0].kind


def shared_fields(left: Register, right: Register) -> list[str]:
    """The fields that both registers have, in alphabetical order."""
    names = sorted(set(left.columns) & set(right.columns))
    if not names:
        raise InputError(f"{left.name} and {right.name} have no field in common")
    for name in names:
        kinds = left.columns[name].kind, right.columns[name].kind
        if kinds[0] != kinds[1]:
            raise InputError(
                f"field {name!r} is a {kinds[0]} in {left.name} but a {kinds[1]} in {right.name}"
            )
    return names


def comparable_parts(registers: Sequence[Register]) -> tuple[list[Part], list[str]]:
    """The parts of the shared fields, in one script and none repeating another, and warnings on what was
    done."""
    parts = [
        part for field in shared_fields(registers[0], registers[-1]) for part in _split(field, registers)
    ]
    warnings = []
    if mixed := [part.field for part in parts if part.kind in _WORDED and _mixes_scripts(part)]:
        # Names share a vocabulary, so all of them change if one does.
        parts = [_romanised(part, parts) if part.kind in _WORDED else part for part in parts]
        warnings.append(
            f"{', '.join(dict.fromkeys(mixed))}: Latin and other scripts are mixed, so words were "
            "compared in a rough Latin spelling. Matches across scripts are easily missed: audit the links"
        )
    kept: list[Part] = []
    # A whole date is kept before single parts of one, and single names before a full name.
    for part in sorted(parts, key=lambda part: (part.name == part.field) != part.kind.endswith("_name")):
        if (same := next((n for n, other in enumerate(kept) if _repeats(part, other)), None)) is None:
            kept.append(part)
        else:
            warnings.append(
                f"{part.name} repeats {kept[same].name}, so it was used only to fill that one's gaps"
            )
            kept[same] = _filled(kept[same], part)
    return kept, warnings


def _split(field: str, registers: Sequence[Register]) -> list[Part]:
    columns = [register.columns[field] for register in registers]
    if columns[0].kind == "full_name":
        given, family = split_full_names(columns)
        return [Part(f"{field}:given", field, given), Part(f"{field}:family", field, family)]
    if columns[0].kind != "date":
        return [Part(field, field, columns)]
    return [
        Part(
            f"{field}:{kind}",
            field,
            [
                Column(kind, (column.values // unit % span).replace(0, None), column.codes)
                for column in columns
            ],
        )
        for kind, unit, span in (("day", 1, 100), ("month", 100, 100), ("year", 10_000, 100_000))
    ]


def _most(part: Part, pattern: str) -> float:
    """The larger of the registers' shares of records whose value has this pattern."""
    found = [np.append(c.values.str.contains(pattern).fill_null(False), False) for c in part.columns]
    return max(float(flags[c.codes].mean()) for flags, c in zip(found, part.columns, strict=True))


def _mixes_scripts(part: Part) -> bool:
    scripts = r"[\p{L}&&\P{Latin}]", r"^[A-Z0-9 ]*[A-Z][A-Z0-9 ]*$"
    return all(_most(part, pattern) > _LEAST_IN_A_SCRIPT for pattern in scripts)


def _romanised(part: Part, parts: Sequence[Part]) -> Part:
    """Names share a vocabulary, so all of them lose their vowels if the script of one has none."""
    alike = [own for own in parts if own is part or KINDS[own.kind].style == KINDS[part.kind].style == "name"]

    def written_in(pattern: str) -> bool:
        return any(_most(own, pattern) > _LEAST_IN_A_SCRIPT for own in alike)

    spelt = partial(consonants, hebrew=written_in(r"\p{Hebrew}")) if written_in(WITHOUT_VOWELS) else latin
    return replace(part, columns=[replace(column, values=spelt(column.values)) for column in part.columns])


def _repeats(part: Part, other: Part) -> bool:
    if part.kind != other.kind:
        return False
    for a, b in zip(part.columns, other.columns, strict=True):
        rows = np.flatnonzero((a.codes >= 0) & (b.codes >= 0))
        rows = rows[:: len(rows) // _SAMPLE + 1]
        ours, theirs = a.values.gather(a.codes[rows]), b.values.gather(b.codes[rows])
        # Two fields with few values can be equal most of the time by chance.
        if ours.n_unique() < 10 or not (ours == theirs).sum() > _REPEATED * (ours == theirs).count():
            return False
    return True


def _filled(part: Part, other: Part) -> Part:
    columns = []
    for a, b in zip(part.columns, other.columns, strict=True):
        gap = np.append(a.values.is_null().to_numpy(), True)[a.codes] & (b.codes >= 0)
        values = pl.concat([a.values.alias("value"), b.values.alias("value")])
        columns.append(Column(a.kind, values, np.where(gap, b.codes + len(a.values), a.codes)))
    return replace(part, columns=columns)

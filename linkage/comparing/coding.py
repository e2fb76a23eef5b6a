"""Two cleaned registers as integer codes into shared vocabularies, one column to a feature.

A feature is what is compared: a field, or one part of a date or of a full name. Code 0 is missing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Codes, Rows, distinct, side_by_side
from linkage.comparing.comparators.strings import Vocabulary, joint_values
from linkage.comparing.parts import comparable_parts
from linkage.comparing.placeholders import blank_heaped_dates, blank_heaped_names, blank_heaped_values
from linkage.errors import InputError
from linkage.kinds import KINDS, Kind
from linkage.register import Column, Register

MAX_FEATURES = 24


@dataclass(frozen=True)
class Feature:
    """One compared quantity. Code c stands for `values[c - 1]`; `unit` groups the parts of one date."""

    name: str
    kind: str
    field: str
    unit: str
    values: pl.Series
    event: bool = False

    @property
    def nature(self) -> Kind:
        return KINDS["event_date" if self.event else self.kind]


@dataclass(frozen=True)
class Coded:
    """Both registers as arrays of records by features, and notes on the coding with the share of records
    that each concerns. `vocabularies` keeps what is worked out about the values, by their series' id."""

    features: tuple[Feature, ...]
    left: Codes
    right: Codes
    notes: tuple[tuple[str, float], ...] = ()
    vocabularies: dict[int, Vocabulary] = field(default_factory=dict)


def joint_codes(columns: list[Column]) -> tuple[pl.Series, list[Codes]]:
    """One sorted vocabulary for several columns, and each column's records as codes into it."""
    values, pieces = joint_values([column.values for column in columns])
    # The appended 0 is what the code -1 indexes.
    codes = [
        np.append(own, np.int32(0)).take(column.codes) for own, column in zip(pieces, columns, strict=True)
    ]
    return values, codes


def code_registers(*registers: Register) -> Coded:
    """Code the fields that two registers share, with placeholder values made missing. With one register, the
    right side is empty."""
    parts, warnings = comparable_parts(registers)
    if len(parts) > MAX_FEATURES:
        raise InputError(
            f"at most {MAX_FEATURES} fields can be linked on (a date counts as three, a full name as two), "
            f"not {len(parts)}: keep those that identify a person best"
        )
    # The first name or address of a kind is the main one. Other fields keep no trace of the study's order.
    fields = list(registers[0].columns)
    parts.sort(
        key=lambda p: (list(KINDS).index(p.kind), fields.index(p.field) * KINDS[p.kind].rotates, p.name)
    )
    kinds = [part.kind for part in parts]
    # numpy gathers rows of 16 or 32 bytes three times as fast as others, so spare columns of ones fill them
    # up.
    width = len(parts) if len(parts) > 8 else 1 << (len(parts) - 1).bit_length()
    sides = [np.ones((len(register), width), dtype=np.int32) for register in registers]
    # Names share a vocabulary, as do places of one kind, so that a value in another column has the same code.
    groups: dict[str | int, list[int]] = {}
    for f, kind in enumerate(kinds):
        groups.setdefault(
            "name" if KINDS[kind].style == "name" else kind if KINDS[kind].rotates else f, []
        ).append(f)
    vocabularies = {}
    for group in groups.values():
        values, codes = joint_codes([column for f in group for column in parts[f].columns])
        for position, f in enumerate(group):
            vocabularies[f] = values
            for side, own in zip(sides, codes[len(sides) * position :], strict=False):
                side[:, f] = own
    features = []
    for f, part in enumerate(parts):
        unit = part.name
        if KINDS[part.kind].style == "date":
            earlier = sum(other.kind == part.kind and other.name == other.field for other in parts[:f])
            unit = part.field if part.name != part.field else f"date {earlier + 1}"
        event = any(part.field in register.events for register in registers)
        features.append(Feature(part.name, part.kind, part.field, unit, vocabularies[f], event))
    blanked = side_by_side(partial(_blank_placeholders, features), sides)
    notes = [
        (f"{register.name}: {count:,} {what}", count / len(register))
        for register, found in zip(registers, blanked, strict=True)
        for count, what in found
    ]
    left, right = [*sides, sides[0][:0].copy()][:2]
    return Coded(tuple(features), left, right, (*notes, *((warning, 1.0) for warning in warnings)))


def date_parts(features: tuple[Feature, ...] | list[Feature]) -> list[dict[str, int]]:
    """For each date, the positions of the parts it has, by kind."""
    dates: dict[str, dict[str, int]] = {}
    for f, feature in enumerate(features):
        if feature.nature.style == "date":
            dates.setdefault(feature.unit, {})[feature.kind] = f
    return list(dates.values())


def mix(columns: list[NDArray[np.integer]]) -> NDArray[np.uint64]:
    """A 64-bit hash of each row of these columns."""
    result = np.zeros(len(columns[0]), dtype=np.uint64)
    for start in range(0, len(result), 1 << 15):  # pieces that fit the processor's cache
        mixed = result[start : start + (1 << 15)]
        for column in columns:
            np.add(mixed, column[start : start + (1 << 15)], out=mixed, casting="unsafe", dtype=np.uint64)
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(29)
        mixed *= np.uint64(0xBF58476D1CE4E5B9)
    return result


def first_alike(columns: Sequence[NDArray[np.integer]]) -> Rows:
    """For each row, the first that is equal to it in all these columns."""
    firsts, numbers = distinct(mix(list(columns)))
    return firsts.astype(np.int32).take(numbers)


def _blank_placeholders(features: list[Feature], records: Codes) -> list[tuple[int, str]]:
    def but(*own: int) -> list[Codes]:
        return [records[:, f] for f in range(len(features)) if f not in own]

    notes = []
    for parts in date_parts(features):
        # Many people do die on one day.
        if "day" in parts and "month" in parts and not features[parts["day"]].event:
            year = records[:, parts["year"]] if "year" in parts else None
            day, month = records[:, parts["day"]], records[:, parts["month"]]
            count = blank_heaped_dates(day, month, year, but(*parts.values()))
            notes.append(
                (
                    count,
                    "dates fall on very common days, such as 1 January, and count as incomplete",
                )
            )
    kinds = [feature.kind for feature in features]
    if "given_name" in kinds and "family_name" in kinds:
        given, family = kinds.index("given_name"), kinds.index("family_name")
        count = blank_heaped_names(records[:, given], records[:, family], but(given, family))
        notes.append((count, "names look like a placeholder and count as missing"))
    for f, feature in enumerate(features):
        count = blank_heaped_values(records[:, f], feature.kind, but(f))
        notes.append((count, f"values of {feature.name} look like a placeholder and count as missing"))
    return [note for note in notes if note[0]]

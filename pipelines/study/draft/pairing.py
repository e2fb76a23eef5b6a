"""Which columns of different registers hold the same thing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product

import numpy as np
import polars as pl

from linkage.cleaning.fields import joined_point
from linkage.comparing.names.scripts import consonants, latin
from pipelines.study.draft.columns import NAMES, Column
from pipelines.study.draft.headers import say_the_same
from pipelines.study.draft.roles import with_role
from pipelines.study.spec import AXES, DATE_PARTS, Age, Place

_ONE_OF_A_KIND = ("sex", "birth_date", "full_name", "year")
_LEAST_ALIKE = 0.02


@dataclass(eq=False)
class Field:
    """By the index of each register that has it: its columns, and its place if that is not their one header.

    `left_out` is the reason for not linking on it. `remark` is what the user should check.
    """

    columns: dict[int, list[Column]]
    places: dict[int, Place] = field(default_factory=dict)
    alike: float = 1.0
    role: str = ""
    left_out: str = ""
    remark: str = ""

    def __post_init__(self) -> None:
        self.role = self.role or self.lead.role

    @property
    def all_columns(self) -> list[Column]:
        return [column for columns in self.columns.values() for column in columns]

    @property
    def lead(self) -> Column:
        """The column that says most about the field."""
        own = [columns[0] for index, columns in self.columns.items() if index not in self.places]
        return max(own or self.all_columns, key=lambda c: (c.named, c.role not in ("category", "text")))

    def place(self, index: int) -> Place:
        return self.places.get(index, self.columns[index][0].header)


def pair_columns(registers: Sequence[Sequence[Column]]) -> list[Field]:
    """Every column in one field, alone if no other register has its like."""
    fields = [*_full_name(registers), *_birth_date(registers), *_event_date(registers), *_point(registers)]
    taken = {column for each in fields for column in each.all_columns}
    groups: list[dict[int, Column]] = []
    least: list[float] = []
    shares = cache(_shares)
    for index, columns in enumerate(registers):
        free = [column for column in columns if column not in taken]
        offers = []
        for (g, group), column in product(enumerate(groups), free):
            alike, score = max(
                (_likeness(column, other, shares) for other in group.values()), key=lambda x: x[1]
            )
            offers.append((score, alike, g, column))
        for score, alike, g, column in sorted(offers, key=lambda offer: -offer[0]):
            if score >= _LEAST_ALIKE and index not in groups[g] and column in free:
                groups[g][index], least[g] = column, min(least[g], alike)
                free.remove(column)
        groups += [{index: column} for column in free]
        least += [1.0] * len(free)
    return fields + [
        Field({index: [column] for index, column in group.items()}, alike=alike)
        for group, alike in zip(groups, least, strict=True)
    ]


def _full_name(registers: Sequence[Sequence[Column]]) -> list[Field]:
    """One name, joined from its parts, if some register has it only in full."""
    parts = [[c for role in NAMES if (c := with_role(columns, role))] for columns in registers]
    split = [{"given_name", "family_name"} <= {c.role for c in own} for own in parts]
    full = [with_role(columns, "full_name") for columns in registers]
    if not any(split) or not any(whole and not apart for whole, apart in zip(full, split, strict=True)):
        return []
    columns = {i: [whole] if whole else parts[i] for i, whole in enumerate(full) if whole or split[i]}
    joined: dict[int, Place] = {i: tuple(c.header for c in parts[i]) for i in columns if not full[i]}
    return [Field(columns, joined, role="full_name")]


def _birth_date(registers: Sequence[Sequence[Column]]) -> list[Field]:
    """One date, joined from the parts that each register has, if some register has it whole."""
    if not any(with_role(columns, "birth_date") for columns in registers):
        return []
    found = Field({}, role="birth_date")
    for index, columns in enumerate(registers):
        parts = {part: column for part in DATE_PARTS if (column := with_role(columns, part))}
        if whole := with_role(columns, "birth_date"):
            found.columns[index] = [whole]
        elif "year" in parts:
            found.columns[index] = list(parts.values())
            found.places[index] = {part: column.header for part, column in parts.items()}
    if len(found.columns) == 1 and any(with_role(columns, "date") for columns in registers):
        return []  # it may be the other register's date, over fewer years
    return [found]


def _event_date(registers: Sequence[Sequence[Column]]) -> list[Field]:
    """One date, if some register has an event's year, month and day in columns of their own."""
    found = Field({}, role="event_date")
    for index, columns in enumerate(registers):
        parts = {part: column for part in DATE_PARTS if (column := with_role(columns, f"event_{part}"))}
        if whole := with_role(columns, "event_date"):
            found.columns[index] = [whole]
        elif "year" in parts:
            found.columns[index] = list(parts.values())
            found.places[index] = {part: column.header for part, column in parts.items()}
    return [found] if found.places else []


def _point(registers: Sequence[Sequence[Column]]) -> list[Field]:
    """Coordinates, in one column or two. Two that no header names go in the order of another register's."""
    found = Field({}, role="coordinates")
    model: list[Column] = []
    for index, columns in sorted(enumerate(registers), key=lambda r: not with_role(r[1], "latitude")):
        axes = [column for axis in AXES if (column := with_role(columns, axis))]
        fine = [c for c in columns if c.role == "number" and c.share(r"[.,]\d{4}") > 0.7]
        if not axes and len(fine) == 2:
            orders = [o for o in (fine, fine[::-1]) if all(map(Column.fits, o, AXES))]
            axes = min(orders, key=lambda order: _apart(order, model), default=[])
            if axes and not model:
                found.remark = "taken for coordinates by their values: check which is the latitude"
        if len(axes) == 2:
            found.columns[index], model = axes, model or axes
            found.places[index] = {axis: column.header for axis, column in zip(AXES, axes, strict=True)}
        elif whole := with_role(columns, "coordinates"):
            found.columns[index] = [whole]
    found.columns = dict(sorted(found.columns.items()))
    return [found] if len(found.columns) >= min(2, len(registers)) else []


def _apart(ours: Sequence[Column], theirs: Sequence[Column]) -> float:
    middles = ([np.nanmedian(column.decimals.to_numpy()) for column in own] for own in (ours, theirs))
    return float(sum(abs(a - b) for a, b in zip(*middles, strict=False)))


def _likeness(ours: Column, theirs: Column, shares: Callable[..., pl.DataFrame]) -> tuple[float, float]:
    """The overlap of the two distributions, from 0 to 1, and that with what headers and roles add to it."""
    if (ours.kind == "date") != (theirs.kind == "date") or ours.is_constant != theirs.is_constant:
        return 0.0, 0.0
    if ours.named and theirs.named and ours.kind != theirs.kind and "id" not in (ours.role, theirs.role):
        return 0.0, 0.0
    script = _script(ours, theirs) or _script(theirs, ours)
    both = shares(ours, script).join(shares(theirs, script), on="value")
    alike = float(np.minimum(both["share"], both["share_right"]).sum())
    score = alike + 0.5 * say_the_same(ours.header, theirs.header)
    if ours.role == theirs.role:
        is_named = ours.named and theirs.named and ours.role in (*NAMES, *DATE_PARTS)
        if is_named or ours.role in _ONE_OF_A_KIND:
            score += 1
        elif ours.role not in DATE_PARTS:  # small numbers are told apart by their frequencies alone
            score += 0.2 * alike
    return alike, score


def _script(ours: Column, theirs: Column) -> str:
    """The sort of script that our words are in, if theirs are in Latin and the linker can compare the two."""
    if ours.other_script and theirs.share(r"\p{Latin}") > 0.5:
        return ours.other_script if {ours.kind, theirs.kind} <= {"text", "full_name", *NAMES} else ""
    return ""


def _shares(column: Column, script: str) -> pl.DataFrame:
    """The share of each value; for words, of each word; for dates, of each month."""
    values = column.text
    if script:
        words = values.drop_nulls()
        words = latin(words) if script == "other" else consonants(words, hebrew=script == "Hebrew")
        values = words.str.split(" ").explode()
    elif column.kind in ("date", "sex", "postcode", "identifier"):
        values = column.values()
        values = values // 100 if values.dtype.is_integer() else values.str.strip_chars_start("0")
    elif column.kind != "category":
        values = values.str.split(" ").explode()
    return values.drop_nulls().cast(pl.String).alias("value").value_counts(normalize=True, name="share")


def comparable(each: Field, index: int) -> pl.Series:
    """Row for row, values that are equal in one person's records of any two registers, errors aside."""
    columns = each.columns[index]
    if each.role == "full_name":
        words = pl.concat_str([c.values("full_name") for c in columns], separator=" ", ignore_nulls=True)
        longer = words.str.split(" ").list.filter(pl.element().str.len_chars() > 1)
        return pl.select(longer.list.sort().list.join(" ").replace("", None)).to_series()
    if each.role == "coordinates":  # squares of about a kilometre
        point = Column(joined_point(columns[0].raw, columns[1].raw)) if columns[1:] else columns[0]
        cells = point.values("coordinates")
        return cells // 2**32 // 10 * 2**32 + cells % 2**32 // 10 if cells.dtype.is_integer() else cells
    if each.role in ("birth_date", "event_date") and each.places:
        dates = columns[0].values()
        return dates // 10_000 if columns[0].kind == "date" and dates.dtype.is_integer() else dates
    if isinstance(each.place(index), Age) or each.role in ("category", "text", "place", "age"):
        return columns[0].text
    values = columns[0].values(each.lead.kind)
    if values.dtype == pl.String:
        return values.str.strip_chars_start("0")
    years_only = any(c.kind == "date" and c.share(r"^[0-9]{4}$") > 0.5 for c in each.all_columns)
    return values // 10_000 if years_only else values

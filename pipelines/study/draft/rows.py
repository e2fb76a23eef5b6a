"""What a register's rows are: their id, the number of their person, and the list that each came from."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from pipelines.study.draft.columns import Column
from pipelines.study.draft.headers import names_a_number, names_a_source
from pipelines.study.draft.same_people import SamePeople
from pipelines.study.parse import MAX_REGISTERS
from pipelines.study.spec import DATE_PARTS

_OWN = ("given_name", "full_name", "birth_date")
_OTHER_PEOPLE = 0.02  # the share of rows under one number that may look like somebody else's
_OTHER_PEOPLE_IF_NAMED = 0.25


def likely_ids(columns: Sequence[Column]) -> list[Column]:
    """The columns that could be the id if they are unique, the likeliest first."""
    codes = [
        c for c in columns if c.role in ("id", "identifier", "category") and not (c.named and c.role != "id")
    ]
    likely = [c for c in codes if c.named or names_a_number(c.header) or len(c.raw) >= 20]
    return sorted(likely, key=lambda c: (not c.named, not names_a_number(c.header)))


def person_column(columns: Sequence[Column], spare: Sequence[Column]) -> Column | None:
    """The one of the `spare` columns whose repeated values hold one person's rows, and not a household's."""
    own = [column.text for column in columns if column.role in _OWN]
    # Parts of a date only tell together: a school class has one year of birth.
    if len(parts := [column.text for column in columns if column.role in DATE_PARTS]) > 1:
        own.append(pl.select(pl.concat_str(parts, separator="-")).to_series())
    for column in sorted(spare, key=lambda c: not c.named) if own else ():
        is_code = column.role == "id" or (
            column.kind not in ("date", *DATE_PARTS) and column.share("[0-9]") > 0.9
        )
        if not is_code or column.filled < 0.5:
            continue
        rows = pl.DataFrame({"number": column.raw, **{str(n): text for n, text in enumerate(own)}})
        equal = [pl.col(str(n)) == pl.col(str(n)).shift().over("number") for n in range(len(own))]
        agreeing = rows.drop_nulls("number").select(
            pl.any_horizontal(e.fill_null(False) for e in equal),
            pl.any_horizontal(e.is_not_null() for e in equal).alias("compared"),
        )
        same = agreeing.filter("compared").to_series()
        allowed = _OTHER_PEOPLE_IF_NAMED if column.role == "id" else _OTHER_PEOPLE
        if len(same) >= (1 if column.role == "id" else 10) and (~same).sum() <= allowed * len(same):
            return column
    return None


def source_column(columns: Sequence[Column]) -> Column | None:
    """The column that says which list a row is from: by its header, or as a person's rows differ in it."""
    few = [c for c in columns if 2 <= len(c.counts) <= MAX_REGISTERS and c.filled > 0.9 and c.role != "sex"]
    if named := [column for column in few if names_a_source(column.header)]:
        return named[0]
    same = SamePeople([column.text for column in columns if column not in few and not column.is_constant])
    found = [(same.agreement(column.text, column.text), column) for column in few]
    apart = [(a.share / a.chance, column) for a, column in found if a and a.pairs * a.chance > 8]
    ratio, column = min(apart, key=lambda each: each[0], default=(1.0, None))
    return column if ratio < 0.3 else None

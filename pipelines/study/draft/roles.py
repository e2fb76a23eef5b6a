"""The roles that show only among all of a register's columns: its names, its sex codes, its date of birth."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from linkage.cleaning.ages import read_ages
from pipelines.study.draft.columns import Column, predicts
from pipelines.study.draft.headers import describes_the_record

_SEVERAL_WORDS = r"\p{L}\S*[ ,.]+\p{L}|^[\p{Han}\p{Hangul}]{2,4}$"
_AS_SECOND = {"given_name": "middle_name", "family_name": "second_family_name"}


def judge_columns(sample: pl.DataFrame) -> list[Column]:
    columns = [Column.judged(raw) for raw in sample]
    useful = [c for c in columns if not c.is_constant and (c.named or not describes_the_record(c.header))]
    _name_by_words(useful)
    _settle_full_name(useful)
    if not with_role(useful, "full_name"):
        _name_by_habits(useful)
    _find_second_names(useful)
    _find_birth(useful)
    given = with_role(useful, "given_name")
    if given and not with_role(useful, "sex"):
        for column in useful:
            if has_two_codes(column) and predicts(given.text, column.text) > 0.5:
                column.role = "sex"
                break
    return columns


def with_role(columns: Sequence[Column], role: str) -> Column | None:
    """The column that has this role by its header, or else the fullest that has it."""
    return max((c for c in columns if c.role == role), key=lambda c: (c.named, c.filled), default=None)


def birth_years(columns: Sequence[Column]) -> pl.Series | None:
    """Row for row, the time of birth in years and their fractions."""
    born = with_role(columns, "birth_date") or with_role(columns, "year")
    if born is None or not (values := born.values()).dtype.is_integer():
        return None
    if born.role == "year":
        return values + 0.5
    year, month, day = (
        part.replace(0, None) for part in (values // 10_000, values // 100 % 100, values % 100)
    )
    return year + ((month - 1 + (day.fill_null(15) - 1) / 31) / 12).fill_null(0.5)


def has_two_codes(column: Column) -> bool:
    counts = column.counts
    return column.role == "category" and len(counts) > 1 and counts[:2].sum() > 0.95 * counts.sum()


def _find_birth(columns: Sequence[Column]) -> None:
    born, year = with_role(columns, "birth_date"), with_role(columns, "year")
    if born and year and year.named and not born.named:
        born = None
    for role, last in (("month", 12), ("day", 31)):  # twelve regions can look like months, but are less even
        rivals = sorted(
            (c for c in columns if c.role == role and not c.named), key=lambda c: c.unevenness(last)
        )
        for column in rivals[1:]:
            column.role = "category"
    for column in columns:
        if column.role == "birth_date" and column is not born:
            column.role = "date"
        is_unnamed_part = column.role in ("day", "month", "year") and not column.named
        if is_unnamed_part and (year is None or column is not with_role(columns, column.role)):
            column.role = "category"
    if (years := birth_years(columns)) is not None:
        for column in columns:
            if column.may_be_age and column.role != "age" and is_steady(years + read_ages(column.raw), years):
                column.role = "age"


def is_steady(combined: pl.Series, part: pl.Series) -> bool:
    """Whether a sum or difference varies far less than one of its parts, judged by the middle half."""
    spreads = [(s.quantile(0.75) or 0) - (s.quantile(0.25) or 0) for s in (combined, part)]
    return combined.count() >= 10 and spreads[0] < 0.35 * spreads[1]


def _name_by_words(columns: Sequence[Column]) -> None:
    for column in filter(_may_be_name, columns):
        given, family = column.share_with("given"), column.share_with("family")
        if _has_several_words(column) and min(given, family) > 0.02 + 0.05 * max(given, family):
            column.role = "full_name"
        elif given > max(0.04, 2 * family) and not _is_place(column, columns):
            column.role = "given_name"
        elif family > max(0.03, 2 * given):
            column.role = "family_name"


def _settle_full_name(columns: Sequence[Column]) -> None:
    """Beside Vorname, Name is the family name; and a Nombre of several words, alone, is the full name."""
    full, given, family = (with_role(columns, role) for role in ("full_name", "given_name", "family_name"))
    if full is None:
        lone = given if family is None else family if given is None else None
        if lone and lone.share(_SEVERAL_WORDS) > 0.85 and lone.variety > 0.2:
            lone.role = "full_name"
    elif given and family:
        if not _holds(full, given):
            full.role = "text"  # somebody else's
    elif part := given or family:
        if not _has_several_words(full) or (full.named and part.named and not _holds(full, part)):
            full.role = "family_name" if given else "given_name"
    elif full.share(_SEVERAL_WORDS) < 0.3:
        full.role = "given_name" if full.share_with("given") > 0.04 else "family_name"


def _name_by_habits(columns: Sequence[Column]) -> None:
    """For names in any language: given names go with sex, and are fewer than family names."""
    words = [column for column in columns if _may_be_name(column)]
    sexes = [c for c in columns if c.role == "sex"] or [c for c in columns if has_two_codes(c)]
    single = [c for c in words if c.share(_SEVERAL_WORDS) < 0.5 and c.filled > 0.5]
    single = [c for c in single if not _is_place(c, columns)]
    by_sex = [c for c in single if any(predicts(c.text, sex.text) > 0.5 for sex in sexes)]
    others = [c for c in single if c.role == "text" and c not in by_sex]
    others.sort(key=lambda c: (round(c.share(_SEVERAL_WORDS), 1), -c.filled))
    given, family = with_role(columns, "given_name"), with_role(columns, "family_name")
    several = [c for c in words if _has_several_words(c) and c.variety > 0.2]
    if several and not (given or family or by_sex):
        max(several, key=lambda c: len(c.counts)).role = "full_name"
        return
    pool = by_sex or (others[:1] if family else others[:2] * (len(others) > 1))
    if not given and (given := max(pool, key=lambda c: c.chance, default=None)):
        given.role = "given_name"
    if given and not family and (rest := [c for c in (*others, *by_sex) if c.role == "text"]):
        rest[0].role = "family_name"


def _find_second_names(columns: Sequence[Column]) -> None:
    """A further given or family name draws on the same words as the first."""
    for role, second in _AS_SECOND.items():
        sort = role.removesuffix("_name")
        own = [column for column in columns if column.role == role]
        if first := max(own, key=lambda c: (c.named, c.filled > 0.5, c.share_with(sort)), default=None):
            words = first.text.drop_nulls().implode()
            for column in columns:
                if column.role in (role, "text") and column is not first:
                    known = column.text.is_in(words).sum() > len(column.present) / 2
                    column.role = second if known or column.named else "text"


def _has_several_words(column: Column) -> bool:
    return column.share(_SEVERAL_WORDS) > 0.7


def _holds(full: Column, part: Column) -> bool:
    holds = pl.select(pl.lit(full.text).str.contains(pl.lit(part.text), literal=True)).to_series()
    return holds.sum() > holds.count() / 2


def _may_be_name(column: Column) -> bool:
    lettered = column.share(r"^[^0-9]*(?:\p{L}{2}|\p{Han}|\p{Hangul})[^0-9]*$") > 0.8
    return column.role in ("text", "category") and lettered and len(column.counts) >= 10


def _is_place(column: Column, columns: Sequence[Column]) -> bool:
    """Whether it all but settles a coarser column, as a district does its region."""
    places = [c for c in columns if c.role in ("category", "postcode", "text", "place") and c.filled > 0.7]
    coarser = [c for c in places if c.chance > column.chance and not has_two_codes(c)]
    return any(predicts(column.text, c.text) > 0.8 for c in coarser)

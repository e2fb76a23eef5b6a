"""Which of the paired columns to link on, and why not the others."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from itertools import combinations

import polars as pl

from linkage.cleaning.ages import read_ages
from linkage.comparing.coding import MAX_FEATURES
from linkage.kinds import KINDS
from pipelines.study.draft.columns import KIND_OF_ROLE, NAMES, Column, predicts
from pipelines.study.draft.headers import describes_the_record, say_the_same
from pipelines.study.draft.pairing import Field, comparable, pair_columns
from pipelines.study.draft.roles import birth_years, has_two_codes, is_steady, with_role
from pipelines.study.draft.same_people import SamePeople
from pipelines.study.spec import DATE_PARTS, Age

_ORDER = (*NAMES, "full_name", "sex", "birth_date", *DATE_PARTS, "age", "event_date", "coordinates")
_LEAST_KAPPA = 0.15
_ALIKE = 0.5
_COPIED = 0.7  # the least agreement of a date that is copied from documents
_NOMINAL_DAY = datetime.date(2000, 12, 31)


def choose_fields(registers: Sequence[Sequence[Column]]) -> list[Field]:
    """The fields that two registers or more have, or all of a single one's. The person's own come first."""
    paired = pair_columns(registers)
    fields = [each for each in paired if len(each.columns) >= min(2, len(registers))]
    for each in fields:
        each.left_out = _plain_reason(each, fields)
    evidence = _Evidence(fields, len(registers))
    for each in fields:
        each.left_out = each.left_out or _reason(each, evidence)
    _take_for_events(fields, evidence)
    _take_for_sex([each for each in fields if not each.left_out])
    fields = _with_ages(registers, paired, fields, evidence)
    fields = [each for each in fields if not (each.left_out and _is_serial(each))]
    fields.sort(key=lambda each: (*_ORDER, each.role).index(each.role))
    features = 0
    for each in (each for each in fields if not each.left_out):
        features += len(KINDS[kind_of(each)].parts) or 1
        if features > MAX_FEATURES:
            each.left_out = "there are too many fields"
    return fields


def kind_of(each: Field) -> str:
    if each.role == "birth_date" and not each.places and all(c.within(1, 2100) for c in each.all_columns):
        return "year"
    return each.role if each.role == "event_date" else KIND_OF_ROLE.get(each.role, each.role)


class _Evidence:
    """The records that are plainly one person, in each pair of registers or within the only one."""

    def __init__(self, fields: Sequence[Field], registers: int) -> None:
        self.values = {(f, i): comparable(f, i) for f in fields if not f.left_out for i in f.columns}
        self.pairs: dict[tuple[int, int], tuple[list[Field], SamePeople]] = {}
        for a, b in list(combinations(range(registers), 2)) or [(0, 0)]:
            used = [f for f in fields if not f.left_out and {a, b} <= set(f.columns) and not _is_serial(f)]
            ours, theirs = ([self.values[f, i] for f in used] for i in (a, b))
            self.pairs[a, b] = used, SamePeople(ours, None if a == b else theirs)

    def kappa(self, each: Field) -> float | None:
        """The field's best agreement in any pair of registers, in records matched on the other fields."""
        found = [
            same.agreement(
                self.values[each, a], self.values[each, b], used.index(each) if each in used else None
            )
            for (a, b), (used, same) in self.pairs.items()
            if {a, b} <= set(each.columns)
        ]
        return max((agreement.kappa for agreement in found if agreement), default=None)

    def is_near(self, each: Field) -> bool:
        """Whether it is a measure, such as height, that is close in one person's records."""
        numbers = {i: columns[0].values("number") for i, columns in each.columns.items()}
        for a, b in combinations(
            [i for i in numbers if numbers[i].dtype.is_float() and numbers[i].n_unique() > 10], 2
        ):
            ours, theirs = self.side_by_side(a, numbers[a], b, numbers[b])
            if is_steady(theirs - ours, ours):
                return True
        return False

    def side_by_side(self, a: int, ours: pl.Series, b: int, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
        rows = self.pairs[min(a, b), max(a, b)][1].pairs()[:: 1 if a < b else -1]
        return ours.gather(rows[0]), theirs.gather(rows[1])


def _is_serial(each: Field) -> bool:
    """Whether it may only number the records: its values are not spread thinly over their range."""
    for column in each.all_columns:
        numbers = column.text.str.extract(r"^\D*([0-9]{1,15})$").cast(pl.Int64).drop_nulls().unique().sort()
        is_id = column.role == "id"
        if is_id or (not column.named and len(numbers) > 0.9 * len(column.raw)):
            span = numbers[-1] - numbers[0] if len(numbers) else float("inf")
            if span < (100 if is_id else 3) * len(numbers):
                return True
    return False


def _plain_reason(each: Field, fields: Sequence[Field]) -> str:
    roles = {other.role for other in fields if set(other.columns) >= set(each.columns)}
    if all(column.is_constant for column in each.all_columns):
        return "nearly all records of a register have one value"
    if not each.lead.named and any(describes_the_record(column.header) for column in each.all_columns):
        return "it describes the record, not the person"
    if (each.role in ("age", *DATE_PARTS) and "birth_date" in roles) or (
        each.role == "age" and "year" in roles
    ):
        return "the date of birth says the same"
    if each.role == "full_name" and {"given_name", "family_name"} <= roles:
        return "the parts of the name say the same"
    if each.role == "category" and any(_settles(other, each) for other in fields if other.role == "postcode"):
        return "the postcode says the same"
    return ""


def _settles(finer: Field, coarser: Field) -> bool:
    return all(
        index in finer.columns and predicts(finer.columns[index][0].text, columns[0].text) > 0.8
        for index, columns in coarser.columns.items()
    )


def _take_for_events(fields: Sequence[Field], evidence: _Evidence) -> None:
    """A date beside that of birth, or one that is remembered: it often lacks its day, or differs."""
    has_birth = any(each.role in ("birth_date", "year") for each in fields)
    for each in (each for each in fields if each.role == "date" and not each.left_out):
        dates = [values for column in each.all_columns if (values := column.values()).dtype.is_integer()]
        is_vague = any((values % 100 == 0).sum() > 0.1 * values.count() for values in dates)
        if has_birth or is_vague or (evidence.kappa(each) or 1) < _COPIED:
            each.role = "event_date"
            each.remark = (
                "" if has_birth else 'taken for that of an event: if it is of birth, make it a "date"'
            )


def _take_for_sex(fields: Sequence[Field]) -> None:
    """Without given names to test it by, the most even field of two codes."""
    if not any(each.role in ("sex", "given_name") for each in fields):
        coded = [f for f in fields if all(has_two_codes(c) and c.within(0, 2) for c in f.all_columns)]
        if sex := min(coded, key=lambda each: each.lead.chance, default=None):
            sex.role, sex.remark = "sex", 'taken for sex by its two codes: if it is not, make it a "category"'


def _reason(each: Field, evidence: _Evidence) -> str:
    if each.role in ("full_name", "sex", *NAMES) or (each.lead.named and each.role in _ORDER):
        return ""
    kappa = evidence.kappa(each)
    if (
        kappa is not None
        and kappa < _ALIKE
        and each.role in ("category", "number")
        and evidence.is_near(each)
    ):
        each.role = "number"
        return ""
    if kappa is not None:
        return "" if kappa > _LEAST_KAPPA else "it differs between one person's records"
    if _is_serial(each):
        return "it numbers the records"
    has_birth = any(other.role in ("birth_date", "year") for other, _ in evidence.values)
    if (
        each.role == "number"
        or (each.role == "coordinates" and each.remark)
        or (each.role == "date" and has_birth)
    ):
        return "too few records match plainly to show that it describes the person"
    first, *others = each.all_columns
    is_clear = each.lead.named or all(say_the_same(first.header, other.header) for other in others)
    if each.alike > (_ALIKE if each.role in ("category", "text", "date") and not is_clear else 0.02):
        return ""
    return "the registers have too few of its values in common"


def _with_ages(
    registers: Sequence[Sequence[Column]], paired: Sequence[Field], fields: list[Field], evidence: _Evidence
) -> list[Field]:
    """The fields with ages in the place of a date of birth, or set against each other."""
    born = next((each for role in ("birth_date", "year") for each in paired if each.role == role), None)
    if born is None:
        for each in fields:
            if len(registers) > 1 and all(column.may_be_age for column in each.all_columns):
                _align_ages(each, evidence)
        return fields
    known = next(iter(born.columns))
    years = birth_years(registers[known])
    for index, columns in enumerate(registers):
        if index in born.columns or years is None:
            continue
        for column in sorted((c for c in columns if c.may_be_age), key=lambda c: not c.named):
            if place := _age_place(column, index, columns, years, known, evidence):
                born.columns[index], born.places[index] = [column], place
                if isinstance(place.on, datetime.date):
                    born.remark = "`on` is judged from the ages and the dates of birth: put in the true day"
                fields = [each for each in fields if column not in each.all_columns or each is born]
                break
    return fields + [born] * (born not in fields and len(born.columns) > 1)


def _age_place(
    column: Column, index: int, own: Sequence[Column], years: pl.Series, known: int, evidence: _Evidence
) -> Age | None:
    all_ages = read_ages(column.raw)
    births, ages = evidence.side_by_side(known, years, index, all_ages)
    dated = with_role(own, "date") or with_role(own, "event_date")
    if dated and (days := dated.values()).dtype.is_integer():
        on = evidence.side_by_side(known, years, index, days // 10_000 + 0.5)[1]
        if (gaps := (births + ages - on).abs()).count() >= 10 and _middle(gaps) < 1:
            return Age(column.header, dated.header)
    if is_steady(births + ages, births):
        return Age(column.header, _day(_middle(births + ages)))
    if column.named and years.count() and all_ages.count():
        return Age(column.header, _day(_middle(years) + _middle(all_ages)))
    return None


def _align_ages(each: Field, evidence: _Evidence) -> None:
    """Ages of one time are numbers. Those of different times are years of birth, counted from any day."""
    ages = {index: read_ages(columns[0].raw) for index, columns in each.columns.items()}
    first, *others = ages
    later = {first: 0}
    for index in others:
        ours, theirs = evidence.side_by_side(first, ages[first], index, ages[index])
        if not is_steady(theirs - ours, ours):
            return
        later[index] = round(_middle(theirs - ours))
    if any(later.values()):
        each.role, each.left_out = "year", ""
        each.remark = "the ages differ by the years between the days in `on`: put in the true days"
        for index, years in later.items():
            day = _NOMINAL_DAY.replace(year=_NOMINAL_DAY.year + years)
            each.places[index] = Age(each.columns[index][0].header, day)


def _middle(numbers: pl.Series) -> float:
    return float(numbers.drop_nulls().sort()[numbers.count() // 2])


def _day(time: float) -> datetime.date:
    """The first of the nearest month."""
    year, month = divmod(round(time * 12), 12)
    return datetime.date(year, month + 1, 1)

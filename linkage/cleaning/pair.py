"""What can be settled or noticed only with two cleaned registers side by side."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning.columns import flags, recode, tally
from linkage.cleaning.coordinates import whole_degrees
from linkage.cleaning.years import GuessedCentury, last_of_century, within_century
from linkage.errors import InputError
from linkage.kinds import KINDS
from linkage.register import Column, Register

_SEX_CODES = 'sex_codes = { 1 = "M", 2 = "F" }'
_SAMPLE = 200_000
_CUT = ("postcode", "given_name", "family_name")
_MANY_LONGER = 0.2  # the share of values longer than nearly all of another register's


def align_pair(left: Register, right: Register) -> tuple[Register, Register]:
    """The registers with two-digit years in the same century and with leading zeros that one had lost.

    Records and ids stay as they are, and aligning again changes nothing.
    """
    ours, theirs = dict(left.columns), dict(right.columns)
    for field in _shared(left, right):
        a, b = ours[field], theirs[field]
        if a.kind in ("year", "date"):
            ours[field], theirs[field] = _same_century(a, b)
        elif a.kind in ("postcode", "identifier"):
            ours[field], theirs[field] = _same_zeros(a, b)
    return replace(left, columns=ours), replace(right, columns=theirs)


def cut_alike(left: Register, right: Register) -> tuple[Register, Register]:
    """The registers with names and postcodes cut to the part that both have."""
    ours, theirs = dict(left.columns), dict(right.columns)
    for field in _shared(left, right):
        a, b = ours[field], theirs[field]
        if a.kind in _CUT:
            ours[field], theirs[field] = _cut_like(a, b), _cut_like(b, a)
    return replace(left, columns=ours), replace(right, columns=theirs)


def check_pair(left: Register, right: Register) -> list[str]:
    """Warnings about fields whose values hardly overlap. Sex codes that cannot be matched are an error."""
    warnings = []
    for field in _shared(left, right):
        a, b = left.columns[field], right.columns[field]
        if not len(a.values) or not len(b.values):
            continue
        if a.kind == "sex":
            _check_sex_codes(field, left, right)
            _check_sex_against_names(field, left, right)
        if KINDS[a.kind].style in ("name", "text") and {_is_latin(a), _is_latin(b)} == {True, False}:
            continue  # the linker compares them in one spelling, and says so
        share = _overlap(a, b)
        if share is not None and (coarse := _coarser(a, b)):
            share = _overlap(*coarse)
        if share is not None:
            warnings.append(
                f"field {field!r}: the values in {left.name} and {right.name} hardly overlap ({share:.0%} of "
                "records have a value that the other register has too); check that both columns hold the "
                "same thing, written in the same way"
            )
    return warnings


def _shared(left: Register, right: Register) -> list[str]:
    return [f for f, c in left.columns.items() if f in right.columns and right.columns[f].kind == c.kind]


def _counts(column: Column) -> NDArray[np.int64]:
    return tally(column.codes, len(column.values))


def _is_latin(column: Column) -> bool | None:
    """Whether Latin letters are commoner than others. None if most records have no letter at all."""
    counts = _counts(column)
    latin, other = (counts @ flags(column.values.str.contains(p)) for p in ("[A-Z]", r"[\p{L}&&\P{Latin}]"))
    return bool(latin > other) if latin + other > counts.sum() / 2 else None


def _same_century(a: Column, b: Column) -> tuple[Column, Column]:
    """Both columns within the same hundred years if a century is in doubt: 15 agrees with 1915 and 2015."""
    unit = 10_000 if a.kind == "date" else 1
    ours, theirs = (np.bincount(c.values.to_numpy() // unit, _counts(c), minlength=3000) for c in (a, b))
    ours[0] = theirs[0] = 0
    doubtful = [isinstance(a, GuessedCentury), isinstance(b, GuessedCentury)]
    if not any(doubtful):
        doubtful = [_is_displaced(ours, theirs), _is_displaced(theirs, ours)]
    per_year = ours + theirs if all(doubtful) else theirs if doubtful[0] else ours
    if not any(doubtful) or not per_year.any():
        return a, b
    latest = last_of_century(np.arange(len(per_year)), per_year.astype(np.int64))

    def moved(column: Column) -> Column:
        year, rest = np.divmod(column.values.to_numpy(), unit)
        values = np.where(year > 0, within_century(year, latest), 0) * unit + rest
        return recode(column.kind, pl.Series(values, dtype=pl.Int32), column.codes)

    return moved(a), moved(b)


def _is_displaced(ours: NDArray[np.number], theirs: NDArray[np.number]) -> bool:
    """Whether our records per year show that some program has made 2025 of the 25 that meant 1925."""
    late = (ours[100:] > 0) & (theirs[100:] == 0) & (ours[:-100] == 0) & (theirs[:-100] > 0)
    return bool(late.sum() >= 3)


def _same_zeros(a: Column, b: Column) -> tuple[Column, Column]:
    """Numeric codes with the zeros put back that one column has and the other lacks altogether."""
    padded = [column.values.filter(column.values.str.starts_with("0")) for column in (a, b)]
    padded = [values.filter(values.str.contains(r"^[0-9]+$")) for values in padded]
    if bool(len(padded[0])) == bool(len(padded[1])):
        return a, b
    widths = pl.concat(padded).str.len_bytes()
    width = int(widths.mode().sort()[-1])

    def changed(column: Column, restore: bool) -> Column:
        values = column.values
        other = values.str.zfill(width) if restore else values.str.strip_chars_start("0")
        return recode(column.kind, other.zip_with(values.str.contains(r"^[0-9]+$"), values), column.codes)

    if (widths == width).sum() < 0.9 * len(widths):  # codes of several lengths: compare both without zeros
        return changed(a, False), changed(b, False)
    return changed(a, True), changed(b, True)


def _cut_like(column: Column, other: Column) -> Column:
    """The values cut to their first part, if that is all the other column has: an initial, 20500 for
    20500-0003, or SW1A and N1 for SW1A 2AA and N1 9GU."""
    counts, theirs = _counts(column), _counts(other)
    if min(counts.sum(), theirs.sum()) < 20:
        return column
    lengths, others = (own.values.str.len_chars().to_numpy().astype(np.intp) for own in (column, other))
    width = int(np.searchsorted(np.cumsum(np.bincount(others, theirs)), 0.9 * theirs.sum()))
    if counts @ (lengths > width) < _MANY_LONGER * counts.sum():
        return column
    excess = round(np.average(lengths, weights=counts) - np.average(others, weights=theirs))

    def equal_pairs(values: pl.Series) -> float:
        held = values.replace_strict(other.values, pl.Series(theirs), default=0, return_dtype=pl.Int64)
        return float(counts @ held.to_numpy())

    # Once cut, the values should agree with the other's about as often as those do with each other.
    usual = counts.sum() * (theirs @ (theirs - 1.0)) / (theirs.sum() - 1)
    cut = max((column.values.str.head(size) for size in (width, -max(excess, 1))), key=equal_pairs)
    if equal_pairs(cut) < max(usual / 2, 1.2 * equal_pairs(column.values) + 10):
        return column
    return recode(column.kind, cut.replace("", None), column.codes)


def _coarser(a: Column, b: Column) -> list[Column]:
    """What the linker can still compare: years, if a register has no more, a name's longest word, the
    region of coordinates, the first two digits of a number, and values that are cut."""
    if a.kind in _CUT:
        return [_cut_like(a, b), _cut_like(b, a)]
    if a.kind == "number":
        return [recode(c.kind, c.values.round_sig_figs(2), c.codes) for c in (a, b)]
    if a.kind == "coordinates":
        return [recode(c.kind, whole_degrees(c.values), c.codes) for c in (a, b)]
    if a.kind == "date" and any(
        _counts(c) @ (c.values.to_numpy() % 100 > 0) < len(c.codes) / 2 for c in (a, b)
    ):
        return [recode(c.kind, c.values // 10_000, c.codes) for c in (a, b)]
    if a.kind != "full_name":
        return []
    longest = pl.element().sort_by(pl.element().str.len_chars(), pl.element()).last()
    return [recode(c.kind, c.values.str.split(" ").list.eval(longest).list.first(), c.codes) for c in (a, b)]


def _overlap(a: Column, b: Column) -> float | None:
    """The share of records whose value is in the other column too, if it is too low to be chance."""
    if min(len(a.codes), len(b.codes)) < 30:
        return None
    shares = []
    for ours, theirs in ((a, b), (b, a)):
        counts = _counts(ours)
        step = max(1, len(counts) // 20_000)
        values, counts = ours.values.gather_every(step), counts[::step]
        if counts.sum() == 0:
            return None
        found = theirs.values.filter(theirs.values.is_in(values.implode()))
        shares.append(counts[flags(values.is_in(found.implode()))].sum() / counts.sum())
        # Values that are nearly unique overlap only as much as the registers do.
        limit = 0.25 if len(values) < 0.2 * counts.sum() else 0.01
        if shares[-1] >= limit:
            return None
    return float(max(shares))


def _main_values(column: Column) -> set[str]:
    counts = _counts(column)
    return set(column.values.filter(counts > 0.1 * counts.sum()))


def _check_sex_codes(field: str, left: Register, right: Register) -> None:
    a, b = left.columns[field], right.columns[field]
    ours, theirs = _main_values(a), _main_values(b)
    if ours <= set(b.values) or theirs <= set(a.values) or ours | theirs <= {"M", "F"}:
        return
    coded = [r.name for r, values in ((left, ours), (right, theirs)) if not values <= {"M", "F"}]
    raise InputError(
        f"field {field!r}: {left.name} codes sex as {_listed(ours)} and {right.name} as {_listed(theirs)}; "
        f"say what the codes mean in {' and '.join(coded)}, as in {_SEX_CODES}"
    )


def _listed(values: set[str]) -> str:
    return "/".join(value[:20] for value in sorted(values))


def _check_sex_against_names(field: str, left: Register, right: Register) -> None:
    """Refuse codes that are the same in both registers but mean the opposite, as given names reveal."""
    given = next((f for f in _shared(left, right) if left.columns[f].kind == "given_name"), None)
    if given is None:
        return
    both = _usual_sex(left, given, field).join(_usual_sex(right, given, field), on="name")
    opposite = (both["sex"] != both["sex_right"]).sum()
    if len(both) >= 20 and opposite > 0.85 * len(both):
        raise InputError(
            f"field {field!r}: {left.name} and {right.name} code sex in opposite ways ({opposite:,} of "
            f"{len(both):,} given names have one code in the first and another in the second); say what the "
            f"codes mean in each register, as in {_SEX_CODES}"
        )


def _usual_sex(register: Register, given: str, field: str) -> pl.DataFrame:
    names, sexes = register.columns[given], register.columns[field]
    step = max(1, len(register) // _SAMPLE)
    records = pl.DataFrame({"name": names.codes[::step], "sex": sexes.codes[::step]})
    cells = records.filter(pl.col("name") >= 0, pl.col("sex") >= 0).group_by("name", "sex").len()
    usual = cells.filter(pl.col("len") > 0.8 * pl.col("len").sum().over("name"))
    return pl.DataFrame(
        {"name": names.values.gather(usual["name"]), "sex": sexes.values.gather(usual["sex"])}
    )

"""Dates in any common spelling, as yyyymmdd with 0 for an unknown part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.cleaning.columns import Cleaned, Distinct, flags, without
from linkage.cleaning.date_order import ORDERS, Parts, choose_order
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.months import month_numbers
from linkage.cleaning.text import fold, plain, where
from linkage.cleaning.years import full_years
from linkage.errors import InputError

_TIME = (
    r"(?:T|[\s:,_]+)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)?\s*(?:[AP]\.?M\.?)?"
    r"\s*(?:Z|UTC|GMT|[A-Z]{1,3}[SD]?T)?(?:[+-][0-9]{2}:?(?:[0-9]{2})?)?(\s|$)"
)
_UNKNOWN_PART = r"\?+|\*+|X{2,}|\b(?:UNK?|UK|NK|NA|U{2,})\b|^UNK?"
_NUMBERS = r"^[^0-9]*([0-9]+)(?:[^0-9]+([0-9]+))?(?:[^0-9]+([0-9]+))?[^0-9]*$"
_PART = r"[0-9A-Z|]"
_SEPARATED = rf"^(?:(?:{_PART}{{1,2}}[/.-]){{2}}{_PART}{{4}}|{_PART}{{4}}(?:[/.-]{_PART}{{1,2}}){{2}})$"
_SMUDGED = r"[0-9][A-Z|]|[A-Z|][0-9]"

# What databases and spreadsheets show for an empty date.
_EMPTY_DATES = (18991230, 18991231, 19000100, 17530101, 15821014)
_LAST_SERIAL = 73_050  # 31 December 2099

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class _Tokens:
    """Up to three numbers in each value (-1: absent), their digits, and the month that it names (0: none)."""

    numbers: NDArray[np.int64]
    digits: NDArray[np.int64]
    month: NDArray[np.int64]
    negative: Mask
    vague: Mask  # a part was written as ?? or XX, and is now 0

    @property
    def count(self) -> NDArray[np.int64]:
        return (self.digits > 0).sum(axis=1)


def clean_date(raw: Distinct, date_order: str | None, latest_year: int | None = None) -> Cleaned:
    if date_order is not None and (not isinstance(date_order, str) or date_order not in ORDERS):
        raise InputError(f'date_order must be "dmy", "mdy" or "ymd", not {date_order!r}')
    tokens = _tokenise(raw.text)
    parts = np.full((len(raw.text), 3), -1, dtype=np.int64)
    shares = raw.counts * (tokens.count > 0) / max(1, raw.counts[tokens.count > 0].sum())
    notes = [
        _read_separated(tokens, shares, date_order, parts),
        _read_named(tokens, shares, date_order, parts),
        _read_digits(tokens, shares, date_order, parts),
    ]

    notes.append(_put_back(parts))
    year, month, day = parts.T
    zeros_or_nines = flags(raw.text.str.contains(r"^[^1-8\p{L}]*$")) & np.isin(month, (-1, 0, 99))
    empty = zeros_or_nines & (np.isin(year, (-1, 9999)) | (np.isin(year, (0, 99)) & (month >= 0)))
    empty |= (year == 9999) | np.isin(year * 10_000 + month * 100 + day, _EMPTY_DATES)
    in_full = ((tokens.digits == 4).any(axis=1) & (tokens.count > 1)) | (tokens.digits[:, 0] == 8)
    empty |= in_full & (year == 1) & (month == 1) & (day == 1)
    no_year = empty | (in_full & (year < 100)) | (tokens.vague & (year == 0))
    year, guessed = full_years(np.where(no_year, -1, year), raw.counts, latest_year)
    month = np.where((month >= 1) & (month <= 12), month, 0)
    day = np.where((day >= 1) & (day <= 31), day, 0)
    values = np.where(empty, 0, year * 10_000 + month * 100 + day)

    unreadable = (values == 0) & ~empty
    unreadable[unreadable] = ~is_placeholder(fold(raw.text.filter(unreadable)))
    partial = raw.counts[(values > 0) & ((year == 0) | (month == 0) | (day == 0))].sum()
    notes += ["two-digit years" if guessed else "", f"{partial:,} partial" if partial else ""]
    note = ", ".join(dict.fromkeys(filter(None, notes)))
    return Cleaned(without(pl.Series(values, dtype=pl.Int32), values == 0), unreadable, note, "", guessed)


def _put_back(parts: Parts) -> str:
    """Exchange day and month where only that makes a date, unless slips in the month explain those as well:
    they come with a day above 12 more often than not."""
    _, month, day = parts.T
    impossible = (month > 12) & (month <= 31) & (day > 0) & (day <= 31)
    exchanged = impossible & (day <= 12)
    if exchanged.sum() <= 2 * (impossible & ~exchanged).sum():
        return ""
    parts[exchanged] = parts[exchanged][:, [0, 2, 1]]
    return "some with day and month exchanged"


def _as_digits(text: pl.Series) -> pl.Series:
    """O7 as 07 and 1l as 11, as a scanner or typist meant them. A part with another stray mark is unknown."""
    part = pl.element()
    digits = part.str.replace_many(["O", "I", "L", "|"], ["0", "1", "1", "1"])
    unknown = part.str.replace_all(".", "0")
    mended = pl.when(digits.str.contains(r"^[0-9]+$")).then(digits).otherwise(unknown)
    parts = text.str.extract_all(r"[^/.-]+")
    return parts.list.eval(pl.when(part.str.contains("[0-9]")).then(mended).otherwise(part)).list.join("/")


def _tokenise(text: pl.Series) -> _Tokens:
    text = plain(text)
    if (smudged := flags(text.str.contains(_SMUDGED) & text.str.contains(_SEPARATED))).any():
        text = text.clone().scatter(np.flatnonzero(smudged), _as_digits(text.filter(smudged)))
    vague = flags(text.str.contains(_UNKNOWN_PART))
    text = where(text, r"[^0-9/-].*[0-9]|[0-9].*[^0-9/-]|[0-9]{12}", _date_only)
    groups = text.str.extract_groups(_NUMBERS).struct.unnest()
    numbers = groups.select(pl.all().cast(pl.Int64, strict=False).fill_null(-1)).to_numpy()
    digits = groups.select(pl.all().str.len_bytes().cast(pl.Int64).fill_null(0)).to_numpy()
    month = np.zeros(len(text), dtype=np.int64)
    worded = flags(text.str.contains(r"\p{L}"))
    if worded.any():
        number = pl.element().replace_strict(month_numbers(), default=None, return_dtype=pl.Int64)
        words = text.filter(worded).str.extract_all(r"\p{L}+")
        month[worded] = words.list.eval(number).list.drop_nulls().list.last().fill_null(0).to_numpy()
    # Letters beside a lone number make it a code or an age, unless it is a year ("c. 1965").
    code = worded & (month == 0) & (digits[:, 1] == 0) & (digits[:, 0] != 4)
    digits = np.where(code[:, None], 0, digits)
    return _Tokens(numbers, digits, month, flags(text.str.contains(r"^-[0-9]+$")), vague)


def _date_only(text: pl.Series) -> pl.Series:
    return (
        text.str.replace(_TIME, "${1}")
        .str.replace(r"^(-?[0-9]+)[.,]0$|^([0-9]{5})[.,][0-9]+$|^([0-9]{4})[.,][0-9]{3,}$", "${1}${2}${3}")
        .str.replace(r"^([0-9]{8})T?(?:[0-9]{4}|[0-9]{6})Z?$", "${1}")
        .str.replace_all(_UNKNOWN_PART, "00")
    )


def _read_separated(tokens: _Tokens, shares: NDArray[np.float64], given: str | None, parts: Parts) -> str:
    """1965-01-13, 13/01/1965, 1/13/65, 1965-01 and 01/1965."""
    numbers, digits = tokens.numbers, tokens.digits
    count = np.where(tokens.month == 0, tokens.count, 0)
    short = digits <= 2
    iso = (count >= 2) & (digits[:, 0] == 4) & short[:, 1] & short[:, 2]
    parts[iso] = numbers[iso]
    month_year = (count == 2) & short[:, 0] & (digits[:, 1] == 4)
    parts[month_year] = numbers[month_year][:, [1, 0, 2]]

    rows = (count == 3) & short[:, 0] & short[:, 1] & (digits[:, 2] <= 4)
    if not rows.any():
        return ""
    found = numbers[rows]
    readings = {"dmy": found[:, [2, 1, 0]], "mdy": found[:, [2, 0, 1]]}
    if short[rows, 2].mean() > 0.5:
        readings["ymd"] = found
    parts[rows], order = choose_order(readings, shares[rows], given)

    # A spreadsheet set to the other order converts those that it can, wrongly, and leaves the rest as text.
    converted = iso & (count == 3) & (parts[:, 1] != parts[:, 2])
    exchanged = converted.sum() >= 20 and (parts[converted, 2] <= 12).all() and (parts[rows, 2] > 12).all()
    if exchanged and order in ("dmy", "mdy") and rows.sum() >= 20:
        parts[converted] = parts[converted][:, [0, 2, 1]]
        return f"{ORDERS[order]}, day and month put back where a spreadsheet had exchanged them"
    return ORDERS.get(order or "", "")


def _read_named(tokens: _Tokens, shares: NDArray[np.float64], given: str | None, parts: Parts) -> str:
    """13JAN1965, January 13, 1965, 13-Jan-65 and Jan 1965."""
    first, second = tokens.numbers[:, 0], tokens.numbers[:, 1]
    named = (tokens.month > 0) & (tokens.count <= 2)
    day_first = np.column_stack([second, tokens.month, first])
    year_first = np.column_stack([first, tokens.month, second])
    parts[named] = np.where(((first > 31) & (second <= 31))[:, None], year_first, day_first)[named]
    rows = named & (tokens.count == 2) & (tokens.digits <= 2).all(axis=1)
    if rows.any():
        leading_years = (first[rows] > 31).sum() > (second[rows] > 31).sum()
        parts[rows] = (year_first if leading_years or given == "ymd" else day_first)[rows]
    return ""


def _read_digits(tokens: _Tokens, shares: NDArray[np.float64], given: str | None, parts: Parts) -> str:
    """19650113, 13011965, 650113, 1965 and the spreadsheet day number 23755."""
    number, digits = tokens.numbers[:, 0], tokens.digits[:, 0]
    lone = (tokens.count == 1) & (tokens.month == 0)
    if shares[tokens.negative & (number > 99) & (number != 999) & (number != 9999)].sum() > 0.02:
        raise InputError(
            "the dates are counts of days from an unknown start (1960 in SAS and Stata, 1970 in R); "
            "export them as dates"
        )
    lone &= ~tokens.negative

    def share(*lengths: int) -> float:
        return float(shares[lone & np.isin(digits, lengths)].sum())

    # A spreadsheet drops the leading zero of 050165, which leaves five digits as in a day number.
    six_digits = share(6) > 0.1 * share(5)
    year_like = (digits == 4) & (number >= 1850) & (number <= 2100)
    serial = lone & (number > 60) & (number <= _LAST_SERIAL) & (not six_digits)
    serials = share(5) > max(0.02, 2 * share(4) - 2 * shares[lone & ~year_like & (digits == 4)].sum())
    serial &= serials | ((digits == 5) & (share(5) > 0.02))
    if serials and shares[lone & year_like].sum() > 0.01 + shares[lone & ~year_like & (digits == 4)].sum():
        serial &= ~year_like
    parts[serial] = _from_serials(number[serial])

    two_digit_years = shares[lone & (number > 0) & (number < 99)].sum() > 0.4
    years = lone & ~serial & (number > 0) & (digits == 4) | (lone & (digits <= 2) & two_digit_years)
    short = lone & np.isin(digits, (3, 4, 5, 6) if share(6) > 0.5 else (5, 6)) & six_digits
    short &= ~(year_like & (share(4) > 4 * share(3) + 0.1))
    parts[years, 0] = number[years]

    notes = ["spreadsheet day numbers"] if serial.any() else []
    for rows, size in ((lone & np.isin(digits, (7, 8)), 10_000), (short, 100)):
        if rows.any():
            parts[rows], order = choose_order(_compact_readings(number[rows], size), shares[rows], given)
            notes += [ORDERS[order]] if order in ORDERS else []
    return ", ".join(notes)


def _compact_readings(number: NDArray[np.int64], year_size: int) -> dict[str, Parts]:
    head, year = np.divmod(number, year_size)
    readings = {
        "ymd": np.column_stack([number // 10_000, number // 100 % 100, number % 100]),
        "dmy": np.column_stack([year, head % 100, head // 100]),
        "mdy": np.column_stack([year, head // 100, head % 100]),
    }
    if year_size == 100:
        if np.mean((head >= 1850) & (head <= 2100) & (year <= 12)) > 0.9:
            return {"ym": np.column_stack([head, year, np.full_like(year, -1)])}
        return readings
    for parts in readings.values():  # 0113 in 19650113 is not the year 113, nor is 0000 a two-digit year
        parts[parts[:, 0] < 100, 0] = 100
    return readings


def _from_serials(serials: NDArray[np.int64]) -> Parts:
    days = np.datetime64("1899-12-30") + serials.astype("timedelta64[D]")
    months = days.astype("datetime64[M]")
    index = months.astype(np.int64)
    return np.column_stack([1970 + index // 12, index % 12 + 1, (days - months).astype(np.int64) + 1])

"""Values that far too many people hold to be real: 1 January, 1900-01-01, a dummy postcode or number.

Agreement on one says little, and disagreement with one says nothing, so they are made missing, in place.
Each function takes the `others` features of the same records, which tell many people from one with many rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Codes

_MOST_RECORDS_TO_AN_IDENTIFIER = 20
_MANY_PEOPLE = 8


def blank_heaped_dates(day: Codes, month: Codes, year: Codes | None, others: Sequence[Codes] = ()) -> int:
    """Blank whole dates that stand out in their year, then days that stand out in all years; count them."""
    months = int(month.max()) + 1
    days = (int(day.max()) + 1) * months
    birthday = np.where((day > 0) & (month > 0), day * months + month, 0)
    years = int(year.max()) + 1 if year is not None else 1
    cell = birthday if year is None else year * days + birthday
    counts = np.bincount(cell, minlength=years * days).reshape(years, days).astype(float)
    counts[:, 0] = 0
    used = counts.sum(axis=0) > 0
    if used.sum() < 20:
        return 0
    rest_of_year = counts.sum(axis=1, keepdims=True) - counts
    in_other_years = counts.sum(axis=0) - counts
    other_years = counts.sum() - counts.sum(axis=1, keepdims=True)
    share = np.clip(in_other_years / np.maximum(other_years, 1), 1 / used.sum(), 0.9)
    whole = counts > 15 + 10 * (rest_of_year + 10) * share / (1 - share)
    whole[0] = False
    remaining = np.where(whole, 0, counts).sum(axis=0)
    heaped = remaining > 10 + 2.5 * np.median(remaining[used])
    if not whole.any() and not heaped.any():
        return 0
    invented = _of_many(cell, whole.ravel()[cell], others)
    blank = invented | _of_many(birthday, heaped[birthday], others)
    day[blank] = month[blank] = 0
    if year is not None:
        year[invented] = 0
    return int(blank.sum())


def blank_heaped_values(codes: Codes, kind: str, others: Sequence[Codes] = ()) -> int:
    """Blank identifiers that many people share, and values that dwarf all others; count them."""
    if kind not in ("identifier", "postcode", "address"):
        return 0
    counts = np.bincount(codes)
    counts[0] = 0
    used = counts[counts > 0]
    if len(used) < 50:
        return 0
    shared_by_many = _MOST_RECORDS_TO_AN_IDENTIFIER * int(np.median(used))
    heaped = counts > (shared_by_many if kind == "identifier" and _witnesses(others) else _dwarfing(used))
    if not heaped.any():
        return 0
    blank = _of_many(codes, heaped[codes], others)
    codes[blank] = 0
    return int(blank.sum())


def blank_heaped_names(given: Codes, family: Codes, others: Sequence[Codes] = ()) -> int:
    """Blank whole names that dwarf all others, as "unidentified man" does in any language; count them."""
    keys = given.astype(np.int64) << 32 | family
    names, counts = np.unique(keys[family > 0], return_counts=True)
    # A family name alone may simply be a common one, unless it is never seen with a given name.
    counts[(names >> 32 == 0) & (np.bincount(family, given > 0).take(names & 0xFFFFFFFF) > 0)] = 0
    if len(names) < 50 or not len(heaped := names[counts > _dwarfing(counts)]):
        return 0
    blank = _of_many(keys, np.isin(keys, heaped), others)
    given[blank] = family[blank] = 0
    return int(blank.sum())


def _dwarfing(counts: NDArray[np.integer]) -> int:
    return 30 + 10 * int(np.partition(counts, -10)[-10])


def _witnesses(others: Sequence[Codes]) -> list[Codes]:
    return [codes for codes in others if codes.max() > _MANY_PEOPLE]


def _of_many(
    values: NDArray[np.integer], heaped: NDArray[np.bool_], others: Sequence[Codes]
) -> NDArray[np.bool_]:
    """The `heaped` records, but for those whose value is a few people's: its holders seldom differ in any
    other feature that could show it. Variety is Simpson's, which the odd slip hardly raises."""
    rows = np.flatnonzero(heaped)
    if not len(rows) or not (witnesses := _witnesses(others)):
        return heaped
    heap = np.unique(values.take(rows), return_inverse=True)[1]
    variety, witnessed = np.zeros((2, heap.max() + 1))
    for codes in witnesses:
        own = codes.take(rows)
        keys, counts = np.unique((heap << 32 | own)[own > 0], return_counts=True)
        total, squares = (np.bincount(keys >> 32, terms, len(variety)) for terms in (counts, counts**2.0))
        variety, witnessed = np.maximum(variety, total**2 / np.maximum(squares, 1)), witnessed + total
    many = heaped.copy()
    many[rows] = ((variety >= _MANY_PEOPLE) | (witnessed < np.bincount(heap) / 2)).take(heap)
    return many

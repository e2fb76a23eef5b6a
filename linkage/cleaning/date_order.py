"""Deciding, once for a column, in which order its dates give day, month and year."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from linkage.errors import InputError

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

# One row per value: year, month and day as written, with -1 for a part that is absent.
Parts = NDArray[np.int64]

# Dates in doubt that make up less of a column than this keep their certain parts, and the run goes on.
_FEW = 0.02


def is_possible(parts: Parts) -> NDArray[np.bool_]:
    """Whether each reading could be a date; 0 and 99 stand for an unknown day or month."""
    year, month, day = parts.T
    good_year = (year < 100) | ((year >= 1300) & (year <= 2600))
    return good_year & ((month <= 12) | (month == 99)) & ((day <= 31) | (day == 99))


def choose_order(
    readings: Mapping[str, Parts], shares: NDArray[np.float64], given: str | None
) -> tuple[Parts, str | None]:
    """The reading that the values support and its name. `shares` is each value's part of the column."""
    possible = {order: is_possible(parts) for order, parts in readings.items()}
    best = max(readings, key=lambda order: (possible[order].sum(), order == given))
    if given is not None and given in readings:
        against = possible[best] & ~possible[given]
        if against.sum() <= max(2, 0.2 * len(shares)) and possible[given].any():
            return readings[given], given
        if "ymd" not in (best, given) and shares[against].sum() >= _FEW:
            raise InputError(
                f'date_order is "{given}", but {shares[against].sum():.0%} of the dates can only be '
                f"{ORDERS[best]}"
            )

    certain = readings[best].copy()
    decided = True
    for rival in readings:
        if rival == best:
            continue
        differ = (readings[rival] != readings[best]).any(axis=1)
        open_ = differ & possible[best] & possible[rival]
        support = (possible[best] & ~possible[rival]).sum()
        against = possible[rival] & ~possible[best]
        mixed = against.sum() > max(2, 0.1 * support) or 0 < support == against.sum()
        # Under the right order most dates rule the other out, so a handful that do are garbled ones.
        if not mixed and (support > 0.1 * open_.sum() or not open_.any()):
            continue
        if shares[open_ | against].sum() >= _FEW:
            raise InputError(_doubt(best, rival, mixed))
        decided = False
        certain[open_[:, None] & (readings[rival] != readings[best])] = -1
    return certain, best if decided else None


def _doubt(best: str, rival: str, mixed: bool) -> str:
    if best not in ORDERS or rival not in ORDERS:
        return "six-digit dates may be yymmdd or yyyymm; write them with four-digit years and separators"
    if mixed:
        return (
            f"some dates are {ORDERS[best]} and others {ORDERS[rival]}, so those that fit both cannot be "
            "read; write the column in one order"
        )
    return (
        f"the dates may be {ORDERS[best]} or {ORDERS[rival]}; "
        f'set date_order = "{best}" or "{rival}" for this register'
    )

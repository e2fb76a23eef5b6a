"""A latitude and a longitude in decimal degrees, as a cell of a grid."""

from __future__ import annotations

import polars as pl

from linkage.cleaning.columns import Cleaned, Distinct, flags
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.text import fold
from linkage.kinds import CELLS_TO_A_DEGREE

_DEGREES = r"([+-]?[0-9]{1,3}(?:[.,][0-9]+)?)\s*°?\s*([NSEW]?)"
_BOTH = rf"^[(\[]?\s*{_DEGREES}\s*[,;\s]\s*{_DEGREES}\s*[)\]]?$"


def clean_coordinates(raw: Distinct) -> Cleaned:
    """0, 0 is what a failed geocoder gives, and is missing."""
    text = raw.text.str.strip_chars().str.to_uppercase().str.replace_all("−", "-")
    found = text.str.extract_groups(_BOTH).struct.unnest()
    north, east = (
        pl.col(number).str.replace(",", ".").cast(pl.Float64)
        * (1 - 2 * pl.col(side).is_in(["S", "W"]).cast(int))
        for number, side in ("12", "34")
    )
    row, column = (
        ((own + start) * CELLS_TO_A_DEGREE).round().cast(pl.Int64)
        for own, start in ((north, 90), (east, 360))
    )
    cells = found.select(
        cell=pl.when(north.abs() <= 90, east.abs() <= 360, (north != 0) | (east != 0)).then(
            row * 2**32 + column % (360 * CELLS_TO_A_DEGREE)
        ),
        nowhere=(north == 0) & (east == 0),
    )
    unreadable = flags(cells["cell"].is_null()) & ~flags(cells["nowhere"]) & ~is_placeholder(fold(raw.text))
    return Cleaned(cells["cell"], unreadable)

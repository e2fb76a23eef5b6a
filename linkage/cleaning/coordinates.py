"""A latitude and a longitude in decimal degrees, as a cell of a grid."""

from __future__ import annotations

import polars as pl

from linkage.cleaning.columns import Cleaned, Distinct, flags
from linkage.cleaning.missing import is_placeholder
from linkage.cleaning.text import fold
from linkage.errors import InputError
from linkage.kinds import CELLS_TO_A_DEGREE

_DEGREES = r"([+-]?(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:E[+-][0-9]{1,3})?)\s*°?\s*([NSEW]?)"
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
    _check_range(found.select(north=north.abs(), east=east.abs()).drop_nulls())
    row, column = (
        ((own + start) * CELLS_TO_A_DEGREE).round().cast(pl.Int64, strict=False)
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


def _check_range(points: pl.DataFrame) -> None:
    """Distinct points are counted, so that a code for no value, such as -999, is not taken for metres."""
    most = max(1, len(points) / 2)
    if ((points["north"] > 360) | (points["east"] > 360)).sum() > most:
        raise InputError(
            "these coordinates are not degrees, and may be projected metres; convert them to latitude and "
            "longitude in decimal degrees, as in 51.53, -1.78"
        )
    if (points["north"] > 90).sum() > most:
        raise InputError("most latitudes are beyond 90 degrees; latitude and longitude may be exchanged")


def in_degrees(cell: int) -> str:
    """A cell of the grid as "51.532, -1.783"."""
    row, column = (own / CELLS_TO_A_DEGREE for own in divmod(cell, 2**32))
    return f"{row - 90:.3f}, {(column + 180) % 360 - 180:.3f}"


def whole_degrees(cells: pl.Series) -> pl.Series:
    """A number for each cell's square of one degree."""
    return cells // 2**32 // CELLS_TO_A_DEGREE * 360 + cells % 2**32 // CELLS_TO_A_DEGREE

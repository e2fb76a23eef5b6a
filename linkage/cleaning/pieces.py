"""A table put together from pieces of its rows, in which a text that many records share is held once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from linkage.arrays import Codes
from linkage.cleaning.columns import group

PIECE_ROWS = 1 << 18


@dataclass(frozen=True)
class Packed:
    """One piece of a column: record i has `values[codes[i]]`, or without codes `values[i]`."""

    values: pl.Series
    codes: Codes | None = None

    @classmethod
    def of(cls, column: pl.Series) -> Packed:
        rows, codes = group(column)
        return cls(column.gather(rows), codes)


def unite(pieces: Sequence[Packed]) -> pl.Series:
    """The whole column. Text with codes becomes an Enum, of at most four bytes a record."""
    values = pl.concat([piece.values for piece in pieces])
    if pieces[0].codes is None:
        return values
    merged = Packed.of(values)
    enum = merged.values.cast(pl.Enum(merged.values.drop_nulls()))
    assert merged.codes is not None
    own = np.split(merged.codes, np.cumsum([len(piece.values) for piece in pieces[:-1]], dtype=np.intp))
    codes = [numbers.take(piece.codes) for numbers, piece in zip(own, pieces, strict=True)]  # type: ignore[arg-type]
    return enum.gather(np.concatenate(codes).view(np.uint32))

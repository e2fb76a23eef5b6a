"""The persons seen, each with at most one record in each register."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Persons:
    """`rows[p, r]` is the row of person p in register r, or -1. `dropped` counts the contradicted links."""

    registers: tuple[str, ...]
    rows: NDArray[np.int32]
    dropped: int

    def __len__(self) -> int:
        return len(self.rows)

    def histories(self) -> NDArray[np.int64]:
        """Each person's capture history as an integer whose highest bit is the first register."""
        history = np.zeros(len(self), dtype=np.int64)
        for column in self.rows.T:
            history = 2 * history + (column >= 0)
        return history

    def to_frame(self) -> pl.DataFrame:
        """`person` (from 1) and, for each register, the row of the person's record or null."""
        frame = pl.DataFrame(dict(zip(self.registers, self.rows.T, strict=True)))
        return frame.select(pl.all().replace(-1, None)).with_row_index("person", offset=1)

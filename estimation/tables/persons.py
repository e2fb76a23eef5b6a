"""The persons seen, each with at most one record in each register."""

from __future__ import annotations

from collections.abc import Mapping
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


def list_persons(
    persons: pl.DataFrame, ids: Mapping[str, pl.Series], others: Mapping[str, pl.DataFrame]
) -> pl.DataFrame:
    """`person, register, id` for the rows that `persons` names, and for the `others` (`id, kept_id`).

    Persons are numbered in the order of their ids, so the list does not depend on the order of rows.
    """
    keys = {name: f"id{index}" for index, name in enumerate(ids)}
    wide = pl.DataFrame({key: ids[name].gather(persons[name]) for name, key in keys.items()})
    wide = wide.sort(list(keys.values()), nulls_last=True).with_row_index("person", offset=1)
    records = []
    for name, key in keys.items():
        parts = [own := wide.select("person", id=key).drop_nulls("id")]
        if name in others:
            parts.append(others[name].join(own.rename({"id": "kept_id"}), on="kept_id").sort("id"))
        records += [
            part.select("person", register=pl.lit(name), id=pl.col("id").cast(pl.String)) for part in parts
        ]
    return pl.concat(records).sort("person", maintain_order=True)

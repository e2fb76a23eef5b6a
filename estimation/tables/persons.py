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
    rows = np.column_stack([persons[name].fill_null(-1).to_numpy() for name in ids])
    first, order = (rows >= 0).argmax(axis=1), []
    for place, own in enumerate(ids.values()):
        these = np.flatnonzero(first == place)
        order.append(these.take(own.gather(rows[these, place]).arg_sort().to_numpy()))
    rows = rows.take(np.concatenate(order), axis=0)

    parts = []
    for place, (name, own) in enumerate(ids.items()):
        present = np.flatnonzero(rows[:, place] >= 0)
        found = [
            pl.DataFrame({"person": (present + 1).astype(np.uint32), "id": own.gather(rows[present, place])})
        ]
        if name in others:
            found.append(others[name].join(found[0].rename({"id": "kept_id"}), on="kept_id").sort("id"))
        parts += [
            part.select("person", register=pl.lit(name), id=pl.col("id").cast(pl.String)) for part in found
        ]
    return pl.concat(parts, rechunk=True).sort("person", maintain_order=True)

"""Several rows for a person: how many, what changes between them, and what is copied from one to the next."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from pipelines.synthetic.draws import Floats, Ints, chances
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.names import NameStock
from pipelines.synthetic.settings import Source, Visits

_COPIED_TOGETHER = (
    ("given_name",),
    ("family_name",),
    ("sex",),
    ("birth_date", "birth_year"),
    ("birthplace",),
    ("death_date", "death_place"),
    ("postcode", "address", "area"),
)


def further_rows(rng: np.random.Generator, count: int, source: Source) -> Ints:
    """How many rows each of `count` people has beyond the first."""
    further = (rng.random(count) < source.duplicates).astype(np.int64)
    if visits := source.visits:
        usual = rng.geometric(1 / visits.usual_rows, count)
        further += np.where(rng.random(count) < visits.frequent, visits.frequent_rows, usual) - 1
    return further


@dataclass(frozen=True)
class Past:
    """Where each person lived and what they were called before, and until when. Time runs from 0 to 1.

    It is the same for all registers. A change came about if its `draw` is below the register's rate.
    """

    before: pl.DataFrame
    move_draw: Floats
    moved_at: Floats
    name_draw: Floats
    name_weight: Floats
    renamed_at: Floats

    def at(self, records: pl.DataFrame, time: Floats, visits: Visits) -> tuple[pl.DataFrame, Ints]:
        """The records as they were at `time`, and for each the number of changes still to come."""
        person = records["person"].to_numpy()
        moves = (self.move_draw < visits.moved)[person] & (time < self.moved_at[person])
        renamed = self.name_draw < chances(self.name_weight, visits.renamed)
        renames = renamed[person] & (time < self.renamed_at[person])
        earlier = (
            self.before[name].gather(person).zip_with(pl.Series(changes), records[name])
            for name, changes in (("postcode_index", moves), ("house", moves), ("family_name", renames))
        )
        return records.with_columns(earlier), moves.astype(np.int64) + renames


def make_past(rng: np.random.Generator, people: pl.DataFrame, geography: Geography, names: NameStock) -> Past:
    """Households move together, and those who take another name are mostly women."""
    _, head, home = np.unique(people["household"].to_numpy(), return_index=True, return_inverse=True)
    before = pl.DataFrame(
        {
            "postcode_index": geography.move(rng, people["postcode_index"].to_numpy()[head])[home],
            "house": rng.integers(1, 80, len(head))[home],
            "family_name": names.family(people["community"].to_numpy()),
        },
        schema_overrides=people.select("postcode_index", "house").schema,
    )
    marriageable = people["female"].to_numpy() & (people["age"].to_numpy() >= 20)
    return Past(
        before,
        move_draw=rng.random(len(head))[home],
        moved_at=rng.random(len(head))[home],
        name_draw=rng.random(len(people)),
        name_weight=np.where(marriageable, 8.0, 1.0),
        renamed_at=rng.random(len(people)),
    )


def copied_forward(
    rng: np.random.Generator, register: pl.DataFrame, person: Ints, time: Floats, to_come: Ints, rate: float
) -> pl.DataFrame:
    """The register with this share of values taken, errors and all, from the person's previous row.

    Nothing is copied across a move or a change of name, when the clerk asks again.
    """
    order = np.lexsort((time, person))
    follows = (np.diff(person[order], prepend=-1) == 0) & (np.diff(to_come[order], prepend=-1) == 0)
    for group in _COPIED_TOGETHER:
        copied = follows & (rng.random(len(order)) < rate)
        origin = np.empty_like(order)
        origin[order] = order[np.maximum.accumulate(np.where(copied, 0, np.arange(len(order))))]
        register = register.with_columns(
            register[name].gather(origin) for name in group if name in register.columns
        )
    return register

"""An audit is of people. A run numbers them by the rows that stand for them; these are all their rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from pipelines.results.folder import StoredRun


class Members:
    """ids, person: of every row of a register. kept: for each person, the row that stands for them."""

    def __init__(self, run: StoredRun, name: str) -> None:
        self.ids = run.ids[name].cast(pl.String)
        self.kept = self.person = np.arange(len(self.ids))
        if len(removed := run.removed.get(name, pl.DataFrame())):
            self.kept = np.delete(np.arange(len(self.ids) + len(removed)), removed["row"].to_numpy())
            order = np.argsort(np.concatenate([self.kept, removed["row"].to_numpy()]))
            owners = removed["kept_id"].cast(pl.String).replace_strict(self.ids, self.person)
            self.person = np.concatenate([self.person, owners.to_numpy()])[order]
            self.ids = pl.concat([self.ids, removed["id"].cast(pl.String)]).gather(order)

    def rows(self, person: int) -> NDArray[np.intp]:
        """The row that stands for the person, and then their others in order."""
        order, starts = self._grouped
        return order[starts[person] : starts[person + 1]]

    def id_of(self, person: int) -> str:
        return str(self.ids[int(self.kept[person])])

    def find(self, ids: list[str]) -> dict[str, int]:
        """The person whom each of these ids names, if any."""
        rows = self.ids.is_in(pl.Series(ids, dtype=pl.String).implode()).arg_true()
        return dict(zip(self.ids.gather(rows), self.person[rows.to_numpy()].tolist(), strict=True))

    def first_rows(self, most: int) -> NDArray[np.intp]:
        """[place, person]: each person's first rows. Those with fewer have their last one again."""
        order, starts = self._grouped
        places = np.arange(min(most, np.diff(starts).max()))[:, None]
        return order[np.minimum(starts[:-1] + places, starts[1:] - 1)]

    @cached_property
    def _grouped(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        is_other = self.kept[self.person] != np.arange(len(self.person))
        return np.lexsort((is_other, self.person)), np.append(0, np.bincount(self.person).cumsum())


def every_row(run: StoredRun) -> StoredRun:
    """The run as if each row were a person. Its `raw` and `register` have every row, and its `fingerprint`
    lasts whichever rows a linkage joins."""
    return replace(run, ids={name: Members(run, name).ids for name in run.ids}, removed={})

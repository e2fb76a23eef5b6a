"""The unseen when some registers cannot be linked to each other, and so count as one."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.correction.bridge import Bridge
from estimation.errors import InputError
from estimation.estimators.capture import Capture
from estimation.settings import check_lists
from estimation.tables.counts import CountTable

PLAIN_DISAGREEMENT = 3.0  # In standard errors.


class Merged(Capture):
    """The estimator of a table with the hubs, and one list of the people on any other register.

    How those registers overlap off the hubs was worked out and not seen, so no model may learn from it.
    """

    def __init__(
        self, table: CountTable, bridge: Bridge, method: str, fit_lists: Callable[[CountTable], Capture]
    ) -> None:
        hubs, others = " or ".join(bridge.hubs), " and ".join(bridge.others)
        lists = (*bridge.hubs, "_or_".join(bridge.others))
        on = [*map(table.on, bridge.hubs), np.any([table.on(name) for name in bridge.others], axis=0)]
        self._merge = np.eye(1 << len(lists))[(1 << np.arange(len(lists))[::-1]) @ np.array(on)]
        noise = None if table.noise is None else table.noise @ self._merge
        merged = CountTable(lists, table.counts @ self._merge, covariates=table.covariates, noise=noise)
        try:
            check_lists(method, len(lists))
            self._inner = inner = fit_lists(merged)
        except InputError as error:
            raise InputError(
                f"{others} share too little to be linked, so the model takes them as one register, "
                f"{lists[-1]}: {error}"
            ) from None
        self.name, self.unseen, self.models = inner.name, inner.unseen, inner.models
        self._doubt = bridge.misfit * (table.counts[:, bridge.off].sum(axis=1) + self.unseen)
        self.method = f"{inner.method}, with {others} taken as one register"
        self.assumption = (
            f"{inner.assumption} Here {others} are one register, and the people who are not on {hubs} are "
            "spread over them like those who are."
        )
        self.warnings = inner.warnings
        if len(lists) == 2:
            self.warnings += (
                f"{others} count as one register, so the estimate takes {hubs} to be independent of them. As "
                "with two registers, it is too low if some people are harder for all to find, and the "
                "interval does not allow for that",
            )
        if bridge.disagreement > PLAIN_DISAGREEMENT:
            self.warnings += (
                f"{others} disagree on the share of people who are not on {hubs}, so not all of them are "
                f"independent of {hubs}. The estimate lies between theirs and the interval is wider for it, "
                "but leave out a register that you know to be dependent",
            )

    def response(self, changes: Floats) -> Floats:
        return self._inner.response(changes @ self._merge)

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        chance, model = self._inner.draw_errors(draws, rng)
        return chance, model + self._doubt * rng.standard_normal((draws, 1))

    def total_on(self, counts: Floats) -> float | None:
        return self._inner.total_on(counts @ self._merge)

    def typical_unseen(self) -> Floats:
        return self._inner.typical_unseen()

    def limits(self, drawn: tuple[float, float], level: float) -> tuple[float, float]:
        return self._inner.limits(drawn, level)

    def sensitivity(self) -> pl.DataFrame:
        return self._inner.sensitivity()

"""The people seen, with nobody added."""

from __future__ import annotations

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.estimators.capture import MODELS, Capture
from estimation.tables.counts import CountTable


class Union(Capture):
    name = "union"
    method = "union of the registers, corrected for linkage error"
    assumption = "Everybody is on at least one register."
    warnings = ("the model is the union, so the estimate leaves out everybody who is on no register",)

    def __init__(self, table: CountTable) -> None:
        row = {"model": self.name, "estimate": table.observed, "weight": 1.0, "chosen": True, "note": ""}
        self.models = pl.DataFrame([row], schema=MODELS)
        self.unseen = np.zeros(len(table.counts))

    def response(self, changes: Floats) -> Floats:
        return np.zeros(changes.shape[:2])

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        none = np.zeros((draws, len(self.unseen)))
        return none, none

    def total_on(self, counts: Floats) -> float:
        return float(counts.sum())

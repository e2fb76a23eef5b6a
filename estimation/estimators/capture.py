"""What an estimator of the unseen gives to the population estimate."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Protocol

import numpy as np
import polars as pl

from estimation.arrays import Floats

MODELS: dict[str, Any] = {
    "model": pl.String,
    **dict.fromkeys(("estimate", "deviance"), pl.Float64),
    "df": pl.Int64,
    **dict.fromkeys(("aic", "bic", "weight"), pl.Float64),
    "chosen": pl.Boolean,
    "note": pl.String,
}
SENSITIVITY = {"left": pl.String, "right": pl.String, "odds_ratio": pl.Float64, "estimate": pl.Float64}


def among_alike(covariates: Iterable[str]) -> str:
    """The words that confine an assumption to a stratum."""
    *others, last = [*covariates] or [""]
    return last and f" among people with the same {', '.join(others)}{' and ' * bool(others)}{last}"


class Capture(Protocol):
    """An estimator fitted to a corrected table. A subclass inherits the members that have a default.

    name: the model, in short. method, assumption: how it estimates and what it takes on trust, in words.
    unseen: by stratum, the people on no register.
    models: the models that were weighed, with the columns of MODELS.
    """

    name: str
    method: str
    assumption: str
    unseen: Floats
    models: pl.DataFrame
    warnings: tuple[str, ...]

    def response(self, changes: Floats) -> Floats:
        """To first order, the change of the unseen [draw, stratum] for changes [draw, stratum, history]."""

    def draw_errors(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Errors [draw, stratum] of the unseen: from the chance of capture, and from doubt of the model."""

    def total_on(self, counts: Floats) -> float | None:
        """The total on another table [stratum, history], or None if there is none to trust."""

    def typical_unseen(self) -> Floats:
        """By stratum, the unseen that set the skew of the intervals."""
        return self.unseen

    def limits(self, drawn: tuple[float, float], level: float) -> tuple[float, float]:
        """Limits of the total unseen on an exact table, where it knows better than those from its draws."""
        return drawn

    def sensitivity(self) -> pl.DataFrame:
        """The total under other odds ratios between pairs of registers, with the columns of SENSITIVITY."""
        return pl.DataFrame(schema=SENSITIVITY)

    def is_petersen(self) -> bool:
        """Whether the total is n1 n2 / N11, whose interval has a closed form."""
        return False

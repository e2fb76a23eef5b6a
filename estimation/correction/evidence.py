"""What is known about the overlap of two registers, from linkage and perhaps from an audit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

_SIDES = ("left_row", "right_row")


@dataclass(frozen=True, kw_only=True, eq=False)
class PairEvidence:
    """All that the population stage needs from the linkage of one pair of registers.

    pairs: every plausible pair, as `left_row, right_row, weight, probability, linked`.
    left_partner, right_partner: for each record, the chance that it has a partner in the other register.
    n11, m11, N11: links made, links that are true, and people truly on both registers.
    N11_se: the standard error of N11 from linkage error alone, or from the audit if there is one.
    N11_limits: an audit's 95% limits, which can be lopsided; None takes the error as symmetric.
    source: "model" or "audit". An audit replaces m11, N11 and N11_se, and may leave the partner arrays.
    answers: the audit's decided answers, as `left_row, right_row`. A null on one side says that the record
        on the other side has no partner.
    draws: the linker's posterior draws [draw, 2] of the matches among `pairs` and of those beyond them, whose
        sum is a draw of N11. Without them, or after an audit, N11 is drawn from its error and limits.
    """

    left: str
    right: str
    pairs: pl.DataFrame
    left_partner: NDArray[np.floating]
    right_partner: NDArray[np.floating]
    n11: int
    m11: float
    N11: float
    N11_se: float
    N11_limits: tuple[float, float] | None = None
    source: str = "model"
    answers: pl.DataFrame | None = None
    draws: NDArray[np.floating] | None = None

    @property
    def n1(self) -> int:
        return len(self.left_partner)

    @property
    def n2(self) -> int:
        return len(self.right_partner)

    def sided_se(self) -> tuple[float, float]:
        """The standard error of N11 downwards and upwards."""
        if self.N11_limits is None:
            return self.N11_se, self.N11_se
        lower, upper = self.N11_limits
        return max(self.N11 - lower, 0) / 1.96, max(upper - self.N11, 0) / 1.96

    def reviewed_pairs(self) -> pl.DataFrame:
        """`pairs`, with the audit's answers in place of all that the linker says about the same records."""
        if self.answers is None:
            return self.pairs
        answers = self.answers.select(pl.col(side).cast(self.pairs[side].dtype) for side in _SIDES)
        untouched = self.pairs.filter(
            ~pl.col(side).is_in(answers[side].drop_nulls().implode()) for side in _SIDES
        )
        matches = answers.drop_nulls().with_columns(weight=np.inf, probability=1.0, linked=True)
        return pl.concat([untouched.select(matches.columns), matches], how="vertical_relaxed")

    @classmethod
    def from_linkage(cls, result: Any, *, left: str | None = None, right: str | None = None) -> PairEvidence:
        """The evidence in a result of `linkage.link`. The names default to those of its registers."""
        return cls(
            left=result.left.name if left is None else left,
            right=result.right.name if right is None else right,
            pairs=result.pairs.select("left_row", "right_row", "weight", "probability", "linked"),
            left_partner=result.left_partner,
            right_partner=result.right_partner,
            n11=int(result.n11),
            m11=float(result.m11),
            N11=float(result.N11),
            N11_se=float(result.N11_se),
            draws=getattr(result, "draws", None),
        )

"""What is known about the overlap of two registers, from linkage and perhaps from an audit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from estimation.arrays import Floats
from estimation.correction.repeats import Repeats
from estimation.uncertainty.intervals import normal_quantile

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
        "none" says that the two share too little to be linked, so that their overlap is unknown.
    answers: the audit's decided answers, as `left_row, right_row`. A null on one side says that the record
        on the other side has no partner.
    draws: the linker's posterior draws [draw, 2] of the matches among `pairs` and of those beyond them, whose
        sum is a draw of N11. Without them, or after an audit, N11 is drawn from its error and limits.
    left_repeats, right_repeats: which rows are one person, and the repeats that are left; None is no repeats.
        n1 and n2 count the people as joined.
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
    left_repeats: Repeats | None = None
    right_repeats: Repeats | None = None

    @property
    def n1(self) -> int:
        return len(self.left_partner if self.left_repeats is None else self.left_repeats)

    @property
    def n2(self) -> int:
        return len(self.right_partner if self.right_repeats is None else self.right_repeats)

    @property
    def is_linked(self) -> bool:
        return self.source != "none"

    @property
    def repeats(self) -> tuple[Repeats, Repeats]:
        """Those of the left and of the right register."""
        return self.left_repeats or Repeats.none(self.n1), self.right_repeats or Repeats.none(self.n2)

    def taken_for_people(self) -> tuple[float, float]:
        """The share of each register's unjoined repeats that N11 counts like any other record.

        The linker gives such a repeat no partner. An audit samples the smaller register, and a reviewer
        finds the partner of a repeat's person, unless that partner is the answer for another record.
        """
        if self.source != "audit":
            return 0.0, 0.0
        answered = 0 if self.answers is None else self.answers.drop_nulls().height
        share = max(1 - answered / max(self.N11, 1), 0.0)
        return (share, 0.0) if self.n1 < self.n2 else (0.0, share)

    def counts(self) -> tuple[float, float, float]:
        """The people on the left register, on the right and on both, without the unjoined repeats."""
        overlap = min(self.N11, self.n1, self.n2)
        for own, share in zip(self.repeats, self.taken_for_people(), strict=True):
            overlap *= own.count / (own.count + share * own.surplus) if share else 1
        left, right = (max(own.count, overlap) for own in self.repeats)
        return left, right, overlap

    def sided_se(self, level: float = 0.95) -> tuple[float, float]:
        """The standard error of N11 downwards and upwards: what a normal error would need for its limits."""
        if (draws := self._own_draws()) is not None:
            lower, upper = np.quantile(draws.sum(axis=1), [(1 - level) / 2, (1 + level) / 2]).tolist()
            reach = normal_quantile(level)
        elif self.N11_limits is not None:
            (lower, upper), reach = self.N11_limits, 1.96
        else:
            return self.N11_se, self.N11_se
        return max(self.N11 - lower, 0) / reach, max(upper - self.N11, 0) / reach

    def overlap_errors(self, ranks: Floats) -> Floats:
        """The errors of N11 at these quantiles, as [draw, 2]: among the plausible pairs, and beyond them."""
        from scipy.special import ndtri

        if (draws := self._own_draws()) is not None:
            ordered = draws[np.argsort(draws.sum(axis=1), kind="stable")]
            drawn = ordered[np.minimum(ranks * len(draws), len(draws) - 1).astype(int)]
            errors, among = drawn.sum(axis=1) - self.N11, drawn[:, 0] - draws[:, 0].mean()
        else:
            errors = ndtri(ranks) * np.where(ranks < 0.5, *self.sided_se())
            chances = self.pairs["probability"].to_numpy().astype(float)
            doubtful = chances @ (1 - chances)
            among = errors * doubtful / (doubtful + abs(self.N11 - chances.sum()) + 1)
        return np.column_stack([among, errors - among])

    def _own_draws(self) -> Floats | None:
        return None if self.draws is None or self.source == "audit" else np.asarray(self.draws, dtype=float)

    def chances(self, side: str) -> tuple[Floats, Floats]:
        """For each "left" or "right" record, its chance of a partner among the pairs, and of one at all."""
        own, other = _SIDES if side == "left" else _SIDES[::-1]
        partner = np.minimum(self.left_partner if side == "left" else self.right_partner, 1, dtype=float)
        seen = np.bincount(self.pairs[own].to_numpy(), self.pairs["probability"].to_numpy(), len(partner))
        seen = np.minimum(seen, partner)
        if self.answers is not None:
            answered = self.answers.drop_nulls(own)
            rows = answered[own].cast(pl.Int64).to_numpy()
            seen[rows] = partner[rows] = answered[other].is_not_null().to_numpy()
        return seen, partner

    def likeliest_pairs(self) -> pl.DataFrame:
        """`pairs`, linked where a match is likelier than not, whatever the threshold and blocking rules."""
        return self.pairs.with_columns(linked=pl.col("probability") > 0.5)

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
    def unlinked(cls, left: str, right: str, n1: int, n2: int) -> PairEvidence:
        """For two registers of so many rows that share too little to be linked."""
        rows = dict.fromkeys(_SIDES, pl.Int32)
        return cls(
            left=left,
            right=right,
            pairs=pl.DataFrame(
                schema={**rows, "weight": pl.Float64, "probability": pl.Float64, "linked": bool}
            ),
            left_partner=np.zeros(n1),
            right_partner=np.zeros(n2),
            n11=0,
            m11=0.0,
            N11=0.0,
            N11_se=0.0,
            source="none",
        )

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
            draws=result.draws,
            left_repeats=repeats_of(getattr(result.left, "people", None)),
            right_repeats=repeats_of(getattr(result.right, "people", None)),
        )


def repeats_of(people: Any) -> Repeats | None:
    """From the `people` of a register of the `linkage` package."""
    return None if people is None else Repeats(people.person, people.unjoined[people.kept], people.draws)

"""What the linker says about each record of the register under audit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray
from scipy.special import ndtri

from linkage.arrays import Floats
from linkage.audit.limits import Interval

NORMAL = ndtri((np.arange(1_000) + 0.5) / 1_000)  # evenly spread draws


@dataclass(frozen=True, kw_only=True, eq=False)
class Predictions:
    """The linker's view of the smaller register, which is on `side` ("left" or "right") of the linkage.

    partner: each record's chance of having a partner. link: the row it is linked to, or -1.
    true_link: the chance that its link is true, or 0.
    pairs: `row, other_row, probability` of plausible pairs.
    errors: draws of the error of N11, by the model's own account; None if it has none but the records'.
    """

    side: str
    other_size: int
    partner: Floats
    link: NDArray[np.int32]
    true_link: Floats
    pairs: pl.DataFrame
    errors: Floats | None = None

    def __len__(self) -> int:
        return len(self.partner)

    @property
    def overlap(self) -> Interval:
        """How many records have a partner by the model's own account, with its 95% limits."""
        total = float(self.partner.sum())
        errors = np.zeros(1) if self.errors is None else self.errors
        low, high = np.quantile(errors, 0.025, method="lower"), np.quantile(errors, 0.975, method="higher")
        limits = np.clip(np.round(total + np.array([low, high]), 6), 0, len(self)).tolist()
        return Interval(total, min(limits[0], total), max(limits[1], total))

    @classmethod
    def from_linkage(cls, result: Any) -> Predictions:
        """From a `Linkage`, or anything with its `pairs`, `left_partner` and `right_partner`."""
        side, other = "right", "left"
        if len(result.left_partner) < len(result.right_partner):
            side, other = other, side
        partner = np.clip(getattr(result, f"{side}_partner"), 0.0, 1.0, dtype=float)
        partner, errors = _with_repeats(partner, _errors(result), getattr(result, f"{side}_repeats", None))
        pairs = result.pairs.select("probability", "linked", row=f"{side}_row", other_row=f"{other}_row")
        links = pairs.filter("linked")
        link, true_link = np.full(len(partner), -1, dtype=np.int32), np.zeros(len(partner))
        link[links["row"].to_numpy()] = links["other_row"].to_numpy()
        true_link[links["row"].to_numpy()] = links["probability"].to_numpy()
        return cls(
            side=side,
            other_size=len(getattr(result, f"{other}_partner")),
            partner=partner,
            link=link,
            true_link=np.minimum(true_link, partner),
            pairs=pairs.select("row", "other_row", "probability"),
            errors=errors,
        )


def _errors(result: Any) -> Floats | None:
    if (draws := getattr(result, "draws", None)) is not None:
        return np.asarray(draws.sum(axis=1) - result.N11, dtype=float)
    return result.N11_se * NORMAL if hasattr(result, "N11_se") else None


def _with_repeats(partner: Floats, errors: Floats | None, repeats: Any) -> tuple[Floats, Floats | None]:
    """The linker gives an unjoined repeat no partner, but a reviewer finds that of its person."""
    if repeats is None or errors is None or len(repeats) != len(partner) or not repeats.surplus:
        return partner, errors
    share = min(partner.sum() / max(repeats.count, 1), 1.0)
    room = np.minimum(repeats.unjoined, 1 - partner)
    added = np.minimum(room * share * repeats.surplus / max(room.sum(), 1e-9), 1 - partner)
    surplus = np.random.default_rng(0).choice(repeats.draws - repeats.draws.mean(), len(errors))
    return partner + added, errors * len(partner) / max(repeats.count, 1) + share * surplus

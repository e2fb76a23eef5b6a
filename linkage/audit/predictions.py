"""What the linker says about each record of the register under audit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from linkage.arrays import Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Predictions:
    """The linker's view of the smaller register, which is on `side` ("left" or "right") of the linkage.

    partner: each record's chance of having a partner. link: the row it is linked to, or -1.
    true_link: the chance that its link is true, or 0.
    pairs: `row, other_row, probability` of plausible pairs.
    """

    side: str
    other_size: int
    partner: Floats
    link: NDArray[np.int32]
    true_link: Floats
    pairs: pl.DataFrame

    def __len__(self) -> int:
        return len(self.partner)

    @classmethod
    def from_linkage(cls, result: Any) -> Predictions:
        """From a `Linkage`, or anything with its `pairs`, `left_partner` and `right_partner`."""
        side, other = "right", "left"
        if len(result.left_partner) < len(result.right_partner):
            side, other = other, side
        partner = np.clip(getattr(result, f"{side}_partner"), 0.0, 1.0, dtype=float)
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
        )

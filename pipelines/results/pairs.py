"""What a run keeps of the linkage of each pair of registers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from estimation.correction.evidence import PairEvidence
from linkage import LinkModel

Names = tuple[str, str]


@dataclass(frozen=True, eq=False)
class LinkedPair:
    """The linker's result for two registers. `model` is None if it found no links between them.

    `details` are the pair's entries in result.json that the evidence does not hold.
    """

    evidence: PairEvidence
    model: LinkModel | None
    details: Mapping[str, Any]

    @property
    def names(self) -> Names:
        return self.evidence.left, self.evidence.right


def kept_rows(size: int, removed: pl.Series) -> np.ndarray:
    return np.delete(np.arange(size), removed.to_numpy())

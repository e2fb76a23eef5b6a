"""What each method of linkage hands to `link`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from linkage.arrays import Floats, Rows
from linkage.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Scored:
    """Pairs of coded records with log(m / u) and probability, and the overlap that follows from them."""

    left: Rows
    right: Rows
    weights: Floats
    probabilities: Floats
    overlap: float
    overlap_se: float
    recall: float
    partners: tuple[Floats, Floats]
    parameters: Parameters
    duplicates: tuple[float | None, float | None] = (None, None)
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

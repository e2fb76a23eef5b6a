"""What each method of linkage hands to `link`."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linkage.arrays import Floats, Rows
from linkage.methods.bridges import Bridges
from linkage.model.parameters import Parameters


@dataclass(frozen=True, kw_only=True)
class Scored:
    """Pairs of coded records with log(m / u) and probability, and the overlap that follows from them."""

    left: Rows
    right: Rows
    weights: Floats
    probabilities: Floats
    overlap: float
    draws: Floats
    recall: float
    partners: tuple[Floats, Floats]
    parameters: Parameters
    allowed: NDArray[np.bool_] | None = None  # the pairs that the user's blocking rules let be linked
    bridges: tuple[Bridges, ...] = ()  # for each side, the records that the other shows to be one person
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

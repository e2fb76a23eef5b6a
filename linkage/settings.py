"""What a user can set about linkage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from linkage.errors import InputError


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """Settings of `link`. Every one has a default that suits most registers.

    method: "one_to_one" (EM with the one-to-one posterior), "classic" (pair-wise EM) or "exact" (link records
        whose fields are all equal, as with a shared identifier).
    blocking: rules such as `[["family", "year"], ["given:sound", "postcode"]]`; chosen automatically if None.
    max_pairs: the budget of candidate pairs; None scales it with the registers.
    threshold: the least probability of a link.
    levels: per field, "exact" to compare by equality alone, or descending Jaro-Winkler cut-offs.
    """

    method: str = "one_to_one"
    blocking: Sequence[Sequence[str]] | None = None
    max_pairs: int | None = None
    threshold: float = 0.5
    levels: Mapping[str, str | Sequence[float]] = field(default_factory=dict)
    max_iterations: int = 200
    memory_gb: float | None = None
    engine: str = "local"
    seed: int = 1

    def __post_init__(self) -> None:
        for key, allowed in (("method", ("one_to_one", "classic", "exact")), ("engine", ("local", "spark"))):
            if getattr(self, key) not in allowed:
                raise InputError(f"{key} must be one of {', '.join(allowed)}, not {getattr(self, key)!r}")
        if not 0 < self.threshold < 1:
            raise InputError(f"threshold must lie between 0 and 1, not {self.threshold}")
        for key in ("max_pairs", "max_iterations", "memory_gb"):
            if (value := getattr(self, key)) is not None and not value > 0:
                raise InputError(f"{key} must be positive, not {value}")
        if self.seed < 0:
            raise InputError(f"seed must not be negative, not {self.seed}")

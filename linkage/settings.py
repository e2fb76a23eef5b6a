"""What a user can set about linkage."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

from linkage.errors import InputError
from linkage.model.priors import PRIORS, RANGES


@dataclass(frozen=True, kw_only=True)
class LinkSettings:
    """Settings of `link`. Every one has a default that suits most registers.

    method: "one_to_one" (EM with the one-to-one posterior), "classic" (pair-wise EM) or "exact" (link records
        whose fields are all equal, as with a shared identifier).
    blocking: rules such as `[["family", "year"], ["given:sound", "postcode"]]`, of which a link
        must meet one. They never limit the count of the overlap.
    max_pairs: the budget of candidate pairs; None scales it with the registers.
    threshold: the least probability of a link.
    levels: per field, "exact" to compare by equality alone, or descending Jaro-Winkler cut-offs.
    variants: groups of names that stand for each other, such as `[["José", "Pepe"]]`. The first of a group is
        paired with each of the others.
    priors: any of the linker's priors by name, as `{"unseen_spread": 0.7, "address": 3}`.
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
    priors: Mapping[str, float] = field(default_factory=dict)
    variants: Sequence[Sequence[str]] = ()

    def __post_init__(self) -> None:
        for key, allowed in (("method", ("one_to_one", "classic", "exact")), ("engine", ("local", "spark"))):
            if getattr(self, key) not in allowed:
                raise InputError(f"{key} must be one of {', '.join(allowed)}, not {getattr(self, key)!r}")
        if not 0 < self.threshold < 1:
            raise InputError(f"threshold must lie between 0 and 1, not {self.threshold}")
        for key in ("max_pairs", "max_iterations", "memory_gb"):
            if (value := getattr(self, key)) is not None and not value > 0:
                raise InputError(f"{key} must be positive, not {value}")
        for key, value in self.priors.items():
            if key not in PRIORS:
                raise InputError(f"{key!r} is not a prior; the priors are {', '.join(PRIORS)}")
            least, most = RANGES.get(key, (0.0001, 100))
            if not (isinstance(value, Real) and least <= value <= most):
                raise InputError(
                    f"the prior {key} must be a number from {least:g} to {most:g}, not {value!r}"
                )
        for group in self.variants:
            if isinstance(group, str) or len(group) < 2 or not all(isinstance(name, str) for name in group):
                raise InputError(
                    f'variants are groups of two or more names, as ["José", "Pepe"], not {group!r}'
                )
        if self.seed < 0:
            raise InputError(f"seed must not be negative, not {self.seed}")

"""From the links between registers to the population by stratum, with intervals."""

from typing import TYPE_CHECKING, Any

from estimation.correction.evidence import PairEvidence
from estimation.population.result import Evaluation, Population
from estimation.settings import PopulationSettings

if TYPE_CHECKING:
    from estimation.population.estimate import estimate_population

__all__ = ["Evaluation", "PairEvidence", "Population", "PopulationSettings", "estimate_population"]


def __getattr__(name: str) -> Any:
    # Linking alone needs the types, and should not wait for the estimators to load.
    if name == "estimate_population":
        from estimation.population.estimate import estimate_population

        return estimate_population
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

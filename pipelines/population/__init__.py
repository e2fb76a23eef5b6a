"""From the links between registers to the population by stratum, with intervals."""

from pipelines.population.evidence import PairEvidence
from pipelines.population.result import Evaluation, Population
from pipelines.population.settings import PopulationSettings

__all__ = ["Evaluation", "PairEvidence", "Population", "PopulationSettings"]

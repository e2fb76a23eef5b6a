"""Realistic registers of invented people, with the truth kept apart."""

from pipelines.synthetic.generation import generate
from pipelines.synthetic.scenarios import SCENARIOS
from pipelines.synthetic.settings import Errors, Scenario, Source, Visits
from pipelines.synthetic.world import World

__all__ = ["SCENARIOS", "Errors", "Scenario", "Source", "Visits", "World", "generate"]

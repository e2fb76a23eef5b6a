"""Who is on which register."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.optimize import brentq

from pipelines.synthetic.draws import Flags, Floats, chances, one_of_each
from pipelines.synthetic.geography import Geography
from pipelines.synthetic.settings import Source

_HEAD_ANSWERS = 3  # how many times as likely as a housemate the head is to stand for a household


def hardness(people: pl.DataFrame, geography: Geography, area_effect: Floats) -> Floats:
    """How hard each person's stratum is to register: young adults, men above all, and urban areas."""
    age, male = people["age"].to_numpy(), ~people["female"].to_numpy()
    young = np.exp(-0.5 * ((age - 27) / 8) ** 2)
    area = geography.area_of(people["postcode_index"].to_numpy())
    return young * (0.7 + 0.6 * male) + 0.15 * male - 0.3 * (age >= 60) + area_effect[area]


def residents(rng: np.random.Generator, people: pl.DataFrame, geography: Geography, size: int) -> Flags:
    """Exactly `size` people stay. Those who leave are mostly young, and from urban areas."""
    resident = np.ones(len(people), bool)
    if leavers := len(people) - size:
        urge = 1.3 * hardness(people, geography, 0.4 * geography.urban) + rng.gumbel(size=len(people))
        resident[np.argpartition(-urge, leavers - 1)[:leavers]] = False
    return resident


def _with_mean(log_odds: Floats, mean: float) -> Floats:
    """Probabilities with these log-odds, shifted so that they have this mean."""
    if mean == 0 or np.ptp(log_odds) == 0:
        return np.full(len(log_odds), mean)
    odds, sample = np.exp(log_odds), np.exp(log_odds[:: 1 + len(log_odds) // 200_000])

    def excess(shift: float) -> float:
        return float(np.mean(sample / (sample + np.exp(-shift)))) - mean

    reach = 30.0
    shift = reach if excess(reach) <= 0 else -reach if excess(-reach) >= 0 else brentq(excess, -reach, reach)
    return odds / (odds + np.exp(-shift))


def eligible(rng: np.random.Generator, people: pl.DataFrame, source: Source) -> Flags:
    """Whom the register is meant to hold."""
    meant = np.ones(len(people), bool)
    if source.ages:
        meant &= people["age"].is_between(*source.ages).to_numpy()
    if source.sex:
        meant &= people["female"].to_numpy() == (source.sex == "F")
    if source.one_per_household:
        weights = meant * np.where(people["household"].is_first_distinct(), _HEAD_ANSWERS, 1.0)
        meant = np.isin(np.arange(len(people)), one_of_each(rng, people["household"].to_numpy(), weights))
    return meant


def captured(
    rng: np.random.Generator, people: pl.DataFrame, source: Source, stratum: Floats, elusive: Floats
) -> Flags:
    """Whether each person is on the register, be it as a resident or as a record never removed."""
    resident, household = people["resident"].to_numpy(), people["household"].to_numpy()
    whole = (1 - source.coverage) * source.households_missed
    alone = 1 - source.coverage / (1 - whole)
    missed = (rng.random(household.max() + 1) < whole)[household]
    log_odds = (source.coverage_by_stratum * stratum + elusive)[resident]
    missed[resident] |= rng.random(len(log_odds)) < _with_mean(log_odds, max(alone, 0))
    if leavers := int((~resident).sum()):
        kept = chances(np.ones(leavers), source.overcoverage * resident.sum() / leavers)
        missed[~resident] = rng.random(leavers) >= kept
    return ~missed

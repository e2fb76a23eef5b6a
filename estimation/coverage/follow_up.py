"""Over-coverage from a sample of records that were followed up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from estimation.arrays import Floats
from estimation.correction.joins import bit
from estimation.coverage.logit import Logit
from estimation.coverage.removal import Removal
from estimation.settings import PopulationPriors
from estimation.strata.grid import Strata
from estimation.tables.persons import Persons

HISTORY_SPREAD = 5.0  # Of log-odds: a lone record can be a thousand times likelier to be erroneous.
FEW_CHECKS = 100


class FollowUp:
    """The people who do not belong, by history and stratum: those found, and a model's share of the rest.

    A check is of the person, so it also speaks for their other records. The history is in the model because
    people who have left can be on several registers, and are far commoner among those on one.
    """

    def __init__(
        self,
        checks: Mapping[str, pl.DataFrame],
        persons: Persons,
        strata: Strata,
        priors: PopulationPriors,
        survey: str | None,
    ) -> None:
        names = persons.registers
        bits = [bit(names.index(name), len(names)) for name in checks]
        histories = np.arange(strata.n_histories)
        at_risk = histories & sum(bits) > 0
        if survey is not None:
            at_risk &= histories & bit(names.index(survey), len(names)) == 0

        times, absent, weight = np.zeros((3, len(persons)))
        self._registers, self.warnings = [], []
        for name, frame in checks.items():
            rows = persons.rows[:, names.index(name)]
            belongs = frame["belongs"].cast(pl.Float64).to_numpy()
            checked = ~np.isnan(belongs)
            given = frame["weight"].cast(pl.Float64).to_numpy() if "weight" in frame.columns else 1.0
            own = np.where(checked, given, 0.0)
            own *= len(own) / own.sum()
            for total, values in ((times, checked), (absent, belongs == 0), (weight, own)):
                total += np.append(values, 0)[rows]
            found = {"checked": int(checked.sum()), "erroneous": int((belongs == 0).sum())}
            self._registers.append({"register": name, "records": len(frame), **found})
            if found["checked"] < min(FEW_CHECKS, len(frame)):
                self.warnings.append(
                    f"only {found['checked']} records of {name} were checked, too few to trust the interval"
                )

        who = np.flatnonzero(times)
        absent = absent[who] / times[who]
        # A checked person is known, and stands for the others that the weight counts.
        others = np.maximum(weight[who] / times[who] - 1, 1e-3)
        others /= others.mean()
        known, seen, events, trials, self._squares = (
            strata.tally(who, amounts) * at_risk[:, None]
            for amounts in (absent, np.ones(len(who)), others * absent, others, others**2)
        )
        spreads = [HISTORY_SPREAD, *[priors.category] * len(strata.shape)]
        self._logit = Logit((len(histories), *strata.shape), spreads, events.ravel(), trials.ravel())
        chances = self._logit.chances.reshape(known.shape)
        unchecked = np.maximum(strata.linked - seen, 0) * at_risk[:, None]
        self._variance = unchecked * chances * (1 - chances)
        taken = known + unchecked * chances
        self.removal = Removal(strata.linked, taken, bits, whole=True)
        for entry, own_bit in zip(self._registers, bits, strict=True):
            entry["removed"] = float(taken[histories & own_bit > 0].sum())
        self.assumption = (
            f"The checks are a random sample of {' and '.join(checks)}, by their weights, and are right."
            + " The other registers hold nobody outside the population, but for those also on a checked one."
            * (len(checks) < len(names))
        )

    def draw(self, table: Floats, draws: int, rng: np.random.Generator) -> Floats:
        """Errors [draw, history, stratum] of the cleared table: from the model, and about it."""
        log_odds = self._logit.draw_errors(draws, rng, self._squares.ravel()).reshape(draws, *table.shape)
        errors = self._variance * log_odds + np.sqrt(self._variance) * rng.standard_normal(log_odds.shape)
        return self.removal.moved(table, errors)

    def summary(self) -> dict[str, Any]:
        return {"method": "checks", "registers": self._registers}

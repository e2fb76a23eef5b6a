"""Which estimator the settings ask for. A further one is a `Capture` in its own file, and a case here."""

from __future__ import annotations

from estimation.estimators.capture import Capture
from estimation.estimators.loglinear.choice import fit_loglinear
from estimation.estimators.union import Union
from estimation.settings import PopulationSettings
from estimation.tables.counts import CountTable


def fit_capture(table: CountTable, settings: PopulationSettings) -> Capture:
    if settings.model is not None and settings.model.strip().casefold() == Union.name:
        return Union(table)
    return fit_loglinear(table, settings)

"""Which estimator the settings ask for. A further one is a `Capture` in its own file, and a case here."""

from __future__ import annotations

from estimation.estimators.bayes.capture import Pooled
from estimation.estimators.bayes.graphs import graph_average
from estimation.estimators.bayes.latent_class import latent_class
from estimation.estimators.capture import Capture
from estimation.estimators.loglinear.choice import fit_independent, fit_loglinear
from estimation.estimators.methods import DESCRIBED
from estimation.estimators.regression.capture import ByStratum
from estimation.estimators.union import Union
from estimation.settings import WITH_TERMS, PopulationSettings
from estimation.tables.counts import CountTable


def fit_capture(table: CountTable, settings: PopulationSettings, seed: int = 1) -> Capture:
    method, described = settings.method, DESCRIBED[settings.method]
    if method == "loglinear" and (settings.model or "").strip().casefold() == Union.name:
        return Union(table)
    if method in WITH_TERMS:
        return fit_loglinear(table, settings)
    if method == "logistic":
        return ByStratum(table, settings.age, described.assumption)
    if method == "graph-average":
        posterior = graph_average(table, max_unseen=settings.max_unseen)
    else:
        posterior = latent_class(table, effective_draws=settings.effective_draws, seed=seed)
    return Pooled(posterior, table, fit_independent(table, settings), *described)

"""From the links between registers to the population by stratum, with intervals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from estimation.correction.evidence import PairEvidence
from estimation.coverage.fieldwork import Fieldwork, Survey
from estimation.evaluation.comparison import Evaluation
from estimation.population.result import Population
from estimation.settings import OddsRatio, PopulationPriors, PopulationSettings
from estimation.tables.persons import Persons

__all__ = [
    "Evaluation",
    "Fieldwork",
    "OddsRatio",
    "PairEvidence",
    "Population",
    "PopulationPriors",
    "PopulationSettings",
    "Survey",
    "estimate_population",
]

_DEFAULTS = PopulationSettings()


def estimate_population(
    sizes: Mapping[str, int],
    pairs: Sequence[PairEvidence],
    covariates: Mapping[str, pl.DataFrame] | None = None,
    *,
    settings: PopulationSettings = _DEFAULTS,
    margins: Mapping[str, Any] | None = None,
    reference: Any = None,
    ids: Mapping[str, pl.Series] | None = None,
    fieldwork: Fieldwork | None = None,
    seed: int = 1,
) -> Population:
    """Estimate the population by stratum from the linkage of every pair of registers.

    sizes: each register's number of rows. Rows that the evidence joins are counted as one person.
    covariates: per register, a text column for each covariate that it has, row for row, null for missing.
        A person takes the commonest value of their rows.
    margins (by name), reference: frames of some covariates and `count`.
    ids: each register's ids, which settle exact ties between contradictory links whatever the row order.
    fieldwork: a coverage survey's design, and the checks or suspicion that measure over-coverage.
    """
    # Linking alone needs the types above, and should not wait for the rest to load.
    from estimation.population.checks import check_inputs
    from estimation.population.estimate import estimate_from_persons
    from linkage.clustering.persons import resolve_persons

    inputs = check_inputs(
        sizes, pairs, covariates or {}, settings, margins or {}, reference, fieldwork or Fieldwork()
    )
    pairs, sizes = inputs.pairs, {name: len(own) for name, own in inputs.people.items()}
    kept = ids and {name: ids[name].gather(own.kept) for name, own in inputs.people.items()}

    def resolve(links: Mapping[tuple[str, str], pl.DataFrame]) -> Persons:
        found = resolve_persons(sizes, links, ids=kept)
        return Persons(found.registers, found.rows, found.dropped)

    likeliest = reviewed = persons = resolve({(pair.left, pair.right): pair.pairs for pair in pairs})
    if any(pair.answers is not None for pair in pairs):
        reviewed = resolve({(pair.left, pair.right): pair.reviewed_pairs() for pair in pairs})
    if any(not pair.pairs["linked"].equals(pair.likeliest_pairs()["linked"]) for pair in pairs):
        likeliest = resolve({(pair.left, pair.right): pair.likeliest_pairs() for pair in pairs})
    return estimate_from_persons(inputs, likeliest, persons, reviewed, seed)

"""From the corrected table to the estimates before margins: over-coverage, the estimator, dependence."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from estimation.arrays import Floats
from estimation.correction.table import Correction
from estimation.coverage.dependence import Dependence
from estimation.coverage.follow_up import FollowUp
from estimation.coverage.survey import SurveyCapture
from estimation.coverage.trimming import Trimming
from estimation.estimators.capture import Capture
from estimation.estimators.choose import fit_capture
from estimation.estimators.merged import Merged
from estimation.population.checks import Inputs
from estimation.settings import PopulationSettings
from estimation.tables.counts import CountTable
from estimation.tables.persons import Persons
from estimation.uncertainty.propagation import Uncertain, stretch_to

DRAWN_CELLS = 8_000_000
FEWEST_DRAWS = 100


@dataclass(frozen=True, eq=False)
class Fitted:
    """`table` is the corrected one less the `overcoverage`. `capture` is its fit before `dependence`."""

    correction: Correction
    overcoverage: FollowUp | Trimming | None
    table: CountTable
    capture: Capture
    dependence: Dependence | None

    @property
    def survey(self) -> SurveyCapture | None:
        return self.capture if isinstance(self.capture, SurveyCapture) else None

    def totals(self) -> dict[str, float | None]:
        """The total after each step that this estimate takes. The last is left to `with_errors`."""
        totals: dict[str, float | None] = {"corrected": self.table.observed + self.capture.unseen.sum()}
        if self.overcoverage is not None:
            totals = {
                "corrected": self.capture.total_on(self.correction.table.T),
                "cleared": totals["corrected"],
            }
        return totals | ({} if self.dependence is None else {"dependent": None})

    def with_errors(self, settings: PopulationSettings, rng: np.random.Generator) -> Uncertain:
        """The estimates before margins, with each source's errors carried through the model."""
        correction, overcoverage = self.correction, self.overcoverage
        capture = self.capture if self.dependence is None else self.dependence.capture
        observed = self.table.counts.sum(axis=1)
        estimate = observed + capture.unseen
        draws = min(settings.draws, max(DRAWN_CELLS // correction.table.size, FEWEST_DRAWS))
        chance, model = capture.draw_errors(draws, rng)
        errors = {"capture" if self.survey is None else "survey": chance, "model": model}
        unseen_errors = chance + model

        def carry(source: str, changes: Floats) -> Floats:
            unseen = capture.response(changes.swapaxes(1, 2))
            errors[source] = changes.sum(axis=1) + unseen
            return unseen

        for source in ("linkage", "audit") if correction.audited.any() else ("linkage",):
            changes = correction.draw(draws, rng, audit=source == "audit")
            unseen_errors += carry(source, overcoverage.removal.carried(changes) if overcoverage else changes)
        if overcoverage is not None:
            carry("overcoverage", overcoverage.draw(correction.table, draws, rng))
        if correction.strata.size > 1:
            misplaced = correction.strata.draw_misplaced(draws, rng, settings.priors)
            errors["covariates"] = misplaced * estimate.sum() / observed.sum()
        typical, limits = capture.typical_unseen(), partial(capture.limits, level=settings.level)
        stretch = stretch_to(limits, capture.unseen.sum(), typical, chance + model, settings.level)
        found = Uncertain(estimate, errors, typical, unseen_errors, stretch)
        return found if self.dependence is None else self.dependence.with_errors(found, settings.level, rng)


def fit(inputs: Inputs, persons: Persons, correction: Correction, sex: str | None, seed: int) -> Fitted:
    settings, strata, sample = inputs.settings, correction.strata, inputs.sample
    overcoverage = _overcoverage(inputs, persons, correction)
    counts = correction.table if overcoverage is None else overcoverage.removal.cleared(correction.table)
    labels = {name: covariate.labels for name, covariate in strata.covariates.items()}
    table = CountTable(persons.registers, counts.T, covariates=labels, noise=correction.noise())
    fit_lists = partial(fit_capture, settings=settings, seed=seed)
    if correction.bridge is not None:
        capture: Capture = Merged(table, correction.bridge, settings.method, fit_lists)
    elif sample is None:
        capture = fit_lists(table)
    else:
        capture = SurveyCapture(table, sample, sample.areas_of(persons), strata, settings.priors, fit_lists)
    if isinstance(overcoverage, Trimming):
        overcoverage.trace(correction.table, capture.total_on, with_se=sample is None)
    fitted = Fitted(correction, overcoverage, table, capture, None)
    if settings.odds_ratio is None:
        return fitted
    return replace(fitted, dependence=Dependence(settings.odds_ratio, table, capture, sex))


def _overcoverage(inputs: Inputs, persons: Persons, correction: Correction) -> FollowUp | Trimming | None:
    fieldwork, sample, strata = inputs.fieldwork, inputs.sample, correction.strata
    if fieldwork.checks:
        survey = None if sample is None else sample.survey.register
        return FollowUp(fieldwork.checks, persons, strata, inputs.settings.priors, survey)
    for register, suspicion in fieldwork.suspicion.items():
        could_match = np.ones(len(persons), dtype=bool) if sample is None else sample.areas_of(persons) >= 0
        return Trimming(register, suspicion, persons, strata, could_match)
    return None

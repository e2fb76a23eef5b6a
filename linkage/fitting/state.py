"""All that has been fitted so far, and where the fit starts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from linkage.arrays import Floats, constant
from linkage.blocking.sieve import rough_scores
from linkage.fitting.censoring import Visibility
from linkage.fitting.chance import Chance
from linkage.fitting.em import Fit, Model
from linkage.fitting.matches.error_model import ErrorModel
from linkage.fitting.matches.shared_gaps import SharedGaps
from linkage.fitting.nonmatches.associates import Associates
from linkage.fitting.nonmatches.kin import Lookalikes
from linkage.fitting.nonmatches.within import Searched
from linkage.fitting.partners import Propensity, Room
from linkage.fitting.problem import Problem
from linkage.model.parameters import Parameters

_SAMPLE = 100_000  # records are in random order
_SLIGHT = 0.05


@dataclass(frozen=True)
class Side:
    """For each record of a register: its chance of a partner before its pairs are seen, and the chance that
    the search would find one."""

    propensity: Propensity
    visibility: Visibility
    chances: Floats
    visible: Floats

    @cached_property
    def even(self) -> bool:
        """Whether the chances differ too little to be worth weighting by."""
        some = self.chances[:_SAMPLE]
        return bool(some.std() < _SLIGHT * some.mean())

    @cached_property
    def weights(self) -> Floats:
        return constant(1, len(self.chances)) if self.even else self.chances / self.chances.mean(dtype=float)

    @cached_property
    def room(self) -> Room:
        return Room.of(self.chances * self.visible)


@dataclass(frozen=True)
class State:
    """All that has been fitted. `chance` is weighted by the sides' chances of a partner."""

    model: Model
    fit: Fit
    chance: Chance
    within: Chance
    sides: tuple[Side, Side]
    gaps: SharedGaps
    lookalikes: Lookalikes
    searches: tuple[Searched, ...] = ()  # within the larger register, which show the doubles
    across: float = 1.0  # see `households`

    @property
    def parameters(self) -> Parameters:
        return self.fit.parameters

    def inside(self) -> Parameters:
        """For the pairs within the larger register, but for its repeats."""
        found = self.lookalikes
        matches = found.matches or self.parameters.matches
        matches = replace(matches, tilt=0 * matches.tilt, offset=0.0)
        strangers = self.within.strangers(matches, None, found.kin)
        return Parameters(matches, strangers, found.other_people, doubles=self.parameters.doubles)

    def having(self, **changes: Any) -> State:
        """The state with these parts of its parameters replaced."""
        return replace(self, fit=replace(self.fit, parameters=replace(self.parameters, **changes)))


def prior_parameters(problem: Problem) -> tuple[ErrorModel, Parameters]:
    """m and u before any pair is seen."""
    errors = ErrorModel(problem.chance, problem.priors)
    return errors, Parameters(errors.prior, problem.chance.strangers(errors.prior))


def start(problem: Problem, fixed: Parameters | None) -> State:
    """The state before any pair is seen. With `fixed` parameters, m and u will stay as they are."""
    errors, parameters = (None, fixed) if fixed else prior_parameters(problem)
    assert parameters is not None
    smaller = min(problem.sizes)
    model = Model(errors, Associates(problem.comparison, problem.priors, smaller), smaller)
    parameters = replace(
        parameters, associates=model.scaled(model.mean, model.associates.relations(parameters), model.mean[0])
    )
    scores = rough_scores(problem.comparison, parameters)
    left, right = (
        Side(
            Propensity(problem.comparison, own),
            Visibility(problem.comparison, own, scores),
            constant(smaller / 2 / len(own), len(own)),
            constant(1, len(own)),
        )
        for own in (problem.left, problem.right)
    )
    fit = Fit(parameters, model.mean, smaller / 2, model.mean[0])
    gaps = SharedGaps(problem.comparison, problem.left, problem.right)
    return State(model, fit, problem.chance, problem.within, (left, right), gaps, Lookalikes((), (), False))


def prior_odds(problem: Problem, state: State) -> float:
    """The log odds of a pair of weight 0, between records like those that have partners."""
    total = state.fit.level - np.log(problem.sizes).sum()
    for side in state.sides:
        free = np.maximum(side.room.free(state.fit.seen), 0.03).take(side.room.level[:_SAMPLE])
        total += np.average(np.log(side.weights[:_SAMPLE] / free), weights=side.weights[:_SAMPLE])
    return float(total)

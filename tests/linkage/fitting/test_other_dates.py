"""m of a birth date that may be another one altogether, against the mixture written out and in simulation."""

import itertools
import json

import numpy as np
import polars as pl
import pytest

from linkage import link
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, GRADES, MISSING, NEAR
from linkage.fitting.matches.error_model import ErrorModel
from linkage.model.priors import Priors
from pipelines.synthetic import generate


@pytest.fixture(scope="module")
def chance(problem_of):
    world = generate("households", size=1_000, seed=1)
    return problem_of(*world.registers.values(), {"birth_date": "date", "sex": "sex"})[0].chance


def patterns_of(comparison, grades):
    """One pattern for each row of grades of the day, month and year; the sexes are equal."""
    first = np.stack([(comparison.grade == grade).argmax(axis=1) for grade in range(GRADES)])
    states = [first[[*own, EXACT], range(4)] for own in grades]
    return Patterns(comparison, np.array(states, dtype=np.uint8).T)


def test_the_chain_gives_the_mixture_of_slips_and_chance(chance):
    comparison, grades = chance.comparison, list(itertools.product((EXACT, NEAR, FAR), repeat=3))
    patterns = patterns_of(comparison, grades)

    def shares(odds):
        errors = ErrorModel(chance, Priors(other_date=odds))
        by_feature = errors.matches(errors.mean, chance).by_feature(patterns)
        return np.exp(by_feature[:3].sum(axis=0)).take(patterns.profile.take(patterns.index))

    u = np.stack([np.bincount(comparison.grade[f], chance.shares[f], GRADES)[: FAR + 1] for f in range(3)])
    by_chance = np.array([(u / u.sum(axis=1, keepdims=True))[range(3), own].prod() for own in grades])
    mixed, written_out = shares(0.25), 0.8 * shares(1e-9) + 0.2 * by_chance
    # The year knows how many of the other parts are wrong, and not which.
    cells = [(sum(grade > EXACT for grade in own[:2]) * GRADES + own[2]) for own in grades]
    assert np.bincount(cells, mixed) == pytest.approx(np.bincount(cells, written_out), rel=0.02, abs=1e-6)


def test_the_scores_are_the_derivatives_of_the_mixture(chance):
    patterns = patterns_of(chance.comparison, list(itertools.product(range(FAR + 1), repeat=3)))
    errors = ErrorModel(chance, Priors(other_date=0.05))
    at = errors.mean + 0.4 * errors.spread * np.random.default_rng(1).standard_normal(len(errors.mean))
    logs = [errors.matches(own, chance).by_profile(patterns) for own in (at, *at + 1e-6 * np.eye(len(at)))]
    (scores,) = errors.scores(at, chance, [patterns])
    assert np.allclose(scores, (np.array(logs[1:]) - logs[0]).T / 1e-6, atol=1e-4)


def test_matches_with_another_date_are_counted():
    world = generate("tidy", size=1_500, seed=1)
    a, b = world.registers.values()
    born = pl.col("birth_date")
    b = b.with_columns(pl.when(pl.int_range(pl.len()) % 12 == 0).then(born.shift(7)).otherwise(born))
    result = link(a, b, world.fields, left_id="id", right_id="id")
    year = json.loads(result.model.to_json())["features"][2]["average"]
    # After a wrong day and month, it is equal about as seldom as by chance.
    assert year[FAR][EXACT] < 0.05 and year[MISSING][FAR] == pytest.approx(0.8 / 12, rel=0.25)
    assert pytest.approx(len(world.matches("a", "b")), rel=0.005) == result.N11

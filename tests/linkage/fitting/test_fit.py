"""m, the censoring and the posterior, against enumeration and against counts from a known model."""

import itertools
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage.blocking.candidates import Pairs
from linkage.comparing.patterns import Patterns
from linkage.comparing.scales import EXACT, FAR, NEAR
from linkage.fitting.censoring import Censoring, Visibility
from linkage.fitting.em import Posterior
from linkage.fitting.graph import Counted, Graph
from linkage.fitting.partners import Room
from linkage.fitting.simulation import draw_states
from linkage.fitting.state import start


@pytest.fixture(scope="module")
def problem(problem_of):
    """Four fields with few states each, and gaps in the first."""
    rng = np.random.default_rng(1)
    fields = {"born": "year", "sex": "sex", "kind": "category", "size": "number"}

    def register(size):
        born = pl.Series(rng.integers(1950, 1960, size)).scatter(range(0, size, 10), None)
        columns = {"sex": rng.choice(["M", "F"], size), "kind": rng.integers(1, 9, size)}
        return pl.DataFrame({"born": born, **columns, "size": rng.integers(1, 30, size)})

    return problem_of(register(30_000), register(20_000), fields)[0]


@pytest.fixture(scope="module")
def state(problem):
    return start(problem, None)


@pytest.fixture(scope="module")
def coefficients(state):
    errors = state.model.errors
    return (
        errors.mean + 0.4 * errors.spread * np.random.default_rng(2).standard_normal(len(errors.mean)) + 0.2
    )


@pytest.fixture(scope="module")
def matches(problem, state, coefficients):
    return state.model.errors.matches(coefficients, problem.chance)


@pytest.fixture(scope="module")
def every(problem, matches):
    """Every pattern that a pair can have, and the share of random pairs with its gaps."""
    usual = (matches.details > 1e-5) & np.isin(problem.comparison.grade, (EXACT, NEAR, FAR))
    states = [np.flatnonzero(own) for own in usual]
    states[0] = np.append(0, states[0])
    patterns = Patterns(problem.comparison, np.array(list(itertools.product(*states)), dtype=np.uint8).T)
    return patterns, problem.chance.gap_share(patterns.missing).take(patterns.profile)


def at_most_one_error(problem):
    return lambda states: (problem.comparison.grades(states) > EXACT).sum(axis=0) <= 1


def test_m_sums_to_one(matches, every):
    patterns, gaps = every
    assert np.exp(matches.evaluate(patterns)) @ gaps == pytest.approx(1, abs=2e-3)


def test_the_scores_are_the_derivatives_of_log_m(problem, state, coefficients, matches, every):
    errors, patterns = state.model.errors, every[0]
    nudged = [
        errors.matches(coefficients + 1e-6 * step, problem.chance) for step in np.eye(len(coefficients))
    ]
    slopes = [(other.by_profile(patterns) - matches.by_profile(patterns)) / 1e-6 for other in nudged]
    (scores,) = errors.scores(coefficients, problem.chance, [patterns])
    assert np.allclose(scores, np.transpose(slopes), atol=1e-4)


def test_a_first_error_makes_the_next_likelier_before_any_data(problem, state):
    grades = state.parameters.matches.grades[-1, :4, EXACT, FAR]
    assert (np.diff(grades) > 0).all()


def test_the_simulated_recall_is_the_enumerated_one(problem, matches, every):
    (patterns, gaps), holds = every, at_most_one_error(problem)
    exact = np.exp(matches.evaluate(patterns)) * gaps @ ~holds(patterns.states)
    sight = Censoring(
        problem.chance, holds, matches, patterns.states[:, :0], patterns.grades[:, :0], 6_000, 1
    ).sight(matches)
    assert exact > 0.02 and sight.lost.sum() == pytest.approx(exact, rel=0.05)


def test_records_with_a_gap_hide_their_partners(problem, matches):
    def holds(states):
        return (problem.comparison.grades(states) == EXACT).sum(axis=0) >= 3

    scores = np.where(problem.comparison.grade == EXACT, 16, 0).astype(np.int16)
    chances = Visibility(problem.comparison, problem.left, scores).chances(
        problem.chance, holds, matches, 0.8, 1
    )
    gap = problem.left[:, 0] == 0
    assert chances.mean() == pytest.approx(0.8) and chances[gap].mean() < chances[~gap].mean() - 0.05


def test_the_posterior_holds_the_matches_that_were_never_seen(problem, state):
    """Models are drawn from the prior, so the errors of the log of the unseen should be standard normal."""
    rng, errors, holds, found = np.random.default_rng(3), state.model.errors, at_most_one_error(problem), []
    for _ in range(25):
        truth = errors.matches(
            errors.mean + 0.5 * errors.spread * rng.standard_normal(len(errors.mean)), problem.chance
        )
        states = draw_states(
            problem.comparison,
            [replace(truth, tilt=0 * truth.tilt)],
            problem.chance.draw_gaps(5_000, rng),
            rng,
        )
        patterns = Patterns(problem.comparison, states[:, holds(states)])
        sight = Censoring(
            problem.chance, holds, state.parameters.matches, patterns.states, patterns.grades, 3_000, 1
        )
        counted = Counted(patterns, np.bincount(patterns.index).astype(float))
        fit = Posterior(state.model, counted, problem.chance, [], [sight]).maximise(state.fit, 40)
        unseen = 5_000 - len(patterns.index)
        assert fit.converged and fit.seen == pytest.approx(5_000 - unseen, abs=0.1)
        found.append(
            np.log((unseen + 1) / (fit.unseen + 1)) / np.sqrt(fit.covariance[1, 1] + 1 / (unseen + 1))
        )
    # The truths were drawn at half the prior's spread.
    assert abs(np.mean(found)) < 0.6 and 0.2 < np.std(found) < 1


def test_the_chance_of_the_patterns_found_is_computed_and_not_sampled(problem, matches, every):
    """A search that holds only a few unlikely patterns, as it does of associates."""
    patterns, gaps = every
    chances = np.exp(matches.evaluate(patterns)) * gaps
    held = np.argsort(-chances)[200:260]

    def holds(states):
        return (states[:, :, None] == patterns.states[:, None, held]).all(axis=0).any(axis=1)

    found = patterns.states[:, held]
    sight = Censoring(problem.chance, holds, matches, found, patterns.grades, 600, 1).sight(matches)
    # They count exactly. The excess is a guess for the profiles of which every draw was among them.
    assert 1 - 1e-6 < sight.seen.sum() / chances[held].sum() < 1.03


def graph_of_rivals(every, records, log_odds):
    """Each record has a likely partner and a less likely one, and a faint pair with any other."""
    rng, own = np.random.default_rng(1), np.arange(records, dtype=np.int32)
    left, right = np.tile(own, 3), np.concatenate([own, own ^ 1, rng.permutation(own)])
    states = every[0].states[:, np.repeat([0, 1, 2], records)]
    patterns, room = Patterns(every[0]._comparison, states), Room.of(np.full(1_000 * records, 0.5))
    offsets = np.repeat(log_odds, records) + rng.normal(0, 1, len(left))
    flat = np.zeros((1, len(patterns)))
    return Graph(Pairs(left, right, states), patterns, offsets, (room, room), flat, records / 2), flat


def test_doubt_about_a_rate_raises_the_mean_of_unlikely_matches(every):
    graph, flat = graph_of_rivals(every, 2_000, [-4.0, -5.0, -5.0])
    lower, upper, mode = (graph.counts(flat + step, 1_000, sweeps=10).sum() for step in (-0.3, 0.3, 0))
    assert graph.convexity().sum() == pytest.approx((lower + upper - 2 * mode) / 0.3**2, rel=0.25)

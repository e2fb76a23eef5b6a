"""u, communities and the chance of a partner, on values drawn from known distributions."""

import numpy as np
import polars as pl
import pytest
from scipy.special import expit, logit

from linkage import clean
from linkage.blocking.candidates import compare_rows
from linkage.blocking.keys import Keys
from linkage.blocking.sieve import Sieve
from linkage.comparing.coding import code_registers
from linkage.comparing.comparison import Comparison
from linkage.comparing.scales import EXACT, NEAR
from linkage.fitting.chance import Chance, Matched
from linkage.fitting.nonmatches.within import Searched
from linkage.fitting.partners import Propensity, Room
from linkage.fitting.state import prior_parameters
from pipelines.synthetic import generate

CODES = dict.fromkeys("xyz", "category")


def with_themselves(problem):
    rows = np.arange(len(problem.left), dtype=np.int32)
    return compare_rows(problem.keys, problem.left, problem.left, rows, rows)


def test_values_of_a_community_go_together_by_the_closed_form(problem_of):
    rng = np.random.default_rng(1)
    minority = rng.random(8_000) < 0.2
    frame = pl.DataFrame(
        {f: np.where(minority, rng.integers(1, 9, 8_000), rng.integers(9, 60, 8_000)) for f in CODES}
    )
    problem, rows = problem_of(frame, frame.head(100), CODES)
    lift = problem.groups.lift(problem.left, problem.left, with_themselves(problem))
    assert np.median(lift[minority[rows[0]]]) == pytest.approx(1 / 0.2**2, rel=0.25)
    assert np.median(lift[~minority[rows[0]]]) == pytest.approx(1 / 0.8**2, rel=0.15)


def test_a_word_marks_a_community_though_each_whole_name_is_unique(problem_of):
    rng = np.random.default_rng(1)
    minority = rng.random(4_000) < 0.2
    own = ["".join(letters) for letters in rng.choice(list("BDGKLMNPRST"), (4_000, 7))]
    shared = np.where(minority, "YADAV", rng.choice(["PATIL", "REDDY", "NAIR"], 4_000))
    area = np.where(minority, rng.integers(1, 9, 4_000), rng.integers(9, 60, 4_000))
    frame = pl.DataFrame({"name": list(map(" ".join, zip(own, shared, strict=True))), "area": area})
    problem, rows = problem_of(frame, frame.head(100), {"name": "family_name", "area": "category"})
    lift = problem.groups.lift(problem.left, problem.left, with_themselves(problem))
    assert np.median(lift[minority[rows[0]]]) == pytest.approx(1 / 0.2, rel=0.3)


def test_independent_values_have_no_lift(problem_of):
    rng = np.random.default_rng(1)
    frame = pl.DataFrame({f: rng.integers(1, 150, 4_000) for f in CODES})
    problem, _ = problem_of(frame, frame.head(100), CODES)
    lift = problem.groups.lift(problem.left, problem.left, with_themselves(problem))
    assert np.abs(np.log(lift)).mean() < 0.05


def test_u_of_rare_values_is_that_of_records_without_a_partner(problem_of):
    """A partner makes a value look commoner, so false pairs in the rarest band are of free records."""
    rng = np.random.default_rng(1)
    people = pl.DataFrame({"x": rng.integers(1, 200_000, 18_000)})
    problem, rows = problem_of(people.head(15_000), people.tail(14_999), {"x": "identifier"})
    scale, matches = problem.comparison.scales[0], prior_parameters(problem)[1].matches
    shared = np.bincount(problem.left[rows[0] >= 3_001, 0], minlength=len(scale.band)).astype(float)
    u = problem.chance.strangers(
        matches, Matched(np.zeros_like(matches.details), [np.stack([shared, shared])])
    )
    rarest = scale.band_of(np.array([2]))[0]
    # Two free records share a value with chance 1 / 200,000, and few others then hold it.
    expected = (scale.band_of(2 + 2 * rng.poisson(18_000 / 200_000, 10_000)) == rarest).mean() / 200_000
    assert u.grades[0, 0, EXACT] * u.details[0, rarest] == pytest.approx(expected, rel=0.15)


@pytest.fixture(scope="module")
def cohorts(problem_of):
    rng = np.random.default_rng(1)
    frame = pl.DataFrame({"born": rng.integers(1900, 1960, 6_000), "x": rng.integers(1, 20, 6_000)})
    problem, rows = problem_of(frame, frame.head(100), {"born": "year", "x": "category"})
    return problem, frame["born"].to_numpy()[rows[0]] < 1920


def test_the_chance_of_a_partner_follows_the_values_and_allows_for_the_unseen(cohorts):
    problem, old = cohorts
    seen = np.random.default_rng(2).random(len(old)) < np.where(old, 0.8, 0.05) * 0.9
    propensity = Propensity(problem.comparison, problem.left)
    for _ in range(3):
        chances = propensity.update(seen.astype(float), np.full(len(old), 0.9))
    assert chances[old].mean() == pytest.approx(0.8, abs=0.03)
    assert chances[~old].mean() == pytest.approx(0.05, abs=0.02)
    room = Room.of(chances)
    assert (1 - room.free(1_500)) @ room.counts == pytest.approx(1_500, abs=1)


def test_values_that_say_nothing_leave_one_chance_for_all(cohorts):
    problem, old = cohorts
    seen = (np.random.default_rng(2).random(len(old)) < 0.4).astype(float)
    assert Propensity(problem.comparison, problem.left).update(seen, np.ones(len(old))).std() < 0.01


def test_a_value_that_few_partners_have_is_rare_among_them(cohorts):
    problem, old = cohorts
    weights = np.where(old, 1.0, 0.1) / np.where(old, 1.0, 0.1).mean()
    emphasis = problem.within.weighted((weights, weights)).emphasis(with_themselves(problem))
    assert np.median(emphasis[~old]) / np.median(emphasis[old]) < 0.3


def test_records_whose_pairs_say_nothing_keep_the_usual_chance(cohorts):
    problem, old = cohorts
    propensity, chances = Propensity(problem.comparison, problem.left), np.full(len(old), 0.7)
    partnered = np.random.default_rng(2).random(len(old)) < 0.7
    for _ in range(6):
        # Their pairs give back what they were given, less a slight error of the model.
        chances = propensity.update(np.where(old, expit(logit(chances) - 0.05), partnered), np.ones(len(old)))
    assert chances[old].mean() == pytest.approx(0.7, abs=0.02)


def test_weighted_chance_of_equality_is_the_sum_over_pairs(problem_of):
    rng = np.random.default_rng(1)
    frame = pl.DataFrame({"x": rng.integers(1, 500, 900)})
    problem, _ = problem_of(frame, frame.head(100), {"x": "category"})
    weights = rng.exponential(size=900) ** 3
    weights /= weights.mean()
    pairs = np.outer(weights, weights) * (1 - np.eye(900))
    equal = problem.left[:, :1] == problem.left[:, 0]
    shares = problem.within.weighted((weights, weights)).shares[0]
    assert shares @ (problem.comparison.grade[0] == EXACT) == pytest.approx(pairs[equal].sum() / pairs.sum())


def test_m_learns_the_initials_of_different_names_and_not_their_rarity(problem_of):
    frame = generate("households", size=1_000, seed=1).registers["a"]
    problem, _ = problem_of(frame, frame.head(100), {"family_name": "family_name"})
    errors, prior = prior_parameters(problem)
    states = [(state.level, state.detail) for state in problem.comparison.scales[0].states]
    rare, common = (states.index(("different", f"1 keys, {kind}")) for kind in ("one rare", "both in use"))
    seen = np.zeros_like(prior.matches.details)
    seen[0, rare] = 500
    change = (errors.with_details(prior.matches, seen).details / prior.matches.details)[0]
    assert change[rare] > 5 and change[common] == pytest.approx(change[rare])


def test_pairs_between_two_samples_of_a_register_name_their_own_rows():
    world = generate("households", size=3_000, seed=1)
    coded = code_registers(clean(world.registers["a"], world.fields))
    keys = Keys(Comparison(coded, {}))
    sieve = Sieve((keys.parse(["postcode"]),), np.zeros(keys.comparison.grade.shape, dtype=np.int16), 0)
    searched = Searched(keys, coded.left, sieve, 1e6)
    pairs = searched.pairs
    assert len(pairs) > 100 and searched.exposure == pytest.approx(1e6, rel=0.01)
    assert (keys.comparison.compare(coded.left[pairs.left], coded.left[pairs.right]) == pairs.states).all()


@pytest.mark.parametrize("weighted", [False, True])
def test_u_of_rare_near_names_is_that_of_all_pairs(problem_of, weighted):
    """Random pairs alone are several times out, since they show hardly any."""
    frames = [next(iter(generate("households", size=1_700, seed=seed).registers.values())) for seed in (1, 2)]
    problem, _ = problem_of(*frames, {"family_name": "family_name"})
    rng, scale = np.random.default_rng(1), problem.comparison.scales[0]
    weights = [(rng.random(size) < 0.4) / 0.4 if weighted else np.ones(size) for size in problem.sizes]
    chance = Chance(problem.keys, problem.left, problem.right, rng, size=20_000).weighted(weights)
    ours, theirs = np.divmod(np.arange(np.prod(problem.sizes), dtype=np.int32), np.int32(problem.sizes[1]))
    states = compare_rows(problem.keys, problem.left, problem.right, ours, theirs).states[0]
    every = np.bincount(states, weights[0][ours] * weights[1][theirs], len(scale.states))
    every = every / every[1:].sum()
    near = [n for n, own in enumerate(scale.states) if own.grade == NEAR and own.keys == 2]
    rare = [n for n in near if 2e-6 < every[n] < 1e-4]
    assert len(rare) > 4 and np.abs(np.log(chance.shares[0, rare] / every[rare])).mean() < 0.5

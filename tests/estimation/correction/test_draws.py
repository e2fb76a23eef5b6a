"""The corrected table and its draws, against matchings whose truth is known."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.population import PairEvidence, PopulationPriors, PopulationSettings, estimate_population

QUICK = PopulationSettings(draws=200)
UNION = replace(QUICK, model="union")


def by_hand(probability, left_alone, right_alone, **more):
    """Record i of a pairs with record i of b. The further records have these chances of an unseen partner."""
    rows, probability = np.arange(len(probability)), np.asarray(probability, dtype=float)
    pairs = pl.DataFrame({"left_row": rows, "right_row": rows, "weight": 20.0, "probability": probability})
    return PairEvidence(
        left="a",
        right="b",
        pairs=pairs.with_columns(linked=pl.col("probability") > 0.5),
        left_partner=np.append(probability, left_alone),
        right_partner=np.append(probability, right_alone),
        n11=int((probability > 0.5).sum()),
        m11=probability[probability > 0.5].sum(),
        **{"N11": probability.sum() + np.sum(left_alone), "N11_se": 1.0, **more},
    )


def estimate(pair, groups=None, **options):
    covariates = None if groups is None else dict.fromkeys("ab", pl.DataFrame({"group": groups}))
    return estimate_population({"a": pair.n1, "b": pair.n2}, [pair], covariates, **options)


def overlaps(population):
    return population.table.filter(a=1, b=1)["count"].to_numpy()


def errors(population, world):
    return population.histories["count"].to_numpy()[::-1] - world.histories()[1:]


def test_each_stratum_gets_the_sum_of_its_probabilities():
    rng = np.random.default_rng(1)
    probability = np.concatenate([rng.beta(1, 3, 1000), rng.beta(3, 1, 1000)])
    population = estimate(by_hand(probability, [], []), np.repeat(["x", "y"], 1000), settings=UNION)
    assert overlaps(population) == pytest.approx(probability.reshape(2, -1).sum(axis=1), abs=0.5)


def test_the_error_of_a_stratum_is_that_of_drawing_every_pair():
    rng = np.random.default_rng(1)
    probability, group = rng.beta(0.1, 0.05, 6000), np.repeat(list("uvwxyz"), 1000)
    matchings = rng.random((1000, 6000)) < probability
    draws = np.column_stack([matchings.sum(axis=1), np.zeros(1000)])
    settings = replace(UNION, draws=1000, priors=PopulationPriors(placement=0))
    pair = by_hand(probability, [], [], draws=draws)
    se = estimate(pair, group, settings=settings).strata["se"].to_numpy()
    assert se == pytest.approx(matchings.reshape(1000, 6, -1).sum(axis=2).std(axis=0), rel=0.25)
    doubting = estimate(pair, group, settings=replace(settings, priors=PopulationPriors()))
    assert (doubting.strata["se"].to_numpy() > 1.5 * se).all()


def test_unseen_matches_follow_the_records_that_are_hard_to_link():
    alone = np.repeat([0.4, 0.01], 500)
    group = np.tile(np.repeat(["x", "y"], 500), 2)
    assert overlaps(estimate(by_hand(np.ones(1000), alone, alone), group)) == pytest.approx([700, 505], abs=3)


def test_unseen_matches_do_not_flock_to_a_poorly_covered_stratum():
    alone = np.full(1000, 0.1)
    group = np.repeat(["x", "y", "x", "y"], [500, 500, 900, 100])
    assert overlaps(estimate(by_hand(np.ones(1000), alone, alone), group)) == pytest.approx([550, 550], abs=1)


def test_the_two_kinds_of_draws_move_their_own_strata():
    probability, alone = np.repeat([0.6, 1.0], 500), np.repeat([0.0, 0.5], 500)
    group, shift = np.tile(np.repeat(["x", "y"], 500), 2), np.random.default_rng(1).normal(0, 40, 1000)
    settings = replace(UNION, priors=PopulationPriors(placement=0))
    for column in (0, 1):
        draws = np.tile([800.0, 250.0], (1000, 1))
        draws[:, column] += shift
        se = estimate(by_hand(probability, alone, alone, draws=draws), group, settings=settings).strata["se"]
        assert se[column] > 35 and se[1 - column] < 20


@pytest.mark.parametrize("groups", [None, np.tile(["x", "y"], 10_000)])
def test_the_interval_follows_lopsided_draws(groups):
    beyond = np.random.default_rng(1).lognormal(np.log(500), 0.7, 1000)
    draws, alone = np.column_stack([np.full(1000, 15_000), beyond]), np.full(5000, 0.1)
    pair = by_hand(np.ones(15_000), alone, alone, draws=draws, N11_se=beyond.std())
    population = estimate(pair, groups)
    limits = 20_000**2 / np.quantile(draws.sum(axis=1), [0.975, 0.025])
    assert [population.lower, population.upper] == pytest.approx(
        limits, rel=0.005 if groups is None else 0.02
    )
    assert population.estimate - population.lower > 2 * (population.upper - population.estimate)

    audited = estimate(replace(pair, source="audit", N11_se=10.0), groups)
    assert audited.estimate - audited.lower < (population.estimate - population.lower) / 5


@pytest.mark.parametrize("draws", [np.ones(9), np.ones((9, 3)), np.ones((0, 2)), np.full((9, 2), np.nan)])
def test_unusable_draws_are_refused(draws):
    with pytest.raises(InputError, match="draws for a and b"):
        estimate(by_hand(np.ones(9), [], [], draws=draws))


@pytest.mark.parametrize("coverage", [(0.9, 0.8), (0.8, 0.7, 0.6)])
def test_matches_that_a_rule_leaves_unlinked_count_as_if_they_were_linked(toy, coverage):
    world, pairs = toy(coverage=coverage, wrong=0.05), []
    for pair in world.pairs:
        barred = world.covariates[pair.left]["area"].is_in(["R1", "R2"]).gather(pair.pairs["left_row"])
        pairs.append(replace(pair, pairs=pair.pairs.with_columns(linked=~barred), n11=int((~barred).sum())))
    free, ruled = (
        estimate_population(world.sizes, each, world.covariates, settings=QUICK)
        for each in (world.pairs, pairs)
    )
    assert ruled.strata.equals(free.strata)
    assert ruled.steps["estimate"][0] == len(ruled.persons) > 1.2 * len(free.persons)
    assert ruled.table["linked"].sum() == pytest.approx(len(ruled.persons))
    assert ruled.table.filter(a=1, b=1, area="R1")["linked"].sum() < 50


def test_people_on_few_registers_may_have_the_poorer_records(toy):
    world = toy(size=40_000, coverage=(0.8, 0.7, 0.6), vary=2.5, miss=0.06)
    assert np.abs(errors(estimate_population(world.sizes, world.pairs, settings=UNION), world)).max() < 150


@pytest.mark.parametrize("coverage", [(0.8, 0.7, 0.6), (0.8, 0.7, 0.6, 0.7)])
def test_the_errors_of_the_histories_are_the_size_that_is_stated(toy, coverage):
    worlds = [toy(coverage=coverage, seed=seed) for seed in range(6)]
    found = [estimate_population(world.sizes, world.pairs, settings=UNION) for world in worlds]
    z = [
        errors(each, w) / each.histories["se"].to_numpy()[::-1] for each, w in zip(found, worlds, strict=True)
    ]
    assert 0.25 < np.sqrt(np.mean(np.square(z))) < 1.2


def test_a_record_is_seldom_cut_off_from_many_others(toy):
    world = toy(size=20_000, coverage=(0.9, 0.8, 0.8, 0.8, 0.7), miss=0.1)
    assert np.abs(errors(estimate_population(world.sizes, world.pairs, settings=UNION), world)).max() < 110


def test_pairs_that_err_together_widen_the_interval(toy):
    world = toy(coverage=(0.5, 0.4, 0.3), miss=0.2)
    pairs = [replace(pair, N11_se=40.0) for pair in world.pairs]
    apart, together = (
        estimate_population(
            world.sizes, pairs, settings=replace(UNION, priors=PopulationPriors(pair_correlation=correlation))
        ).se
        for correlation in (0, 1)
    )
    assert together > 1.3 * apart


def test_the_order_of_rows_changes_neither_estimates_nor_intervals(toy):
    world, rng = toy(coverage=(0.8, 0.7, 0.6), wrong=0.03), np.random.default_rng(1)
    order = {name: rng.permutation(size) for name, size in world.sizes.items()}
    pairs = [
        replace(
            pair,
            pairs=pair.pairs.with_columns(
                left_row=np.argsort(order[pair.left])[pair.pairs["left_row"]],
                right_row=np.argsort(order[pair.right])[pair.pairs["right_row"]],
            ).sort("left_row"),
            left_partner=pair.left_partner[order[pair.left]],
            right_partner=pair.right_partner[order[pair.right]],
        )
        for pair in world.pairs
    ]
    covariates = {name: frame[order[name]] for name, frame in world.covariates.items()}
    first, second = (
        estimate_population(world.sizes, *each, settings=QUICK)
        .strata["estimate", "lower", "upper"]
        .to_numpy()
        for each in ((world.pairs, world.covariates), (pairs, covariates))
    )
    assert second == pytest.approx(first, rel=1e-6)

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pipelines.errors import InputError, NoEstimateError
from pipelines.population import PopulationSettings, estimate_population

QUICK = PopulationSettings(draws=200)


def counts(population, column="count"):
    """By history, as an array that starts at 0...01."""
    return population.histories[column].to_numpy()[::-1]


def overlap(population, *registers):
    return population.table.filter(**dict.fromkeys(registers, 1))["count"].sum()


def audited(pair, shift, se=10.0, **more):
    overlap = pair.N11 + shift
    return replace(pair, N11=overlap, m11=min(pair.m11, overlap), N11_se=se, source="audit", **more)


@pytest.mark.parametrize("shift", [0, 150.5, -400])
def test_two_registers_give_the_corrected_petersen_estimate(toy, shift):
    world = toy()
    pair = audited(world.pairs[0], shift) if shift else world.pairs[0]
    population = estimate_population(world.sizes, [pair])
    assert population.estimate == pytest.approx(pair.n1 * pair.n2 / pair.N11, rel=1e-9)
    assert counts(population) == pytest.approx([pair.n2 - pair.N11, pair.n1 - pair.N11, pair.N11])
    assert counts(population, "linked").tolist() == [pair.n2 - pair.n11, pair.n1 - pair.n11, pair.n11]
    assert population.steps["estimate"].to_list() == pytest.approx(
        [pair.n1 + pair.n2 - pair.n11, pair.n1 * pair.n2 / pair.n11, population.estimate]
    )
    assert population.shares["audit" if shift else "linkage"] > 0.1
    assert population.strata.select("estimate", "lower", "upper").rows() == [
        (population.estimate, population.lower, population.upper)
    ]


@pytest.mark.parametrize("coverage", [(0.9, 0.8, 0.6), (0.5, 0.3, 0.6), (0.9, 0.8, 0.6, 0.7)])
def test_histories_of_several_registers_come_back_to_the_truth(toy, coverage):
    world = toy(size=20_000, coverage=coverage, miss=0.06)
    population = estimate_population(world.sizes, world.pairs, settings=replace(QUICK, model="independence"))
    truth = world.histories()[1:]
    error = np.abs(counts(population) - truth)
    assert error.max() < np.abs(counts(population, "linked") - truth).max() / 8
    assert (error < 3 * counts(population, "se")).all()
    for name, size in world.sizes.items():
        assert overlap(population, name) == pytest.approx(size)


def test_perfect_links_are_left_alone(toy):
    world = toy(coverage=(0.7, 0.6, 0.5), miss=0)
    population = estimate_population(world.sizes, world.pairs, settings=QUICK)
    assert counts(population) == pytest.approx(world.histories()[1:], abs=1e-6)
    assert population.shares["linkage"] < 0.01


def test_a_third_register_recovers_matches_that_a_pair_does_not_know_it_missed(toy):
    world = toy(on=np.random.default_rng(1).random((4000, 3)) < (0.8, 0.8, 0.95), miss=0)
    first = world.pairs[0]
    both = np.flatnonzero(world.on[world.on[:, 0] & world.on[:, 1], 2])[:300]
    kept = first.pairs.filter(~pl.int_range(pl.len()).is_in(both))
    partners = {
        f"{side}_partner": np.bincount(kept[f"{side}_row"], minlength=size).astype(float)
        for side, size in (("left", first.n1), ("right", first.n2))
    }
    blind = replace(first, pairs=kept, n11=len(kept), m11=len(kept), N11=len(kept), N11_se=2.0, **partners)
    population = estimate_population(world.sizes, [blind, *world.pairs[1:]], settings=QUICK)
    assert counts(population) == pytest.approx(world.histories()[1:], abs=1)
    assert any("all registers together" in warning for warning in population.warnings)


@pytest.mark.parametrize("shifts", [(40, 0, 0), (-120, 0, 0), (-150, -100, -110)])
def test_the_table_of_three_registers_follows_audits(toy, shifts):
    world = toy(coverage=(0.8, 0.7, 0.6))
    pairs = [audited(pair, shift) if shift else pair for pair, shift in zip(world.pairs, shifts, strict=True)]
    population = estimate_population(world.sizes, pairs, world.covariates, settings=QUICK)
    for pair in pairs:
        if pair.source == "audit":
            assert overlap(population, pair.left, pair.right) == pytest.approx(pair.N11, abs=1)
    assert [overlap(population, name) for name in world.sizes] == pytest.approx(list(world.sizes.values()))
    assert population.table["count"].min() >= 0
    assert population.shares["audit"] > 0


@pytest.fixture(scope="module")
def nested(toy):
    """Nobody is on b and c without being on a, so every such person as linked is a linkage error."""
    on = np.random.default_rng(1).random((12_000, 3)) < (0.5, 0.92, 0.93)
    on[:, 0] |= on[:, 1] & on[:, 2]
    return toy(on=on, miss=0.01)


@pytest.mark.parametrize("bias", [-12, 0, 60])
def test_no_model_is_chosen_that_divides_by_linkage_noise(nested, bias):
    pairs = [replace(pair, N11=pair.N11 + bias * (pair.left == "a")) for pair in nested.pairs]
    population = estimate_population(nested.sizes, pairs, settings=QUICK)
    assert population.histories.filter(a=0, b=1, c=1)["linked"][0] > 20
    assert population.table["count"].min() >= 0
    assert [overlap(population, name) for name in "abc"] == pytest.approx(list(nested.sizes.values()))
    assert population.estimate == pytest.approx(12_000, rel=0.01)
    assert population.models.filter(model="a:b,a:c")["note"][0]


def test_such_a_model_is_refused_when_asked_for(nested):
    pairs = [replace(pair, N11=pair.N11 - 20 * (pair.left == "a")) for pair in nested.pairs]
    with pytest.raises(NoEstimateError, match="on b and c only.*linkage error"):
        estimate_population(nested.sizes, pairs, settings=replace(QUICK, model="a:b,a:c"))


def test_the_order_of_registers_does_not_change_the_estimates(toy):
    world = toy(coverage=(0.8, 0.7, 0.6), wrong=0.03, gaps=0.03, areas=3)
    flipped = [
        replace(
            pair,
            left=pair.right,
            right=pair.left,
            pairs=pair.pairs.rename({"left_row": "right_row", "right_row": "left_row"}).reverse(),
            left_partner=pair.right_partner,
            right_partner=pair.left_partner,
        )
        for pair in reversed(world.pairs)
    ]
    first = estimate_population(world.sizes, world.pairs, world.covariates, settings=QUICK)
    second = estimate_population(
        dict(reversed(world.sizes.items())), flipped, world.covariates, settings=QUICK
    )
    assert second.strata["estimate"].to_list() == pytest.approx(first.strata["estimate"].to_list(), rel=1e-6)
    ids = {name: pl.int_range(size, eager=True) for name, size in world.sizes.items()}
    persons = first.person_ids(ids)
    assert len(persons) == len(persons.unique(["person", "register"])) == sum(world.sizes.values())
    assert persons["person"].max() == first.steps["estimate"][0]


@pytest.mark.parametrize("by_area", [False, True])
def test_a_lopsided_audit_gives_a_lopsided_interval(toy, by_area):
    world = toy()
    pair = world.pairs[0]
    pair = audited(pair, 0, se=40.0, N11_limits=(pair.N11 - 150, pair.N11 + 7))
    population = estimate_population(world.sizes, [pair], world.covariates if by_area else None)
    assert population.upper == pytest.approx(population.estimate * pair.N11 / (pair.N11 - 150), rel=0.01)
    assert population.estimate - population.lower < (population.upper - population.estimate) / 3


def test_evidence_that_does_not_fit_is_refused(toy):
    world = toy(size=300, coverage=(0.8, 0.7, 0.6))
    with pytest.raises(InputError, match="needs its evidence"):
        estimate_population(world.sizes, world.pairs[:2])
    with pytest.raises(InputError, match="other sizes"):
        estimate_population(world.sizes | {"a": 7}, world.pairs)
    with pytest.raises(InputError, match="cannot have"):
        estimate_population(world.sizes, [replace(pair, N11=1e4) for pair in world.pairs])
    with pytest.raises(NoEstimateError, match="nobody is on more than one"):
        estimate_population(world.sizes, [replace(pair, N11=0.0) for pair in world.pairs])


def test_persons_follow_the_answers_of_an_audit(toy):
    world = toy(size=500)
    pair = world.pairs[0]
    (wrong, _), (moved, partner) = pair.pairs.select("left_row", "right_row").head(2).rows()
    free = int(np.flatnonzero(pair.right_partner < 1)[0])
    answers = pl.DataFrame({"left_row": [wrong, moved], "right_row": [None, free]})
    population = estimate_population(world.sizes, [audited(pair, -1, answers=answers)], world.covariates)
    assert {(wrong, None), (moved, free), (None, partner)} <= set(population.persons.select("a", "b").rows())
    assert len(population.persons.drop_nulls()) == pair.n11 - 1
    assert overlap(population, "a", "b") == pytest.approx(pair.N11 - 1)

"""Each situation that misleads a linker really holds in the registers generated for it."""

from dataclasses import replace

import polars as pl
import pytest

from pipelines.synthetic import SCENARIOS, Scenario, Source, generate

POST = ["area", "place", "category"]


def records(world, name):
    """The register, with each record's person and true values."""
    truth = world.people[world.truth[name]["person"]].select(pl.all().name.prefix("true_"))
    return world.registers[name].hstack(truth)


def joined(world, on):
    return records(world, "a").join(records(world, "b"), on=on, suffix="_b")


def agreement(pairs, column):
    return (pairs[column] == pairs[f"{column}_b"]).mean()


@pytest.mark.parametrize("name", ["one_adult", "successors", "community", "subgroup", "many_movers"])
def test_a_situation_is_seeded_and_shows_its_fields_alone(name):
    world, again = (generate(name, size=600, seed=2) for _ in range(2))
    for register, frame in world.registers.items():
        assert frame.equals(again.registers[register])
        assert frame.columns == ["id", *world.fields, *world.scenario.extra_columns]
        assert set(frame.dtypes) == {pl.String}
        assert world.truth[register]["person"].is_unique().all()


def test_housemates_meet_only_across_the_registers():
    world = generate("one_adult", size=10_000)
    for name, coverage in (("a", 0.9), ("b", 0.8)):
        held = records(world, name)
        assert held["true_household"].is_unique().all() and held["true_age"].min() >= 18
        assert len(held) / world.people["household"].n_unique() == pytest.approx(coverage, abs=0.02)
    homes = joined(world, "true_household")
    housemates = homes.filter(pl.col("true_person") != pl.col("true_person_b"))
    assert 0.2 < len(housemates) / len(homes) < 0.4
    assert agreement(housemates, "postcode") > 0.8 and agreement(housemates, "family_name") > 0.5


def test_posts_pass_to_strangers_and_now_and_then_to_relatives():
    world = generate(SCENARIOS["successors"].noisier(0), size=10_000)
    assert list(world.fields) == ["given_name", "family_name", "sex", *POST]
    for register in world.registers.values():
        assert register.select(POST).is_unique().all()
        assert register["place"].n_unique() == register.select("area", "place").n_unique() < len(register) / 3
    posts = joined(world, POST)
    assert len(posts) > 0.9 * len(world.registers["a"])
    successions = posts.filter(pl.col("true_person") != pl.col("true_person_b"))
    assert len(successions) / len(posts) == pytest.approx(0.55, abs=0.04)
    assert 0.04 < agreement(successions, "true_household") < 0.15
    assert 0.03 < agreement(successions, "family_name") < 0.15
    stayers = joined(world, "true_person")
    assert 0.85 < agreement(stayers, "place") < 0.97 and 0.85 < agreement(stayers, "category") < 0.98


@pytest.mark.parametrize("turnover", [0, 0.3, 1])
def test_turnover_holds_from_each_register_to_the_next(turnover):
    sources = dict.fromkeys("abc", Source(coverage=1))
    world = generate(Scenario(size=4_000, sources=sources, turnover=turnover))
    assert all(truth["person"].is_unique().all() for truth in world.truth.values())
    for pair in ("ab", "bc"):
        assert len(world.matches(*pair)) / len(world.registers["a"]) == pytest.approx(1 - turnover, abs=0.04)


def test_the_minority_has_few_values_of_its_own_and_more_errors():
    world = generate("community", size=10_000)
    few, rest = (world.people.filter(group=group) for group in ("minority", "majority"))
    assert len(few) / world.size == pytest.approx(0.15, abs=0.02)
    for column, most in (("given_name", 80), ("family_name", 40), ("postcode", 15)):
        assert few[column].n_unique() <= most
        assert rest[column].is_in(few[column].implode()).mean() < 0.01
    assert few.select("household", "family_name").is_duplicated().mean() > 0.55
    assert few.select("household", "given_name", "sex").is_duplicated().mean() < 0.05

    held = records(world, "a")
    assert held["group"].equals(held["true_group"])
    rates = held.group_by("group").agg(
        guessed=pl.col("birth_date").str.ends_with("-01-01").mean(),
        wrong=(pl.col("family_name") != pl.col("true_family_name")).mean(),
    )
    majority, minority = rates.sort("group").iter_rows(named=True)
    assert minority["guessed"] > 0.2 and majority["guessed"] < 0.02
    assert minority["wrong"] > 1.8 * majority["wrong"]


def test_a_subgroup_against_whole_households():
    world = generate("subgroup", size=10_000)
    assert list(world.fields) == ["given_name", "family_name", "sex", "birth_year", "birthplace"]
    men, everyone = records(world, "a"), records(world, "b")
    cohort = world.people.filter(pl.col("age").is_between(25, 64), sex="M")
    assert set(men["true_person"]) <= set(cohort["person"])
    assert len(men) / len(cohort) == pytest.approx(0.7, abs=0.03)
    assert len(everyone) > 0.9 * world.people["household"].is_in(everyone["true_household"].implode()).sum()
    assert 0.03 < (men["birthplace"] != men["true_birthplace"]).mean() < 0.09
    matches = joined(world, "true_person")
    apart = (matches["birth_year"].cast(int) - matches["birth_year_b"].cast(int)).abs()
    assert 0.35 < (apart == 0).mean() < 0.6 and (apart <= 2).mean() > 0.8
    assert world.perfect_estimate("a", "b") == pytest.approx(10_000, rel=0.06)


def test_three_in_ten_have_moved():
    scenario = SCENARIOS["many_movers"]
    sources = {
        name: replace(source, errors=replace(source.errors, postcode_typo=0))
        for name, source in scenario.sources.items()
    }
    matches = joined(generate(replace(scenario, sources=sources), size=10_000), "true_person")
    assert agreement(matches, "postcode") == pytest.approx(0.7, abs=0.03)


def test_a_survey_holds_the_people_of_its_sampled_blocks_only():
    world = generate("coverage_survey", size=20_000)
    survey, census = world.registers["survey"], world.registers["census"]
    assert set(survey["block"]) == set(world.sample["area"])
    blocks = census["block"].drop_nulls().n_unique()
    assert world.sample["weight"].sum() == pytest.approx(blocks, abs=1)
    assert len(world.sample) == pytest.approx(blocks / 10, abs=2)


def test_checks_and_suspicion_tell_of_the_people_who_have_left():
    world = generate("ghosts", size=5_000)
    records = world.registers["a"].join(world.truth["a"], on="id")
    checked = records.join(world.checks["a"], on="id")
    assert len(checked) == round(0.05 * len(records)) and (checked["belongs"] == checked["resident"]).all()
    means = records.group_by("resident").agg(pl.col("suspicion").cast(pl.Float64).mean()).sort("resident")
    assert means["suspicion"].to_list() == pytest.approx([3, 0], abs=0.15)

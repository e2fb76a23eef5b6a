from dataclasses import fields, replace

import numpy as np
import polars as pl
import pytest
from matplotlib.path import Path
from polars.testing import assert_frame_equal

from pipelines.errors import InputError
from pipelines.synthetic import Errors, Scenario, Source, generate

FIELDS = ["given_name", "family_name", "sex", "birth_date", "postcode"]
NO_ERRORS = Errors().scaled(0)


@pytest.fixture(scope="module")
def households():
    return generate("households")


def one_register(size=10_000, **source):
    return generate(Scenario(size=size, sources={"a": Source(**source)}))


def true_values(world, name="a"):
    return world.people[world.truth[name]["person"]]


def wrong(world, name="a"):
    """For each record and field, whether the value is wrong; null where it is missing."""
    truth = true_values(world, name)
    return pl.DataFrame([world.registers[name][field] != truth[field].cast(pl.String) for field in FIELDS])


def test_the_seed_decides_everything():
    first, again, other = (generate("everything", size=2_000, seed=seed) for seed in (3, 3, 4))
    for name in first.registers:
        assert_frame_equal(first.registers[name], again.registers[name])
        assert_frame_equal(first.truth[name], again.truth[name])
    assert not first.registers["a"].equals(other.registers["a"])


@pytest.mark.parametrize(
    "name", ["everything", "overcovered", "three_registers", "with_address", "duplicates"]
)
def test_a_scenario_has_its_size_and_a_truth_for_each_record(name):
    world = generate(name, size=300)
    assert world.people["resident"].sum() == world.counts("sex")["count"].sum() == 300
    for register, frame in world.registers.items():
        assert frame["id"].equals(world.truth[register]["id"]) and frame["id"].is_unique().all()
        assert set(frame.columns) == {"id", *FIELDS, *world.scenario.extra_columns}
        assert frame["birth_date"].str.to_date().dt.year().max() <= world.scenario.year


@pytest.mark.parametrize("size", [1, 7])
def test_a_handful_of_people(size):
    for name in ("everything", "low_overlap", "one_adult", "successors", "community", "subgroup"):
        assert generate(name, size=size).people["resident"].sum() == size


def test_the_household_scenario_is_as_documented(households):
    for name, coverage in (("a", 0.9), ("b", 0.8)):
        assert len(households.registers[name]) / 50_000 == pytest.approx(coverage, abs=0.006)
        rates = wrong(households, name).mean().row(0, named=True)
        for field in ("given_name", "family_name", "postcode"):
            assert rates[field] == pytest.approx(0.07, abs=0.006)
    assert households.perfect_estimate("a", "b") == pytest.approx(50_000, abs=150)


@pytest.mark.parametrize("share, factor", [(0.1, 6), (0.0, 6)])
def test_careless_records_bring_errors_together(share, factor):
    errors = replace(NO_ERRORS, given_typo=0.07, postcode_typo=0.07)
    slips = wrong(one_register(40_000, errors=errors, careless_share=share, careless_factor=factor))
    given, postcode = slips["given_name"], slips["postcode"]
    expected = (1 - share + share * factor**2) / (1 - share + share * factor) ** 2
    assert (given & postcode).mean() / (given.mean() * postcode.mean()) == pytest.approx(expected, rel=0.2)


CHANGES = {
    "given_name": "given_typo nickname initial other_given transliteration double_name swapped_names by_ear",
    "family_name": "family_typo changed_family household_typo transliteration double_name swapped_names "
    "by_ear",
    "birth_date": "date_typo swapped_day_month first_january other_date misstated_age",
    "postcode": "postcode_typo person_moved household_moved",
    "sex": "wrong_sex",
}


TESTED_APART = ("gap", "address_typo", "wrong_birthplace", "name_left_out", "name_misplaced")


@pytest.mark.parametrize(
    "process", [f.name for f in fields(Errors) if f.name not in TESTED_APART and "death" not in f.name]
)
def test_each_process_changes_its_own_fields_at_its_rate(process):
    rates = wrong(one_register(8_000, errors=replace(NO_ERRORS, **{process: 0.1}))).mean().row(0, named=True)
    for field, processes in CHANGES.items():
        assert rates[field] == (pytest.approx(0.1, abs=0.02) if process in processes.split() else 0)


def test_gaps_and_addresses():
    errors = replace(NO_ERRORS, gap=0.1, address_typo=0.2)
    world = generate(Scenario(size=8_000, sources={"a": Source(errors=errors)}, extra_columns=("address",)))
    register = world.registers["a"].with_columns(household=true_values(world)["household"])
    for field in world.fields:
        assert register[field].is_null().mean() == pytest.approx(0.1, abs=0.015)
    couples = (
        register.drop_nulls("address")
        .group_by("household")
        .agg("address")
        .filter(pl.col("address").list.len() == 2)
    )
    assert 0.55 < (couples["address"].list.n_unique() == 1).mean() < 0.75


def test_ids_and_row_order_give_nothing_away(households):
    numbers = households.matches("a", "b").select(pl.all().str.slice(2).cast(int)).to_numpy()
    assert abs(np.corrcoef(numbers.T)[0, 1]) < 0.02
    person = households.truth["a"]["person"].to_numpy()
    assert abs(np.corrcoef(person, np.arange(len(person)))[0, 1]) < 0.02


def test_names_have_a_long_tail_and_depend_on_sex_and_age(households):
    people = households.people
    for field in ("given_name", "family_name"):
        counts = people[field].value_counts()["count"]
        assert 0.008 < counts.max() / len(people) < 0.04
        assert (counts <= 3).mean() > 0.4
    common = people.group_by("given_name").agg(
        pl.len(), pl.col("age").mean(), female=(pl.col("sex") == "F").mean()
    )
    common = common.top_k(30, by="len")
    assert common["age"].std() > 5
    assert ((common["female"] - 0.5).abs() > 0.45).all()


def test_households_hold_lookalikes(households):
    people = households.people
    assert people.group_by("household").agg(pl.col("postcode").n_unique())["postcode"].max() == 1
    assert 2.2 < len(people) / people["household"].n_unique() < 2.7

    def sharing(*columns):
        return people.select(columns).is_duplicated().mean()

    assert sharing("household", "family_name") > 0.55
    assert 0.005 < sharing("household", "family_name", "birth_date") < 0.02  # twins
    assert 0.008 < sharing("household", "family_name", "given_name") < 0.04  # namesakes
    assert sharing("household", "given_name", "birth_date") < 0.0002
    assert households.postcodes["postcode"].n_unique() == pytest.approx(50_000 / 40, abs=12)


def test_whole_households_are_missed_and_move_together():
    world = one_register(coverage=0.8, households_missed=1, errors=replace(NO_ERRORS, household_moved=0.3))
    records = world.registers["a"].with_columns(household=true_values(world)["household"])
    assert world.people["household"].is_in(records["household"].implode()).sum() == len(records)
    assert len(records) == pytest.approx(8_000, abs=300)
    assert records.group_by("household").agg(pl.col("postcode").n_unique())["postcode"].max() == 1


def test_duplicates_and_overcoverage():
    world = one_register(coverage=0.9, overcoverage=0.1, duplicates=0.05)
    truth = world.truth["a"]
    first = truth.filter(~pl.col("duplicate"))
    assert first["person"].is_unique().all() and set(truth["person"]) == set(first["person"])
    assert truth["duplicate"].sum() == pytest.approx(500, abs=70)
    assert first["resident"].value_counts().sort("resident")["count"].to_list() == pytest.approx(
        [1_000, 9_000], abs=100
    )
    assert world.histories()["count"].to_list() == [len(first)]


def test_young_men_are_missed_and_miswritten_more():
    world = one_register(20_000, coverage=0.8, coverage_by_stratum=1, errors_by_stratum=1)
    young = pl.col("age").is_between(22, 32) & (pl.col("sex") == "M")
    share = world.people.select(young.mean()).item()
    is_young = true_values(world).select(young).to_series()
    assert len(is_young) == pytest.approx(16_000, abs=200)
    assert is_young.mean() < 0.85 * share
    slips = wrong(world)["family_name"]
    assert slips.filter(is_young).mean() > 1.8 * slips.filter(~is_young).mean()


def test_inherited_errors_are_the_same_in_both_registers():
    sources = dict.fromkeys("ab", Source(coverage=1, errors=NO_ERRORS))
    world = generate(Scenario(size=3_000, sources=sources, inherited=Errors(), inherited_share=1))
    assert wrong(world)["given_name"].mean() > 0.05
    assert_frame_equal(*(frame.drop("id") for frame in world.registers.values()), check_row_order=False)


def test_elusive_people_make_petersen_too_low():
    assert generate("dependent", size=20_000).perfect_estimate("a", "b") < 19_800


def test_the_areas_of_the_map_do_not_overlap():
    world = generate(Scenario(size=100, areas=30))
    features = world.geojson()["features"]
    assert [feature["properties"]["area"] for feature in features] == world.areas["area"].to_list()
    points = np.random.default_rng(1).uniform((-32, 43), (-28, 47), (5_000, 2))
    inside = np.array([Path(f["geometry"]["coordinates"][0]).contains_points(points) for f in features])
    assert inside.sum(axis=0).max() == 1 and inside.any(axis=1).all()


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: generate("nowhere"), "choose from households"),
        (lambda: generate(size=0), "size must be positive"),
        (lambda: generate(seed=-1), "seed must not be negative"),
        (lambda: Source(coverage=1.2), "coverage must lie between 0 and 1"),
        (lambda: Errors(gap=-0.1), "gap must lie between 0 and 1"),
        (lambda: Scenario(areas=401), "areas must lie between"),
        (lambda: Scenario(extra_columns=("phone",)), "not 'phone'"),
        (lambda: Scenario(fields=("height",)), "fields can hold .* not 'height'"),
        (lambda: Scenario(fields=()), "at least one field"),
        (lambda: Scenario(turnover=2), "turnover must lie between 0 and 1"),
        (lambda: Scenario(minority=15), "minority must lie between 0 and 1"),
        (lambda: Source(ages=(45, 18)), "the youngest and the oldest"),
        (lambda: Source(sex="male"), "sex must be 'M' or 'F'"),
    ],
)
def test_wrong_settings_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()

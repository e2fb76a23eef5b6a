"""Names as sets of words, values in another column, scripts, coordinates and dates of events."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage import InputError, LinkSettings, clean, link
from linkage.comparing.coding import code_registers
from linkage.comparing.comparison import Comparison
from linkage.comparing.names.scripts import consonants
from linkage.comparing.patterns import Patterns
from linkage.fitting.nonmatches.associates import Associates
from linkage.fitting.state import prior_parameters
from linkage.model.priors import Priors
from linkage.model.saved import restore
from pipelines.synthetic import SCENARIOS, generate

IDS = {"left_id": "id", "right_id": "id"}


def levels(fields, left, right, **settings):
    coded = code_registers(
        *(clean(pl.DataFrame([row], list(fields), orient="row"), fields) for row in (left, right))
    )
    comparison = Comparison(coded, {}, **settings)
    states = comparison.compare(coded.left, coded.right)[:, 0]
    return {own.feature.name: own.states[n].level for own, n in zip(comparison.scales, states, strict=True)}


@pytest.mark.parametrize(
    ("kind", "a", "b", "level"),
    [
        ("given_name", "María Elena", "Elena", "some words"),
        ("given_name", "María Elena", "Helena", "some words"),
        ("given_name", "Ana María Luisa", "Luisa A.", "some words"),
        ("family_name", "Pérez Quintana", "Qiuntana", "some words"),
        ("family_name", "van der Veen", "Veen", "some words"),
        ("family_name", "García López", "García Quintana", "shared word"),
        ("family_name", "de Vries", "de Jong", "different words"),
        ("family_name", "Vásquez", "Baskes", "one edit"),
        ("family_name", "Girrez Zetanes", "Jirres Setanes", "one edit"),
        ("family_name", "Núñez Soto", "Nunis", "some words"),
        ("given_name", "Wm", "William", "part"),
        ("given_name", "Peggy", "Margaret", "known variant"),
        ("given_name", "Peggy", "Margaret Ann", "known variant"),
        ("given_name", "Peggy Ann", "Margaret Ann", "known variant"),
        ("given_name", "Peggy Sue", "Margaret Ann", "different words"),
        ("family_name", "Peggy", "Margaret", "different"),
    ],
)
def test_names_by_their_words_and_by_ear(kind, a, b, level):
    assert levels({"x": kind}, [a], [b]) == levels({"x": kind}, [b], [a]) == {"x": level}


def test_a_table_of_variants_is_cleaned_as_the_names_are():
    assert levels({"x": "given_name"}, ["Pepe"], ["JOSE"]) == {"x": "different"}
    assert levels({"x": "given_name"}, ["Pepe"], ["JOSE"], variants=[["José", "Chepe", "pepe"]]) == {
        "x": "known variant"
    }
    with pytest.raises(InputError, match="two or more names"):
        LinkSettings(variants=["José", "Pepe"])


@pytest.mark.parametrize(
    ("kind", "left", "right", "expected"),
    [
        ("given_name", ["Thomas", "Jefferson"], ["Jefferson", ""], ["other column", "missing"]),
        ("given_name", ["Thomas", "J"], ["Jefferson", "Q"], ["other column", "different"]),
        ("given_name", ["Thomas", "Karl"], ["Karl", "Thomas"], ["other column", "other column"]),
        ("family_name", ["Novak", "Schulz"], ["Schulz", "Berg"], ["other column", "different"]),
        ("postcode", ["AB1 2CD", "XY9 8ZW"], ["XY9 8ZW", "QR5 5ST"], ["other column", "different"]),
    ],
)
def test_any_column_of_a_kind_may_agree_and_the_first_in_the_study_is_the_main_one(
    kind, left, right, expected
):
    found = levels({"z": kind, "a": kind}, left, right)
    assert found == dict(zip("za", expected, strict=True)) == levels({"z": kind, "a": kind}, right, left)


@pytest.fixture(scope="module")
def casualties():
    world = generate("casualties", seed=3)
    return world, link(*world.registers.values(), world.fields, **IDS)


def test_casualty_lists(casualties):
    world, result = casualties
    overlap = len(world.matches("a", "b"))
    true = len(result.links.join(world.matches("a", "b"), on=["left_id", "right_id"]))
    assert result.N11_lower <= overlap <= result.N11_upper
    assert true > 0.65 * overlap and result.n11 - true < 0.2 * overlap


def test_long_names_that_differ_tell_more_against_a_match_than_single_words(casualties):
    weights = dict(casualties[1].model.weights().filter(field="family_name").select("level", "weight").rows())
    assert weights["different words"] < weights["different"] - 2


def test_the_year_of_an_event_is_seldom_far_out(casualties):
    assert casualties[1].model.weights().filter(field="death_date:year", level="different")["m"].item() < 0.03


def test_the_prior_of_short_lists_expects_the_names_that_matches_have(problem_of):
    """No match shares a value that only one record holds."""
    world = generate("casualties", seed=1)
    problem, _ = problem_of(*(own.drop("id") for own in world.registers.values()), world.fields)
    m, f = prior_parameters(problem)[1].matches, problem.comparison.first("family_name")
    scale = problem.comparison.scales[f]
    assert m.details[f, scale.band_of(np.array([1]))] < 1e-3 < m.details[f, scale.band_of(np.array([2]))]


def test_families_named_by_one_witness_are_rarer_across_the_lists_than_within():
    source = SCENARIOS["casualties"].sources["a"]
    careful = dict.fromkeys("ab", replace(source, errors=source.errors.scaled(0.2)))
    world = generate(replace(SCENARIOS["casualties"], sources=careful), seed=3)
    result = link(*world.registers.values(), world.fields, **IDS)
    a, b = (own.join(world.people, on="person")["household"].value_counts() for own in world.truth.values())
    across = a.join(b, on="household").select(pl.col("count") * pl.col("count_right")).sum().item()
    within = max((a, b), key=lambda own: own["count"].sum())["count"]
    true = (across - len(world.matches("a", "b"))) / (within * (within - 1)).sum()
    assert true < 0.5 and result.diagnostics["relatives_across"] == pytest.approx(true, abs=0.25)


def test_a_shared_rare_word_counts_for_more_than_a_shared_common_one(casualties):
    world, result = casualties
    a, b = (
        clean(
            pl.concat([own, own[[0, 0]].with_columns(given_name=pl.Series(names))]).drop("id"), world.fields
        )
        for own, names in zip(
            world.registers.values(),
            (["María Eulalia", "Zoraida Eulalia"], ["María", "Zoraida"]),
            strict=True,
        )
    )
    coded = code_registers(a, b)
    comparison, parameters = restore(result.model, coded)
    common, rare = parameters.weights(
        Patterns(comparison, comparison.compare(coded.left[-2:], coded.right[-2:]))
    )
    assert rare > common + np.log(5)


def test_relatives_are_expected_to_share_one_of_two_surnames(casualties):
    world, result = casualties
    coded = code_registers(*(clean(own, world.fields) for own in world.registers.values()))
    comparison, parameters = restore(result.model, coded)
    f, associates = comparison.first("family_name"), Associates(comparison, Priors(), 100)
    relatives = associates.relations(parameters)[-1]
    chances = relatives.grades[f, 0].take(comparison.grade[f]) * relatives.details[f]
    by_level = [(state.level, chances[n]) for n, state in enumerate(comparison.scales[f].states) if n]
    assert sum(chance for _, chance in by_level) == pytest.approx(1)
    assert sum(chance for level, chance in by_level if level == "shared word") > 0.2


def test_the_quick_bound_never_drops_a_pair_that_words_would_raise():
    world = generate("casualties", size=12_000, seed=1)
    fields = {"given_name": "given_name", "family_name": "family_name"}
    coded = code_registers(*(clean(own, fields) for own in world.registers.values()))
    comparison, rng = Comparison(coded, {}), np.random.default_rng(1)
    a, b = (own[rng.integers(len(own), size=100_000)] for own in (coded.left, coded.right))
    scores = np.where(np.isin(comparison.grade, (1, 2, 4)), 10, 0).astype(np.int16)
    states = comparison.compare(a, b)
    assert comparison.scales[1].table is None
    assert (comparison.bound(a, b, scores) >= scores[0, states[0]] + scores[1, states[1]]).all()


def test_many_deaths_on_one_day_are_no_placeholder():
    days = [f"2020-{month:02}-{day:02}" for month in range(1, 13) for day in range(1, 20)] + [
        "2020-05-04"
    ] * 80
    frame = pl.DataFrame({"when": days, "who": [f"N{n}" for n in range(len(days))]})
    for kind, kept in (("event_date", True), ("date", False)):
        coded = code_registers(clean(frame, {"when": kind, "who": "identifier"}))
        assert (coded.left[-80:, 0] > 0).all() == kept


@pytest.mark.parametrize(
    ("spellings", "hebrew"),
    [
        (["محمد", "Mohammed", "Muhammad", "Mohamad"], False),
        (["عبدالله", "Abdullah", "Abdallah"], False),
        (["القاسمي", "Al-Qasimi", "El Kassemy", "Alqasmi"], False),
        (["يوسف", "Yusuf", "Youssef"], False),
        (["فاطمة", "Fatima", "Fatimah"], False),
        (["אברהם", "Avraham", "Abraham"], True),
        (["יצחק", "Yitzhak", "Yitschak"], True),
        (["מרים", "Miriam", "Miryam"], True),
    ],
)
def test_scripts_without_vowels_meet_latin_spellings(spellings, hebrew):
    cleaned = clean(pl.DataFrame({"x": [*spellings, "Sultan"]}), {"x": "family_name"}).columns["x"]
    found = consonants(cleaned.values, hebrew).gather(cleaned.codes).to_list()
    assert set(found[:-1]) == {found[0]} != {found[-1]}


def test_arabic_against_latin_is_compared_by_consonants():
    assert levels({"x": "given_name"}, ["خالد"], ["Khaled"]) == {"x": "equal"}


@pytest.mark.parametrize(
    ("a", "b", "level"),
    [
        ("51.50001, -1.20002", "(51,50003; 1,20001 W)", "equal"),
        ("51.500, -1.200", "51.504, -1.200", "within 750 m"),
        ("60.0, 10.00", "60.0, 10.04", "within 2,500 m"),
        ("0.5, 10.00", "0.5, 10.04", "within 7,500 m"),
        ("-16.8, 179.999", "-16.8, -179.999", "within 250 m"),
        ("51.5, -1.2", "52.5, -1.2", "different"),
        ("51.5, -1.2", "0, 0", "missing"),
    ],
)
def test_coordinates_are_compared_by_distance(a, b, level):
    assert levels({"x": "coordinates"}, [a], [b]) == {"x": level}


def test_measured_numbers_that_are_never_equal():
    """All of them are within 1 of each other, as latitudes are. That they differ implies no other errors."""
    rng = np.random.default_rng(1)
    x, y = rng.random((2, 900))
    true = pl.DataFrame(
        {"x": x, "y": y, "born": rng.integers(1940, 2000, 900), "z": rng.integers(30, size=900)}
    )
    a, b = (
        own.with_columns(pl.col(axis) + rng.normal(0, 5e-4, 600) for axis in "xy")
        for own in (true.head(600), true.tail(600))
    )
    result = link(a, b, {"x": "number", "y": "number", "born": "year", "z": "category"})
    links = result.pairs.filter("linked")
    assert (links["left_row"] - links["right_row"] == 300).sum() > 295 and result.n11 < 305
    assert result.N11_lower <= 300 <= result.N11_upper < 315
    assert not result.warnings


def test_a_model_keeps_the_roles_that_it_was_fitted_with():
    world = generate("tidy", size=600, seed=1)
    a, b = (
        own.with_columns(a_second=pl.col("family_name").str.reverse()) for own in world.registers.values()
    )
    fields = {"given_name": "given_name", "a_second": "given_name", "birth_date": "date"}
    first = link(a, b, fields, **IDS)
    assert [own["name"] for own in json.loads(first.model.to_json())["features"]][3:] == [
        "given_name",
        "a_second",
    ]
    again = link(a, b, dict(reversed(fields.items())), model=first.model, **IDS)
    assert again.n11 == pytest.approx(first.n11, abs=2)

"""Comparison levels, placeholders, and the search for candidates against brute force."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from linkage import clean
from linkage.blocking import candidates, rules
from linkage.blocking.candidates import search
from linkage.blocking.engines.disk import search_on_disk
from linkage.blocking.keys import Join, Keys
from linkage.blocking.sieve import Sieve, rough_scores
from linkage.comparing.coding import code_registers
from linkage.comparing.comparison import Comparison
from linkage.fitting.problem import Problem
from linkage.fitting.state import prior_parameters
from linkage.settings import LinkSettings
from pipelines.synthetic import generate


def coded_pair(left, right, fields):
    return code_registers(*(clean(pl.DataFrame(side), fields) for side in (left, right)))


def levels(fields, left, right, settings=None):
    coded = coded_pair(
        *(
            {
                k: [v, "1970-03-04" if fields[k] == "date" else "11"]
                for k, v in zip(fields, values, strict=True)
            }
            for values in (left, right)
        ),
        fields,
    )
    comparison = Comparison(coded, settings or {})
    states = comparison.compare(coded.left, coded.right)[:, 0]
    return [scale.states[state].level for scale, state in zip(comparison.scales, states, strict=True)]


@pytest.mark.parametrize(
    ("kind", "a", "b", "level"),
    [
        ("family_name", "Müller", "MULLER", "equal"),
        ("family_name", "Müller", "Mueller", "one edit"),
        ("family_name", "Smith", "Simth", "one edit"),
        ("family_name", "Иванов", "Иванова", "one edit"),
        ("family_name", "Иванов", "Петров", "different"),
        ("family_name", "王伟", "王芳", "different"),
        ("family_name", "Smith-Jones", "Jones", "some words"),
        ("family_name", "Garcia Lopez", "Lopez Garcia", "some words"),
        ("family_name", "Smith", None, "missing"),
        ("given_name", "J", "John", "part"),
        ("given_name", "Katherine", "Catharine", "similar"),
        ("given_name", "Jim", "Joanna", "same sound"),
        ("given_name", "John", "Mary", "different"),
        ("postcode", "SW1A 1AA", "sw1a1ab", "one edit"),
        ("postcode", "SW1A 1AA", "LS2 9JT", "different"),
        ("address", "12 High Street", "12 High St", "part"),
        ("identifier", "0012345", "0012354", "one edit"),
        ("category", "red", "rod", "different"),
        ("number", "100", "103", "within 5%"),
        ("month", "12", "1", "one apart"),
        ("year", "1965", "1956", "digit slip"),
        ("year", "1965", "1982", "different"),
    ],
)
def test_levels(kind, a, b, level):
    assert levels({"x": kind}, [a], [b]) == levels({"x": kind}, [b], [a]) == [level]


def test_swaps():
    names = {"a": "given_name", "b": "family_name"}
    assert levels(names, ["Anna", "Kowalski"], ["Kowalski", "Anna"]) == ["swapped", "equal"]
    assert levels(names, ["Anna", "Kowalski"], ["Kowalsky", "Anna"]) == ["swapped", "one edit"]
    assert levels(names, ["Ana", "Kowalski"], ["Kowalsky", "Anna"]) == ["swapped", "one edit"]
    assert levels(names, ["Ana", "Kowalski"], ["Nowak", "Anna"]) == ["different", "different"]
    assert levels({"a": "full_name"}, ["Anna Kowalski"], ["Kowalski, Anna"]) == ["equal", "equal"]
    assert levels({"a": "date"}, ["1965-03-07"], ["1965-07-03"]) == ["swapped", "equal", "equal"]


def test_a_word_with_a_slip_is_found_beside_one_that_was_left_out():
    assert levels({"x": "given_name"}, ["Laura"], ["Laora Inés"]) == ["some words"]


@pytest.mark.parametrize("flipped", [False, True])
def test_a_word_in_the_other_column_counts_once_and_where_it_is_at_home(flipped):
    left = {"a": ["Isabel", "Carmen", "Carmen"], "b": ["Carmen Vélez", "Ruiz", "Soto Díaz"]}
    right = {"a": ["Carmen", "Ana", "Luis"], "b": ["Ortega", "Ruiz", "Díaz"]}
    coded = coded_pair(*(left, right)[:: -1 if flipped else 1], {"a": "given_name", "b": "family_name"})
    comparison = Comparison(coded, {})
    states = comparison.compare(coded.left, coded.right)[:, 0]
    found = [scale.states[state].level for scale, state in zip(comparison.scales, states, strict=True)]
    assert found == ["other column", "different words"]


def test_levels_can_be_set():
    assert levels({"x": "family_name"}, ["Smith"], ["Simth"], {"x": "exact"}) == ["different"]
    assert levels({"x": "family_name"}, ["Martha"], ["Marhta"], {"x": [0.97, 0.9]}) == ["similarity 0.9"]


def test_heaped_dates_keep_only_what_they_tell():
    rng = np.random.default_rng(0)
    real = (np.datetime64("1940-01-02") + rng.integers(0, 25_000, 3_000)).astype(str).tolist()
    dates = [*(f"{year}-01-01" for year in rng.integers(1940, 2000, 150)), *["1900-01-01"] * 60, *real]
    coded = coded_pair({"d": dates}, {"d": real}, {"d": "date"})
    assert ((coded.left[:150, :3] > 0) == [False, False, True]).all()
    assert (coded.left[150:210, :3] == 0).all()
    assert (coded.right > 0).all()


@pytest.fixture(scope="module")
def world():
    made = generate("name_changes", size=1_200, seed=2)
    coded = coded_pair(made.registers["a"], made.registers["b"], made.fields)
    keys = Keys(Comparison(coded, {}))
    parameters = prior_parameters(
        Problem.of(keys.comparison, coded.left, coded.right, LinkSettings(), search, print)
    )[1]
    ours, theirs = np.divmod(np.arange(len(coded.left) * len(coded.right)), len(coded.right))
    states = keys.comparison.compare(coded.left[ours], coded.right[theirs])
    names = [["postcode"], ["family_name:sound", "sex"], ["given_name:swapped"], ["birth_date:day:swapped"]]
    sieve = Sieve(
        tuple(map(keys.parse, names)), rough_scores(keys.comparison, parameters), 10, parameters, 2.0
    )
    return coded, keys, sieve, ours, theirs, states


def test_the_cheap_bound_is_never_below_the_score(world):
    coded, keys, sieve, ours, theirs, states = world
    bound = keys.comparison.bound(coded.left[ours], coded.right[theirs], sieve.scores)
    assert (bound >= sieve.score(states)).all()
    assert (bound < sieve.cutoff).mean() > 0.7


@pytest.mark.parametrize("most", [10**6, 300])
def test_the_search_finds_exactly_the_pairs_that_the_sieve_holds(world, most):
    coded, keys, sieve, ours, theirs, states = world
    pairs, used = search(keys, coded.left, coded.right, sieve, most)
    held = used.holds(keys, states)
    assert 200 < held.sum() <= most
    assert (pairs.left.tolist(), pairs.right.tolist()) == (ours[held].tolist(), theirs[held].tolist())
    assert (pairs.states == states[:, held]).all()

    on_disk, same = search_on_disk(keys, coded.left, coded.right, sieve, most, room=60_000)
    assert same.cutoff == used.cutoff
    assert (on_disk.left == pairs.left).all() and (on_disk.right == pairs.right).all()


@pytest.mark.parametrize("workers", [1, 3])
def test_the_search_depends_on_neither_batches_nor_threads(world, workers, monkeypatch):
    coded, keys, sieve, ours, theirs, states = world
    monkeypatch.setattr(candidates, "_LEAST_BATCH", 0)
    monkeypatch.setattr(candidates, "CHUNK", 2_000)
    wide = replace(sieve, rules=(*sieve.rules, keys.parse(["birth_date:year"])))
    pairs, held = search(keys, coded.left, coded.right, wide, 10**6, workers)[0], wide.holds(keys, states)
    assert (pairs.left.tolist(), pairs.right.tolist()) == (ours[held].tolist(), theirs[held].tolist())


def test_the_search_within_a_register_finds_each_pair_once(world):
    coded, keys, sieve, *_ = world
    records = np.vstack([coded.left, coded.right])
    both = search(keys, records, records, sieve, 10**6)[0]
    once, earlier = search(keys, records, None, sieve, 10**6)[0], both.take(both.left < both.right)
    assert keys.caught(once.states, [keys.parse(["given_name:swapped"])]).any()
    assert (once.left.tolist(), once.right.tolist()) == (earlier.left.tolist(), earlier.right.tolist())
    assert not len(search(keys, records[:1], None, sieve, 10)[0])


def test_the_pairs_within_a_register_are_estimated_from_a_sample(world, monkeypatch):
    coded, keys, *_ = world
    monkeypatch.setattr(rules, "_SAMPLE", 100)
    rule = keys.parse(["birth_date", "given_name"])
    pairs = Join(keys, rule, coded.left, coded.left).pairs
    assert rules.count_pairs(keys, rule, coded.left, coded.left) == pytest.approx(pairs, rel=0.25)


def test_a_giant_block_comes_in_pieces(world):
    coded, keys, *_ = world
    join = Join(keys, keys.parse(["sex"]), coded.left, coded.right)
    f = keys.comparison.first("sex")
    assert join.pairs == np.bincount(coded.left[:, f])[1:] @ np.bincount(coded.right[:, f])[1:]
    sizes = [len(join.rows(part)[0]) for part in join.slices(10_000)]
    assert sum(sizes) == join.pairs and max(sizes) <= 10_000 + len(coded.right)


def test_a_name_that_dwarfs_all_others_is_a_placeholder():
    made = generate("error_free", size=600, seed=1).registers["a"]
    names = (made["given_name"] + " " + made["family_name"]).to_list()
    coded = coded_pair({"name": ["Neznámý Muž"] * 90 + names}, {"name": names}, {"name": "full_name"})
    assert (coded.left[:90] == 0).all() and (coded.left[90:] > 0).all()


def test_mixed_scripts_are_compared_in_latin_letters_and_one_script_is_left_alone():
    fields = {"name": "family_name"}
    mixed = coded_pair({"name": ["Иванов", "Петров"]}, {"name": ["Ivanov", "Sokolov"]}, fields)
    assert mixed.left[0, 0] == mixed.right[0, 0] and "scripts are mixed" in mixed.notes[0][0]
    assert coded_pair({"name": ["Иванов"]}, {"name": ["Иванов"]}, fields).features[0].values.to_list() == [
        "ИВАНОВ"
    ]


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("Alexander De Witt", "DE WITT, Alexander"),
        ("Abram Andrew Jr.", "ANDREW, Abram, Jr."),
        ("Dr. Maya Ghose", "MAYA GHOSE"),
        ("A.K.MOORTHY", "Moorthy A K"),
        ("RAJNATH SINGH", "Raj Nath Singh"),
        ("Angle Ramakant Soiru", "Ramakant Angle Soiru"),
    ],
)
def test_one_full_name_written_in_two_ways(ours, theirs):
    assert levels({"a": "full_name"}, [ours], [theirs]) == ["equal", "equal"]


def test_initials_in_front_can_stand_for_given_names():
    assert levels({"a": "full_name"}, ["J. R. Graham"], ["Jonathan Ryan Graham"]) == ["part", "some words"]

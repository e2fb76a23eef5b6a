from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pipelines.synthetic import SCENARIOS, Errors, Source, generate


def told_and_true(**rates):
    source = Source(coverage=1, careless_share=0, errors=replace(Errors().scaled(0), **rates))
    world = generate(replace(SCENARIOS["casualties"], sources={"a": source}))
    return world.registers["a"], world.people[world.truth["a"]["person"]]


def test_two_small_lists_share_about_fifty():
    worlds = [generate("casualties", seed=seed) for seed in range(5)]
    assert np.mean([len(world.registers["a"]) for world in worlds]) == pytest.approx(370, abs=30)
    assert np.mean([len(world.matches("a", "b")) for world in worlds]) == pytest.approx(50, abs=12)
    assert worlds[0].registers["a"].columns == ["id", *worlds[0].fields]
    assert len(generate("casualties", size=1).people) == 1


def test_relatives_share_surnames_and_die_together():
    told, true = told_and_true()
    assert told.drop("id").equals(true.select(told.columns[1:]).cast(pl.String))
    assert true.select("household", "family_name", "death_date", "death_place").is_duplicated().mean() > 0.08
    assert true.group_by("death_date", "death_place").len()["len"].max() > 15


def test_a_word_of_a_name_is_left_out():
    told, true = told_and_true(name_left_out=0.3)
    assert (told["family_name"] != true["family_name"]).mean() == pytest.approx(0.3, abs=0.03)
    for name in ("given_name", "family_name"):
        assert all(word in whole for word, whole in zip(told[name], true[name], strict=True))


def test_a_word_of_a_name_goes_to_the_other_column():
    told, true = told_and_true(name_misplaced=0.2)
    assert (told["given_name"] != true["given_name"]).mean() == pytest.approx(0.16, abs=0.03)
    assert (
        told["given_name"] + " " + told["family_name"] == true["given_name"] + " " + true["family_name"]
    ).all()


def test_deaths_are_misdated_and_misplaced():
    told, true = told_and_true(death_date_off=0.3, wrong_death_place=0.1)
    ours, theirs = told["death_date"].str.to_date(), true["death_date"]
    assert (ours != theirs).mean() == pytest.approx(1 - 0.7 * 0.76 * 0.82, abs=0.04)
    assert (ours.dt.day() != theirs.dt.day()).mean() == pytest.approx(0.3, abs=0.03)
    assert (ours - theirs).dt.total_days().abs().max() < 4 * 365
    assert (told["death_place"] != true["death_place"]).mean() == pytest.approx(0.1, abs=0.02)


def test_dates_lack_their_day_or_month():
    told, true = told_and_true(death_date_partial=0.3)
    lengths = told["death_date"].str.len_chars()
    assert [(lengths == length).mean() for length in (7, 4)] == pytest.approx([0.18, 0.12], abs=0.025)
    assert true["death_date"].cast(pl.String).str.starts_with(told["death_date"]).all()

from dataclasses import replace

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.synthetic import Errors, Scenario, Source, Visits, generate

NO_ERRORS = Errors().scaled(0)
STILL = Visits(rows=1.5, frequent=0, moved=0, renamed=0, copied=0)


def rows_with_person(visits, errors=NO_ERRORS, size=4_000):
    source = Source(coverage=1, errors=errors, visits=visits, careless_share=0)
    world = generate(Scenario(size=size, sources=dict.fromkeys("ab", source)))
    return world, [world.registers[name].join(world.truth[name], on="id") for name in "ab"]


def test_people_have_three_rows_and_the_truth_counts_them_once():
    world = generate("visits", size=10_000)
    rows = world.truth["a"]["person"].value_counts()["count"]
    assert len(rows) == pytest.approx(9_000, abs=100)
    assert rows.mean() == pytest.approx(3, abs=0.15)
    assert (rows == 40).mean() == pytest.approx(0.01, abs=0.003)
    a, b = (set(world.truth[name]["person"]) for name in "ab")
    assert len(world.matches("a", "b")) == len(a & b)
    assert world.perfect_estimate("a", "b") == len(a) * len(b) / len(a & b)


@pytest.mark.parametrize("change, column", [("moved", "postcode"), ("renamed", "family_name")])
def test_a_change_lasts_and_both_registers_know_the_same_past(change, column):
    world, registers = rows_with_person(replace(STILL, rows=6, copied=0.5, **{change: 0.3}))
    both = pl.concat(registers)
    assert both.group_by("person").agg(pl.col(column).n_unique())[column].max() == 2
    # A row comes before the change half of the time.
    old = both[column] != world.people[column].gather(both["person"])
    assert old.mean() == pytest.approx(0.15, abs=0.025)
    assert both["given_name"].equals(world.people["given_name"].gather(both["person"]))


@pytest.mark.parametrize("copied", [0, 0.6])
def test_errors_are_a_rows_own_unless_copied(copied):
    visits = replace(STILL, rows=2, copied=copied)
    world, (rows, _) = rows_with_person(visits, replace(NO_ERRORS, family_typo=0.2), 12_000)
    rows = rows.with_columns(wrong=rows["family_name"] != world.people["family_name"].gather(rows["person"]))
    assert rows["wrong"].mean() == pytest.approx(0.2, abs=0.015)
    twice = rows.filter(pl.len().over("person") == 2).group_by("person").agg(pl.col("wrong").all())
    assert twice["wrong"].mean() == pytest.approx(0.2 * (copied + (1 - copied) * 0.2), abs=0.015)


@pytest.mark.parametrize("size", [1, 7])
def test_a_handful_of_visitors(size):
    assert generate("visits_hard", size=size).people["resident"].sum() == size


@pytest.mark.parametrize("settings", [{"rows": 1.2}, {"frequent": 1}, {"frequent_rows": 0}])
def test_numbers_of_rows_that_cannot_be(settings):
    with pytest.raises(InputError, match="rows cannot average"):
        Visits(**settings)

import datetime
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.inputs.covariates import Covariates
from pipelines.inputs.registers import clean_register, read_register
from pipelines.study.parse import parse_study

BORN = {"born": "date"}


def read(data, fields=BORN, covariate=None, **columns):
    """The cleaned value of the first field in each record, or the covariate's."""
    document = {"registers": {"a": {"data": pl.DataFrame(data), "columns": columns}}, "fields": fields}
    study = parse_study(document | {"covariates": {"x": covariate}}, Path())
    covariates = Covariates(study, print)
    table = read_register(study, "a", print, covariates.columns)
    if covariate:
        covariates.add("a", table)
        return covariates.finish()["x"]["a"].to_list()
    column = clean_register(study, "a", table).columns[next(iter(fields))]
    return [column.values[int(code)] if code >= 0 else None for code in column.codes]


@pytest.mark.parametrize(("on", "year"), [("2021-03-21", 1953), ("2021-09-21", 1954)])
def test_an_age_is_the_likelier_year_of_birth(on, year):
    ages = {"age": ["67", "67.9", "67 years", "85+", "999", "-1", None]}
    born = {"age": "age", "on": datetime.date.fromisoformat(on)}
    assert read(ages, {"born": "year"}, born=born) == [year] * 3 + [None] * 4
    assert read(ages, born=born)[0] == year * 10_000


def test_each_age_may_have_its_own_day_and_unit():
    data = {
        "age": ["30", "30", "3 months", "<1", "30"],
        "seen": ["1999-12-25", "2010", *["2020-02-01"] * 2, ""],
    }
    assert read(data, {"born": "year"}, born={"age": "age", "on": "seen"}) == [1969, 1980, 2019, 2019, None]


def test_an_age_as_a_covariate_is_exact_on_its_own_day_and_moves_with_another():
    data, born = {"age": ["0", "19", "20", "85+"]}, {"age": "age", "on": "2021-03-21"}
    assert read(data, covariate={"birth": "born", "on": "2021-03-21"}, born=born) == ["0", "19", "20", "85"]
    assert read(data, covariate={"birth": "born", "on": "2022-12-31"}, born=born) == ["2", "21", "22", "87"]


@pytest.mark.parametrize(
    ("born", "said"),
    [
        ("Age at entry", "would be read as two-digit years.*age = "),
        ({"age": "Age at entry"}, "columns.born.on is missing"),
        ({"age": "Age at entry", "on": "21/03/2021"}, "must be a date"),
        ({"age": "Age at entry", "on": "seen"}, "no column 'seen'"),
        ({"age": "band", "on": "2021-03-21"}, "cannot be read as an age"),
        (["Age at entry", "band"], "must be one header"),
    ],
)
def test_an_age_that_cannot_be_placed_in_time_is_refused(born, said):
    with pytest.raises(InputError, match=said):
        read({"Age at entry": [34, 67], "band": ["30-39", "60-69"]}, born=born)


def test_names_are_joined_without_their_gaps():
    data = {"first": ["Ann", "NULL", "Baby Girl", None], "last": ["Na", "Lee", "Kim", "unknown"]}
    assert read(data, {"name": "full_name"}, name=["first", "last"]) == ["ANN NA", "LEE", "KIM", None]


@pytest.mark.parametrize(
    ("dummy", "times", "form"),
    [("1900-01-01", 4, "date"), ("1970-01-01", 200, "date"), ("1970-01-01", 200, "parts")],
)
def test_a_dummy_date_gives_no_age(dummy, times, form):
    days = np.datetime64("1930-01-02") + np.random.default_rng(1).choice(30_000, 1_000, replace=False)
    dates = pl.Series([str(day) for day in days if str(day) != dummy] + [dummy] * times)
    data, fields = {"born": dates}, BORN
    if form == "parts":
        data = {"born": dates.str.head(4), "m": dates.str.slice(5, 2), "d": dates.str.tail(2)}
        fields = {"born": "year", "m": "month", "d": "day"}
    ages = read(data, fields, {"birth": "born", "on": "2020-12-31", "width": 20, "top": 80})
    assert set(ages[-times:]) == {None} and None not in ages[:-times]
    if times > 100:
        assert read(data, fields, {"column": "born", "pattern": r"^\d{3}"})[-1] is None


def test_a_frequent_visitor_keeps_an_age():
    days = np.datetime64("1930-01-02") + np.random.default_rng(1).choice(30_000, 1_000)
    data = {"born": [*map(str, days), *["1970-05-06"] * 200], "name": [*map(str, days), *["Lee"] * 200]}
    assert read(data, BORN | {"name": "family_name"}, {"birth": "born", "on": "2020-12-31"})[-1] == "50"


def test_many_deaths_on_one_day_keep_their_year():
    days = np.datetime64("1980-01-02") + np.random.default_rng(1).choice(2_000, 500)
    data = {"died": [*map(str, days), *["1981-12-11"] * 500]}
    assert read(data, {"died": "date"}, {"column": "died", "pattern": r"^\d{4}"})[-1] == "1981"

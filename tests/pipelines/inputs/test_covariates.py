from pathlib import Path

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.inputs.covariates import Covariates
from pipelines.inputs.published import one_spelling, read_outside
from pipelines.study.parse import parse_study


def build(covariate, a, b=None, *, name="x", margin=None, warnings=None, **settings_of_b):
    """The labels of one covariate in two registers, and of a margin."""
    frames = {"a": pl.DataFrame(a), "b": pl.DataFrame(a if b is None else b)}
    document = {
        "registers": {"a": frames["a"], "b": {"data": frames["b"], **settings_of_b}},
        "fields": {"postcode": "postcode"},
        "covariates": {name: covariate},
        "margins": margin and {"files": [pl.DataFrame({name: margin, "count": [1] * len(margin)})]},
    }
    study, warn = parse_study(document, Path()), ([] if warnings is None else warnings).append
    covariates = Covariates(study, warn)
    for register, frame in frames.items():
        covariates.add(register, frame)
    recorded = covariates.finish()
    labels, outside = one_spelling(recorded, read_outside(study, recorded, warn))
    return [
        c.to_list() for c in (*labels[name].values(), *(table[name] for table in outside.margins.values()))
    ]


def test_age_from_a_year():
    age = {"birth": "year", "on": "2011-12-31", "width": 5, "top": 85}
    years = ["2011", "2007", "2006", "1927", "1926", "1900", "2012", None, "NA"]
    assert build(age, {"year": years})[0] == ["0-4", "0-4", "5-9", "80-84", "85+", "85+", None, None, None]


def test_age_from_a_date_turns_on_the_birthday():
    dates = ["2001-03-21", "2001-03-22", "2000-02-29", "2021-03-21", "2021-03-22"]
    assert build({"birth": "born", "on": "2021-03-21"}, {"born": dates})[0] == ["20", "19", "21", "0", None]


def test_age_from_three_columns_equals_age_from_one():
    parts = {"y": ["2001", "2001", "2001", None], "m": ["3", "3", None, None], "d": ["21", "22", "2", None]}
    split = {"year": "y", "month": "m", "day": "d"}
    assert build({"birth": split, "on": "2021-03-21"}, parts)[0] == ["20", "19", "19", None]
    whole = {"born": ["2001-03-21", "2001-03-22", "2001", None]}
    a, b = build({"birth": "born", "on": "2021-03-21"}, whole, parts, columns={"born": split})
    assert a == b == ["20", "19", "19", None]


def test_ages_in_the_middle_of_a_year_from_years_alone_are_warned_of():
    warnings = []
    build({"birth": "year", "on": "2021-03-21"}, {"year": ["1990", "1950"]}, warnings=warnings)
    assert "only the year of birth" in warnings[0]


@pytest.mark.parametrize(
    ("bands", "expected"),
    [
        ({"breaks": [18, 65]}, ["0-17", "0-17", "18-64", "65+", None]),
        ({"width": 10}, ["0-9", "10-19", "10-19", "100-109", None]),
        ({"width": 10, "top": 15}, ["0-9", "15+", "15+", "15+", None]),
    ],
)
def test_bands_of_a_number(bands, expected):
    assert build({"column": "n", **bands}, {"n": ["0", "17.5", "18", "101", "-1"]})[0] == expected


def test_a_pattern_sees_the_cleaned_postcode_unless_it_looks_for_a_space():
    postcodes = {"postcode": ["nw4 2lp", "B12 3AB", "123", None]}
    assert build({"column": "postcode", "pattern": "^[A-Z]+"}, postcodes)[0] == ["NW", "B", None, None]
    assert build({"column": "postcode", "pattern": r"^(\S+) "}, postcodes)[0] == ["NW4", "B12", None, None]


def test_zeros_that_a_spreadsheet_dropped_do_not_move_people_to_another_region():
    a, b = build(
        {"column": "postcode", "pattern": r"^\d\d"},
        {"postcode": ["01067", "10115"]},
        {"postcode": [1067, 10115]},
    )
    assert a == b == ["01", "10"]


def test_look_up():
    table = pl.DataFrame(
        {"PC": ["NW4 2LP", "nw42lp", "01067", "1-2"], "x": ["North", "North", "East", "West"]}
    )
    covariate = {"column": "postcode", "lookup": table, "key": "pc"}
    postcodes = {"postcode": ["nw42lp", "1067", "1-2", "ZZ9", None]}
    assert build(covariate, postcodes)[0] == ["North", "East", "West", None, None]


def test_a_look_up_that_contradicts_itself_or_finds_nothing_is_refused():
    table = pl.DataFrame({"postcode": ["A1", "a 1"], "x": ["North", "South"]})
    with pytest.raises(InputError, match="covariates.x.lookup: .* more than one x for postcode 'A1'"):
        build({"column": "postcode", "lookup": table}, {"postcode": ["A1"]})
    with pytest.raises(InputError, match="covariates.x has no value in any record; .*lookup"):
        build({"column": "postcode", "lookup": table.head(1)}, {"postcode": ["B2"]})


def test_sex_has_the_same_labels_in_registers_and_margins():
    found = build(
        "sex",
        {"sex": ["female", "Male", "unknown"]},
        {"sex": [2, 1, 9]},
        name="sex",
        margin=["Women", "1"],
        sex_codes={1: "M", 2: "F"},
    )
    assert found == [["F", "M", None], ["F", "M", None], ["F", "M"]]


def test_published_age_bands_are_understood():
    margin = ["Under 5", "05 to 09", "10–14", "15 and over"]
    found = build({"column": "n", "width": 5, "top": 15}, {"n": [1]}, margin=margin)
    assert found[2] == ["0-4", "5-9", "10-14", "15+"]


def test_labels_take_the_spelling_of_the_margins_or_else_the_commonest():
    a, b = {"x": ["north", "north", "01"]}, {"x": ["NORTH", "1", "1"]}
    assert build("x", a, b) == [["north", "north", "1"], ["north", "1", "1"]]
    assert build("x", a, b, margin=["North", "001"])[1] == ["North", "001", "001"]
    assert build("x", {"x": ["011", "11"]})[0] == ["011", "11"]


def test_a_column_that_a_register_lacks_is_a_warning_and_that_all_lack_an_error():
    warnings = []
    assert build("x", {"x": ["p"]}, {"y": ["q"]}, warnings=warnings) == [["p"]]
    assert "no column 'x' in b" in warnings[0]
    with pytest.raises(InputError, match="covariates.x: no register has a column 'x'"):
        build("x", {"y": ["q"]})


def test_registers_that_code_a_covariate_differently_are_refused():
    with pytest.raises(InputError, match="covariates.sex: a has categories such as 'F' .* '2'.*sex_codes"):
        build("sex", {"sex": ["F", "F", "M"]}, {"sex": [1, 2, 2]}, name="sex")
    national, local = {"x": [f"area {n}" for n in range(100)]}, {"x": ["area 7"]}
    assert build("x", national, local)[1] == ["area 7"]

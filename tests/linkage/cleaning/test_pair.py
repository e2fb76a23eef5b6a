import numpy as np
import polars as pl
import pytest

from linkage.cleaning import align_pair, check_pair, clean
from linkage.cleaning.pair import cut_alike
from linkage.errors import InputError
from pipelines.synthetic import generate


def register(values, kind, name="a", **options):
    return clean(pl.DataFrame({"x": values}), {"x": kind}, name=name, **options)


def values(register):
    column = register.columns["x"]
    return column.values.gather(column.codes).to_list()


def aligned(ours, theirs, kind):
    a, b = register(ours, kind), register(theirs, kind)
    left, right = align_pair(a, b)
    assert [values(r) for r in align_pair(b, a)] == [values(right), values(left)]
    assert [values(r) for r in align_pair(left, right)] == [values(left), values(right)]
    return values(left), values(right)


@pytest.mark.parametrize(
    ("kind", "whole", "cut"),
    [
        ("postcode", [f"{20_000 + n}-{n:04}" for n in range(40)], [f"{20_000 + n}" for n in range(40)]),
        ("postcode", [f"N{n} {n % 9}AA" for n in range(40)], [f"N{n}" for n in range(40)]),
        ("given_name", ["ANNA", "BORIS", "CARL"] * 9, ["A", "B", "C"] * 9),
    ],
)
def test_values_are_cut_to_the_part_that_the_other_register_has(kind, whole, cut):
    a, b = register(whole, kind), register(cut, kind)
    assert [values(own) for own in (*cut_alike(a, b), *cut_alike(b, a))] == [cut] * 4
    assert check_pair(a, b) == []


def test_longer_values_that_are_simply_others_stay_whole():
    ours, theirs = [f"AB{n:04}" for n in range(40)], [f"N{n}" for n in range(40)]
    assert values(cut_alike(register(ours, "postcode"), register(theirs, "postcode"))[0]) == ours


def test_two_surnames_against_one_stay_whole():
    names = generate("casualties", seed=1).people["family_name"]
    ours, theirs = register(names, "family_name"), register(names.str.extract(r"(\S+)"), "family_name")
    assert values(cut_alike(ours, theirs)[0]) == values(ours)


def test_two_digit_years_take_the_century_of_the_other_register():
    years = list(range(1915, 2012))
    assert aligned([f"{year % 100:02}" for year in years], years, "year") == (years, years)
    dates = [year * 10_000 + 1231 for year in years]
    assert aligned([f"31/12/{year % 100:02}" for year in years], dates, "date") == (dates, dates)


def test_two_digit_years_agree_with_centenarians_too():
    years = [1915, *range(1920, 2020)]
    ours, theirs = aligned([year % 100 for year in years], years, "year")
    assert ours == theirs


def test_a_century_that_a_spreadsheet_got_wrong_is_put_right():
    years = list(range(1915, 2012))
    assert aligned([year + 100 * (year < 1930) for year in years], years, "year") == (years, years)


def test_four_digit_years_stay():
    assert aligned([1915, 2015], [1915, 2016], "year") == ([1915, 2015], [1915, 2016])


def test_leading_zeros_lost_by_one_register_come_back():
    codes = ["01234", "00501", "75001"]
    assert aligned([1234.0, 501.0, 75001.0], codes, "postcode") == (codes, codes)
    ours, theirs = aligned(["12", "345", "A1"], ["012", "000345", "A1"], "identifier")
    assert ours == theirs
    assert aligned(["012", "12"], ["012", "13"], "identifier") == (["012", "12"], ["012", "13"])


@pytest.mark.parametrize(("ours", "theirs"), [("MF", "12"), ("01", "12")])
def test_sex_codes_that_cannot_be_matched_show_the_setting(ours, theirs):
    with pytest.raises(InputError, match='sex_codes = { 1 = "M", 2 = "F" }'):
        check_pair(register(list(ours), "sex"), register(list(theirs), "sex", "b"))


def test_sex_codes_that_can_be_matched():
    worded, coded = register(["male", "female"], "sex"), register([1, 2], "sex")
    assert check_pair(worded, register([1, 2], "sex", sex_codes={1: "M", 2: "F"})) == []
    assert check_pair(coded, coded) == []
    assert check_pair(worded, register(["F", "F"], "sex")) == []


def test_given_names_reveal_codes_with_opposite_meanings():
    names, fields = [f"Name{n}" for n in range(40)], {"given": "given_name", "sex": "sex"}
    a, b = (clean(pl.DataFrame({"given": names, "sex": codes * 20}), fields) for codes in ([1, 2], [2, 1]))
    assert check_pair(a, a) == []
    with pytest.raises(InputError, match="opposite"):
        check_pair(a, b)


def test_values_that_hardly_overlap_give_a_warning():
    draw = np.random.default_rng(1).choice
    family, given = draw(["Ivanov", "Petrov"], 100), draw(["Olga", "Boris"], 100)
    (warning,) = check_pair(register(family, "family_name"), register(given, "family_name", "b"))
    assert "in a and b hardly overlap (0%" in warning


@pytest.mark.parametrize(("kind", "warnings"), [("family_name", 0), ("text", 0), ("category", 1)])
def test_another_script_gives_a_warning_only_where_the_linker_cannot_read_it(kind, warnings):
    latin, cyrillic = ["Ivanov", "Petrov"] * 50, ["Иванов", "Петров"] * 50
    assert len(check_pair(register(latin, kind), register(cyrillic, kind, "b"))) == warnings


def test_coordinates_give_a_warning_only_if_their_regions_differ():
    points = np.random.default_rng(1).uniform((50, -2), (52, 0), (2, 100, 2))
    a, b, exchanged = (
        register([f"{x:.5f}, {y:.5f}" for x, y in own], "coordinates")
        for own in (*points, points[1, :, ::-1])
    )
    assert check_pair(a, b) == []
    assert len(check_pair(a, exchanged)) == 1


def test_a_small_or_partly_overlapping_register_gives_no_warning():
    everyone = register(range(1, 5000), "identifier")
    assert check_pair(everyone, register(range(1, 50), "identifier")) == []
    assert check_pair(everyone, register(range(4800, 9000), "identifier")) == []

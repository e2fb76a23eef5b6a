import datetime

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkage.cleaning import clean, clean_values, date_parts
from linkage.errors import InputError

DAYS = np.random.default_rng(1).integers(0, 32_000, 400)
DATES = [datetime.date(1931, 1, 1) + datetime.timedelta(int(days)) for days in DAYS]
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)


def parsed(values, **options):
    return clean_values(pl.Series("born", values, dtype=pl.String), "date", **options).to_list()


def numbers(dates):
    return [date.year * 10_000 + date.month * 100 + date.day for date in dates]


def serial(date):
    return (date - datetime.date(1899, 12, 30)).days


FORMATS = [
    *("%Y-%m-%d", "%Y/%m/%d", "%Y.%m.%d", "%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%d %m %Y", "%m/%d/%Y"),
    *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%Y%m%d.0", "%y%m%d", "%d%m%y", "%d/%m/%y", "%m/%d/%y", "%y-%m-%d"),
    *("%d%b%Y", "%d%b%y", "%d-%b-%y", "%y-%b-%d", "%d %B %Y", "%B %d, %Y", "%A, %B %d, %Y", "%Y年%m月%d日"),
    *("%Y-%m-%d 00:00:00", "%Y-%m-%dT10:30:00.123Z", "%Y-%m-%dT23:00:00+01:00", "%m/%d/%Y 1:05 PM"),
    *("%d%b%Y:00:00:00", "%a %b %d 00:00:00 CET %Y", "%Y%m%d103000", "%d.%m.%Y 0:00", "%Y%m%d1030"),
]
WRITERS = {
    **{form: lambda date, form=form: date.strftime(form) for form in FORMATS},
    "unpadded": lambda date: f"{date.day}/{date.month}/{date.year}",
    "ddmmyyyy as a number": lambda date: date.strftime("%d%m%Y").lstrip("0"),
    "ddmmyy as a number": lambda date: date.strftime("%d%m%y").lstrip("0"),
    "yymmdd as a number": lambda date: date.strftime("%y%m%d").lstrip("0"),
    "serial": lambda date: str(serial(date)),
    "serial with a time": lambda date: str(serial(date) + 0.75),
    "serials among text": lambda date: str(serial(date)) if date.year % 2 else date.strftime("%d/%m/%Y"),
    "ISO among day first": lambda date: date.strftime("%Y-%m-%d" if date.year % 2 else "%d/%m/%Y"),
    "half converted by a spreadsheet": lambda date: date.strftime(
        "%Y-%d-%m" if date.day <= 12 else "%d/%m/%Y"
    ),
}


@pytest.mark.parametrize("form", WRITERS)
def test_every_spelling_gives_the_same_dates(form):
    assert parsed([WRITERS[form](date) for date in DATES]) == numbers(DATES)


def test_serials_of_the_very_old_are_not_years():
    dates = [*DATES, datetime.date(1905, 5, 18), datetime.date(1920, 2, 3)]
    assert parsed([str(serial(date)) for date in dates]) == numbers(dates)


def test_month_names_in_other_languages():
    values = ["13 janvier 1965", "13. Jänner 1965", "13 de enero de 1965", "13 января 1965 г.", "13.I.1965"]
    assert parsed([*values, "January 13th, 1965", "١٣/٠١/١٩٦٥"]) == [19650113] * 7


def test_partial_and_impossible_dates_keep_their_parts():
    expected = {
        **{"31/02/1970": 19700231, "1965": 19650000, "1965-03": 19650300, "03/1965": 19650300},
        **{"Mar 1965": 19650300, "00/00/1965": 19650000, "99/03/1965": 19650300, "??/03/1965": 19650300},
        **{"1965-XX-XX": 19650000, "UNMAR1965": 19650300, "13/03/0000": 313, "19650399": 19650300},
        **{
            "0000-00-00": None,
            "99/99/9999": None,
            "9999-12-31": None,
            "1899-12-30": None,
            "0001-01-01": None,
        },
        **{"00000000": None, "99999999": None, "0": None, "0000": None, "13/03/??": 313},
    }
    assert dict(zip(expected, parsed(list(expected)), strict=True)) == expected


@pytest.mark.parametrize(
    ("form", "garbled"),
    [
        ("%Y%m%d", ["19451332", "19960094", "13011965", "1965011", "23755", "x"]),
        ("%d/%m/%Y", ["01/13/1965", "02/30/1970", "45/45/1950", "010203", "1/2/3/4"]),
        ("%Y-%m-%d", ["01/02/1965", "1965-13-45", "99999999999999999999999"]),
    ],
)
def test_a_few_garbled_dates_change_no_other(form, garbled):
    assert parsed([*(date.strftime(form) for date in DATES), *garbled])[:400] == numbers(DATES)


def test_a_date_that_is_only_possible_with_day_and_month_exchanged():
    usual = [date.strftime("%m/%d/%Y") for date in DATES]
    assert parsed([*usual, "26/01/1998"])[-1] == 19980126
    assert (
        parsed([*usual, "26/01/1998", "14/25/1960", "21/30/1971"])[-3] == 19980001
    )  # a slip, like the others


def test_letters_for_digits():
    expected = {"03/O7/1946": 19460307, "1o/0s/2014": 20141000, "|2/2l/l988": 19881221, "04/12/19s2": 412}
    found = parsed([*(date.strftime("%m/%d/%Y") for date in DATES), *expected])[400:]
    assert dict(zip(expected, found, strict=True)) == expected


def test_a_stray_date_of_unknown_order_keeps_only_its_year():
    assert parsed([*map(str, DATES), "01/02/1965"])[-1] == 19650000


def test_an_order_that_the_values_leave_open_must_be_given():
    values = ["01/02/1965", "03/04/1970"]
    with pytest.raises(InputError, match='set date_order = "dmy" or "mdy"'):
        parsed(values)
    assert parsed(values, date_order="dmy") == [19650201, 19700403]
    assert parsed(values, date_order="mdy") == [19650102, 19700304]
    assert parsed(["01/01/1965", "02/02/1970"]) == [19650101, 19700202]


def test_one_garbled_date_does_not_decide_the_order():
    with pytest.raises(InputError, match="date_order"):
        parsed([*(date.strftime("01/%m/%Y") for date in DATES), "01/13/1950"])


def test_mixed_or_contradicted_orders_are_refused():
    with pytest.raises(InputError, match="some dates are"):
        parsed([date.strftime("%d/%m/%Y" if date.year % 3 else "%m/%d/%Y") for date in DATES])
    with pytest.raises(InputError, match="can only be day first"):
        parsed([date.strftime("%d/%m/%Y") for date in DATES], date_order="mdy")


def test_the_given_order_leaves_year_first_dates_alone():
    for form in ("%Y-%m-%d", "%Y%m%d"):
        assert parsed([date.strftime(form) for date in DATES], date_order="dmy") == numbers(DATES)


def test_days_since_1960_are_not_taken_for_spreadsheet_dates():
    with pytest.raises(InputError, match="counts of days"):
        parsed([str((date - datetime.date(1960, 1, 1)).days) for date in DATES])


def test_the_order_is_reported():
    register = clean(pl.DataFrame({"born": ["01/13/1965", "1970"]}), {"born": "date"})
    assert register.quality[0].note == "month first, 1 partial"


def test_date_parts_for_ages():
    dates = date_parts(
        pl.Series(["13/01/20", "25/12/05", None, "28/02/65"]), latest_year=2011, date_order="dmy"
    )
    assert dates.rows() == [(1920, 1, 13), (2005, 12, 25), (None, None, None), (1965, 2, 28)]
    assert date_parts(pl.Series([1965.0, float("nan"), 9999.0]))["year"].to_list() == [1965, None, None]
    assert date_parts(pl.Series([65, 99, 0, 20]), latest_year=2011)["year"].to_list() == [
        1965,
        1999,
        2000,
        1920,
    ]


@SEEDED
@given(
    st.lists(st.dates(datetime.date(1901, 1, 1), datetime.date(2030, 1, 1)), min_size=1, max_size=6),
    st.sampled_from([form for form in FORMATS if "%y" not in form]),
)
def test_dates_are_read_rightly_or_refused(dates, form):
    try:
        assert parsed([date.strftime(form) for date in dates]) == numbers(dates)
    except InputError as error:
        assert "date_order" in str(error)


PIECES = ["0", "1", "9", "13", "31", "99", "1965", "2020", "-", "/", ".", ":", " ", "T", "JAN", "?", "٣", "²"]


@SEEDED
@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), min_size=1, max_size=6),
    st.sampled_from([None, "dmy", "mdy", "ymd"]),
)
def test_anything_gives_a_date_a_gap_or_a_refusal(values, order):
    try:
        found = parsed(values, date_order=order)
    except InputError:
        return
    assert parsed(values[::-1], date_order=order) == found[::-1]
    for date in filter(None, found):
        assert date // 10_000 < 3000 and date // 100 % 100 <= 12 and date % 100 <= 31

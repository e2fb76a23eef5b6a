import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linkage.cleaning import clean, clean_values, labels, parse_numbers
from linkage.errors import InputError
from linkage.kinds import KINDS
from linkage.register import FieldQuality


def cleaned(values, kind, **options):
    return clean_values(pl.Series("x", values, dtype=pl.String), kind, **options).to_list()


def records(register):
    return {
        field: [None if code < 0 else column.values[int(code)] for code in column.codes]
        for field, column in register.columns.items()
    }


NAMES = {
    "Müller": "MULLER",
    "Mu\u0308ller": "MULLER",
    "MÃ¼ller": "MULLER",
    "Ｍuller": "MULLER",
    "Weiß": "WEISS",
    "Østergård": "OSTERGARD",
    "Wałęsa": "WALESA",
    "Nguyễn Đức": "NGUYEN DUC",
    "Işık İnan": "ISIK INAN",
    "O'Neil": "ONEIL",
    "O’Neil": "ONEIL",
    "O´Neil": "ONEIL",
    "O&#39;Neil": "ONEIL",
    " Smith - Jones,\u00a0Jr. ": "SMITH JONES",
    "Mül\u00adler\u200b": "MULLER",
    "Йошкин": "ЙОШКИН",
    "Γιώργος": "ΓΙΩΡΓΟΣ",
    **{name: name for name in ("王伟", "김민준", "किशोर", "น้ำฝน", "முருகன்", "أحمد", "ガク")},
}


def test_names_take_one_form_and_every_script_survives():
    assert cleaned(list(NAMES), "family_name") == list(NAMES.values())


@pytest.mark.parametrize("kind", KINDS)
def test_placeholders_are_missing_in_every_kind(kind):
    markers = [
        None,
        "",
        " ",
        "NA",
        "NULL",
        "-",
        "?",
        ".",
        "n/a",
        "nan",
        "Unknown",
        "NOT KNOWN",
        "XXX",
        "#N/A",
    ]
    register = clean(pl.DataFrame({"x": [*markers, "#REF!", "\\N"]}), {"x": kind})
    assert register.quality == (FieldQuality("x", len(markers) + 2, 0),)
    assert register.warnings == ("register, field 'x': no record has a value",)


def test_na_and_null_are_names_when_written_as_names():
    assert cleaned(["Na", "Null", "NA", "NULL", "Kim"], "family_name") == ["NA", "NULL", None, None, "KIM"]
    assert cleaned(["Nan", "nan", "N. A.", "N/A", "X"], "given_name") == ["NAN", None, "N A", None, "X"]


def test_capital_na_is_a_name_only_where_gaps_are_left_empty():
    assert cleaned(["NA", *["KIM"] * 50, *[None] * 20], "family_name")[0] == "NA"
    assert cleaned([*["NA"] * 20, *["KIM"] * 50], "family_name")[0] is None


def test_numbers_are_names_only_in_a_pseudonymised_column():
    assert cleaned(["Kim", "Lee", "123"], "family_name") == ["KIM", "LEE", None]
    assert cleaned(["17", "123"], "family_name") == ["17", "123"]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("postcode", {"sw1a 1aa": "SW1A1AA", "01-234": "01234", "1234.0": "1234", "00000": None}),
        ("postcode", {"ZZ99 3VZ": None, "9999": "9999", "١٢٣": "123", "not known": None}),
        ("identifier", {"007.123/4": "0071234", "999-99-9999": None, "1.23E+11": None, "12.00": "1200"}),
        ("address", {"12, Rue de l'Église": "12 RUE DE LEGLISE", "No fixed abode": None}),
        ("category", {"07": "7", "7.0": "7", "None": "NONE", "A+": "A PLUS", "A-": "A"}),
        ("day", {"7": 7, "07": 7, "7.0": 7, "7th": 7, "99": None, "0": None, "32": None}),
        ("month", {"3": 3, "March": 3, "MÄRZ": 3, "déc.": 12, "XI": 11, "13": None}),
        ("year", {"1965": 1965, "1965.0": 1965, "1,965": 1965, "1970": 1970, "65": 1965, "9999": None}),
        ("year", {"65": 1965, "99": 1999, "00": 2000, "5": 2005}),
        ("number", {"1.234,5": 1234.5, "7": 7.0, "-0,5": -0.5, "1 000": 1000.0, "x": None}),
        ("sex", {"m": "M", "Female": "F", "männlich": "M", "Ж": "F", "女": "F", "U": None, "x": "X"}),
        ("sex", {"H": "M", "M": "F"}),
        ("sex", {"M": "M", "V": "F"}),
    ],
)
def test_values_by_kind(kind, expected):
    assert cleaned(list(expected), kind) == list(expected.values())


def test_sex_codes():
    assert cleaned(["N", *["M"] * 30], "sex")[0] == "N"
    assert cleaned(["1", "2.0", "01", "2", "9", "0"], "sex") == ["1", "2", "1", "2", None, None]
    assert cleaned(["0", "1", "3"], "sex", sex_codes={0: "female", "1": "M", 3: ""}) == ["F", "M", None]
    with pytest.raises(InputError, match="code first"):
        cleaned(["1", "2"], "sex", sex_codes={"M": "1", "F": "2"})


def test_a_mark_that_could_be_either_is_refused():
    with pytest.raises(InputError, match="set decimal"):
        cleaned(["1,234", "12"], "number")
    assert cleaned(["1,234", "12"], "number", decimal=",") == [1.234, 12]
    assert parse_numbers(pl.Series(["1,234", "12,34,567", "1e3", "inf"])).to_list() == [
        1234,
        1234567,
        1000,
        None,
    ]


FIELDS = {
    "born": "date",
    "day": "day",
    "zip": "postcode",
    "sex": "sex",
    "name": "family_name",
    "kg": "number",
}
TEXT = {
    "id": ["1", "2", "3"],
    "born": ["1965-01-13", None, "2001-12-05"],
    "day": ["13", None, "5"],
    "zip": ["1234", None, "75001"],
    "sex": ["1", "2", None],
    "name": ["Müller", None, "Na"],
    "kg": ["70.125", None, "3"],
}
DATES = [datetime.date(1965, 1, 13), None, datetime.date(2001, 12, 5)]


def typed_frames():
    numbers = pl.DataFrame(TEXT).cast(dict.fromkeys(["id", "day", "zip", "sex", "kg"], pl.Float64))
    typed = numbers.with_columns(pl.col("born").str.to_date(), pl.col("name").cast(pl.Categorical))
    yield typed
    yield typed.lazy()
    yield typed.with_columns(pl.col("day", "zip", "kg").fill_null(float("nan")))
    yield typed.cast({"id": pl.Int8, "day": pl.UInt8, "zip": pl.Decimal(9, 2), "born": pl.Datetime})
    yield typed.to_pandas()
    yield typed.to_pandas().convert_dtypes().set_index("id")
    yield typed.to_pandas().assign(born=pd.to_datetime(DATES).tz_localize("Asia/Tokyo"))
    yield pd.DataFrame(TEXT, dtype="category")
    yield pd.DataFrame(TEXT).assign(born=[DATES[0], pd.NaT, "2001-12-05"], zip=[1234.0, np.nan, "75001"])


@pytest.mark.parametrize("frame", list(typed_frames()))
def test_typed_frames_give_the_same_as_text(frame):
    expected, found = clean(pl.DataFrame(TEXT), FIELDS, id="id"), clean(frame, FIELDS, id="id")
    assert records(found) == records(expected)
    assert found.ids.to_list() == TEXT["id"]
    assert found.quality == expected.quality


def test_coding_agrees_with_a_plain_dictionary():
    values = [f"P{n}" for n in np.random.default_rng(1).integers(0, 30_000, 50_000)]
    column = clean(pl.DataFrame({"x": values}), {"x": "postcode"}).columns["x"]
    assert column.values.to_list() == sorted(set(values))
    assert column.values.gather(column.codes).to_list() == values


def test_quality_tells_missing_from_unreadable():
    register = clean(pl.DataFrame({"d": ["1", "2", "3", None, "99", "45"]}), {"d": "day"}, name="a")
    assert register.quality == (FieldQuality("d", 2, 1),)
    assert "a, field 'd': 1 values cannot be read as day" in register.warnings[0]
    assert register.ids.to_list() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(
    ("frame", "fields", "id", "message"),
    [
        ({"x": ["a", "b"], "id": ["7", " 7"]}, {"x": "text"}, "id", "records 1 and 2 are both '7'"),
        ({"x": ["a", "b"], "id": ["7", None]}, {"x": "text"}, "id", "empty in 1 of the records"),
        ({"x": []}, {"x": "text"}, None, "empty"),
        ({"x": ["a"]}, {"y": "text"}, None, "no column 'y'"),
        ({"x": ["a"]}, {"x": "name"}, None, "not a kind"),
        ({"x": [[1]]}, {"x": "text"}, None, "holds List"),
        ({"x": ["a", "b" * 2001]}, {"x": "text"}, None, "record 2 is longer than the limit"),
        ({"x": ["Smith", "Jones"]}, {"x": "date"}, None, "form 'xxxxx'"),
    ],
)
def test_refusals(frame, fields, id, message):
    with pytest.raises(InputError, match=message) as refusal:
        clean(pl.DataFrame(frame), fields, id=id, name="census")
    assert str(refusal.value).startswith("census")
    assert "Smith" not in str(refusal.value)


def test_labels_keep_their_spelling():
    column = pl.Series([" Île  de France", "7.0", "NA", "unknown", "None", None, "85+"])
    assert labels(column).to_list() == ["Île de France", "7", None, None, "None", None, "85+"]


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.none() | st.text(max_size=12), min_size=1, max_size=8), st.sampled_from(list(KINDS)))
def test_any_text_is_cleaned_or_refused(values, kind):
    try:
        column = clean(pl.DataFrame({"x": values}, schema={"x": pl.String}), {"x": kind}).columns["x"]
    except InputError:
        return
    assert column.values.null_count() == 0
    assert column.values.to_list() == sorted(set(column.values))
    assert set(column.codes) - {-1} == set(range(len(column.values)))


def test_reading_and_cleaning_do_not_import_pandas(tmp_path):
    (tmp_path / "a.csv").write_text("n,d\nMüller,1965-01-13\n", encoding="utf-8")
    code = (
        "import sys; from linkage.cleaning import clean; from pipelines.readers import read_table;"
        "clean(read_table(sys.argv[1]), {'n': 'full_name', 'd': 'date'}); sys.exit('pandas' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"]).returncode == 0

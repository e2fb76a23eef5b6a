import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.readers import ReadOptions, read_counts


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("counts") / "table.csv"

    def read(text, decimal=None, warn=None):
        path.write_text(text, encoding="utf-8")
        return read_counts(path, options=ReadOptions(decimal=decimal), warn=warn)

    return read


@pytest.mark.parametrize(
    ("delimiter", "written", "expected"),
    [
        (",", ["1131", "54"], [1131, 54]),
        (",", ['"1,131"', "54"], [1131, 54]),
        (",", ['"1,131.5"', "5.4e1"], [1131.5, 54]),
        (",", ["1.131", "54.000"], [1.131, 54]),
        (",", ["1.131", "54", "0.25"], [1.131, 54, 0.25]),
        (";", ["1.131", "54"], [1131, 54]),
        (";", ["1.131,5", "54,25"], [1131.5, 54.25]),
        (";", ["1,131", "0,5"], [1.131, 0.5]),
        (";", ["1 131", "1\u202f000", "2'500"], [1131, 1000, 2500]),
        ("\t", ["1.234.567", "1.131"], [1234567, 1131]),
    ],
)
def test_counts_in_every_notation(read, delimiter, written, expected):
    rows = [f"{n}.0{delimiter}{count}" for n, count in enumerate(written)]
    table = read("\n".join([f"area{delimiter} Count", *rows]))
    assert table.schema == {"area": pl.String, "count": pl.Float64}
    assert table.rows() == [(str(n), count) for n, count in enumerate(expected)]


@pytest.mark.parametrize("text", ["a,count\nx,1.131\ny,54", "a;count\nx;1,131\ny;54"])
def test_a_mark_in_doubt_is_refused_unless_given(read, text):
    with pytest.raises(InputError, match="table.csv: column 'count'.*decimal mark or a thousands separator"):
        read(text)
    assert {read(text, mark)["count"][0] for mark in ".,"} == {1.131, 1131}


@pytest.mark.parametrize("value", ["", "NA", "-3", "<5", "inf", "nan", "1e999"])
def test_a_cell_that_is_no_count_is_refused(read, value):
    with pytest.raises(InputError, match="row 2 below the header: count is"):
        read(f"a,count\nx,1\ny,{value}\nz,3\n")


def test_tables_without_counts(read):
    with pytest.raises(InputError, match="no column 'count'; the columns are a, n"):
        read("a,n\nx,1\n")
    with pytest.raises(InputError, match="no rows"):
        read("a,count\n")


def test_totals_are_not_counted_twice(read):
    said = []
    cells = "sex,age,count\nF,young,1\nF,old,2\nM,young,3\nM,old,4\n"
    assert read(cells + "F,Total,3\nM,Total,7\nTotal,Total,10\n", warn=said.append).equals(read(cells))
    assert "3 of the rows are totals" in said[0]
    assert read("sex,count\nF,1\nM,2\nTotal,3\n")["count"].sum() == 3


def test_a_level_has_one_spelling(read):
    table = read("area,code,count\nNorth,a,1\nNorth,A,2\nnorth,b,3\n")
    assert table.rows() == [("North", "a", 1), ("North", "A", 2), ("North", "b", 3)]


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(st.lists(st.text("019.,e- ;x", max_size=7), max_size=4))
def test_any_cells_give_counts_or_a_refusal(read, cells):
    try:
        counts = read("a;count\n" + "".join(f"x;{cell}\n" for cell in cells))["count"]
    except InputError:
        return
    assert counts.null_count() == 0 and counts.is_finite().all() and (counts >= 0).all()

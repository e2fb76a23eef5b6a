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


@pytest.mark.parametrize("delimiter", "\t|;")
def test_points_that_may_separate_thousands_are_refused(read, delimiter):
    text = f"a{delimiter}count\nx{delimiter}12.031\ny{delimiter}1.540\n"
    with pytest.raises(InputError, match="decimal mark or a thousands separator.*--decimal"):
        read(text)
    assert read(text, ",")["count"].to_list() == [12031, 1540]


def test_such_points_between_commas_are_decimal_with_a_warning(read):
    said = []
    assert read("a,count\nx,12.031\ny,1.540\n", warn=said.append)["count"][0] == 12.031
    assert "if it marks thousands" in said[0]


def histories(**levels):
    rows = [f"{h},{label},{n}" for label, ns in levels.items() for h, n in zip(HISTORIES, ns, strict=True)]
    return "\n".join(["a,b,group,count", *rows])


HISTORIES = ("1,1", "1,0", "0,1")
NORTH = {"Aby": (101, 23, 37), "Bree": (307, 41, 53)}
SOUTH = {"Cole": (211, 19, 29), "Dale": (97, 11, 13), "Eyam": (59, 7, 17)}
SUMS = {"Pohjoinen": (408, 64, 90), "Etelä": (367, 37, 59), "Suomi": (775, 101, 149)}


@pytest.mark.parametrize(
    "order",
    [
        "Aby Bree Cole Dale Eyam Suomi",
        "Aby Bree Suomi Cole Dale Eyam",
        "Suomi Pohjoinen Aby Bree Etelä Cole Dale Eyam",
        "Suomi Aby Bree Pohjoinen Cole Dale Eyam Etelä",
        "Suomi Pohjoinen Etelä Aby Bree Cole Dale Eyam",
        "Aby Bree Pohjoinen Cole Dale Eyam",
    ],
)
def test_totals_and_subtotals_are_told_by_their_sums(read, order):
    levels = NORTH | SOUTH | SUMS
    assert read(histories(**{name: levels[name] for name in order.split()})).equals(
        read(histories(**NORTH, **SOUTH))
    )


@pytest.mark.parametrize("label", ["All ages", "Kaikki", "0+"])
def test_a_total_of_round_counts_is_told_with_the_help_of_its_label(read, label):
    assert read(f"age,count\n0-17,100\n18+,200\n{label},300\n")["count"].sum() == 300


def test_a_rounded_total(read):
    assert read("area,count\nAby,12035\nBree,8770\nCole,23905\nSuomi,44715\n").height == 3


@pytest.mark.parametrize(
    ("text", "is_doubtful"),
    [
        ("area,count\nAby,100\nBree,200\nCole,300\n", True),
        (histories(Aby=(100, 20, 30), Bree=(200, 40, 60), Cole=(300, 60, 90)), True),
        (histories(**NORTH, Cole=(408, 12, 90)), False),
        (histories(F=(101, 23, 37), M=(101, 23, 37)), False),
        ("age,count\n0-17,1213\n18-64,2090\n65+,877\n", False),
        ("times,count\n1,2090\n2,1213\n3,877\n", False),
        ("area,count\nAby,1213\nBree,877\nUnknown,2090\n", False),
    ],
)
def test_a_coincidence_is_kept(read, text, is_doubtful):
    said = []
    assert read(text, warn=said.append).height == len(text.splitlines()) - 1
    assert ["--drop" in message for message in said] == [True] * is_doubtful


@pytest.mark.parametrize(
    "notes", ['\nFootnotes:\n1,"Final."\n2,"Revised."\n', '_____\n"One\n\ntwo."\n(c) Office\n']
)
def test_footnotes_marks_and_dashes(read, notes):
    assert read("a,count\nx,850¹\ny,-\nz,12 [p]\n" + notes).rows() == [("x", 850), ("y", 0), ("z", 12)]


def test_a_list_in_scientific_notation(read):
    assert read("a,count\n1E+00,5\n0e+00,6\n1.00E+00,7\n")["a"].to_list() == ["1", "0", "1"]


def test_totals_are_found_in_a_column_that_is_not_wanted(tmp_path):
    (tmp_path / "t.csv").write_text(histories(**NORTH, Pohjoinen=SUMS["Pohjoinen"]), encoding="utf-8")
    table = read_counts(tmp_path / "t.csv", columns=["a", "b"])
    assert table.columns == ["a", "b", "count"] and table["count"].sum() == sum(SUMS["Pohjoinen"])

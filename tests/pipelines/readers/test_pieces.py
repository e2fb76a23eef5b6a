"""A file read in many pieces gives what it gives in one."""

import polars as pl
import pytest

from linkage.cleaning import as_text, clean
from pipelines.errors import InputError
from pipelines.readers import columnar, delimited, limits, read_table

NAMES = [" Ann", "Ann", "", '="007"', "Zoë ", "a name of more than twelve bytes"]
TABLE = pl.DataFrame(
    {
        "id": [f"x^{row}" for row in range(300)],  # zlib's data starts with x^
        "name": [NAMES[row % 6] for row in range(300)],
        "town": [f"town {row // 7}" for row in range(300)],
    }
)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 200)
    monkeypatch.setattr(delimited, "PIECE_BYTES", 1_000)
    monkeypatch.setattr(columnar, "PIECE_ROWS", 70)


def expected(formula):
    names = ["Ann", "Ann", None, formula, "Zoë", NAMES[5]]
    return TABLE.with_columns(name=pl.Series(names * 50))


def read(path, **options):
    table = read_table(path, columns=TABLE.columns, coded=["name", "town"], warn=lambda _: None, **options)
    assert table["name"].dtype == pl.Enum
    return pl.DataFrame(list(map(as_text, table)))


@pytest.mark.parametrize(
    "end", ["", "\n\n", ",,\n", "id,name,town\n", "Total,300,\n", "\nSource: a register\n"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_text_file(tmp_path, end, line_end):
    (tmp_path / "a.csv").write_bytes(f"A title\n{TABLE.write_csv()}{end}".replace("\n", line_end).encode())
    assert read(tmp_path / "a.csv").equals(expected("007"))


@pytest.mark.parametrize("rows", [None, 100])
def test_a_folder_of_parquet_files(tmp_path, rows):
    TABLE[:200].write_parquet(tmp_path / "part-0.parquet")
    TABLE[200:200].write_parquet(tmp_path / "part-1.parquet")
    TABLE[200:].select("town", "id", "name").write_parquet(tmp_path / "part-2.parquet")
    assert read(tmp_path, rows=rows).equals(expected('="007"')[:rows])


def test_a_fault_is_numbered_from_the_start_of_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELL_LENGTH", 50)
    (tmp_path / "a.csv").write_text(f"{TABLE.write_csv()}last,{'n' * 51},town\n", encoding="utf-8")
    with pytest.raises(InputError, match="record 301 has a cell in column 'name'"):
        read(tmp_path / "a.csv")


def test_the_values_of_rows_that_were_left_out_do_not_count():
    dates = ["13/01/1965", "01/13/1965", "14/01/1965", "01/14/1965", None]
    frame = pl.DataFrame({"born": pl.Series(dates, dtype=pl.Enum(dates[:4]))})[::2]
    born = clean(frame, {"born": "date"}).columns["born"]
    assert (born.values.to_list(), born.codes.tolist()) == ([19650113, 19650114], [0, 1, -1])

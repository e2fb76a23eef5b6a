"""What workbooks, Parquet and the statistical packages hold besides plain cells."""

import datetime
import io
import re
import struct
import zipfile

import polars as pl
import pyarrow.parquet
import pytest
import xlsxwriter

from pipelines.errors import InputError
from pipelines.readers import ReadOptions, read_table
from pipelines.results.folder import file_hash

BORN = [datetime.date(1931, 5, 17), datetime.date(1999, 12, 31)]
DAYS = [(day - datetime.date(1960, 1, 1)).days for day in BORN]
SPSS = [(day - datetime.date(1582, 10, 14)).days * 86_400 for day in BORN]
TEXT = ["1931-05-17", "1999-12-31"]


def statistical(path, form, values, **about):
    frame = pl.DataFrame({"x": values}, schema={"x": pl.Float64})
    getattr(pytest.importorskip("pyreadstat"), f"write_{form}")(frame, str(path), **about)
    return path


@pytest.mark.parametrize(
    ("form", "shown", "values", "expected"),
    [
        *[("dta", shown, DAYS, TEXT) for shown in ("%td", "%tdDD/NN/CCYY", "%-tdMon_dd,_CCYY", "%dD_m_Y")],
        ("dta", "%tcDDmonCCYY_HH:MM", [day * 86_400_000 for day in DAYS], TEXT),
        ("dta", "%tm", [-344, 479], ["1931-05", "1999-12"]),
        ("dta", "%tq", [-115, 159], ["1931", "1999"]),
        ("dta", "%td", [2_936_549, 0], ["9999-12-31", "1960-01-01"]),
        ("dta", "%9.0g", DAYS, list(map(str, DAYS))),
        *[("xport", f, DAYS, TEXT) for f in ("DATE9.", "EURDFDD10.", "NLDATE20.", "WORDDATE.", "DDMMYYP10.")],
        *[("xport", f, [day * 86_400 for day in DAYS], TEXT) for f in ("DATETIME20.", "DTDATE9.", "E8601DT")],
        ("xport", "DOLLAR8.", DAYS, list(map(str, DAYS))),
        *[("sav", shown, SPSS, TEXT) for shown in ("EDATE10", "ADATE8", "DATETIME20")],
        ("sav", "MOYR8", SPSS, ["1931-05", "1999-12"]),
    ],
)
def test_dates_in_any_display_format(tmp_path, form, shown, values, expected):
    path = statistical(tmp_path / "a", form, [*values, None], variable_format={"x": shown})
    assert read_table(path)["x"].to_list()[:2] == expected


@pytest.mark.parametrize(
    ("codes", "labels", "numbers", "expected", "warning"),
    [
        ([0, 1, 84, 85], {0: "Infant", 85: "85 and over"}, ["X"], ["0", "1", "84", "85"], ""),
        ([20, 98, 99], {99: "Not stated"}, ["x"], ["20", "98", "Not stated"], ""),
        ([20, 90, 998], {998: "Lost"}, ["x"], ["20", "90", "Lost"], "998 means 'Lost'"),
        ([1, 2], {1: "0-4", 2: "5-9"}, ["x"], ["0-4", "5-9"], "is no number"),
        ([1, 2], {1: "1950", 2: "1951"}, ["x"], ["1950", "1951"], ""),
        ([1, 2, 3], {1: "Newport", 2: "Bath", 3: "Newport"}, [], ["1", "2", "3"], "label 'Newport'"),
        ([1, 2, 3, 9], {1: "M", 2: "F", 8: "Unknown", 9: "Unknown"}, [], ["M", "F", "3", "Unknown"], ""),
    ],
)
def test_value_labels_lose_no_number_and_merge_no_codes(tmp_path, codes, labels, numbers, expected, warning):
    path, said = statistical(tmp_path / "a", "sav", codes, variable_value_labels={"x": labels}), []
    table = read_table(path, options=ReadOptions(numbers=tuple(numbers)), warn=said.append)
    assert table["x"].to_list() == expected
    assert warning in "".join(said) and bool(said) == bool(warning)


def test_a_portable_file_is_named_as_one(tmp_path):
    with pytest.raises(InputError, match="SPSS portable files cannot be read; save"):
        read_table(statistical(tmp_path / "a", "por", [1, 2]))


def test_int96_dates_beyond_the_reach_of_nanoseconds(tmp_path):
    born = [datetime.datetime(1, 1, 1), datetime.datetime(1965, 1, 13), datetime.datetime(9999, 12, 31), None]
    table = pyarrow.table({"born": born, "id": list("abcd")})
    pyarrow.parquet.write_table(
        table, tmp_path / "a", use_deprecated_int96_timestamps=True, store_schema=False
    )
    assert read_table(tmp_path / "a")["born"].to_list() == ["0001-01-01", "1965-01-13", "9999-12-31", None]
    assert read_table(tmp_path / "a", rows=2).height == 2


def test_a_folder_as_spark_writes_it(tmp_path):
    for number, area in enumerate(["007", "North%2FEast", "__HIVE_DEFAULT_PARTITION__"]):
        (tmp_path / f"area={area}").mkdir()
        pl.DataFrame({"id": [number]}).write_parquet(tmp_path / f"area={area}" / "part-0.snappy.parquet")
    for mark in ("_SUCCESS", "._SUCCESS.crc"):
        (tmp_path / mark).touch()
    assert read_table(tmp_path).rows() == [("0", "007"), ("1", "North/East"), ("2", None)]
    before = file_hash(tmp_path)
    pl.DataFrame({"other": [1]}).write_parquet(tmp_path / "part-1.parquet")
    assert file_hash(tmp_path) not in (before, None)
    with pytest.raises(InputError, match="other columns"):
        read_table(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="earlier versions"):
        read_table(tmp_path)


def workbook(path, stray=None, change=lambda xml: xml):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"in_memory": True}) as book:
        for name in ("first", "second"):
            sheet = book.add_worksheet(name)
            sheet.write_column(0, 0, [name, 7])
        if stray:
            sheet.write(stray, 1)
    with zipfile.ZipFile(content) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, change(old.read(name).decode()) if "sheets/" in name else old.read(name))
    return path


SPELLINGS = {
    "plain": lambda xml: xml,
    "prefixed": lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
    "address last": lambda xml: re.sub(r'<c r="(\w+)"([^>]*)>', r"<c\2 s='0' r='\1'>", xml),
    "some without address": lambda xml: xml.replace('<c r="A2"', "<c"),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_stray_far_cell_is_refused_before_it_costs_memory(tmp_path, spelling):
    path = workbook(tmp_path / "a", "J1048576", SPELLINGS[spelling])
    with pytest.raises(InputError, match="a sheet spans 1,048,576 rows and 10 columns, of which 3 cells"):
        read_table(path, columns=["first"])
    assert read_table(path, options=ReadOptions(sheet="first")).rows() == [("7",)]


@pytest.mark.parametrize("gap", [1, 1_000_000])
def test_a_stray_cell_in_an_open_document(tmp_path, gap):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'.format
    rows = [cell("id"), cell("a"), '<table:table-cell table:number-columns-repeated="9"/>' + cell("b")]
    xml = [f"<table:table-row>{row}</table:table-row>" for row in rows]
    xml.insert(
        2, f'<table:table-row table:number-rows-repeated="{gap}"><table:table-cell/></table:table-row>'
    )
    with zipfile.ZipFile(tmp_path / "a", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<d><table:table table:name="s">{"".join(xml)}</table:table></d>')
    if gap == 1:
        assert read_table(tmp_path / "a", columns=["id"])["id"][0] == "a"
        return
    with pytest.raises(InputError, match="a sheet spans 1,000,003 rows and 10 columns"):
        read_table(tmp_path / "a")


def test_a_zipped_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(workbook(tmp_path / "a.xlsx"), "a.xlsx")
    assert read_table(tmp_path / "a.zip", columns=["second"]).rows() == [("7",)]


def test_an_embedded_chart_does_not_overwrite_the_cells_of_an_xls_file(tmp_path):
    xlwt = pytest.importorskip("xlwt")
    book = xlwt.Workbook()
    sheet = book.add_sheet("people")
    for row, cells in enumerate([["id", "count", "born"], ["007", 12, BORN[0]], [123456789012345, 0.5]]):
        for column, cell in enumerate(cells):
            sheet.write(
                row, column, cell, xlwt.easyxf(num_format_str="DD/MM/YY" if column == 2 else "General")
            )
    start = struct.pack("<4H12x", 0x0809, 16, 0x0600, 0x0020)  # of a chart, inside the sheet's own records
    cached, end = struct.pack("<5Hd", 0x0203, 14, 1, 1, 0, 999.0), struct.pack("<2H", 0x000A, 0)
    records = sheet.get_biff_data()
    sheet.get_biff_data = lambda: records[:-4] + start + cached + end + end
    book.save(tmp_path / "a.xls")
    assert read_table(tmp_path / "a.xls").rows() == [("007", "12", TEXT[0]), ("123456789012345", "0.5", None)]

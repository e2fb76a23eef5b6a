import bz2
import csv
import datetime
import gzip
import io
import lzma
import os
import sys
import threading
import zipfile

import polars as pl
import pytest
import xlsxwriter
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.readers import ReadOptions, delimited, limits, read_table, read_text, read_toml

HEADER = ["id", "family_name", "born", "postcode"]
ROWS = [
    ("007", "Müller", "1965-01-13", "01234"),
    ("008", "Na", None, "75001"),
    ("009", "García", "1980-12-31", None),
    ("010", "Null", "2001-02-03", "10115"),
]
CLEAN = "".join(",".join(cell or "" for cell in row) + "\n" for row in [HEADER, *ROWS])
SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=80)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("readers") / "register [1].csv"

    def read(content, columns=None, warn=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns=columns, options=ReadOptions(**options), warn=warn)

    return read


def each_line(change):
    return "".join(change(line) + "\n" for line in CLEAN.splitlines())


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(top=0, **sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "dd/mm/yyyy", "in_memory": True}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(top + at, 0, row)
    return content.getvalue()


def saved(method):
    content = io.BytesIO()
    getattr(TYPED, method)(content)
    return content.getvalue()


TYPED = pl.DataFrame(ROWS, schema=HEADER, orient="row").with_columns(pl.col("born").str.to_date())
ENCODINGS = ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850")
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ENCODINGS},
    "two encodings": CLEAN.encode().replace("í".encode(), b"\xed"),
    **{f"delimiter {mark!r}": CLEAN.replace(",", mark) for mark in (";", "\t", "|", ", ", " ; ")},
    **{f"line end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n")},
    **{f"padded with {s!r}": CLEAN.replace("Na", f"Na{s}") for s in " \t\xa0\u2003\u3000"},
    "mixed line ends": CLEAN.replace("\n", "\r", 2),
    "no last line end": CLEAN.rstrip(),
    "end-of-file mark": CLEAN + "\x1a",
    "declared delimiter": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "title": "Register of residents, 2021\n\n" + CLEAN,
    "padded title": "Register;;;\nExported:;2021-01-01;;\n;;;\n" + CLEAN.replace(",", ";"),
    "comments": '# a "register\n# of people\n' + CLEAN,
    "blank rows": CLEAN.replace("008", ",,,\n008") + ",,,\n \n\n",
    "empty columns": each_line(lambda line: f",{line},,"),
    "delimiter after records only": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "empty last cells left out": CLEAN.replace(",\n", "\n"),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "zeros kept for Excel": CLEAN.replace("007", '="007"').replace("01234", '"=""01234"""'),
    "rule under the header": CLEAN.replace("\n", "\n--,-----,----,----\n", 1),
    "footer": CLEAN + "\n(4 rows affected)\n",
    "padded footer": CLEAN + ",,,\nOffice for Statistics,,,\n",
    "total": CLEAN + "Total,4,,4\n",
    "repeated header": CLEAN.replace("009", ",".join(HEADER) + "\n009"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(a=CLEAN),
    "parquet": saved("write_parquet"),
    "arrow": saved("write_ipc"),
    "xlsx": workbook(data=[HEADER, *TYPED.rows()]),
    "xlsx with notes": workbook(
        1, notes=[["Read me"]], data=[["Register"], [], HEADER, *ROWS, [], ["Total", 4]]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table(read, form):
    table = read(FORMS[form])
    assert (table.columns, table.rows()) == (HEADER, ROWS)
    assert read(FORMS[form], ["Post Code", "ID"]).rows() == [(row[3], row[0]) for row in ROWS]


@pytest.mark.parametrize("form", ["sav", "dta", "xport"])
def test_statistical_packages(tmp_path, form):
    getattr(pytest.importorskip("pyreadstat"), f"write_{form}")(TYPED, str(tmp_path / "a"))
    assert read_table(tmp_path / "a", columns=HEADER).rows() == ROWS


def test_value_labels_replace_their_codes(tmp_path, monkeypatch):
    frame, labels = pl.DataFrame({"sex": [1.0, 2.0, None]}), {"sex": {1: "male", 2: "female"}}
    pytest.importorskip("pyreadstat").write_sav(frame, str(tmp_path / "a"), variable_value_labels=labels)
    assert read_table(tmp_path / "a")["sex"].to_list() == ["male", "female", None]
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError, match=r"popsize\[stats-files\]"):
        read_table(tmp_path / "a")


def test_numbers_in_a_workbook_read_as_they_look(read):
    rows = [["id", "day", "at"], [123456789012345, 7.0, datetime.datetime(1965, 1, 13, 10, 30)]]
    assert read(workbook(a=rows)).rows() == [("123456789012345", "7", "1965-01-13 10:30:00")]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp1252", "Müller García Søren Françoise Åsa João Niccolò O’Neil Þór Weiß"),
        ("cp1250", "Wałęsa Wiśniewski Dąbrowski Żak Woźniak Wójcik Jabłoński"),
        ("cp1250", "Dvořák Černý Němec Růžička Šťastný Jiří Procházka Kučera Beneš Křížek"),
        ("cp1254", "Yılmaz Şahin Çelik Öztürk Doğan Aydın Kılıç Güneş İnan Erdoğan"),
        ("mac-roman", "Müller Jörg Schäfer Weiß Köhler"),
        ("cp1251", "Иванов Петрова Смирнов Кузнецова Соколов Мария Алексей"),
        ("koi8-r", "Иванов Петрова Смирнов Кузнецова Соколов Мария Алексей"),
        ("cp1253", "Παπαδόπουλος Γιώργος Μαρία Νικολάου Κωνσταντίνος"),
        ("cp1256", "محمد أحمد فاطمة عبدالله الحسن مريم خالد"),
    ],
)
def test_code_pages_are_recognised_with_a_warning(read, page, names):
    said = []
    table = read("\n".join(["name", *names.split()]).encode(page), warn=said.append)
    assert table["name"].to_list() == names.split()
    assert f"read as {page}" in said[0]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("gbk", "王伟 李娜 张敏 刘洋 陈静 杨磊"),
        ("cp932", "佐藤 鈴木 高橋 田中 渡辺 さくら"),
        ("euc-kr", "김민준 이서연 박지훈 최수빈"),
    ],
)
def test_an_encoding_in_doubt_must_be_given(read, page, names):
    content = "\n".join(["name", *names.split()]).encode(page)
    with pytest.raises(InputError, match="line 2 is not UTF-8.*set encoding"):
        read(content)
    assert read(content, encoding=page)["name"].to_list() == names.split()


def test_stray_quotation_marks_lose_no_record(read):
    table = read('id,name,x\n1,Ann "Nan,a\n2,Bob" Lee,b\n3,"Cy" Young,c\n4,"Two\nlines, here",d\n', ["id"])
    assert table["id"].to_list() == ["1", "2", "3", "4"]


def test_sparse_records_are_not_blank_rows_or_a_footer(read):
    assert read("id,a,b,c\n1,x,y,z\n2,,,\n3,,,\n", ["a"]).rows() == [("x",), (None,), (None,)]
    assert read("name,b,c\nAnn,y,z\n\nSum,,\n", ["name"]).rows() == [("Ann",), ("Sum",)]


def test_a_file_cut_short_gives_a_warning(read):
    said = []
    read(CLEAN[:-14], warn=said.append)
    assert "line 5" in said[0] and "cut short" in said[0]


def test_an_encoding_that_seems_wrong_is_obeyed_with_a_warning(read):
    said = []
    assert read(CLEAN, encoding="cp1252", warn=said.append)["family_name"][0] == "MÃ¼ller"
    assert "looks like UTF-8" in said[0]


def test_settings_override_detection(read):
    assert read("a b\n1 2\n", delimiter="space").rows() == [("1", "2")]
    assert read("x,y\na,b\n1,2\n", header_row=2).columns == ["a", "b"]
    book = workbook(2, one=[["a", "b"], [1, 2]], two=[["a", "b"], [3, 4]])
    assert read(book, sheet="Two").rows() == read(book, sheet=2, header_row=3).rows() == [("3", "4")]


REFUSED = {
    "the file is empty": " \n",
    "no column 'id'.*the columns are ident, name": "ident,name\na,b\n",
    "no header row": "1,Smith,1965\n2,Jones,1970\n",
    "columns 1 and 3 are both called 'id'": "id,a,id\n1,2,3\n",
    "line 3 has 3 cells but the header has 2": "id,name\n1,Lee\n2,Smith, Jr\n",
    "line 2 opens a quotation mark": 'id,name,x\n1,"Smith,a\n2,Lee,b\n3,Kim",c\n',
    "line 3 opens a quotation mark": 'id,name\n1,Lee\n2,"Smith\n3,Kim\n',
    "record 1 has a cell.*longer than the limit": "id,a\n" + "1" * 100_001 + ",a\n",
    "a line is longer than the limit": "id\n" + "x" * (5 << 20),
    "columns are more than the limit": "id" + ",a" * 5000 + "\n",
    "gzip file is damaged": FORMS["gzip"][:-20],
    "parquet file is damaged": FORMS["parquet"][:-20],
    "zip file is damaged": FORMS["xlsx"][:-40],
    "holds 2 files": zipped(a=CLEAN, b=CLEAN),
    "set sheet": workbook(a=[HEADER, *ROWS], b=[HEADER, *ROWS]),
    "a sheet spans": workbook(1_000_000, a=[[None] * 999 + ["id"]]),
    "PDF": b"%PDF-1.7",
    "HTML": "<html><table>",
    "not a text file": bytes(range(256)),
}


@pytest.mark.parametrize("message", REFUSED)
def test_refusals_name_the_file_and_cause_but_no_person(read, message):
    with pytest.raises(InputError, match=rf"register \[1\].csv: .*{message}") as refusal:
        read(REFUSED[message], ["id"])
    assert "Smith" not in str(refusal.value)


def test_a_file_that_unpacks_to_too_much_is_refused(read, monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_UNPACKED_BYTES", 1 << 20)
    for content in (gzip.compress(b"a" * (3 << 20)), zipped(a="a" * (3 << 20))):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(content)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(InputError, match="absent.csv: no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="the system has no named pipes")
def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_bytes, args=(CLEAN.encode(),), daemon=True).start()
    assert read_table(tmp_path / "pipe").rows() == ROWS


@pytest.mark.parametrize(
    "options",
    [{"encoding": "rot13"}, {"delimiter": "ab"}, {"sheet": 0}, {"header_row": True}, {"decimal": ";"}],
)
def test_wrong_options_are_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        ReadOptions(**options)


def test_faults_beyond_the_first_block_are_found(read):
    many = "id,name\n" + "".join(f'{n},"Müller, A"\n' for n in range(80_000))
    pieces, end = delimited._regular_start(many.encode(), 1, ",", 2)
    assert (sum(piece.rows for piece in pieces), end) == (80_000, len(many.encode()))
    assert read(many + "\n(80000 rows)\n").equals(read(many))
    assert read(many + '\nx,"a\nb"\n')["id"].to_list() == [*map(str, range(80_000)), "x"]
    assert read(many.encode() + b"x,Garc\xeda\n").row(-1) == ("x", "García")
    with pytest.raises(InputError, match="line 80002 has 3 cells"):
        read(many + "x,y,z\n", ["id"])


def test_text_and_toml(tmp_path):
    path = tmp_path / "study.toml"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        path.write_bytes('a = "Zürich"\r\nb = 1\r'.encode(encoding))
        assert read_text(path) == 'a = "Zürich"\nb = 1\n'
        assert read_toml(path) == {"a": "Zürich", "b": 1}
    path.write_text('a = "Prénom"'.encode().decode("cp850"), encoding="utf-16")  # as PowerShell 5 redirects
    assert read_toml(path) == {"a": "Prénom"}
    path.write_text('a\xa0=\xa0"b\xa0c"', encoding="utf-8")
    assert read_toml(path) == {"a": "b\xa0c"}
    for line, remedy in [('a = "C:\\data"', "single quotes"), ("a = “b”", "curly"), ("a = b", "quotation")]:
        path.write_text(line + "\n", encoding="utf-8")
        with pytest.raises(InputError, match=f"study.toml: not valid TOML.*line 1.*{remedy}"):
            read_toml(path)


CELLS = st.text('ab é王,;"|\t\n', max_size=5).map(lambda text: f"x{text}y")


@SEEDED
@given(
    st.lists(st.tuples(CELLS, CELLS, CELLS, CELLS), min_size=1, max_size=5),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_reads_back(read, rows, delimiter, end, quoting, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=end, quoting=quoting).writerows([HEADER, *rows])
    assert read(text.getvalue().encode(encoding), HEADER).rows() == rows


@SEEDED
@given(
    st.lists(st.lists(st.text("a\" ,\r'=\xa0", max_size=3), min_size=2, max_size=2).map(",".join), max_size=4)
)
def test_the_fast_path_agrees_with_the_careful_one(read, lines):
    def outcome(content):
        try:
            return read(content, ["id", "name"], warn=lambda _: None).rows()
        except InputError:
            return "refused"

    body = "".join(line + "\n" for line in lines)
    assert outcome("id,name\n1,2\n" + body) == outcome("id,name\r1,2\n" + body)


@SEEDED
@given(
    st.sampled_from(sorted(FORMS)),
    st.integers(0, 6000),
    st.integers(0, 30),
    st.binary(max_size=8),
    st.booleans(),
)
def test_no_damage_ends_in_a_traceback(read, form, at, length, noise, named):
    content = FORMS[form].encode() if isinstance(FORMS[form], str) else FORMS[form]
    at %= len(content)
    try:
        table = read(content[:at] + noise + content[at + length :], ["id"] if named else None, lambda _: None)
    except InputError:
        return
    assert set(table.dtypes) <= {pl.String}

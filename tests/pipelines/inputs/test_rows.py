from pathlib import Path

import polars as pl
import pytest

import pipelines
from pipelines.errors import InputError
from pipelines.inputs.registers import clean_register, read_register
from pipelines.results.folder import load_run
from pipelines.study.parse import parse_study

STACKED = pl.DataFrame(
    {
        "Source": ["clinic", "police", " Clinic", "court", "police", None],
        "year": [2020.0, 2020.0, 2021.0, 2021.0, 2021.0, 2021.0],
        "client": [7, 7, 7, 8, 9, 9],
        "number": ["A1", "A1", "B2", "C3", "D4", "E5"],
    }
)


def read(**keys):
    document = {"registers": {"a": {"data": STACKED, **keys}}, "fields": {"number": "identifier"}}
    study = parse_study(document, Path())
    table = read_register(study, "a", print)
    return table, clean_register(study, "a", table).ids.cast(pl.String).to_list()


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ({"source": "clinic"}, "13"),
        ({"source": ["police", "court"]}, "245"),
        ({"source": "police", "year": 2021}, "5"),
        ({"source": ""}, "6"),
    ],
)
def test_selected_rows_keep_their_numbers_in_the_file(where, rows):
    assert read(where=where)[1] == list(rows)


@pytest.mark.parametrize(
    ("where", "said"),
    [
        ({"source": ["police", "clinik"]}, "register a: where: no row has 'clinik' .* did you mean 'clinic'"),
        ({"source": "court", "year": 2020}, "no row meets the conditions on source and year together"),
        ({"list": "court"}, "no column 'list'"),
    ],
)
def test_a_selection_of_nothing_is_refused(where, said):
    with pytest.raises(InputError, match=said):
        read(where=where)


def test_only_the_rows_of_one_person_may_share_an_id():
    table, ids = read(id="client", person="client")
    assert ids == ["7", "7#2", "7#3", "8", "9", "9#2"]
    assert table["client"].n_unique() == 3
    assert read(person="client")[0]["client"].to_list() == [7, 7, 7, 8, 9, 9]
    with pytest.raises(InputError, match="repeated ids"):
        read(id="year", person="client")
    with pytest.raises(InputError, match=r"repeated ids.*`person`"):
        read(id="client")


@pytest.mark.parametrize("as_file", [True, False])
def test_a_stacked_file_gives_two_registers_that_can_be_read_again(tmp_path, as_file):
    STACKED.write_csv(tmp_path / "all.csv")
    source = {"path": tmp_path / "all.csv"} if as_file else {"data": STACKED}
    registers = {name: {**source, "where": {"source": name}} for name in ("clinic", "police")}
    study = {"registers": registers, "fields": {"number": "identifier"}}
    result = pipelines.link_study(study, out=tmp_path / "out")
    assert not [warning for warning in result.warnings if "same content" in warning]
    assert load_run(tmp_path / "out").register("police").ids.cast(pl.String).to_list() == ["2", "5"]

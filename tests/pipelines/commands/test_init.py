import tomllib

import polars as pl
import pytest

from pipelines.cli import main
from pipelines.study.parse import load_study
from pipelines.synthetic import generate


@pytest.fixture(scope="module")
def world():
    return generate("households", size=600, seed=1)


@pytest.fixture
def init(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def init(*flags, **frames):
        for name, frame in frames.items():
            frame.write_csv(f"{name}.csv")
        assert main(["init", *(f"{name}.csv" for name in frames), *flags]) == 0
        text = capsys.readouterr().out
        load_study(tomllib.loads(text))
        return tomllib.loads(text), text

    return init


def test_plain_registers_give_the_study_that_a_user_would_write(init, world):
    study, text = init(**world.registers)
    assert study["fields"] == dict(world.fields)
    assert study["registers"] == {name: {"path": f"{name}.csv", "id": "id"} for name in ("a", "b")}
    assert world.registers["a"]["family_name"].drop_nulls()[0] not in text


def test_other_headers_codes_and_split_dates_are_mapped(init, world):
    born = pl.col("birth_date").str
    german = world.registers["b"].select(
        Vorname="given_name",
        Name="family_name",
        Geschlecht=pl.col("sex").replace({"M": "2", "F": "1"}),
        Geburtsjahr=born.slice(0, 4),
        Geburtsmonat=born.slice(5, 2),
        PLZ="postcode",
    )
    study, _ = init(a=world.registers["a"], b=german)
    assert study["registers"]["b"] == {
        "path": "b.csv",
        "columns": {
            "given_name": "Vorname",
            "family_name": "Name",
            "sex": "Geschlecht",
            "birth_date": {"year": "Geburtsjahr", "month": "Geburtsmonat"},
            "postcode": "PLZ",
        },
        "sex_codes": {"1": "F", "2": "M"},
    }


def test_doubts_are_written_down(init):
    frame = pl.DataFrame({"id": [1, 1], "Last name": ["A", "B"], "dob": ["01/02/1965", "03/04/1970"]})
    study, text = init(count=frame, b=frame)
    assert list(study["registers"]) == ["count_2", "b"]
    assert study["fields"] == {"Last name": "family_name", "dob": "date"}
    assert "# date_order" in text and "cannot be the id" in text


def test_a_written_study_finds_its_registers_and_replaces_nothing(init, world, tmp_path):
    init(**world.registers)
    command = ["init", "a.csv", "b.csv", "--out", "studies/one.toml"]
    assert main(command) == 0
    assert load_study("studies/one.toml").registers["a"].source.path.samefile(tmp_path / "a.csv")
    assert main(command) == 2


def test_an_encoding_is_asked_for_and_recorded(init, tmp_path, capsys):
    for name, encoding in (("a", "utf-8"), ("b", "gbk")):
        (tmp_path / f"{name}.csv").write_text("name,sex\n王伟,男\n李娜,女\n", encoding=encoding)
    assert main(["init", "a.csv", "b.csv"]) == 2
    assert "--encoding" in capsys.readouterr().err
    study, _ = init("a.csv", "b.csv", "--encoding", "gbk")
    assert study["registers"] == {"a": {"path": "a.csv"}, "b": {"path": "b.csv", "encoding": "gbk"}}

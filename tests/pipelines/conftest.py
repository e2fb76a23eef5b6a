from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from pipelines.cli import main
from pipelines.synthetic import generate

TINY_STUDY = """\
[registers.a]
path = "a.csv"
id = "id"
[registers.b]
path = "b.csv"
id = "id"
[fields]
number = "identifier"
"""


@dataclass
class Done:
    status: int
    out: str
    err: str


@pytest.fixture
def popsize(capsys):
    def call(*words):
        status = main([str(word) for word in words])
        return Done(status, *capsys.readouterr())

    return call


@pytest.fixture
def listed():
    """A list of these people, who keep their number across lists. Even numbers are women."""

    def make(name, people):
        return pl.DataFrame(
            {
                "id": [f"{name}{row:03}" for row in range(len(people))],
                "number": [f"N{person:05}" for person in people],
                "sex": ["FM"[person % 2] for person in people],
                "area": [f"area {person // 100 % 2}" for person in people],
            }
        )

    return make


@pytest.fixture
def tiny(tmp_path, listed):
    """A study of two lists of 300 and 200 with 150 in common, so that N is 400."""
    folder = tmp_path / "study"
    folder.mkdir()
    listed("a", range(300)).write_csv(folder / "a.csv")
    listed("b", range(150, 350)).write_csv(folder / "b.csv")
    (folder / "study.toml").write_text(TINY_STUDY)
    return folder / "study.toml"


@pytest.fixture
def contents():
    def read(folder):
        files = (path for path in Path(folder).rglob("*") if path.is_file())
        return {str(path.relative_to(folder)): path.read_bytes() for path in files}

    return read


@pytest.fixture(scope="session")
def world():
    return generate("three_registers", size=1500, seed=4)

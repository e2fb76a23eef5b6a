import json
import shutil
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pytest

from pipelines import audit, link_study
from pipelines.cli import main
from pipelines.readers import read_table
from pipelines.synthetic import generate

STUDY = """\
[registers.a]
path = "a.csv"
id = "id"
[registers.b]
path = "b.csv"
id = "id"
[fields]
given_name = "given_name"
family_name = "family_name"
birth_date = "date"
postcode = "postcode"
"""


@dataclass
class Study:
    """Two registers, of which b is the smaller, and their linkage in `out`."""

    folder: Path

    @property
    def out(self):
        return self.folder / "out"

    @property
    def pair(self):
        return json.loads((self.out / "result.json").read_text())["pairs"][0]

    def register(self, name):
        return read_table(self.folder / f"{name}.csv")

    def stored(self):
        """Every answer ever given, the latest last."""
        return json.loads((self.out / "audit" / "answers.json").read_text())["answers"]

    def truth(self):
        """The simulated answers to the sample."""
        sample = read_table(self.out / "audit" / "sample.csv").select("register", "id", "other_register")
        partners = self.register("b").join(self.register("a").select("nhs", match_id="id"), on="nhs")
        return sample.join(partners.select("id", "match_id"), on="id", how="left", maintain_order="left")

    def slip(self, count):
        """Store the true answers, but overlook the partners of so many sure links. Returns those."""
        truth = self.truth()
        sure = read_table(self.out / "links.csv").filter(pl.col("probability").cast(float) > 0.95)
        slips = truth.join(sure, left_on=["match_id", "id"], right_on=["left_id", "right_id"], how="semi")
        is_slip = pl.col("id").is_in(slips["id"].head(count).implode())
        note = pl.when(is_slip).then(pl.lit("hasty"))
        audit.apply(self.out, truth.with_columns(pl.when(~is_slip).then("match_id"), note=note))
        return truth.filter(is_slip)

    def save(self, answers):
        answers.write_csv(self.folder / "answers.csv")
        return self.folder / "answers.csv"


@pytest.fixture(scope="session")
def _drawn(tmp_path_factory):
    """Ids of a have leading zeros and those of b look like formulas. Records of b have markup in `remark`."""
    folder = tmp_path_factory.mktemp("audit")
    world = generate("households_noisy", size=600, seed=2)
    row = pl.int_range(pl.len()).cast(pl.String)
    for name, source, size, ids in zip(
        "ab", world.registers, (600, 400), (row.str.zfill(5), "=" + row), strict=True
    ):
        people = "N" + world.truth[source]["person"].cast(pl.String).str.zfill(6)
        remark = pl.lit("<img src=x onerror=\"document.title='run'\">" if name == "b" else "=1+1")
        register = world.registers[source].with_columns(id=ids, nhs=people, remark=remark)
        register.head(size).write_csv(folder / f"{name}.csv")
    (folder / "study.toml").write_text(STUDY)
    link_study(folder / "study.toml", out=folder / "out")
    audit.draw(folder / "out", size=60, show=["remark"])
    return folder


@pytest.fixture
def study(_drawn, tmp_path):
    """A study with a sample of 60 drawn and nothing answered."""
    return Study(shutil.copytree(_drawn, tmp_path / "study"))


@pytest.fixture
def popsize(capsys):
    """Run a command, check its exit status and return all that it printed."""

    def call(*words, status=0):
        found = main([str(word) for word in words])
        printed = "".join(capsys.readouterr())
        assert found == status, printed
        return printed

    return call

import json
import re

import polars as pl
import pytest

from pipelines.cli import main
from pipelines.synthetic.demo import write_demo


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_demo_prints_the_estimate_beside_the_truth(tmp_path, capsys):
    assert main(["demo", "--out", str(tmp_path), "--size", "5000"]) == 0
    result = json.loads((tmp_path / "result.json").read_text())
    population, (pair,) = result["population"], result["pairs"]
    printed = capsys.readouterr().out
    assert re.search(rf"population +{population['estimate']:,.0f} .* 5,000  inside", printed)
    assert population["lower"] < 5_000 < population["upper"]

    steps = {step["step"]: step["estimate"] for step in population["steps"]}
    assert steps["corrected"] > 1.05 * 5_000  # the registers are over-covered
    assert (
        list(steps)[-1] == "cleared" and "adjustment" not in population
    )  # no outside total gives the answer
    both = pl.read_csv(tmp_path / "truth.csv")["person"].is_duplicated().sum() // 2
    assert re.search(rf"on both registers +{pair['N11']:,.0f} .* {both:,} ", printed)
    assert pair["N11"] == pytest.approx(both, rel=0.015)
    assert "truth.csv" not in [entry["path"] for entry in result["inputs"]]
    assert 'aria-label="A map' in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_an_earlier_demo_is_replaced_and_other_files_stay(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_demo(tmp_path, size=5_000, seed=1)
    first = contents(tmp_path)
    (tmp_path / "report.html").write_text("of the earlier registers")
    write_demo(tmp_path, size=5_000, seed=2)
    assert contents(tmp_path)["tax.csv"] != first["tax.csv"]
    write_demo(tmp_path, size=5_000, seed=1)
    assert contents(tmp_path) == first


@pytest.mark.parametrize("name", ["study.toml", "tax.csv", "result.json"])
def test_the_demo_replaces_nobodys_work(tmp_path, capsys, name):
    (tmp_path / name).write_text("mine")
    assert main(["demo", "--out", str(tmp_path), "--size", "5000"]) == 2
    assert name in capsys.readouterr().err
    assert contents(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize(
    "flags", [["--size", "10"], ["--seed", "-1"], ["--size", "0", "--tutorial", "census"]]
)
def test_wrong_flags_write_nothing(tmp_path, capsys, flags):
    assert main(["demo", "--out", str(tmp_path / "demo"), *flags]) == 2
    assert flags[0][2:] in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_a_tutorial_gets_only_its_files_and_replaces_none(tmp_path, capsys):
    command = ["demo", "--tutorial", "census", "--out", str(tmp_path), "--size", "5000"]
    assert main(command) == 0
    first = contents(tmp_path)
    assert set(first) == {"census.csv", "survey.csv", "sample.csv", "truth.csv"}
    assert 4_500 < first["census.csv"].count(b"\n") < 5_000
    assert main([*command, "--seed", "2"]) == 2
    assert "census.csv would be replaced" in capsys.readouterr().err and contents(tmp_path) == first

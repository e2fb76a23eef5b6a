"""The sample of each stored format in fixtures/ must keep opening. fixtures/make_run.py makes a new one."""

import json
import shutil
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from pipelines.results.folder import load_run, store
from pipelines.run.execute import update_run


@pytest.fixture
def sample(fixtures, tmp_path):
    return shutil.copytree(fixtures / "run-1", tmp_path / "sample")


def test_a_run_of_format_1_opens_and_gives_its_estimate_again(sample):
    stored = json.loads((sample / "out/result.json").read_text("utf-8"))
    run = load_run(sample / "out")
    assert (stored["format"], stored["fingerprint"]) == (1, run.fingerprint)
    assert len(run.ids["a"]) + run.removed["a"].height == pl.read_csv(sample / "a.csv").height
    assert run.register("a").ids.equals(run.ids["a"])

    again = update_run(sample / "out", []).summary
    keys = ("left", "right", "n1", "n2", "n11", "m11", "N11", "source", "petersen", "corrected")
    assert [again["pairs"][0][key] for key in keys] == [stored["pairs"][0][key] for key in keys]
    assert again["population"]["estimate"] == pytest.approx(stored["population"]["estimate"], rel=0.01)


def test_a_run_of_format_1_gains_its_people_and_says_what_it_left(sample):
    again = update_run(sample / "out", []).summary
    for entry in again["registers"]:
        assert entry["rows"] == pl.read_csv(sample / f"{entry['name']}.csv").height
        assert entry["people"] == entry["records"] == sum(entry["clusters"].values())
    assert any(
        "b seems to hold" in warning and "run the study again" in warning for warning in again["warnings"]
    )
    assert pl.read_csv(sample / "out/persons.csv").height == sum(each["rows"] for each in again["registers"])


def test_a_run_of_format_2_gives_its_estimate_again_without_the_unjoined_repeats(fixtures, tmp_path):
    out = shutil.copytree(fixtures / "run-2", tmp_path / "sample") / "out"
    stored, run = json.loads((out / "result.json").read_text("utf-8")), load_run(out)
    assert run.fingerprint == stored["fingerprint"]
    left = [own.surplus for own in run.pairs[0].evidence.repeats]
    assert left == pytest.approx([each["duplicates"] for each in stored["registers"]]) and sum(left) > 0
    again = update_run(out, []).summary
    assert again["pairs"][0]["corrected"] == pytest.approx(stored["pairs"][0]["corrected"])
    assert again["population"]["estimate"] == pytest.approx(stored["population"]["estimate"], rel=0.01)


def test_a_run_keeps_the_draws_of_its_overlap(sample, tmp_path):
    run = load_run(sample / "out")
    (pair,) = run.pairs
    assert pair.evidence.draws is None
    draws = np.random.default_rng(1).gamma((pair.evidence.m11, 2), size=(1000, 2))
    (tmp_path / "again").mkdir()
    pair = replace(pair, evidence=replace(pair.evidence, draws=draws))
    store(replace(run, pairs=(pair,)), tmp_path / "again", [])
    assert np.array_equal(load_run(tmp_path / "again").pairs[0].evidence.draws, draws)


def test_a_model_of_format_1_links_again(sample, popsize):
    with open(sample / "study.toml", "a") as study:
        study.write('[linkage]\nmodels = { "a:b" = "out/model-a-b.json" }\n')
    assert popsize("link", sample / "study.toml", "--out", sample / "again").status == 0
    links = (
        pl.read_csv(sample / out / "links.csv").select("left_id", "right_id") for out in ("out", "again")
    )
    before, after = (set(table.rows()) for table in links)
    assert len(before & after) > 0.95 * max(len(before), len(after))

"""Draw, answer from the truth, apply."""

import json
import os
import shutil

import polars as pl
import pytest

import pipelines
from pipelines import audit
from pipelines.audit import exports
from pipelines.audit.desk import Desk
from pipelines.readers import read_table
from pipelines.results.folder import load_run
from pipelines.synthetic import generate


def overlap(study):
    return study.register("a").join(study.register("b"), on="nhs").height


def is_near(pair, truth):
    """Within twice the reach of the interval, so that no test hangs on one sample's luck."""
    return 2 * pair["N11_lower"] - pair["N11"] <= truth <= 2 * pair["N11_upper"] - pair["N11"]


def test_four_columns_update_every_output(study, popsize):
    popsize("run", study.folder / "study.toml", "--out", study.out)
    before = {path.name: path.read_bytes() for path in study.out.glob("*.*")}
    printed = popsize("audit", "apply", study.out, study.save(study.truth()))
    pair, result = study.pair, json.loads((study.out / "result.json").read_text())
    found = pair["audit"]["estimates"]
    assert pair["source"] == "audit" and "60 decided, 0 cannot tell, 0 unanswered" in printed
    assert is_near(pair, overlap(study))
    assert result["population"]["estimate"] == pytest.approx(pair["n1"] * pair["n2"] / pair["N11"], rel=1e-4)
    for name in ("N11", "m11", "alpha", "beta1", "beta2"):
        assert pair[name] == pytest.approx(found[name]["estimate"])
        assert found[name]["lower"] < found[name]["upper"]
    changed = {name for name, content in before.items() if (study.out / name).read_bytes() != content}
    assert {"result.json", "table.csv", "population.csv", "report.html"} <= changed
    assert "links.csv" not in changed
    alone, later = pair["audit"]["design_based"]["N11"], pair["audit"]["forecast"]
    assert later["upper"] - later["lower"] < pair["N11_upper"] - pair["N11_lower"]
    report = (study.out / "report.html").read_text(encoding="utf-8")
    for limits in (alone, later):
        assert all(f"{limits['lower']:,.0f} to {limits['upper']:,.0f}" in text for text in (printed, report))


def test_applying_again_changes_nothing(study):
    first = audit.apply(study.out, study.truth()).summary
    assert audit.apply(study.out, study.truth().reverse().to_pandas()).summary == first
    assert audit.apply(study.out).summary == first
    assert len(study.stored()) == 60


@pytest.mark.parametrize("method", ["assisted", "logistic", "direct"])
def test_the_design_based_and_the_papers_methods(study, popsize, method):
    popsize("audit", "apply", study.out, study.save(study.truth()), "--method", method)
    assert study.pair["audit"]["method"] == method
    assert is_near(study.pair, overlap(study))


def test_a_second_draw_adds_to_the_first_and_all_records_give_the_truth(study, popsize, monkeypatch):
    monkeypatch.setattr(exports, "MAX_WORKBOOK", 100)
    first = study.truth()
    audit.apply(study.out, first)
    width = study.pair["N11_se"]
    assert "no review.xlsx" in popsize("audit", "draw", study.out, "--size", 90, "--design", "simple")
    assert not (study.out / "audit" / "review.xlsx").exists()
    assert len(Desk(load_run(study.out)).show(150)["candidates"]) == 5
    both = study.truth()
    assert both.head(60).equals(first) and both["id"].n_unique() == 150
    assert any("90 are unanswered" in warning for warning in audit.apply(study.out).warnings)
    audit.apply(study.out, both.tail(90))
    assert study.pair["N11_se"] < width
    assert "only 250 records of b" in popsize("audit", "draw", study.out, "--size", 1000)
    audit.apply(study.out, study.truth())
    assert study.pair["audit"]["design_based"]["N11"]["estimate"] == pytest.approx(overlap(study))
    assert study.pair["N11"] == pytest.approx(overlap(study), abs=3) and "forecast" not in study.pair["audit"]


def test_the_seed_decides_the_sample_and_a_dry_run_writes_nothing(study, popsize):
    first = study.truth()["id"].to_list()
    shutil.rmtree(study.out / "audit")
    assert "<- this sample" in popsize("audit", "draw", study.out, "--dry-run")
    same, other = (audit.draw(study.out, size=60, seed=seed, dry_run=True) for seed in (None, 2))
    assert same.sample["id"].to_list() == first != other.sample["id"].to_list()
    assert (1 / same.sample["inclusion_probability"]).sum() == pytest.approx(400)
    assert (same.forecast["upper"] - same.forecast["lower"]).is_sorted(descending=True)
    assert not (study.out / "audit").exists()


def test_undecided_records_are_counted_and_bounded(study):
    words = ["cannot tell"] * 5 + [None] * 10
    answers = study.truth().with_row_index()
    said = pl.Series(
        words + ["no partner" if each is None else "same person" for each in answers["match_id"][15:]]
    )
    result = audit.apply(
        study.out, answers.with_columns(pl.when(pl.col("index") >= 15).then("match_id"), answer=said)
    )
    found = study.pair["audit"]
    assert (found["decided"], found["cannot_tell"], found["unanswered"]) == (45, 5, 10)
    assert found["N11_undecided"][0] < study.pair["N11"] < found["N11_undecided"][1]
    assert is_near(study.pair, overlap(study))
    assert any('10 are unanswered and 5 are "cannot tell"' in warning for warning in result.warnings)


def test_answers_that_contradict_the_model_win(study):
    before = study.pair["N11"]
    answers = study.truth().with_columns(pl.when(pl.int_range(60) % 2 == 0).then("match_id"))
    result = audit.apply(study.out, answers)
    assert study.pair["N11"] < 0.75 * before
    assert any("The results follow the audit" in warning for warning in result.warnings)


def test_answers_without_any_partner_give_no_estimate(study, popsize):
    blank = study.save(study.truth().with_columns(match_id=None))
    assert "none of the 60" in popsize("audit", "apply", study.out, blank, status=1)
    assert study.pair["source"] == "model"
    popsize("audit", "apply", study.out, study.save(study.truth()))


def test_answers_outlive_a_new_run_and_are_refused_for_other_registers(study, popsize):
    audit.apply(study.out, study.truth())
    stored, toml = study.stored(), study.folder / "study.toml"
    toml.write_text(toml.read_text().replace('postcode = "postcode"', ""))
    assert "popsize audit apply" in popsize("link", toml, "--out", study.out)
    assert study.pair["source"] == "model"
    popsize("audit", "apply", study.out)
    assert is_near(study.pair, overlap(study))

    study.register("a").reverse().write_csv(study.folder / "a.csv")
    assert "has changed since the run" in popsize("audit", "draw", study.out, status=2)
    popsize("link", toml, "--out", study.out)
    for step in ("draw", "review", "apply"):
        assert "is of another run" in popsize("audit", step, study.out, status=2)
    assert study.stored() == stored


def test_an_identifier_stands_in_for_reviews(study, popsize):
    shutil.rmtree(study.out / "audit")
    assert "400 records of b have nhs" in popsize("audit", "apply", study.out, "--identifier", "nhs")
    assert study.pair["N11"] == pytest.approx(overlap(study))
    assert "one of the fields" in popsize("audit", "apply", study.out, "--identifier", "postcode", status=2)
    assert "no column 'ssn'" in popsize("audit", "apply", study.out, "--identifier", "ssn", status=2)


def test_every_pair_of_three_registers_without_id_columns(tmp_path):
    world = generate("three_registers", size=500, seed=1)
    registers = {name: {"data": frame} for name, frame in world.registers.items()}
    pipelines.link_study({"registers": registers, "fields": world.fields}, out=tmp_path)
    names = list(registers)
    assert audit.draw(tmp_path, size=10, pair=names[:0:-1]).sample.height == 10
    sample = audit.draw(tmp_path, size=40).sample
    assert sorted(sample.group_by("register", "other_register").len()["len"]) == [40, 40, 50]
    people = pl.concat(
        truth.select("person", register=pl.lit(name), id=pl.int_range(1, pl.len() + 1).cast(pl.String))
        for name, truth in world.truth.items()
    )
    partners = people.select("person", other_register="register", match_id=pl.col("id").cast(pl.Float64))
    answers = sample.join(people, on=["register", "id"]).join(
        partners, on=["person", "other_register"], how="left"
    )
    partly = audit.apply(tmp_path, answers.filter(pl.col("draw") == 2))
    assert [pair["source"] for pair in partly.summary["pairs"]] == ["model", "model", "audit"]
    assert sum("the model's own figures stand" in warning for warning in partly.warnings) == 2
    result = audit.apply(tmp_path, answers)
    for pair in result.summary["pairs"]:
        assert is_near(pair, len(world.matches(pair["left"], pair["right"])))


def test_a_pair_with_nobody_in_common_can_be_audited(tmp_path):
    people = {"a": range(100), "b": range(100, 180), "c": range(50, 160)}
    lists = {
        name: {"data": pl.DataFrame({"n": [f"N{n}" for n in each]}), "id": "n"}
        for name, each in people.items()
    }
    pipelines.run_study({"registers": lists, "fields": {"n": "identifier"}}, out=tmp_path)
    sample = audit.draw(tmp_path, size=20, pair=("a", "b")).sample
    assert audit.apply(tmp_path, sample.with_columns(match_id=None)).estimate >= 180
    result = audit.apply(tmp_path, method="assisted")
    pair = result.summary["pairs"][0]
    assert (pair["source"], pair["N11"], pair["audit"]["estimates"]["precision"]) == ("audit", 0, None)
    assert 5 < pair["N11_upper"] < 20 and result.upper > result.estimate >= 180


def test_registers_linked_by_an_identifier_can_be_audited(study):
    toml = study.folder / "study.toml"
    toml.write_text(toml.read_text().partition("[fields]")[0] + '[fields]\nnhs = "identifier"\n')
    shutil.rmtree(study.out)
    pipelines.link_study(toml, out=study.out)
    audit.draw(study.out, size=40, show="family_name")
    audit.apply(study.out, study.truth())
    assert study.pair["audit"]["design_based"]["N11"]["lower"] < overlap(study)
    assert study.pair["N11"] == pytest.approx(overlap(study), abs=0.1)


@pytest.mark.skipif(os.name != "posix", reason="file modes are those of POSIX")
def test_the_audits_files_are_for_their_owner(study):
    audit.apply(study.out, study.truth())
    files = list((study.out / "audit").iterdir())
    assert len(files) == 4
    assert not any(path.stat().st_mode & 0o077 for path in [study.out / "audit", *files])


def test_a_new_draw_keeps_an_export_that_was_filled_in(study, popsize):
    sample = study.out / "audit" / "sample.csv"
    study.truth().write_csv(sample)
    filled = sample.read_bytes()
    assert str(sample) in popsize("audit", "apply", study.out, status=2)
    assert "sample-edited-1.csv" in popsize("audit", "draw", study.out, "--size", 5)
    assert (study.out / "audit" / "sample-edited-1.csv").read_bytes() == filled
    assert read_table(sample).height == 65


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["draw", "--size", "0"], "size must be a whole number from 1"),
        (["draw", "--seed", "-1"], "seed must be"),
        (["draw", "--pair", "a,c"], "pair must be one of a,b"),
        (["draw", "--show", "shoe"], "no column 'shoe'"),
        (["recheck", "--size", "-1"], "size must be a whole number from 0"),
        (["review", "--port", "70000"], "port must be"),
        (["apply"], "no answers yet"),
        (["apply", "absent.csv"], "absent.csv"),
    ],
)
def test_wrong_requests_are_refused(study, popsize, words, cause):
    before = (study.out / "audit" / "design.json").read_bytes()
    assert cause in popsize("audit", words[0], study.out, *words[1:], status=2)
    assert (study.out / "audit" / "design.json").read_bytes() == before


def test_a_folder_without_a_run_or_a_sample_says_what_to_do(study, popsize):
    assert "holds no run" in popsize("audit", "draw", study.folder, status=2)
    shutil.rmtree(study.out / "audit")
    assert "popsize audit draw" in popsize("audit", "apply", study.out, status=2)


@pytest.mark.parametrize("name", ["design.json", "answers.json"])
def test_damaged_and_newer_files_are_refused(study, popsize, name):
    audit.apply(study.out, study.truth())
    path = study.out / "audit" / name
    whole = path.read_text()
    wrong = whole.replace('"rows": [', '"rows": [-1, ').replace('"no partner"', '"maybe"')
    newer = whole.replace('"format": 2', '"format": 3')
    for text, cause in (
        (whole[:200], "damaged"),
        ("[]", "damaged"),
        (wrong, "damaged"),
        (newer, "has format 3"),
    ):
        path.write_text(text)
        assert cause in popsize("audit", "apply", study.out, status=2)
        assert path.read_text() == text


def test_an_audit_of_format_1_opens(fixtures, tmp_path):
    folder = shutil.copytree(fixtures / "audit-1", tmp_path / "study")
    pipelines.link_study(folder / "study.toml", out=folder / "out")
    found = audit.apply(folder / "out").summary["pairs"][0]["audit"]
    assert (found["sampled"], found["decided"], found["cannot_tell"], found["unanswered"]) == (40, 37, 1, 2)
    assert audit.apply(folder / "out", folder / "answers.csv").summary["pairs"][0]["audit"]["decided"] == 40
    assert audit.draw(folder / "out", size=5).sample["draw"].to_list() == [1] * 30 + [2] * 10 + [3] * 5

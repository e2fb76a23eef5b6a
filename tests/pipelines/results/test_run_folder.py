"""What `popsize run` and `popsize link` leave on disk, on lists small enough to count by hand."""

import hashlib
import json
import os
import shutil
import stat
import subprocess
import sys
from dataclasses import replace

import polars as pl
import pytest

from pipelines.errors import InputError
from pipelines.readers import read_table
from pipelines.results.folder import load_run
from pipelines.run.execute import update_run

LINKED = {"duplicates.csv", "persons.csv", "result.json", "links.csv", "model-a-b.json", "popsize-evidence"}
ESTIMATED = LINKED | {"table.csv", "population.csv", "report.html"}


def add(study, text):
    study.write_text(study.read_text() + text)


def result(folder):
    return json.loads((folder / "result.json").read_text())


def test_a_run_writes_the_whole_folder(popsize, tiny, tmp_path):
    add(tiny, '[covariates]\nsex = { column = "sex" }\n')
    out = tmp_path / "out"
    done = popsize("run", tiny, "--out", out)
    assert (done.status, done.err) == (0, "")
    assert done.out.startswith("Population: 400 (95% interval")
    assert set(os.listdir(out)) == ESTIMATED

    summary = result(out)
    assert (summary["format"], summary["population"]["level"]) == (1, 0.95)
    assert summary["population"]["lower"] < summary["population"]["estimate"] == pytest.approx(400)
    counts = {"n1": 300, "n2": 200, "n11": 150, "m11": 150, "N11": 150, "petersen": 400, "corrected": 400}
    rates = {"left": "a", "right": "b", "alpha": 1, "beta1": 0, "beta2": 0, "source": "model"}
    assert (counts | rates).items() <= summary["pairs"][0].items()
    hashes = {entry["path"]: entry["sha256"] for entry in summary["inputs"]}
    assert hashes == {
        path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in tiny.parent.iterdir()
    }

    links = pl.read_csv(out / "links.csv")
    assert links.columns == ["left_register", "left_id", "right_register", "right_id", "probability"]
    assert links.rows() == [("a", f"a{150 + row}", "b", f"b{row:03}", 1) for row in range(150)]
    table = pl.read_csv(out / "table.csv")
    assert table.columns == ["a", "b", "sex", "linked", "count"]
    assert table.filter(a=1, b=0, sex="F")["count"].item() == pytest.approx(75)
    population = pl.read_csv(out / "population.csv")
    assert population.columns[:4] == ["sex", "estimate", "lower", "upper"]
    assert population["estimate"].to_list() == pytest.approx([200, 200])
    persons = pl.read_csv(out / "persons.csv")
    assert (persons.height, persons["person"].n_unique()) == (500, 350)
    assert json.loads(popsize("estimate", out / "table.csv", "--lists", "a,b", "--json").out)[
        "estimate"
    ] == pytest.approx(400)

    for name in ("links.csv", "persons.csv", "model-a-b.json", "popsize-evidence"):
        assert stat.S_IMODE((out / name).stat().st_mode) & 0o077 == 0
    for name in ("result.json", "report.html", "table.csv"):
        assert not any(text in (out / name).read_text() for text in ("a150", "N00150"))


def test_margins_and_a_reference_are_followed(popsize, tiny, tmp_path):
    (tiny.parent / "sexes.csv").write_text("Sex;Persons\nFemale;210\nMale;170\n")
    (tiny.parent / "census.csv").write_text("area,count\nAREA 0,200\nAREA 1,200\n")
    add(tiny, '[covariates]\nsex = "sex"\narea = "area"\n[reference]\npath = "census.csv"\n')
    add(tiny, '[margins]\nfiles = [{ path = "sexes.csv", columns = { count = "persons" } }]\n')
    done = popsize("run", tiny, "--out", tmp_path / "out", "--json")
    assert json.loads(done.out) == result(tmp_path / "out")
    assert json.loads(done.out)["population"]["evaluation"]["difference"] == pytest.approx(-5)
    by_sex = pl.read_csv(tmp_path / "out/population.csv").group_by("sex").agg(pl.sum("estimate")).sort("sex")
    assert by_sex["estimate"].to_list() == pytest.approx([210, 170])


def test_nothing_stale_stays_and_nothing_foreign_goes(popsize, tiny):
    folder = tiny.parent
    (folder / "audit").mkdir()
    (folder / "audit" / "answers.csv").write_text("precious")
    (folder / "model-of-mine.json").write_text("mine")
    before = set(os.listdir(folder))
    assert "popsize audit apply" in popsize("run", tiny, "--out", folder).err
    tiny.write_text(tiny.read_text().replace("registers.b", "registers.c"))
    assert popsize("link", tiny, "--out", folder).status == 0
    assert set(os.listdir(folder)) == before | LINKED - {"model-a-b.json"} | {"model-a-c.json"}
    assert "population" not in result(folder)
    assert (folder / "audit" / "answers.csv").read_text() == "precious"


def test_link_keeps_a_file_that_only_shares_the_name_of_an_output(popsize, tiny):
    (tiny.parent / "population.csv").write_text("mine")
    for _ in range(2):
        assert popsize("link", tiny, "--out", tiny.parent).status == 0
    assert (tiny.parent / "population.csv").read_text() == "mine"


def test_an_input_with_the_name_of_an_output_is_not_overwritten(popsize, tiny, contents):
    (tiny.parent / "a.csv").rename(tiny.parent / "persons.csv")
    tiny.write_text(tiny.read_text().replace("a.csv", "persons.csv"))
    before = contents(tiny.parent)
    done = popsize("run", tiny, "--out", tiny.parent)
    assert done.status == 2 and "would overwrite the input" in done.err
    assert contents(tiny.parent) == before


def test_a_model_that_is_read_from_the_folder_stays(popsize, tiny, tmp_path):
    popsize("link", tiny, "--out", tmp_path / "out")
    model = tmp_path / "out" / "model-a-b.json"
    model.write_text(model.read_text() + "\n\n")
    add(tiny, '[linkage]\nmodels = { "a:b" = "../out/model-a-b.json" }')
    assert popsize("link", tiny, "--out", tmp_path / "out").status == 0
    assert model.read_text().endswith("\n\n")


def test_a_full_disk_leaves_the_earlier_run(popsize, tiny, tmp_path, contents, monkeypatch):
    popsize("link", tiny, "--out", tmp_path / "out")
    before = contents(tmp_path / "out")

    def fail(*args, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pl.DataFrame, "write_parquet", fail)
    done = popsize("run", tiny, "--out", tmp_path / "out")
    assert done.status == 2 and "No space left" in done.err
    assert contents(tmp_path / "out") == before


def test_ids_stay_text_and_read_back_unchanged(popsize, tiny, listed, tmp_path):
    odd = ["=1+1", "007", '"quoted", and more', "@x", "王"]
    register = listed("b", range(150, 350))
    register.with_columns(id=pl.Series(odd + register["id"].to_list()[5:])).write_csv(tiny.parent / "b.csv")
    popsize("link", tiny, "--out", tmp_path / "out")
    assert pl.read_csv(tmp_path / "out/links.csv")["right_id"][0] == "'=1+1"
    assert read_table(tmp_path / "out/links.csv")["right_id"].to_list()[:5] == odd


def broken(name, old, new):
    def change(study):
        path = study.parent / name
        path.write_text(path.read_text().replace(old, new))

    return change


@pytest.mark.parametrize(
    ("damage", "status", "said"),
    [
        (lambda study: study.unlink(), 2, "study.toml: no such file"),
        (lambda study: (study.parent / "b.csv").unlink(), 2, "b.csv: no such file"),
        (lambda study: (study.parent / "b.csv").write_text("id,number\n"), 2, "b: the register is empty"),
        (lambda study: (study.parent / "b.csv").write_bytes(bytes(range(256))), 2, "b.csv"),
        (broken("study.toml", '"a.csv"', "a.csv"), 2, "not valid TOML"),
        (broken("study.toml", "identifier", "identifer"), 2, "did you mean 'identifier'"),
        (broken("b.csv", "number", "nhs"), 2, 'add columns = { number = "..." } to [registers.b]'),
        (broken("b.csv", "b001", "b000"), 2, "repeated ids"),
        (broken("b.csv", "N00", "M11"), 1, "nobody in common"),
        (lambda study: add(study, '[covariates]\nx = "nowhere"'), 2, "covariates.x"),
        (lambda study: add(study, '[model]\nterms = "a:nowhere"'), 2, "nowhere"),
        (lambda study: add(study, '[margins]\nfiles = ["a.csv"]'), 2, "no column 'count'"),
        (lambda study: add(study, '[linkage]\nmodels = { "a:b" = "a.csv" }'), 2, "not a saved linkage model"),
    ],
)
def test_bad_input_gives_one_message_and_no_output(popsize, tiny, tmp_path, damage, status, said):
    damage(tiny)
    done = popsize("run", tiny, "--out", tmp_path / "out")
    assert (done.status, done.out, done.err.count("\n")) == (status, "", 1)
    assert said in done.err
    assert not (tmp_path / "out").exists()


def test_one_file_named_twice_is_warned_of(popsize, tiny, tmp_path):
    broken("study.toml", "b.csv", "a.csv")(tiny)
    assert "a and b have the same content" in popsize("link", tiny, "--out", tmp_path / "out").err


def test_a_file_in_place_of_the_folder_is_refused(popsize, tiny):
    done = popsize("link", tiny, "--out", tiny / "out")
    assert done.status == 2 and "is a file, not a folder" in done.err


def test_the_link_command_starts_no_heavy_library(tiny, tmp_path):
    script = (
        "import sys; from pipelines.cli import main; status = main(sys.argv[1:]);"
        "heavy = {'pandas', 'sklearn', 'matplotlib', 'flask', 'tqdm', 'scipy.stats'};"
        "print(status, sorted(heavy & set(sys.modules)))"
    )
    words = [sys.executable, "-c", script, "link", tiny, "--out", tmp_path / "out"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert (done.stdout.splitlines()[-1], done.stderr) == ("0 []", "")


def test_a_terminal_gets_progress_bars(popsize, tiny, tmp_path, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "linking a, b" in popsize("link", tiny, "--out", tmp_path / "out").err
    assert popsize("link", tiny, "--out", tmp_path / "out", "--quiet").err == ""


def test_changed_evidence_updates_the_results_without_the_inputs(popsize, tiny, tmp_path, contents):
    out = tmp_path / "out"
    popsize("run", tiny, "--out", out)
    before = contents(out)
    shutil.rmtree(tiny.parent)
    audited = replace(load_run(out).pairs[0].evidence, N11=160.0, N11_se=3.0, source="audit")
    update_run(out, [audited], audits={("a", "b"): {"reviewed": 50}})
    pair = result(out)["pairs"][0]
    assert (pair["source"], pair["corrected"], pair["audit"]) == ("audit", 375, {"reviewed": 50})
    assert result(out)["population"]["estimate"] == pytest.approx(375)
    assert pl.read_csv(out / "population.csv")["estimate"].sum() == pytest.approx(375)
    assert load_run(out).pairs[0].evidence.N11 == 150
    update_run(out, [])
    assert contents(out) == before


def test_records_are_found_again_after_a_move_but_not_after_a_change(popsize, tiny, tmp_path):
    popsize("link", tiny, "--out", tiny.parent / "out")
    moved = tiny.parent.rename(tmp_path / "moved")
    run = load_run(moved / "out")
    assert run.raw("b", extra=["sex"]).row(0) == ("N00150", "F")
    assert run.register("b").ids.equals(run.ids["b"])
    assert load_run(shutil.copytree(moved / "out", moved / "copy")).fingerprint == run.fingerprint
    (moved / "b.csv").write_text((moved / "b.csv").read_text().replace("N00150", "N99999"))
    with pytest.raises(InputError, match="b.csv has changed since the run"):
        run.raw("b")


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("run.json", '{"format": 3}', "has format 3"),
        ("run.json", "[]", "damaged"),
        ("pairs-1.parquet", "PAR1", "damaged"),
        ("model-1.json", "{}", "damaged"),
    ],
)
def test_a_damaged_folder_is_refused(popsize, tiny, tmp_path, name, content, said):
    with pytest.raises(InputError, match="holds no run"):
        load_run(tmp_path / "out")
    popsize("link", tiny, "--out", tmp_path / "out")
    (tmp_path / "out" / "popsize-evidence" / name).write_text(content)
    with pytest.raises(InputError, match=said):
        load_run(tmp_path / "out")

"""Surveys, checks and trimming from files, through the run's folder, the report and an audit."""

import json
from dataclasses import replace

import polars as pl
import pytest

from pipelines import InputError, run_study
from pipelines.run import execute
from pipelines.synthetic import SCENARIOS, generate

STUDY = """\
[registers.census]
path = "census.csv"
id = "id"
{keys}
[registers.survey]
path = "survey.csv"
id = "id"
columns = {{ block = "Sampled block" }}
[fields]
number = "identifier"
[covariates]
sex = "sex"
hard_to_count = "hard_to_count"
area = "area"
[survey]
register = "survey"
area = "block"
sample = "sample.csv"
stratum = "hard_to_count"
[reference]
path = "reference.csv"
"""


@pytest.fixture(scope="module")
def country():
    scenario = SCENARIOS["coverage_survey"]
    census = replace(scenario.sources["census"], overcoverage=0.1, checked=0.2, suspicion=5)
    sources = {"census": census, "survey": replace(scenario.sources["survey"], sampled=0.3)}
    return generate(replace(scenario, sources=sources), size=8000)


def write(folder, world, keys):
    for name, register in world.registers.items():
        number = "P" + world.truth[name]["person"].cast(pl.String)
        register = register.with_columns(number=number, known=number)
        register.rename({"block": "Sampled block"} if name == "survey" else {}).write_csv(
            folder / f"{name}.csv"
        )
    sample = world.sample.with_columns(pl.col("area").str.to_lowercase())
    sample.write_csv(folder / "sample.csv", separator=";", decimal_comma=True)
    answers = world.checks["census"].with_columns(pl.col("belongs").replace_strict({1: "Yes", 0: "no"}))
    answers.write_csv(folder / "checks.csv")
    world.counts("area").write_csv(folder / "reference.csv")
    (folder / "study.toml").write_text(STUDY.format(keys=keys))
    return folder / "study.toml"


@pytest.mark.parametrize(
    ("keys", "shown"), [('checks = "checks.csv"', "Found not to belong"), ('trim = "suspicion"', "trimming-")]
)
def test_a_survey_with_over_coverage_runs_and_takes_an_audit(tmp_path, popsize, country, keys, shown):
    out = tmp_path / "out"
    done = popsize("run", write(tmp_path, country, keys), "--out", out)
    assert done.status == 0 and "less the over-coverage" in done.out
    before = json.loads((out / "result.json").read_text())
    population = before["population"]
    assert population["estimate"] == pytest.approx(8000, rel=0.03)
    assert population["steps"][2]["estimate"] > 8600 and population["survey"]["synthetic"] == ["area"]
    assert "sample" in [entry["role"] for entry in before["inputs"]]
    strata = pl.read_csv(out / "population.csv")
    assert strata["area"].n_unique() == 12 and (strata["estimate"] >= strata["observed"] - 1e-6).all()

    for name in ("sample.csv", "checks.csv"):
        (tmp_path / name).unlink()
    assert popsize("audit", "apply", out, "--identifier", "known").status == 0
    after = json.loads((out / "result.json").read_text())
    assert after["pairs"][0]["source"] == "audit"
    assert after["population"]["estimate"] == pytest.approx(population["estimate"], rel=0.002)
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "The coverage survey" in page and shown in page


@pytest.fixture
def never_links(monkeypatch):
    monkeypatch.setattr(execute, "with_people", lambda *given: pytest.fail("the linkage started"))


def test_a_faulty_sample_is_refused_before_linking(tmp_path, country, never_links):
    study = write(tmp_path, replace(country, sample=country.sample[1:]), "")
    with pytest.raises(InputError, match="outside the sample"):
        run_study(study)


def two_lists(listed, margin, **keys):
    return {
        "registers": {"a": listed("a", range(300)), "b": listed("b", range(150, 350))},
        "fields": {"number": "identifier"},
        "covariates": {"sex": "sex", "area": "area"},
        "margins": {"files": [pl.DataFrame(margin)], **keys},
    }


@pytest.mark.parametrize(
    ("margin", "model", "message"),
    [
        ({"area": ["area 0"], "count": [400]}, None, "lack categories of area.*'area 1'"),
        ({"area": ["area 0", "area 1", "aera 2"], "count": [200, 150, 70]}, None, "aera 2"),
        ({"sex": ["F", "M"], "count": [200, 210]}, "sex,area", "no margin given holds it"),
        (
            {"sex": list("FMF"), "area": ["area 0", "area 0", "area 1"], "count": [90, 95, 99]},
            None,
            "no count for",
        ),
    ],
)
def test_faulty_margins_are_refused_before_linking(listed, never_links, margin, model, message):
    with pytest.raises(InputError, match=message):
        run_study(two_lists(listed, margin, model=model))


def test_a_placeholder_that_the_margins_lack_is_left_for_the_links_to_judge(listed):
    study = two_lists(listed, {"area": ["area 0", "area 1"], "count": [200, 210]})
    for name, step in (("a", 11), ("b", 13)):
        area = pl.when(pl.int_range(pl.len()) % step == 1).then(pl.lit("ZZ")).otherwise("area")
        study["registers"][name] = study["registers"][name].with_columns(area=area)
    assert run_study(study).estimate == pytest.approx(410)


def test_cells_of_a_margin_can_err_each_by_itself(listed):
    margin = {"sex": ["F", "M"], "count": [200, 200]}
    shared, own = (
        run_study(two_lists(listed, margin, **{key: 0.02}))._estimated() for key in ("error", "cell_error")
    )
    assert shared.se == pytest.approx(8) and own.se == pytest.approx(8 / 2**0.5, rel=0.07)
    assert own.totals["sex"]["se"].to_list() == pytest.approx([4, 4], rel=0.07)
    assert not any("taken as exact" in warning for warning in own.warnings)

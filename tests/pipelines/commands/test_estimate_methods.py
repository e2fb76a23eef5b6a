"""`popsize estimate` with --method, --count and --times, and on tables of persons."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from pipelines.cli import main

THREE = "a,b,c,count\n0,0,1,230\n0,1,0,300\n0,1,1,110\n1,0,0,400\n1,0,1,125\n1,1,0,200\n1,1,1,95\n"
KEYS = {*"method estimate se lower upper level interval model deviance df deviance_per_df aic bic".split()}  # noqa: SIM905
KEYS |= {"parameters", "status", "observed", "lists", "covariates", "warnings"}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("three.csv").write_text(THREE)
    Path("times.csv").write_text("times,count\n1,300\n2,80\n3,20\n")
    rng = np.random.default_rng(1)
    age = rng.uniform(18, 80, 3000).round(1)
    a, b = rng.random((2, 3000)) < 1 / (1 + np.exp(2.5 - 0.06 * age))
    people = pl.DataFrame({"a": a, "b": b, "age": age, "sex": rng.choice(["F", "M"], 3000)})
    people.filter(a | b).with_row_index("person").write_csv("people.csv")

    def run(command, status=0):
        assert main(["estimate", *command.split()]) == status
        printed = capsys.readouterr()
        return printed.err if status else json.loads(printed.out) if "--json" in command else printed.out

    return run


def test_all_gives_each_method_as_it_is_alone(run):
    compared = run("three.csv --lists a,b,c --method all --effective-draws 200 --json")
    assert (
        compared["upper"] == run("three.csv --lists a,b,c --json")["upper"] and len(compared["methods"]) == 7
    )
    for row in compared["methods"]:
        draws = "--effective-draws 200" * (row["method"] == "latent-class")
        alone = run(f"three.csv --lists a,b,c --method {row['method']} {draws} --json")
        assert set(alone) >= KEYS and row["assumption"]
        assert all(alone[key] == row[key] for key in ("method", "estimate", "lower", "upper"))
    text = run("three.csv --lists a,b,c --method all --effective-draws 200")
    assert text.count("-o-") >= 6 and compared["methods"][1]["assumption"] in text


def test_a_method_adds_its_heterogeneity_to_a_model(run):
    result = run("three.csv --lists a,b,c --method darroch --model a:b,c --json")
    assert (result["model"], result["df"]) == ("a:b,c + darroch", 1)
    assert run("three.csv --lists a,b,c --model a:b,c+darroch --json")["upper"] == result["upper"]


def test_a_row_a_person_is_the_table_of_their_counts(run):
    pl.read_csv("people.csv").group_by("a", "b", "sex").len("Freq").write_csv("counts.csv")
    persons = run("people.csv --lists a,b --covariates sex --json")
    assert "one person" in persons["warnings"][0]
    assert run("counts.csv --lists a,b --count freq --json")["upper"] == pytest.approx(persons["upper"])


@pytest.mark.parametrize("name", ["Freq", "cases"])
def test_counts_under_another_name_do_not_pass_for_persons(run, name):
    Path("t.csv").write_text(THREE.replace("count", name))
    for options in ("", "--covariates="):
        assert f"--count {name}" in run(f"t.csv --lists a,b,c {options}", 2)


@pytest.mark.parametrize("method", ["loglinear", "logistic"])
def test_a_numeric_age_is_not_hundreds_of_categories(run, method):
    result = run(f"people.csv --lists a,b --method {method} --json")
    assert result["covariates"] == ["age", "sex"] and result["lower"] < 3000 < result["upper"]
    assert run("people.csv --lists a,b --covariates sex --json")["upper"] < 3000
    assert any("cut into bands" in warning for warning in result["warnings"]) == (method == "loglinear")
    pl.read_csv("people.csv").write_csv("commas.csv", separator=";", decimal_comma=True)
    assert run(f"commas.csv --lists a,b --method {method} --json")["upper"] == pytest.approx(result["upper"])


def test_a_word_among_numbers_is_named(run):
    age = pl.when(pl.col("person") == 0).then(pl.lit("#VALUE!")).otherwise(pl.col("age").cast(pl.Int64))
    pl.read_csv("people.csv").select("a", "b", age=age).write_csv("t.csv")
    assert "also '#VALUE!'" in run("t.csv --lists a,b --model a,b --json")["warnings"][0]


def test_numbers_can_be_declared_codes(run):
    pl.read_csv("people.csv").with_columns(area=pl.col("person") % 4).write_csv("t.csv")
    command = "t.csv --lists a,b --covariates area --method logistic --json"
    assert (run(command)["parameters"], run(f"{command} --categories area")["parameters"]) == (4, 8)


def test_na_is_missing_and_no_category(run):
    frame = pl.read_csv("people.csv").select("a", "b", pl.when("a").then("sex"))
    frame.write_csv("t.csv", null_value="NA")
    result = run("t.csv --lists a,b --by sex --json")
    assert [row["sex"] for row in result["strata"]] == ["F", "M"] and "EM" in result["warnings"][1]
    assert sum(row["estimate"] for row in result["strata"]) == pytest.approx(result["estimate"])


def test_an_empty_list_is_left_out(run):
    pl.read_csv("three.csv").with_columns(d=0).write_csv("t.csv")
    assert run("t.csv --lists a,b,c,d --json")["upper"] == run("three.csv --lists a,b,c --json")["upper"]


def test_one_register(run):
    result = run("times.csv --times times --json")
    assert set(result) >= KEYS and (result["method"], result["estimate"]) == ("chao", pytest.approx(962.5))
    assert "truncated-geometric" in run("times.csv --times times --method all")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("three.csv --lists a,b,c --method zelterman", "with --lists, --method must be"),
        ("times.csv --times times --method gamma", "with --times, --method must be"),
        ("times.csv --times visits", "no column 'visits'"),
        ("three.csv --lists a,b,c --count n", "no column 'n'"),
        ("three.csv --lists a,b,c --method logistic --model a:b,c", "needs a log-linear model"),
        ("three.csv --lists a,b,c --method latent-class --out o.csv", "needs a log-linear model"),
        ("three.csv --lists a,b,c --method chao --model union", "needs a log-linear model"),
        ("three.csv --lists a,b,c --method all --model a:z", "names 'z'"),
        ("three.csv --lists a,b,c --max-unseen 500", "belongs to --method graph-average"),
        ("people.csv --lists a,b --method darroch", "three lists"),
    ],
)
def test_refusals(run, command, message):
    assert message in run(command, 2)

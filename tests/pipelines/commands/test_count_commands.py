"""`popsize petersen`, `popsize estimate` and `popsize adjust`."""

import json
from pathlib import Path

import polars as pl
import pytest

from pipelines.cli import main

BY_SEX = "a,b,sex,count\n1,1,F,765\n1,0,F,135\n0,1,F,85\n1,1,M,400\n1,0,M,100\n0,1,M,400\n"
THREE = "a,b,c,count\n0,0,1,230\n0,1,0,300\n0,1,1,110\n1,0,0,400\n1,0,1,125\n1,1,0,200\n1,1,1,75\n"
SIZES = "petersen --n1 900 --n2 500 --links 420"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("sex.csv").write_text(BY_SEX)
    Path("three.csv").write_text(THREE)

    def run(command, status=0):
        assert main(command.split()) == status
        printed = capsys.readouterr()
        if status:
            assert not printed.out
            return printed.err
        return json.loads(printed.out) if "--json" in command else printed.out

    return run


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", (900 * 500 / 420, 1, 0, 0)),
        ("--true-links 400 --overlap 450", (1000, 8 / 9, 1 / 45, 0.2)),
        (f"--alpha {8 / 9} --beta1 {1 / 45} --beta2 0.2", (1000, 8 / 9, 1 / 45, 0.2)),
        (f"--alpha {8 / 9} --beta2 0.2 --one-to-one", (1000, 8 / 9, 1 / 45, 0.2)),
        (f"--alpha {8 / 9} --beta1 0.04 --method symmetric", (1000, 8 / 9, 0.04, 0.04)),
        ("--method chapman", (901 * 501 / 421 - 1, 1, 0, 0)),
    ],
)
def test_petersen(run, options, expected):
    result = run(f"{SIZES} {options} --json")
    assert [result[key] for key in ("estimate", "alpha", "beta1", "beta2")] == pytest.approx(expected)
    assert f"Population: {expected[0]:,.0f}" in run(f"{SIZES} {options}")


def test_an_unbounded_limit_is_null(run):
    assert run("petersen --n1 90 --n2 50 --links 2 --overlap-se 2 --json")["upper"] is None


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        (f"{SIZES} --alpha 0.5", 2, "inadmissible"),
        (f"{SIZES} --overlap 450", 2, "give both"),
        (f"{SIZES} --overlap 450 --true-links 400 --alpha 1", 2, "not both"),
        (f"{SIZES} --level 95", 2, "such as 0.95"),
        ("petersen --n1 900 --n2 500 --links 501", 2, "smaller register"),
        ("petersen --n1 900 --n2 500 --links 0", 1, "nobody is on both"),
        ("estimate none.csv --lists a,b", 2, "none.csv"),
        ("estimate sex.csv --lists a,x", 2, "no column 'x'"),
        ("estimate sex.csv --lists a", 2, "2 to 20 lists"),
        ("estimate sex.csv --lists a,A", 2, "twice"),
        ("estimate sex.csv --lists a,b --model a:b", 2, "holds every list"),
        ("estimate sex.csv --lists a,b --by age", 2, "cannot group by 'age'"),
        ("estimate sex.csv --lists a,b --out sex.csv", 2, "sex.csv"),
        ("estimate sex.csv --lists a,b --model triple-system", 2, "three lists"),
        ("estimate three.csv --lists a,b", 2, "on none of the lists"),
        ("adjust sex.csv --margin three.csv --out out.csv", 2, "column 'c'"),
    ],
)
def test_refusals(run, command, status, message):
    assert message in run(command, status)
    assert Path("sex.csv").read_text() == BY_SEX and not Path("out.csv").exists()


def test_estimate_with_a_model_by_stratum(run):
    result = run("estimate sex.csv --lists a,b --model a:sex,b:sex --by sex --residuals r.csv --json")
    assert (result["estimate"], result["df"], result["model"]) == (pytest.approx(2000), 0, "a:sex,b:sex")
    assert result["lower"] < 2000 < result["upper"]
    assert [row["estimate"] for row in result["strata"]] == pytest.approx([1000, 1000])
    assert pl.read_csv("r.csv")["pearson"].abs().max() < 1e-6


def test_estimate_chooses_a_model_and_widens_its_interval(run):
    result = run("estimate three.csv --lists a,b,c --json")
    assert [row["model"] for row in result["models"] if row["chosen"]] == [result["model"]]
    assert result["upper"] - result["lower"] > result["given_model"]["upper"] - result["given_model"]["lower"]
    text = run("estimate three.csv --lists a,b,c --odds-ratios 2 --inflation 0.02,0.9 --bootstrap 100")
    assert "Plausible models give" in text and "each choosing its model" in text and "odds_ratio" in text


def test_estimate_compares_given_models(run):
    result = run("estimate three.csv --lists a,b,c --model a,b,c --model a:b,c --model a:c,b --json")
    assert [(test["smaller"], test["df"]) for test in result["tests"]] == [("a,b,c", 1)] * 2


def test_closed_forms_and_summing_over_covariates(run):
    assert run("estimate sex.csv --lists a,b --model union --by sex --json")["strata"][1]["estimate"] == 900
    triple = run("estimate three.csv --lists a,b,c --model triple-system --json")
    assert triple["estimate"] == pytest.approx((800 * 685 * 540 / 75) ** 0.5)
    assert run("estimate sex.csv --lists a,b --covariates= --json")["estimate"] == pytest.approx(
        1400 * 1650 / 1165
    )


def test_a_run_table_has_fractional_counts_and_linked_shows_their_noise(run):
    rows = ["0,0,1,90,60.5", "0,1,0,80,50.25", "0,1,1,110,30.5", "1,0,0,150,100", "1,0,1,1150,1100"]
    Path("t.csv").write_text("\n".join(["a,b,c,linked,count", *rows, "1,1,0,1540,1500", "1,1,1,21900,22000"]))
    result = run("estimate t.csv --lists a,b,c --json")
    assert (result["covariates"], result["observed"]) == ([], 24841.25)
    assert "may be off by" in next(row["note"] for row in result["models"] if row["model"] == "a:b,a:c")


def test_a_column_that_labels_the_rows_is_not_taken_for_a_covariate(run):
    Path("t.csv").write_text("a,b,note,count\n1,1,both,765\n1,0,census,135\n0,1,survey,85\n")
    assert "--covariates" in run("estimate t.csv --lists a,b", 2)
    assert run("estimate t.csv --lists a,b --covariates= --json")["estimate"] == pytest.approx(1000)


def test_an_infinite_estimate_exits_with_1(run):
    Path("t.csv").write_text("A,B,C,count\n1,0,0,40\n0,1,0,30\n1,1,0,6\n0,0,1,20\n")
    assert "is infinite" in run("estimate t.csv --lists A,B,C --model AB,C --json", 1)


def test_a_spreadsheet_export_reads_like_the_clean_file(run):
    saved = BY_SEX.replace(",", ";").replace("a;b;sex;count", "A ;B;sex;Count").replace("765", "765,0")
    Path("t.csv").write_text(saved.replace("\n", "\r\n"), encoding="utf-16", newline="")
    assert run("estimate t.csv --lists a,b --json") == run("estimate sex.csv --lists a,b --json")


def test_estimates_go_on_to_be_adjusted_and_evaluated(run):
    run("estimate sex.csv --lists a,b --model saturated --out strata.csv")
    Path("total.csv").write_text("count\n1900\n")
    Path("truth.csv").write_text("sex,count\nM,940\nF,960\n")
    command = (
        "adjust strata.csv --count estimate --margin total.csv --out out.csv --reference truth.csv --area sex"
    )
    result = run(f"{command} --json")
    assert pl.read_csv("out.csv").rows() == [("F", pytest.approx(950)), ("M", pytest.approx(950))]
    assert [result["reference"][stage]["share_within"] for stage in ("before", "after")] == [0, 1]
    assert "100% of areas within 3.8%" in run(command)

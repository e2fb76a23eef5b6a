"""Whole runs, from Python and on generated registers with known truth."""

import json
import subprocess
import sys

import polars as pl
import pytest

import pipelines
from pipelines.results.folder import load_run
from pipelines.synthetic import generate


def study_of(world, *names, **changes):
    registers = {name: {"data": world.registers[name], "id": "id"} | changes.get(name, {}) for name in names}
    return {"registers": registers, "fields": world.fields}


def exact(**lists):
    return {"registers": lists, "fields": {"number": "identifier"}}


@pytest.fixture(scope="module")
def plain(world):
    return pipelines.run_study(study_of(world, "a", "b"))


def test_two_registers_give_the_corrected_petersen_estimate(world, plain):
    pair = plain.pairs.row(0, named=True)
    alpha, beta1, beta2, n1, n2 = (pair[key] for key in ("alpha", "beta1", "beta2", "n1", "n2"))
    asymmetric = (alpha - beta1 - beta2) * n1 * n2 / (pair["n11"] - beta1 * n1 - beta2 * n2)
    assert plain.estimate == pytest.approx(asymmetric) == pytest.approx(pair["corrected"])
    assert plain.estimate == pytest.approx(world.perfect_estimate("a", "b"), rel=0.02)
    true = plain.links.join(world.matches("a", "b"), on=["left_id", "right_id"])
    assert true.height > 0.98 * plain.links.height
    assert not any("duplicate" in warning for warning in plain.warnings)


def test_a_date_in_three_columns_under_other_headers_gives_the_same_links(world, plain):
    parts = pl.col("birth_date").str.split_exact("-", 2).struct.rename_fields(["Y", "M", "D"]).struct.unnest()
    b = world.registers["b"].with_columns(parts).drop("birth_date").rename({"given_name": "Forename"})
    columns = {"given_name": "forename", "birth_date": {"year": "y", "month": "m", "day": "d"}}
    result = pipelines.link_study(study_of(world, "a", "b", b={"data": b, "columns": columns}))
    assert result.links.equals(plain.links)


def test_three_fields_come_from_one_date_column():
    born = pl.date_range(pl.date(1950, 1, 1), pl.date(1951, 12, 1), "11d", eager=True)
    a = pl.DataFrame({"d": born.dt.day(), "m": born.dt.month(), "y": born.dt.year()})
    b = {"data": born.dt.to_string("%d/%m/%Y").to_frame("born")[10:], "columns": dict.fromkeys("dmy", "born")}
    fields = {"d": "day", "m": "month", "y": "year"}
    links = pipelines.link_study(
        {"registers": {"a": a, "b": b}, "fields": fields, "linkage": {"method": "exact"}}
    ).links
    assert links.height == len(born) - 10
    assert (links["left_id"] == links["right_id"] + 10).all()


def test_the_same_input_gives_the_same_bytes(world, tmp_path, popsize, contents):
    lines = []
    for name in "ab":
        world.registers[name].head(500).write_csv(tmp_path / f"{name}.csv")
        lines += [f"[registers.{name}]", f'path = "{name}.csv"', 'id = "id"']
    lines += ["[fields]", *(f'{field} = "{kind}"' for field, kind in world.fields.items())]
    lines += [
        "[covariates]",
        'sex = "sex"',
        'age = { birth = "birth_date", on = 2021-12-31, width = 30, top = 60 }',
    ]
    study = tmp_path / "study.toml"
    study.write_text("\n".join(lines))
    assert popsize("run", study, "--out", tmp_path / "one").status == 0
    subprocess.run([sys.executable, "-m", "pipelines", "run", study, "--out", tmp_path / "two"], check=True)
    first = contents(tmp_path / "one")
    assert [name for name, data in contents(tmp_path / "two").items() if data != first[name]] == []


def test_three_registers_of_which_one_lacks_a_field(world):
    study = study_of(world, "a", "b", "c", c={"data": world.registers["c"].drop("sex")})
    result = pipelines.run_study(study | {"linkage": {"levels": {"sex": "exact"}}})
    assert result.estimate == pytest.approx(world.size, rel=0.02)
    assert ["sex" in pair["fields"] for pair in result.summary["pairs"]] == [True, False, False]
    assert any("no column 'sex' in c" in warning for warning in result.warnings)
    assert result.persons.height == sum(map(len, world.registers.values()))
    assert not result.persons.select("person", "register").is_duplicated().any()


def test_a_field_that_only_one_register_has_is_refused(listed):
    a, b, c = (listed(name, range(50)) for name in "abc")
    study = exact(a=a, b=b.drop("sex"), c=c.drop("sex")) | {"fields": {"number": "identifier", "sex": "sex"}}
    with pytest.raises(pipelines.InputError, match="fields.sex: b and c have no column 'sex'"):
        pipelines.link_study(study)


def test_one_pair_with_nobody_in_common_does_not_end_the_run(listed, tmp_path):
    a, b, c = listed("a", range(0, 600, 2)), listed("b", range(150)), listed("c", range(300, 420))
    result = pipelines.run_study(exact(a=a, b=b, c=c), out=tmp_path)
    assert result.pairs["n11"].to_list() == [75, 60, 0]
    assert result.lower < 600 < result.upper
    assert any(warning.startswith("b and c: nobody") for warning in result.warnings)
    assert json.loads((tmp_path / "result.json").read_text())["pairs"][2]["corrected"] is None
    assert load_run(tmp_path).pairs[2].model is None


def test_a_register_that_meets_no_other_gives_no_estimate(listed):
    study = exact(a=listed("a", range(100)), b=listed("b", range(50, 150)), c=listed("c", range(500, 600)))
    with pytest.raises(pipelines.NoEstimateError, match="nobody on c was found on a, b"):
        pipelines.link_study(study)


def test_an_empty_overlap_that_the_third_register_contradicts_is_not_believed(listed):
    a, b, c = (listed(name, range(100)) for name in "abc")
    study = {
        "registers": {
            "a": a.with_columns(first="number", second="number"),
            "b": b.with_columns(first="number", third="number"),
            "c": c.with_columns(second="number", third="X" + pl.col("number")),
        },
        "fields": dict.fromkeys(("first", "second", "third"), "identifier"),
    }
    result = pipelines.link_study(study)
    assert result.pairs["N11"].to_list() == [100, 100, None]
    assert any("yet 100 people of a link to both" in warning for warning in result.warnings)
    assert result.persons["person"].n_unique() == 100


def test_pandas_in_gives_pandas_out_with_ids_that_merge(listed):
    a, b = (listed("x", people).to_pandas().assign(id=people) for people in (range(300), range(150, 350)))
    margin = pl.DataFrame({"sex": ["F", "M"], "count": [210, 170]}).to_pandas()
    study = exact(a={"data": a, "id": "id"}, b={"data": b, "id": "id"})
    result = pipelines.run_study(study | {"covariates": {"sex": "sex"}, "margins": {"files": [margin]}})
    assert len(result.links.merge(a, left_on="left_id", right_on="id")) == 150
    assert result.population.set_index("sex")["estimate"].to_dict() == pytest.approx({"F": 210, "M": 170})
    assert str(result).startswith("Population: 380")


def test_essnet(reference_data):
    files = reference_data / "essnet"
    kinds = ("given_name", "family_name", "sex", "day", "month", "year", "postcode")
    columns = ("pername1", "pername2", "sex", "dob_day", "dob_mon", "dob_year", "enumpc")
    registers = {name: {"path": files / f"{name}.csv", "id": "id"} for name in ("cis", "prd")}
    result = pipelines.run_study({"registers": registers, "fields": dict(zip(columns, kinds, strict=True))})
    person = dict(pl.read_csv(files / "truth.csv").select("id", "person").rows())
    true = sum(
        person[left] == person[right] for left, right in result.links.select("left_id", "right_id").rows()
    )
    assert (result.links.height - true) + (22_860 - true) <= 13
    assert result.estimate == pytest.approx(26_648, rel=0.005)


def test_a_limit_on_memory_changes_no_link():
    made = generate("households", size=1_500, seed=5)
    study = {"registers": {name: {"data": frame, "id": "id"} for name, frame in made.registers.items()}}
    study["fields"] = dict(made.fields)
    free, limited = (pipelines.link_study(study | {"linkage": given}) for given in ({}, {"memory_gb": 0.6}))
    assert limited.links.equals(free.links) and limited.pairs.equals(free.pairs)

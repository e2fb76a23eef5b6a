"""A run counts people, however many rows each has."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import pipelines
from linkage import link
from pipelines.population import PairEvidence, estimate_population
from pipelines.results.folder import load_run
from pipelines.run.execute import update_run
from pipelines.synthetic import Scenario, Source, Visits, generate

EXACT = {"number": "identifier"}


def study_of(registers, fields, **keys):
    """Keys named after a register add to its table."""
    tables = {name: {"data": frame, "id": "id"} | keys.pop(name, {}) for name, frame in registers.items()}
    return {"registers": tables, "fields": fields} | keys


def people_in(world, name):
    return world.truth[name]["person"].n_unique()


def entries(result, key):
    return [register[key] for register in result.summary["registers"]]


@pytest.fixture(scope="module")
def clean():
    return generate("tidy", size=600, seed=3)


@pytest.fixture(scope="module")
def visits():
    sources = {"a": Source(coverage=0.7, visits=Visits()), "b": Source(coverage=0.6, visits=Visits(rows=2))}
    return generate(Scenario(size=400, sources=sources), seed=2)


@pytest.fixture(scope="module")
def visited(visits, tmp_path_factory):
    out = tmp_path_factory.mktemp("visited")
    return pipelines.run_study(study_of(visits.registers, visits.fields), out=out), out


def test_registers_of_visits_need_no_setting(visits, visited):
    result, _ = visited
    assert entries(result, "rows") == [len(frame) for frame in visits.registers.values()]
    assert entries(result, "people") == pytest.approx([people_in(visits, name) for name in "ab"], rel=0.02)
    assert result.estimate == pytest.approx(visits.perfect_estimate("a", "b"), rel=0.02)
    (pair,) = result.summary["pairs"]
    assert [pair["n1"], pair["n2"]] == entries(result, "records")
    assert result.estimate == pytest.approx(np.prod(entries(result, "people")) / pair["N11"])
    assert result.estimate == pytest.approx(pair["corrected"])
    assert not result.warnings


def test_the_files_have_every_row_and_one_link_a_person(visits, visited):
    result, out = visited
    persons, links, others = (pl.read_csv(out / f"{name}.csv") for name in ("persons", "links", "duplicates"))
    assert persons["id"].sort().equals(pl.concat(visits.truth.values())["id"].sort())
    number = dict(persons.select("id", "person").rows())
    assert all(number[i] == number[j] for i, j in others.select("id", "kept_id").rows())
    assert others.height == sum(entries(result, "removed")) and others["probability"].is_between(0.5, 1).all()
    linked = [number[i] for i in links["left_id"]]
    assert linked == [number[i] for i in links["right_id"]] and len(set(linked)) == len(linked)
    sizes = persons.filter(register="a")["person"].unique_counts()
    first = result.summary["registers"][0]
    assert (first["clusters"]["4 to 5"], first["largest_cluster"]) == (
        sizes.is_between(4, 5).sum(),
        sizes.max(),
    )
    assert sum(first["clusters"].values()) == first["records"]
    assert "People by their rows" in str(result)
    page = (out / "report.html").read_text("utf-8")
    assert f"4 to 5</th><td>{first['clusters']['4 to 5']}</td>" in page and "over 100" not in page


def test_a_stored_run_keeps_its_unjoined_repeats(visited):
    result, out = visited
    assert sum(entries(result, "duplicates")) > 0.01
    assert update_run(out, []).summary["population"] == result.summary["population"]


def test_a_script_that_gives_rows_counts_people(visits):
    found = link(*visits.registers.values(), visits.fields)
    sizes = {name: len(frame) for name, frame in visits.registers.items()}
    covariates = {name: frame.select("sex") for name, frame in visits.registers.items()}
    population = estimate_population(
        sizes, [PairEvidence.from_linkage(found, left="a", right="b")], covariates
    )
    assert population.estimate == pytest.approx(visits.perfect_estimate("a", "b"), rel=0.02)


def test_identical_rows_are_one_person_unless_the_study_says_that_none_repeats(clean):
    a, b = clean.registers.values()
    copies = {"a": pl.concat([a.drop_nulls().head(4)] * 19), "b": b.head(10)}
    registers = {
        name: pl.concat(
            [clean.registers[name], rows.with_columns(id=pl.format("x{}", pl.int_range(pl.len())))]
        )
        for name, rows in copies.items()
    }
    keys = {"a": {"deduplicate": True}, "b": {"deduplicate": False}}
    result = pipelines.link_study(study_of(registers, clean.fields, **keys))
    assert (entries(result, "removed"), entries(result, "largest_cluster")) == ([76, 0], [20, 1])
    assert entries(result, "people")[1] == len(b) + 10
    assert result.pairs["N11"][0] == pytest.approx(len(clean.matches("a", "b")), rel=0.01)
    assert not any("common" in warning for warning in result.warnings)


def test_a_frequent_attender_keeps_their_identifier(listed, tmp_path):
    a, b = listed("a", [*range(300), *[0, 200, 201] * 30]), listed("b", [*range(150, 350), *[200, 300] * 39])
    result = pipelines.run_study(study_of({"a": a, "b": b}, EXACT, covariates={"sex": "sex"}), out=tmp_path)
    assert result.pairs.select("n1", "n2", "N11").row(0) == (300, 200, 150)
    assert (result.estimate, result.warnings) == (pytest.approx(400), [])
    run, numbers = load_run(tmp_path), dict(a.select("id", "number").rows())
    assert run.raw("a")["number"].to_list() == [numbers[i] for i in run.ids["a"]]
    assert run.register("a").ids.equals(run.ids["a"])


def test_any_alias_under_a_person_number_makes_the_link(clean):
    """The aliases are other people's values, and have fewer gaps than the rows that b knows."""
    a = clean.registers["a"].with_row_index("client")
    other = generate("error_free", size=300, seed=9).registers["a"].head(100).with_row_index("client")
    aliases = other.with_columns(id=pl.format("0{}", "client"))
    unnumbered = a[200:230].with_columns(id="x" + pl.col("id"), client=pl.lit(None, pl.UInt32))
    registers = clean.registers | {"a": pl.concat([aliases, a, unnumbered])}
    result = pipelines.link_study(study_of(registers, clean.fields, a={"person": "client"}))
    assert len(a) - 1 <= result.pairs["n1"][0] <= len(a)  # two neighbours are nearly namesakes
    assert result.pairs["N11"][0] == pytest.approx(len(clean.matches("a", "b")), rel=0.015)
    alone = study_of({"a": registers["a"]}, clean.fields, a={"person": "client", "deduplicate": False})
    assert entries(pipelines.link_study(alone), "people") == [len(a) + 30]


@pytest.mark.parametrize(("filler", "people"), [("0", 100), ("9999", 100), ("n/a", 100), ("C1", 81)])
def test_a_filler_is_no_person_number(listed, filler, people):
    a = listed("a", range(100)).with_columns(
        client=pl.Series([filler] * 20 + [f"C{n}" for n in range(2, 82)])
    )
    result = pipelines.link_study(study_of({"a": a}, EXACT, a={"person": "client"}))
    assert entries(result, "people") == [people]
    assert sum("taken to mean that they have none" in text for text in result.warnings) == filler.isdigit()
    assert any("If it numbers households" in text for text in result.warnings) == (filler == "C1")
    assert len(result.warnings) == (filler != "n/a")


def test_a_person_has_the_covariates_of_most_of_their_rows(listed):
    a, b = listed("a", [*range(100)] * 4), listed("b", range(100))
    a = a.with_columns(sex=pl.Series(["F"] * 100 + [None] * 100 + ["M"] * 200))
    study = study_of({"a": a, "b": b.with_columns(sex=pl.lit("M"))}, EXACT, covariates={"sex": "sex"})
    assert pipelines.run_study(study).population.select("sex", "estimate").rows() == [
        ("M", pytest.approx(100))
    ]


def test_checks_of_any_row_speak_for_the_person(listed):
    a, b = listed("a", [*range(300), *range(300)]), listed("b", range(150, 350))
    checks = a[300:].select("id", belongs=pl.int_range(pl.len()) >= 30)
    result = pipelines.run_study(study_of({"a": a, "b": b}, EXACT, a={"checks": {"data": checks}}))
    assert result.estimate == pytest.approx(270 * 200 / 150)


def test_where_the_fields_cannot_tell_the_outputs_say_so():
    a = generate("households", size=800, seed=1).registers["a"]
    result = pipelines.link_study(study_of({"a": a}, {"given_name": "given_name", "sex": "sex"}))
    assert (entries(result, "duplicates"), entries(result, "people")) == ([None], [len(a)])
    assert "cannot tell" in str(result) and "cannot tell" in result.warnings[0]


def test_a_stacked_file_is_split_into_its_registers(listed):
    lists = {"clinic": [*range(300), 5, 5, 200], "police": range(150, 350)}
    stacked = pl.concat(
        listed(name, people).with_columns(source=pl.lit(name)) for name, people in lists.items()
    )
    where = {name: {"where": {"source": name}} for name in lists}
    result = pipelines.run_study(study_of(dict.fromkeys(lists, stacked), EXACT, **where))
    assert (entries(result, "people"), result.estimate) == ([300, 200], pytest.approx(400))
    assert result.persons.height == stacked.height


def test_link_deduplicates_one_file_and_run_refuses_it(popsize, tmp_path):
    made = generate(Scenario(size=400, sources={"a": Source(coverage=0.8, duplicates=0.1)}), seed=1)
    made.registers["a"].write_csv(tmp_path / "a.csv")
    fields = (f'{field} = "{kind}"' for field, kind in made.fields.items())
    study = tmp_path / "study.toml"
    study.write_text("\n".join(['[registers.a]\npath = "a.csv"\nid = "id"\n[fields]', *fields]))
    done = popsize("link", study, "--out", tmp_path / "out")
    assert done.status == 0 and done.out.endswith("persons.csv\n")
    person, truth = dict(made.truth["a"].select("id", "person").rows()), made.truth["a"]
    others = pl.read_csv(tmp_path / "out/duplicates.csv")
    right = sum(person[i] == person[j] for i, j in others.select("id", "kept_id").rows())
    assert right > 0.85 * truth["duplicate"].sum() and right > 0.9 * others.height
    assert pl.read_csv(tmp_path / "out/persons.csv").height == len(truth)
    assert pl.read_csv(tmp_path / "out/links.csv").is_empty() and load_run(tmp_path / "out").pairs == ()
    refused = popsize("run", study, "--out", tmp_path / "out")
    assert refused.status == 2 and "two registers or more" in refused.err


@pytest.fixture
def weak(listed):
    """a has two numbers, and b and c one each. The registers are independent, and the population is 800."""
    everybody = np.arange(800)
    a, b, c = (listed(name, everybody[everybody >> bit & 1 == 0].tolist()) for bit, name in enumerate("abc"))
    registers = {"a": a.with_columns(other="number"), "b": b, "c": c.rename({"number": "other"})}
    return study_of(registers, EXACT | {"other": "identifier"})


def test_a_pair_with_no_field_in_common_is_joined_through_the_third(weak, tmp_path):
    result = pipelines.run_study(weak, out=tmp_path)
    assert result.estimate == pytest.approx(800) and result.lower < 780 and result.upper > 820
    assert result.table["count"].to_list() == pytest.approx([100] * 7)
    assert result.summary["population"]["steps"][0]["estimate"] == 700
    assert any(warning.startswith("b and c: they cannot be linked") for warning in result.warnings)
    pair = json.loads((tmp_path / "result.json").read_text())["pairs"][2]
    assert (pair["source"], pair["N11"]) == ("none", None)
    assert "cannot be linked to each other" in (tmp_path / "report.html").read_text("utf-8")

    nobody = replace(load_run(tmp_path).pairs[2].evidence, source="audit")
    again = update_run(tmp_path, [nobody])
    assert again.estimate == result.estimate and "audit of that pair is not used" in again.warnings[-1]


def test_a_pair_that_shares_only_sex_is_joined_through_the_third(world):
    a, b, c = world.registers.values()
    registers = {"a": a, "b": b.drop("birth_date"), "c": c.drop("given_name", "family_name", "postcode")}
    result = pipelines.run_study(study_of(registers, world.fields))
    assert result.pairs["source"].to_list() == ["model", "model", "none"]
    assert result.lower < world.size < result.upper
    assert result.estimate == pytest.approx(world.size, rel=0.04)


def test_a_register_that_can_be_linked_to_no_other_is_named(weak):
    weak["registers"]["a"]["data"] = weak["registers"]["a"]["data"].drop("other")
    weak["fields"] = EXACT | {"sex": "sex"}
    with pytest.raises(pipelines.NoEstimateError, match="a and c cannot be linked.*leave c out of the study"):
        pipelines.link_study(weak)

"""An audit of registers in which people have several rows."""

import shutil
from dataclasses import replace

import polars as pl
import pytest

from pipelines import audit, link_study
from pipelines.audit.desk import Desk
from pipelines.audit.records import MAX_LINES
from pipelines.audit.store import current_design, design_text
from pipelines.readers import read_table
from pipelines.results.folder import load_run


def link(study, deduplicate):
    registers = {
        name: {"path": str(study.folder / f"{name}.csv"), "id": "id", "deduplicate": deduplicate}
        for name in "ab"
    }
    return link_study({"registers": registers, "fields": {"nhs": "identifier"}}, out=study.out)


@pytest.fixture
def repeated(study):
    """Everyone has a second row, with the id "again ..." and a remark of its own."""
    for name in "ab":
        rows = study.register(name).with_columns(remark=pl.lit("first"))
        again = rows.with_columns(id="again " + pl.col("id"), remark="alias" + pl.col("nhs"))
        pl.concat([rows, again]).write_csv(study.folder / f"{name}.csv")
    shutil.rmtree(study.out)
    return study


def truth(study, sample):
    """Simulated answers that name the second rows of both."""
    a, b = (study.register(name) for name in "ab")
    partners = a.filter(pl.col("id").str.starts_with("again")).select("nhs", match_id="id")
    answers = sample.join(b.select("id", "nhs"), on="id").join(partners, on="nhs", how="left")
    return answers.with_columns(id="again " + pl.col("id").str.strip_prefix("again "))


def test_all_rows_are_shown_and_any_row_finds_and_names_its_person(repeated):
    link(repeated, True)
    answers = truth(repeated, audit.draw(repeated.out, size=30, show="remark").sample)
    desk, known = Desk(load_run(repeated.out)), answers.drop_nulls().row(0, named=True)
    number, shown = next((n, s) for n in range(1, 31) if known["id"].endswith((s := desk.show(n))["id"][-4:]))
    partner = shown["candidates"][0]
    assert known["id"] in [line["id"] for line in shown["record"]["lines"]]
    assert known["match_id"] in [line["id"] for line in partner["lines"]]
    assert all(line["agrees"] == [True, True] for line in partner["lines"]) and len(partner["lines"]) == 2
    for query in (f"first alias{known['nhs']}", *(line["id"] for line in partner["lines"])):
        found = desk.search(number, query)
        assert found["candidates"][0] == partner and (found["total"] == 1 or "alias" not in query)
    desk.answer(number, "same person", partner["lines"][1]["id"], "")
    assert desk.show(number)["match_id"] == partner["id"]

    book = read_table(repeated.out / "audit" / "review.xlsx").filter(number=str(number))
    assert {known["id"], known["match_id"], shown["id"], partner["id"]} <= set(book["row_id"])
    found = audit.apply(repeated.out, answers).summary["pairs"][0]["audit"]
    assert (found["decided"], found["false_found"], found["missed_found"]) == (30, 0, 0)


def test_a_person_with_very_many_rows_fits_the_page(repeated):
    b = repeated.register("b")
    many = b[[0] * 300].with_columns(
        id=pl.format("visit {}", pl.int_range(300)), remark=pl.int_range(300) // 3
    )
    pl.concat([b.head(5), many], how="vertical_relaxed").write_csv(repeated.folder / "b.csv")
    link(repeated, True)
    audit.draw(repeated.out, size=5, show="remark")
    desk = Desk(load_run(repeated.out))
    person = max((desk.show(number)["record"] for number in range(1, 6)), key=lambda each: each["hidden"])
    assert len(person["lines"]) == MAX_LINES
    assert sum(line["times"] for line in person["lines"]) + person["hidden"] == 301


def test_a_sample_of_rows_still_applies_once_rows_are_joined(repeated):
    link(repeated, False)
    sample = audit.draw(repeated.out, size=60).sample
    answers = truth(repeated, sample).unique("nhs", keep="none", maintain_order=True)
    answers = sample.join(repeated.register("b").select("id", "nhs"), on="id").join(
        answers.select("nhs", "match_id"), on="nhs"
    )
    audit.apply(repeated.out, answers)
    removed = link(repeated, True).duplicates.filter(register="b")["id"].implode()
    found = audit.apply(repeated.out).summary["pairs"][0]["audit"]
    assert found["sampled"] == (~sample["id"].is_in(removed)).sum() < 60
    assert found["decided"] == (~answers["id"].is_in(removed)).sum()
    assert found["false_found"] == found["missed_found"] == 0
    assert audit.draw(repeated.out, size=5).sample.height == found["sampled"] + 5


def test_a_sample_that_numbers_the_people_as_format_1_did_still_applies(repeated):
    link(repeated, True)
    sample = audit.draw(repeated.out, size=20).sample
    run = load_run(repeated.out)
    text = design_text(replace(run, removed={}), replace(current_design(run), fingerprint=run.fingerprint))
    (repeated.out / "audit" / "design.json").write_text(text.replace('"format": 2', '"format": 1'))
    answers = truth(repeated, sample).with_columns(run=pl.lit(f"run-{run.fingerprint}"))
    assert audit.apply(repeated.out, answers).summary["pairs"][0]["audit"]["decided"] == 20
    assert audit.draw(repeated.out, size=5).sample["id"].head(20).equals(sample["id"])

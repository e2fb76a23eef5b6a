"""The estimate depends on what the registers say, and not on how they are arranged or saved."""

import gzip
import json

import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import linkage
import linkage.errors
from pipelines import run_study
from pipelines.synthetic import generate

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=3, phases=[Phase.generate])
WORLD = generate("households_noisy", size=700, seed=3)
A, B = WORLD.registers["a"], WORLD.registers["b"]
FIELDS = dict(WORLD.fields)


def run(registers, fields=FIELDS):
    sources = {name: r if isinstance(r, dict) else {"data": r} for name, r in registers.items()}
    study = {
        "registers": {name: {**source, "id": "id"} for name, source in sources.items()},
        "fields": fields,
        "model": {"draws": 50},
    }
    result = run_study(study)
    return result.estimate, {frozenset(pair) for pair in result.links.select("left_id", "right_id").rows()}


@pytest.fixture(scope="module")
def expected():
    estimate, links = run({"a": A, "b": B})
    assert estimate == pytest.approx(WORLD.perfect_estimate("a", "b"), rel=0.05)
    return pytest.approx(estimate, rel=1e-6), links


def shuffled(frame, seed):
    return frame.sample(fraction=1, shuffle=True, seed=seed)


@SEEDED
@given(st.integers(0, 2**32), st.integers(0, 2**32))
def test_row_order(expected, left, right):
    assert run({"a": shuffled(A, left), "b": shuffled(B, right)}) == expected


@SEEDED
@given(st.permutations(A.columns), st.permutations(B.columns), st.permutations(list(FIELDS)))
def test_column_and_field_order(expected, left, right, fields):
    assert run({"a": A[left], "b": B[right]}, {field: FIELDS[field] for field in fields}) == expected


@SEEDED
@given(st.sampled_from(["households", "households_noisy", "one_dirty"]), st.integers(1, 1000))
def test_swapping_the_registers(scenario, seed):
    a, b = generate(scenario, size=600, seed=seed).registers.values()
    estimate, links = run({"a": a, "b": b})
    assert run({"b": b, "a": a}) == (pytest.approx(estimate, rel=1e-6), links)


def test_registers_as_people_save_them(expected, tmp_path):
    def born(form):
        return pl.col("birth_date").str.replace(r"^(\d\d)(\d\d)-(\d\d)-(\d\d)$", form)

    sex = pl.col("sex").replace({"M": "1", "F": "2"})
    first = A.with_columns(born("${4}.${3}.${1}${2}"), sex).fill_null("NA").rename(str.upper)
    text = "Residents;;\n\n" + first.write_csv(separator=";", line_terminator="\r\n")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(text.encode("utf-16")))
    second = B.with_columns(
        born("${3}/${4}/${1}${2} 0:00"), pl.col("family_name", "postcode").str.to_lowercase()
    )
    second.rename(lambda header: header.replace("_", " ").title()).write_excel(tmp_path / "b.xlsx")
    a = {"path": tmp_path / "a.csv.gz", "sex_codes": {"1": "M", "2": "F"}}
    assert run({"a": a, "b": {"path": tmp_path / "b.xlsx"}}) == expected


@pytest.fixture(scope="module")
def model():
    return linkage.link(A, B, FIELDS).model


@settings(SEEDED, max_examples=60)
@given(st.data(), st.sampled_from([None, True, -1, 0, 1.5, 10**400, float("nan"), "", "x", [], [[]], {}]))
def test_no_damage_to_a_saved_model_ends_in_a_traceback(model, data, junk):
    content = parent = json.loads(model.to_json())
    while True:
        key = data.draw(st.sampled_from(list(parent) if isinstance(parent, dict) else range(len(parent))))
        if not (isinstance(parent[key], dict | list) and parent[key] and data.draw(st.integers(0, 5))):
            break
        parent = parent[key]
    parent[key] = junk
    try:
        weights = linkage.LinkModel.from_json(json.dumps(content)).weights()
    except linkage.errors.InputError:
        return
    assert {"field", "level", "m", "u", "weight"} <= set(weights.columns)

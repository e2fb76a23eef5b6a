import copy
import datetime
import tomllib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines.errors import InputError
from pipelines.study.parse import load_study, parse_study

FULL = """
seed = 7
[registers.cis]
path = "cis.csv"
id = "id"
[registers.prd]
path = "data/prd.xlsx"
sheet = 2
header_row = 3
date_order = "dmy"
sex_codes = { 1 = "M", 2 = "F" }
columns = { surname = "Family Name", born = { year = "y", month = "m", day = "d" } }
deduplicate = true
[fields]
surname = "family_name"
sex = "sex"
born = "date"
postcode = "postcode"
[covariates]
sex = "sex"
region = { column = "postcode", pattern = "^[A-Z]+" }
area = { column = "postcode", lookup = "areas.csv" }
age = { birth = "born", on = 2011-12-31, width = 5, top = 85 }
[linkage]
blocking = [["surname:sound", "born:year"], ["postcode"]]
threshold = 0.8
max_pairs = 1e6
levels = { surname = [0.95, 0.88], postcode = "exact" }
models = { "cis:prd" = "model.json" }
[model]
terms = "cis:age,prd:age"
level = 0.9
[margins]
files = ["age_sex.csv", { path = "areas.xlsx", sheet = "2011", columns = { count = "Persons" } }]
model = "age:sex,area"
offset = "cis"
error = 0.01
[reference]
path = "census.csv"
area = "area"
[map]
path = "areas.geojson"
property = "name"
"""


def changed(place, value):
    document = table = tomllib.loads(FULL)
    *tables, key = place.split(".")
    for name in tables:
        table = table[name]
    table[key] = value
    return document


def test_every_table_is_read_and_paths_start_at_the_file(tmp_path):
    (tmp_path / "study.toml").write_text(FULL)
    study = load_study(tmp_path / "study.toml")
    prd = study.registers["prd"]
    assert (prd.source.path, prd.source.options.sheet, prd.deduplicate) == (
        tmp_path / "data/prd.xlsx",
        2,
        True,
    )
    assert (study.linkage.seed, study.linkage.threshold, study.linkage.max_pairs) == (7, 0.8, 1_000_000)
    assert study.covariates["age"].on == datetime.date(2011, 12, 31)
    assert (study.covariates["area"].lookup.key, study.covariates["area"].lookup.value) == (
        "postcode",
        "area",
    )
    population = study.population
    assert (population.model, population.level, population.offset) == ("cis:age,prd:age", 0.9, "cis")
    assert (population.margin_model, population.margin_error, population.area) == (
        "age:sex,area",
        0.01,
        "area",
    )
    assert len(study.paths()) == 9


def test_the_recorded_study_reads_as_the_original():
    study = parse_study(tomllib.loads(FULL), Path())
    again = parse_study(study.document, Path())
    assert (again.document, again.linkage, again.population) == (
        study.document,
        study.linkage,
        study.population,
    )
    assert again.covariates["age"] == study.covariates["age"]


@pytest.mark.parametrize(
    ("place", "value", "said"),
    [
        ("feilds", {}, "unknown key feilds; did you mean 'fields'"),
        ("registers.cis.dedupicate", True, "registers.cis.dedupicate; did you mean 'deduplicate'"),
        ("model.method", "jackknife", "method must be one of loglinear, chao"),
        ("model.method", "latent-class", "takes no terms"),
        ("model", {"method": "chao"}, "needs three lists"),
        ("registers.cis.seed", 1, "seed belongs at the top"),
        ("registers.cis.path", None, "registers.cis.path is missing"),
        ("registers.cis.path", 3, "registers.cis.path must be text"),
        ("registers.cis.deduplicate", "yes", "registers.cis.deduplicate must be true or false"),
        ("registers.cis.columns", {"surnme": "x"}, "registers.cis.columns.surnme .* did you mean 'surname'"),
        ("registers.cis.columns", {"sex": {"year": "y"}}, "registers.cis.columns.sex must be one header"),
        ("registers.cis.encoding", "klingon", "registers.cis: .*encoding"),
        ("registers.cis.date_order", "DMY", "registers.cis.date_order.* did you mean 'dmy'"),
        ("registers", {}, "needs one to 10 registers"),
        ("registers.cis.where", "clinic", "registers.cis.where must be a table"),
        ("registers.cis.where", {"source": []}, "registers.cis.where.source must be a value"),
        ("registers.count", "c.csv", "registers.count has the same name as the column 'count'"),
        ("registers.a:b", "c.csv", "'a:b' cannot be a name"),
        ("covariates.CIS", "sex", "covariates.CIS has the same name as registers.cis"),
        ("fields", {}, r"\[fields\] must name the columns"),
        ("fields.surname", "familyname", "fields.surname: .* did you mean 'family_name'"),
        ("covariates.region.pattern", "([A-Z]", "covariates.region.pattern must be a regular expression"),
        ("covariates.age.on", None, "covariates.age.on is missing"),
        ("covariates.age.on", "31/12/2011", "covariates.age.on must be a date"),
        ("covariates.age.width", 0, "covariates.age.width must be a whole number of at least 1"),
        ("covariates.age.breaks", [0, 18], "either breaks, or width and top"),
        ("covariates.region.key", "k", "covariates.region.key has a meaning only beside lookup"),
        ("seed", -1, "seed must be a whole number"),
        ("seed", True, "seed must be a whole number"),
        ("linkage.threshold", 5, r"\[linkage\]: threshold must lie between"),
        ("linkage.blocking", ["surname"], "linkage.blocking must be a list of rules"),
        ("linkage.blocking", [["postcod"]], "linkage.blocking: .* did you mean 'postcode'"),
        ("linkage.levels", {"surnam": "exact"}, "linkage.levels.surnam; did you mean 'surname'"),
        ("linkage.models", {"prd:cis": "m.json"}, "linkage.models.prd:cis; .*cis:prd"),
        ("model.terms", "cis:agge", "model.terms: .*agge"),
        ("model.level", 95, r"\[model\]: level must lie between"),
        ("margins.offset", "cs", "margins.offset: .* did you mean 'cis'"),
        ("margins.files", [], "margins.files is missing"),
        ("reference.area", "regio", "reference.area: .* did you mean 'region'"),
        ("reference", None, r"needs a \[reference\]"),
    ],
)
def test_a_slip_is_named(place, value, said):
    with pytest.raises(InputError, match=said):
        parse_study(changed(place, value), Path())


def places(table, prefix=""):
    for key, value in table.items():
        yield prefix + key
        if isinstance(value, dict):
            yield from places(value, f"{prefix}{key}.")


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=6) | st.dates() | st.times(),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["path", "year", "x"]), inner)
    ),
    max_leaves=4,
)


@settings(max_examples=150, derandomize=True, deadline=None)
@given(st.sampled_from(list(places(tomllib.loads(FULL)))), VALUES)
def test_any_value_at_any_key_is_accepted_or_refused_in_one_line(place, value):
    try:
        study = parse_study(changed(place, copy.deepcopy(value)), Path())
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert parse_study(study.document, Path()).seed == study.seed


def test_the_priors_of_the_population_can_be_set():
    priors = parse_study(changed("model.priors", {"placement": 1}), Path()).population.priors
    assert (priors.placement, priors.pair_correlation) == (1, 0.5)
    for wrong, message in (
        ({"placment": 1}, "model.priors.placment; did you mean 'placement'"),
        ({"missing": "a lot"}, "model.priors.missing must be a number"),
        ({"pair_correlation": 2}, "priors.pair_correlation must lie between 0 and 1"),
    ):
        with pytest.raises(InputError, match=message):
            parse_study(changed("model.priors", wrong), Path())

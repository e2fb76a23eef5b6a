"""Coordinates, dates of events and variants of names, from the study to the results."""

import numpy as np
import polars as pl
import pytest

import popsize
from linkage.cleaning.coordinates import in_degrees
from pipelines.errors import InputError
from pipelines.inputs.covariates import Covariates
from pipelines.inputs.registers import clean_register, read_register
from pipelines.inputs.variants import with_variants
from pipelines.results.folder import load_run
from pipelines.study.parse import load_study
from pipelines.synthetic import generate

AXES = {"latitude": "lat", "longitude": "lon"}
POINTS = pl.DataFrame({"lat": [51.53, -33.0, 51.5, None, 0.0], "lon": [-1.78, 151.2, 1e-7, 4.9, 0.0]})
GROUPS = (("José", "Pepe", "Chepe"), ("Francisco", "Paco"))


def save(frame, path, **options):
    if path.suffix == ".xlsx":
        frame.write_excel(path, **options)
    else:
        getattr(frame, f"write_{path.suffix[1:]}")(path, **options)
    return path


def cleaned(source, kind, place):
    given = {"data" if isinstance(source, pl.DataFrame) else "path": source, "columns": {"x": place}}
    study = load_study({"registers": {"a": given}, "fields": {"x": kind}})
    register = clean_register(study, "a", read_register(study, "a", print))
    column = register.columns["x"]
    return register, [column.values[int(code)] if code >= 0 else None for code in column.codes]


@pytest.mark.parametrize(
    ("name", "options"),
    [("a.csv", {}), ("a.csv", {"separator": ";", "decimal_comma": True}), ("a.xlsx", {}), ("a.parquet", {})],
)
def test_coordinates_are_read_from_two_columns(tmp_path, name, options):
    register, cells = cleaned(save(POINTS, tmp_path / name, **options), "coordinates", AXES)
    shown = [cell and in_degrees(cell) for cell in cells]
    assert shown == ["51.530, -1.780", "-33.000, 151.200", "51.500, 0.000", None, None]
    assert register.quality[0].unreadable == 0


def test_a_code_for_no_coordinates_is_not_taken_for_metres():
    points = pl.concat([POINTS, pl.DataFrame({"lat": [-999.0], "lon": [-999.0]})])
    assert cleaned(points, "coordinates", AXES)[1][-1] is None


@pytest.mark.parametrize(
    ("lat", "lon", "place", "cause"),
    [
        ([181_500.5, 182_000], [415_200, 416_000], AXES, "projected metres"),
        ([151.2, 150.9], [-33.8, -34.0], AXES, "may be exchanged"),
        ([1], [1], {"latitude": "lat"}, "columns.x.longitude is missing"),
        ([1], [1], ["lat", "lon"], 'latitude = "lat"'),
    ],
)
def test_wrong_coordinates_are_refused(lat, lon, place, cause):
    with pytest.raises(InputError, match=cause):
        cleaned(pl.DataFrame({"lat": lat, "lon": lon}, strict=False), "coordinates", place)


def test_the_date_of_an_event_is_joined_from_its_parts():
    parts = pl.DataFrame({"y": [1982, 1983], "m": [3, None], "d": [14.0, None]})
    register, dates = cleaned(parts, "event_date", {"year": "y", "month": "m", "day": "d"})
    assert (dates, register.events) == ([19820314, 19830000], {"x"})


def test_a_heap_of_events_keeps_its_covariates_unless_it_is_a_dummy():
    days = np.datetime64("1980-01-02") + np.random.default_rng(1).choice(2_000, 500)
    data = pl.DataFrame({"died": [*map(str, days), *["1981-12-11"] * 300, *["1983-01-01"] * 300]})
    strata = {
        "year": {"column": "died", "pattern": r"^\d{4}"},
        "since": {"birth": "died", "on": "1990-12-31"},
    }
    study = load_study({"registers": {"a": data}, "fields": {"died": "event_date"}, "covariates": strata})
    covariates = Covariates(study, print)
    covariates.add("a", data)
    found = {name: own["a"].gather([500, 800]).to_list() for name, own in covariates.finish().items()}
    assert found == {"year": ["1981", None], "since": ["9", None]}


def variants(given):
    study = {"registers": {"a": "a.csv"}, "fields": {"x": "given_name"}, "linkage": {"variants": given}}
    return with_variants(load_study(study), print).linkage.variants


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("José,Pepe,Chepe\nFrancisco,Paco\n", "utf-8"),
        ("José;Pepe;Chepe\r\n;;\r\nFrancisco;Paco;\r\n", "cp1252"),
        ("José\tPepe\tChepe\r\nFrancisco\tPaco", "utf-16"),
        ('Nicknames\nJosé,"Pepe, Chepe"\nFrancisco, Paco\n', "utf-8-sig"),
        ('"1";"José";"Pepe";"Chepe"\n"2";"Francisco";"Paco";NA\n', "utf-8"),
    ],
)
def test_variants_are_read_as_users_save_them(tmp_path, text, encoding):
    (tmp_path / "v.csv").write_bytes(text.encode(encoding))
    assert variants(tmp_path / "v.csv") == GROUPS


def test_variants_may_be_listed_or_in_any_table(tmp_path):
    frame = pl.DataFrame([GROUPS[0], (*GROUPS[1], None)], ["name", "one", "two"], orient="row")
    assert variants(GROUPS) == variants(frame) == variants(save(frame, tmp_path / "v.parquet")) == GROUPS
    assert variants(save(frame, tmp_path / "v.xlsx"))[1:] == GROUPS


@pytest.mark.parametrize(
    "given", [["José", "Pepe"], [["José"]], [3], 3, "absent.csv", pl.DataFrame({"a": ["Jo"]})]
)
def test_wrong_variants_are_refused(given):
    with pytest.raises(InputError, match="variants"):
        variants(given)


def test_variants_and_coordinates_reach_the_linkage_and_its_explanations(tmp_path):
    fields = {"given_name": "given_name", "family_name": "family_name", "birth_date": "date"}
    people = generate("households", size=400, seed=1).registers["a"].select(*fields).drop_nulls().head(250)
    lat, lon = np.random.default_rng(1).uniform((50, -2), (52, 0), (250, 2)).T
    people = people.with_columns(lat=lat, lon=lon)
    a, b = people.head(200), pl.concat([people.head(1), people.tail(150)])
    a[0, "given_name"], b[0, "given_name"], a[0, "lat"], a[0, "lon"] = "Jesús", "Chucho", 51.53237, -1.78291
    (tmp_path / "v.csv").write_text("name,nickname\nJesús,Chucho\n", "utf-8")
    study = {
        "registers": {name: {"data": own, "columns": {"home": AXES}} for name, own in (("a", a), ("b", b))},
        "fields": fields | {"home": "coordinates"},
        "linkage": {"variants": tmp_path / "v.csv"},
    }
    result = popsize.link_study(study, out=tmp_path / "out")
    assert [len(each["sha256"]) for each in result.summary["inputs"] if each["role"] == "variants"] == [64]
    (tmp_path / "v.csv").unlink()
    shown = {entry["field"]: entry for entry in popsize.explain(tmp_path / "out", "a:1", "b:1").fields}
    assert "variant" in shown["given_name"]["level"]
    assert (shown["home"]["values"][0], shown["home"]["cleaned"][0]) == (
        "51.53237, -1.78291",
        "51.532, -1.783",
    )


def test_the_fingerprint_follows_the_rows_chosen(tmp_path, listed):
    def fingerprint(**keys):
        registers = {"a": {"path": tmp_path / "a.csv", "id": "id", **keys}}
        popsize.link_study({"registers": registers, "fields": {"number": "identifier"}}, out=tmp_path / "out")
        return load_run(tmp_path / "out").fingerprint

    listed("a", range(40)).write_csv(tmp_path / "a.csv")
    women = fingerprint(where={"sex": "F"})
    assert fingerprint(where={"Sex": ["f"]}) == women != fingerprint(where={"sex": "M"})
    assert fingerprint(person="number") != fingerprint()

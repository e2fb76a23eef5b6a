import copy
import hashlib
import json
import math
import re
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import polars as pl
import pytest

from pipelines import __version__, run_study
from pipelines.cli import main
from pipelines.report import render_report, wording
from pipelines.synthetic import Scenario, Source, generate

HOSTILE = [
    "<script>alert(1)</script>",
    '"><img src=x onerror=alert(1)>',
    "$\\frac{$ & {{ 7 * 7 }}",
    "_北京 القاهرة </svg>",
    "bell\x07" + "long" * 100,
    "]]>x<!--",
]
ODD_REGISTER = "<i>b&b"
SECTIONS = "verdict steps uncertainty assumptions overlap model linkage data methods record".split()  # noqa: SIM905


class Page(HTMLParser):
    """A report's elements, and its text by section."""

    def __init__(self, html):
        super().__init__()
        self.html, self.elements, self.sections, self._section = html, [], {}, "header"
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))
        if tag == "section":
            self._section = dict(attrs)["id"]

    def handle_data(self, data):
        if self.lasttag != "style":
            self.sections[self._section] = self.sections.get(self._section, "") + data + " "

    def charts(self):
        return " / ".join(attrs["aria-label"] for tag, attrs in self.elements if tag == "svg")


class Run:
    def __init__(self, world, study, folder):
        result = run_study(study, out=folder / "out")
        self.world, self.folder, self.result = world, folder, result
        self.summary, self.population = result.summary, result._population
        self.page = Page((folder / "out" / "report.html").read_text(encoding="utf-8"))

    def again(self, summary=None, geojson=None, **changes):
        return Page(
            render_report(summary or self.summary, replace(self.population, **changes), geojson=geojson)
        )


@pytest.fixture(scope="module")
def full(tmp_path_factory):
    """Covariates, margins, a reference and a map, with labels that must stay text."""
    folder = tmp_path_factory.mktemp("full")
    sources = {"a": Source(overcoverage=0.08), ODD_REGISTER: Source(coverage=0.8)}
    world = generate(Scenario(size=1_500, areas=6, sources=sources, extra_columns=("area",)))
    rename = dict(zip(world.areas["area"], HOSTILE, strict=True))
    world = replace(world, areas=world.areas.with_columns(pl.col("area").replace(rename)))
    for index, register in enumerate(world.registers.values()):
        register.with_columns(pl.col("area").replace(rename)).write_csv(folder / f"{index}.csv")
    band = (pl.col("age") // 30).replace_strict({0: "0-29", 1: "30-59"}, default="60+")
    counts = world.counts("age", "sex", "area").with_columns(band, pl.col("area").replace(rename))
    counts.group_by("age", "sex", "area").sum().write_csv(folder / "reference.csv")
    counts.group_by("sex").agg(pl.col("count").sum()).write_csv(folder / "margin.csv")
    (folder / "map.json").write_text(json.dumps(world.geojson()))
    study = {
        "registers": {name: {"path": str(folder / f"{i}.csv"), "id": "id"} for i, name in enumerate(sources)},
        "fields": world.fields,
        "covariates": {
            "age": {"birth": "birth_date", "on": "2021-12-31", "breaks": [0, 30, 60]},
            "sex": {"column": "sex"},
            "area": {"column": "area"},
        },
        "model": {"draws": 100},
        "margins": {"files": [str(folder / "margin.csv")]},
        "reference": {"path": str(folder / "reference.csv")},
        "map": {"path": str(folder / "map.json")},
    }
    return Run(world, study, folder)


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """Three registers linked on an identifier, and nothing else."""
    world = generate("three_registers", size=600)
    registers = {
        name: {"data": truth.select(number=pl.format("N{}", "person"))} for name, truth in world.truth.items()
    }
    return Run(
        world, {"registers": registers, "fields": {"number": "identifier"}}, tmp_path_factory.mktemp("bare")
    )


def test_the_estimate_and_its_interval_come_first(bare):
    population = bare.summary["population"]
    opening = " ".join(bare.page.sections["header"].split())[:250]
    assert f"{population['estimate']:,.0f} people" in opening
    assert f"95% interval: {population['lower']:,.0f} to {population['upper']:,.0f}" in opening


def test_every_step_and_assumption_is_shown(full):
    assert [step["step"] for step in full.summary["population"]["steps"]][-1] == "adjusted"
    for step in full.summary["population"]["steps"]:
        assert f"{step['estimate']:,.0f}" in full.page.sections["steps"]
    for assumption in full.population.assumptions:
        assert assumption in full.page.sections["assumptions"]
    assert "taken as exact" in full.page.sections["verdict"]
    assert full.page.html.count("taken as exact") == 1


def test_a_full_study_has_every_part(full):
    assert {*SECTIONS, "strata", "reference"} <= set(full.page.sections)
    for chart in (
        "each step",
        "dependence",
        "population by age",
        "reference by age",
        "per 100",
        "map",
        "ranked",
        "weight",
    ):
        assert chart in full.page.charts()
    (pair,) = full.summary["pairs"]
    for shown in (
        f"{pair['blocking_recall']:.2%}",
        f"{pair['n11']:,}",
        f"{pair['weights'][0]['weight']:+.1f}",
    ):
        assert shown in full.page.sections["linkage"]
    assert full.population.model.replace(",", ", ") in full.page.sections["model"]


def test_a_bare_study_has_no_empty_parts(bare):
    assert set(bare.page.sections) - {"header", "warnings"} == set(SECTIONS)
    assert bare.page.sections["linkage"].count("agreed exactly") == 3
    for count in bare.world.histories()["count"]:
        assert f" {count} " in bare.page.sections["overlap"]


def test_inputs_and_settings_are_recorded(full):
    record = full.page.sections["record"]
    for name in ("0.csv", "1.csv", "margin.csv", "reference.csv", "map.json"):
        assert hashlib.sha256((full.folder / name).read_bytes()).hexdigest() in record
    assert f"popsize {__version__}" in record and "linkage.threshold" in record


def test_no_personal_record_is_on_the_page(full):
    words = set(re.findall(r"[^\s,;:()\"]+", " ".join(full.page.sections.values())))
    for register in full.world.registers.values():
        names = [name for name in register["family_name"].drop_nulls() if len(name) > 5]
        assert not words & {*names, *register["birth_date"]} - {"2021-12-31"}
        assert not any(id in full.page.html for id in register["id"].head(200))
    assert full.again(geojson=full.world.geojson(), persons=None).html == full.page.html


@pytest.mark.parametrize("name", ["full", "bare"])
def test_the_page_stands_alone(name, request):
    page = request.getfixturevalue(name).page
    ids = [attrs["id"] for _, attrs in page.elements if "id" in attrs]
    assert len(ids) == len(set(ids))
    for tag, attrs in page.elements:
        assert tag not in ("script", "img", "iframe", "object", "image")
        assert not any(key.startswith("on") or key == "src" for key in attrs)
        assert attrs.get("href", "data:,") == "data:," or attrs["href"][1:] in ids
    assert set(re.findall(r"url\(#?([^)]*)\)", page.html)) <= set(ids)
    assert not re.search(r"\b(nan|None|inf|Undefined)\b", " ".join(page.sections.values()))


def test_labels_stay_text(full):
    for label in HOSTILE[:4]:
        assert label in full.page.sections["strata"]
        assert f"{label}: " in full.page.sections["reference"]  # the map's tooltip
    assert ODD_REGISTER in full.page.sections["header"]
    assert "\x07" not in full.page.html


def test_an_audit_is_shown_with_its_findings(full, tmp_path):
    folder = shutil.copytree(full.folder / "out", tmp_path / "out")
    assert main(["audit", "draw", str(folder), "--size", "60"]) == 0
    partner = full.world.matches("a", ODD_REGISTER).select(id="right_id", match_id="left_id")
    sample = pl.read_csv(folder / "audit" / "sample.csv").select("register", "id", "other_register")
    sample.head(55).join(partner, on="id", how="left").write_csv(tmp_path / "simulated.csv")
    assert main(["audit", "apply", str(folder), str(tmp_path / "simulated.csv")]) == 0

    page = Page((folder / "report.html").read_text(encoding="utf-8"))
    (pair,) = json.loads((folder / "result.json").read_text())["pairs"]
    text = " ".join(page.sections["linkage"].split())
    assert "55 were decided, 0 marked “cannot tell” and 5 left unanswered" in text
    assert f"People on both {pair['N11']:,.0f} {pair['N11_lower']:,.0f} to {pair['N11_upper']:,.0f}" in text
    assert "No audit" in full.page.sections["verdict"] and "audit of 55 records" in page.sections["verdict"]
    assert "a review of 55 sampled records" in page.sections["methods"]


def test_warnings_and_an_open_interval(bare):
    summary = copy.deepcopy(bare.summary) | {"warnings": HOSTILE[:2]}
    steps = bare.population.steps.with_columns(upper=math.inf)
    with matplotlib.rc_context({"text.usetex": True, "font.size": 40}):  # a user's own settings do not count
        page = bare.again(summary, upper=math.inf, steps=steps)
    assert all(warning in page.sections["warnings"] for warning in HOSTILE[:2])
    assert "or more" in page.sections["header"] and "no upper limit" in page.sections["header"]


def test_many_areas_and_a_map_that_lacks_one(full):
    world = generate(Scenario(size=100, areas=348))
    bands = [index % 7 - 3 for index in range(347)] + [None]
    areas = world.areas.select("area", estimate=100.0, reference=90.0, band=pl.Series(bands))
    areas = areas.with_columns(difference=pl.col("band") * 5.0)
    geojson = world.geojson()
    lacking = geojson["features"].pop(0)["properties"]["area"]
    page = full.again(geojson=geojson, evaluation=replace(full.population.evaluation, areas=areas))
    text = " ".join(page.sections["reference"].split())
    assert f"no shape for 1 of the areas: {lacking}" in text and "347 areas, ranked" in text
    assert "over 13% below 50 areas" in text and "over 13% above 49 areas" in text
    drawn = re.search(r'<svg[^>]*aria-label="A map.*?</svg>', page.html)[0]
    assert drawn.count("<title>") == 347
    assert (drawn.count("#8c510a"), drawn.count("#01665e")) == (49, 49)
    assert len(page.html) < 1_000_000


def test_a_map_of_somewhere_else_gives_the_ranked_chart_and_says_why(full):
    page = full.again(geojson=generate(size=10, seed=9).geojson())
    assert "ranked" in page.charts() and "map" not in page.charts()
    assert "no polygon in the map file is named" in page.sections["reference"]


def test_in_a_browser_nothing_is_fetched_run_or_too_wide(full):
    playwright = pytest.importorskip("playwright.sync_api")
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("chromium is not on the PATH")
    events = []
    with playwright.sync_playwright() as driver:
        flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        page = driver.chromium.launch(executable_path=chromium, args=flags).new_page()
        for event in ("request", "dialog", "console", "pageerror"):
            page.on(event, lambda what: events.append(getattr(what, "url", what)))
        address = (full.folder / "out" / "report.html").as_uri()
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(details => details.open = true)")
        for width in (1200, 380):
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert min(page.eval_on_selector_all("svg", "all => all.map(svg => svg.getBBox().height)")) > 50
    assert events == [address]


def test_the_charts_can_be_had_as_figures(full, tmp_path):
    figures = full.result.figures()
    assert {figure.get_label() for figure in figures.values()} == set(full.page.charts().split(" / "))
    assert figures["steps"]._repr_png_().startswith(b"\x89PNG")
    with pytest.warns(UserWarning, match="Glyph"):  # the labels stay text outside the report's style too
        figures["areas"].savefig(tmp_path / "areas.png")


def test_in_a_notebook_a_result_is_a_table_and_its_verdict(full):
    page = Page(full.result._repr_html_())
    assert (
        f"{full.result.estimate:,.0f}" in page.sections["header"] and ODD_REGISTER in page.sections["header"]
    )
    assert full.summary["verdict"]["headline"] in page.sections["verdict"]
    tags = {tag for tag, _ in page.elements}
    assert "table" in tags and not tags & {"i", "script", "style"}


def test_numbers_as_they_are_written():
    assert [wording.number(value) for value in (1234567.5, -0.2, -12, None, math.nan)] == [
        "1,234,568",
        "0",
        "−12",
        "–",
        "–",
    ]
    assert [wording.difference(value) for value in (3.84, -0.04, math.inf)] == ["+3.8%", "0.0%", "–"]
    assert [wording.chance(value) for value in (0.9876, 0.000123, 0)] == ["0.988", "0.00012", "0.000"]


def test_the_estimators_stand_side_by_side(bare):
    methods = bare.population.methods
    assert "by each estimator" in bare.page.charts() and len(methods) == 7
    for row in methods.to_dicts():
        figures = "no estimate" if row["estimate"] is None else wording.interval(row["lower"], row["upper"])
        assert row["assumption"] in bare.page.sections["model"] and figures in bare.page.sections["model"]

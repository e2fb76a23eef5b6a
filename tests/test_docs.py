"""The README and the docs: examples run, tutorials hold, and everything public is described."""

import json
import re
import shutil
from pathlib import Path
from unittest import mock

import pytest

import popsize
from docs.scripts import api, tutorials
from tests.test_released import MODULES, offered

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(?:python|py)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples():
    for page in PAGES:
        text = page.read_text(encoding="utf-8")
        for place, block in enumerate(BLOCK.finditer(text), 1):
            padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback gives the page's line
            yield pytest.param(page, padding + block[1], id=f"{page.name}-{place}")


@pytest.fixture(scope="module")
def readers_folder(fixtures, tmp_path_factory):
    """What the examples take a reader to have: study.toml, its results, and the answers of a review."""
    folder = tmp_path_factory.mktemp("docs") / "study"
    shutil.copytree(fixtures / "audit-1", folder)
    (folder / "out").rename(folder / "results")
    popsize.run_study(folder / "study.toml", out=folder / "results")
    return folder


@pytest.mark.parametrize(("page", "code"), list(examples()))
def test_the_example_runs(page, code, readers_folder, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(readers_folder, tmp_path / "study"))
    # The review page would wait for a person.
    with mock.patch("pipelines.audit.review", autospec=True):
        exec(compile(code, page, "exec"), {"__name__": "__main__"})


def test_the_api_reference_is_that_of_the_docstrings():
    assert api.PAGE.read_text(encoding="utf-8") == api.page(), "run: python -m docs.scripts.api"
    assert {"popsize", *api.MODULES} == set(MODULES)


def test_every_flag_key_and_kind_is_on_a_page():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES if page != api.PAGE)
    code = " ".join(re.findall(r"```.*?```|`[^`]+`", text, re.DOTALL))
    words = set(re.findall(r"[\w-]+", code))
    names = [line.removesuffix(" VALUE") for line in offered() if re.match(r"study |\$ [^(]*$", line)]
    last = {name: re.split(r"[ .]", name)[-1] for name in names}
    assert len(names) > 200
    assert not [name for name, word in last.items() if word not in words and not word.isupper()]


def test_a_quoted_line_may_change_its_figures_but_not_its_words():
    printed = "Seen: 1,200\nPopulation: 5,010 --o---\n  capture 60%, linkage 40%\n"
    quoted = "Population: 987 -o-\n\n  linkage 51%, capture 49%\n"
    assert tutorials.requote(quoted, printed) == "Population: 5,010 --o---\n\n  capture 60%, linkage 40%\n"
    with pytest.raises(ValueError, match="Total: 5,010"):
        tutorials.requote("Total: 5,010\n", printed)


def follow(name, folder, size):
    """The tutorial's page with today's figures, and its result.json, whose interval holds the truth."""
    page = tutorials.follow(tutorials.PAGES / f"{name}.md", folder)
    (results,) = folder.glob("*/results")
    result = json.loads((results / "result.json").read_text(encoding="utf-8"))
    assert (results / "report.html").is_file() and f": {size:,}." in page
    assert result["population"]["lower"] < size < result["population"]["upper"]
    return page, result


def test_the_tutorial_of_two_registers(tmp_path):
    _, result = follow("registers", tmp_path, 5_000)
    (pair,), (clinic, _) = result["pairs"], result["registers"]
    assert pair["source"] == "audit" and clinic["people"] < 0.85 * clinic["rows"]
    assert result["verdict"]["grade"] == "usable"


def test_the_tutorial_of_casualty_lists(tmp_path):
    page, result = follow("casualties", tmp_path, 3_000)
    assert max(pair["corrected"] for pair in result["pairs"]) < 0.85 * 3_000
    rows = re.findall(r"^([a-z-]+) +([\d,]+) +[\d,]+ +[\d,]+ +-*o", page, re.MULTILINE)
    total = {method: int(estimate.replace(",", "")) for method, estimate in rows}
    assert total["chao"] < total["poisson"] < total["darroch"] < total["gamma"]
    assert max(total["chao"], total["graph-average"]) < 0.9 * 3_000


def test_the_tutorial_of_a_census(tmp_path):
    population = follow("census", tmp_path, 20_000)[1]["population"]
    assert population["shares"]["survey"] > 0.85
    assert population["upper"] - population["estimate"] > population["estimate"] - population["lower"]

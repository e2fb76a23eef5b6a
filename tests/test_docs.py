"""Every Python example in the README and the docs runs as it stands."""

import re
import shutil
from pathlib import Path
from unittest import mock

import pytest

import popsize

ROOT = Path(__file__).resolve().parent.parent
BLOCK = re.compile(r"^```(?:python|py)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def examples():
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]:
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

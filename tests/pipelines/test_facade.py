import ast
import importlib
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import popsize
from pipelines import facade

ROOT = Path(__file__).resolve().parents[2]


def test_type_checkers_see_the_objects_that_python_gives():
    typed = {
        alias.name: getattr(importlib.import_module(node.module), alias.name)
        for node in ast.walk(ast.parse(Path(facade.__file__).read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module != "typing"
        for alias in node.names
    }
    assert typed == {name: getattr(popsize, name) for name in popsize.__all__}
    assert set(typed) <= set(dir(popsize)) and not hasattr(popsize, "Passes")


def test_the_shipped_package_is_typed_and_loads_no_library(tmp_path):
    build = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["tool"]["hatch"]["build"]
    for source, target in build["targets"]["wheel"]["force-include"].items():
        shutil.copytree(ROOT / source, tmp_path / target)
    assert (tmp_path / "popsize" / "py.typed").exists()
    script = (
        f"import sys; sys.path[:0] = {[str(tmp_path), str(ROOT)]}; import popsize; "
        "print(popsize.__version__, *{'numpy', 'polars', 'linkage', 'estimation'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.split() == [popsize.__version__]


@pytest.mark.parametrize(
    ("error", "function", "arguments"),
    [
        ("InputError", "run_study", [{}]),
        ("InputError", "link", [None, None, {"name": "given_name"}]),
        ("InputError", "petersen", [10, 10, 11]),
        ("NoEstimateError", "petersen", [10, 10, 0]),
    ],
)
def test_the_two_errors_catch_those_of_every_package(error, function, arguments):
    with pytest.raises(getattr(popsize, error)):
        getattr(popsize, function)(*arguments)

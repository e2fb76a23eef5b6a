"""Data flows one way: see "Layout" in docs/development.md."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# A folder or loose module imports only those before it.
ORDER = {
    "linkage": "arrays errors kinds register memory spark cleaning comparing model settings blocking "
    "matching fitting methods repeats people result linker clustering audit explaining __init__",
    "estimation": "arrays errors threads settings tables uncertainty strata correction estimators coverage "
    "margins evaluation population __init__",
    "pipelines": "errors writing serving population readers study inputs assessment report results run "
    "audit counts synthetic explaining commands cli __main__ __init__ facade popsize",
}
pytestmark = pytest.mark.parametrize("package", ORDER)


def file_of(name):
    """The file that defines a dotted name of a module, or of something in one."""
    path = Path(*name.split("."))
    candidates = (path / "__init__.py", path.with_suffix(".py"))
    exact = (file for file in candidates if file in sources(path.parts[0]))
    return next(exact, None) or file_of(name.rpartition(".")[0])


@cache
def sources(package):
    return {path.relative_to(ROOT) for path in (ROOT / package).rglob("*.py")}


@cache
def imports(package):
    """The project's files that each file imports, inside functions and for type checking too."""
    graph = {}
    for file in sources(package):
        names = set()
        for node in ast.walk(ast.parse((ROOT / file).read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import"
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
        names.discard("pipelines.__version__")
        graph[file] = {file_of(name) for name in names if name.split(".")[0] in ORDER}
    return graph


def step(file):
    return file.parts[1].removesuffix(".py")


def test_only_pipelines_imports_another_package(package):
    imported = {file.parts[0] for files in imports(package).values() for file in files}
    assert imported == (set(ORDER) if package == "pipelines" else {package})


def test_a_folder_imports_only_those_before_it(package):
    order = ORDER[package].split()
    assert not {step(file) for file in sources(package)} - set(order), "give these a place in ORDER"
    backwards = [
        f"{file} imports {other}"
        for file, others in imports(package).items()
        for other in others
        if other.parts[0] == package and order.index(step(other)) > order.index(step(file))
    ]
    assert not backwards


def test_no_imports_form_a_cycle(package):
    in_order = TopologicalSorter(imports(package)).static_order()  # A CycleError lists the files.
    assert set(in_order) >= sources(package)


def test_at_most_ten_files_lie_loose(package):
    assert len(list((ROOT / package).glob("*.py"))) <= 10


def test_the_folders_of_tests_mirror_the_source(package):
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests" / package).rglob("*.py")}
    assert folders and not folders - {file.parent for file in sources(package)}

import ast
from pathlib import Path

import pytest


@pytest.mark.parametrize(("package", "other"), [("linkage", "estimation"), ("estimation", "linkage")])
def test_the_stages_import_neither_each_other_nor_pipelines(package, other):
    imported = set()
    for path in (Path(__file__).parent.parent / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                modules = [node.module] if isinstance(node, ast.ImportFrom) else [n.name for n in node.names]
                imported |= {module.split(".")[0] for module in modules}
    assert package in imported and not imported & {other, "pipelines"}

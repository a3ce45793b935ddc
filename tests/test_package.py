"""How the package imports."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import mfmodel as mf

PACKAGE = Path(mf.__file__).parent
# A layer may import only from those before it. Loose modules hold what all layers share.
LAYERS = [
    "_native",
    "_estimation",
    "_inference",
    "_io",
    "_formula",
    "_panel",
    "_report",
    "_plots",
    "_storage",
    "_results",
    "_models",
    "_simulation",
    "_forecast",
    "_cli",
]


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_heavy_dependencies_wait_until_they_are_used(tmp_path):
    loaded = python("import sys, mfmodel; print(*sys.modules)", tmp_path).stdout.split()
    assert "mfmodel" in loaded
    assert not {"scipy", "statsmodels", "formulaic", "joblib", "matplotlib", "tqdm"} & set(loaded)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "mfmodel", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    assert "run 'pip install -e .'" in python("import mfmodel", tmp_path).stderr


def imported_layers(node):
    if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
        return
    if isinstance(node, ast.ImportFrom) and node.module.startswith("mfmodel."):
        yield node.module.split(".")[1]
    for child in ast.iter_child_nodes(node):
        yield from imported_layers(child)


def test_imports_point_one_way():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)
    backwards = [
        f"{layer}/{file.name} imports {imported}"
        for position, layer in enumerate(LAYERS)
        for file in (PACKAGE / layer).glob("*.py")
        for imported in imported_layers(ast.parse(file.read_text(encoding="utf-8")))
        if imported in LAYERS[position + 1 :]
    ]
    assert backwards == []

"""How the package imports."""

import ast
import graphlib
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mfmodel as mf

PACKAGE = Path(mf.__file__).parent
# A package may import only from those before it.
LAYERS = [
    "_version",
    "_util",
    "_native",
    "_runtime",
    "_time",
    "_core",
    "_data",
    "_output",
    "_base",
    "_factor",
    "_regression",
    "_treatment",
    "_forecast",
    "datasets",
    "_tools",
    "sklearn",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


def test_heavy_dependencies_wait_until_they_are_used(tmp_path):
    loaded = python("import sys, mfmodel; print(*sys.modules)", tmp_path).stdout.split()
    assert "mfmodel" in loaded
    assert not {
        "scipy",
        "statsmodels",
        "formulaic",
        "joblib",
        "matplotlib",
        "tqdm",
        "sklearn",
    } & set(loaded)


def test_an_unbuilt_checkout_says_how_to_build(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "mfmodel", ignore=shutil.ignore_patterns("*.so", "*.pyd"))
    assert "run 'pip install -e .'" in python("import mfmodel", tmp_path).stderr


def imports_of(module):
    """The package's modules that a module imports, even in functions or for type checkers alone."""
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            for alias in node.names:
                named = [f"{node.module}.{alias.name}", node.module]
                yield from [name for name in named if name in MODULES and name != module][:1]


def test_imports_point_one_way():
    assert {name.split(".")[1] for name in MODULES if "." in name} == {*LAYERS, "__main__"}
    backwards = [
        f"{module} imports {imported}"
        for position, layer in enumerate(LAYERS)
        for module in MODULES
        if module.startswith(f"mfmodel.{layer}")
        for imported in imports_of(module)
        if imported.partition(".")[2].partition(".")[0] in LAYERS[position + 1 :]
    ]
    assert backwards == []


@pytest.mark.parametrize("depth", [3, 4], ids=["subpackages", "modules"])
def test_no_imports_run_in_a_circle(depth):
    graph = {}
    for module in MODULES:
        own, *others = (".".join(name.split(".")[:depth]) for name in [module, *imports_of(module)])
        graph.setdefault(own, set()).update(set(others) - {own})
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(graph)


def test_no_subject_reads_anothers_constants():
    borrowed = [
        f"{module} imports {imported}"
        for module in MODULES
        for imported in imports_of(module)
        if imported.endswith(".tuning")
        and not imported.startswith("mfmodel._core.")
        and not module.startswith(imported.removesuffix("tuning"))
    ]
    assert borrowed == []


def test_at_most_three_modules_lie_loose():
    assert len(list(PACKAGE.glob("*.py"))) <= 3


def test_the_tests_mirror_the_package():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    assert folders == {layer.lstrip("_") for layer in LAYERS} - {"version"}


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text(encoding="utf-8")) for path in MODULES.values()]
    nodes = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef))
    names = [node.name.lstrip("_") for node in nodes]
    assert {name for name in names if names.count(name) > 1} == set()

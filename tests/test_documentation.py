"""The code in the README, the manual and the docstrings runs, and the docstrings are complete."""

import doctest
import importlib
import inspect
import pkgutil
import re
import warnings
from functools import cached_property
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import mfmodel as mf
from mfmodel.sklearn import FactorTransformer

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
MODULES = [
    module.name
    for module in pkgutil.walk_packages(mf.__path__, "mfmodel.")
    if not module.name.startswith(("mfmodel._native.", "mfmodel.__main__"))
]


def code_of(page):
    return BLOCK.findall(page.read_text(encoding="utf-8"))


@pytest.fixture(autouse=True)
def scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")
    yield
    importlib.import_module("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
@pytest.mark.filterwarnings("ignore:.* non-stationary")  # a few series of FRED are
@pytest.mark.filterwarnings("ignore:The intervals of .* reach far beyond")  # some start late
def test_a_pages_code_runs_in_an_empty_folder(page):
    names = {"__name__": "__main__"}
    for number, block in enumerate(code_of(page), start=1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)


def test_only_code_that_needs_a_cluster_is_not_run():
    exempt = [page.name for page in PAGES if "<!-- not run -->\n```" in page.read_text("utf-8")]
    assert exempt == ["clusters.md"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_docstrings_examples_run():
    outcomes = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def test_the_api_page_lists_every_public_name():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    names = [*mf.__all__, *(f"datasets.{name}" for name in mf.datasets.__all__)]
    assert [name for name in names if not re.search(rf"`{name}\b", page)] == []


def public_objects():
    """The functions and classes that users can import, by name."""
    objects = {name: getattr(mf, name) for name in mf.__all__}
    objects |= {name: getattr(mf.datasets, name) for name in mf.datasets.__all__}
    objects["FactorTransformer"] = FactorTransformer
    return {name: member for name, member in objects.items() if callable(member)}


def models():
    """The classes that users construct. The other public classes are results and warnings."""
    return {name: member for name, member in public_objects().items() if hasattr(member, "fit")}


def public_functions():
    """The public functions, and the public methods that our own code gives the public classes."""
    functions = {}
    for name, member in public_objects().items():
        if not inspect.isclass(member):
            functions[name] = member
            continue
        for method_name, method in inspect.getmembers(member, inspect.isroutine):
            if method_name.startswith("_") or isinstance(method, cached_property):
                continue
            if (getattr(method, "__module__", None) or "").startswith("mfmodel"):
                functions[f"{name}.{method_name}"] = method
    return functions


def has_section(member, title):
    """Whether a docstring has that numpydoc heading, with its underline."""
    heading = f"\n{title}\n{'-' * len(title)}\n"
    return heading in (inspect.getdoc(member) or "")


def test_the_search_for_public_callables_finds_every_kind():
    function, loader = "read_fred", "load_fred_md"
    inherited, class_method = "ModalFactorResults.save", "ModalFactorModel.from_formula"
    assert {function, loader, inherited, class_method} <= set(public_functions())
    assert {"ModalFactorModel", "FactorAugmentedRegression"} <= set(models())


def test_whatever_takes_arguments_documents_its_parameters():
    lacking = []
    for name, member in (public_functions() | models()).items():
        arguments = set(inspect.signature(member).parameters) - {"self"}
        if arguments and not has_section(member, "Parameters"):
            lacking.append(name)
    assert lacking == []


def test_whatever_returns_something_documents_it():
    lacking = []
    for name, function in public_functions().items():
        returns_nothing = inspect.signature(function).return_annotation in (None, "None")
        if not returns_nothing and not has_section(function, "Returns"):
            lacking.append(name)
    assert lacking == []


@pytest.mark.parametrize("title", ["References", "Warns"])
def test_every_model_documents_its_sources_and_warnings(title):
    assert [name for name, model in models().items() if not has_section(model, title)] == []


def test_the_calls_for_those_who_switch_run():
    from linearmodels import PanelOLS
    from statsmodels.multivariate.pca import PCA
    from statsmodels.tsa.statespace.dynamic_factor_mq import DynamicFactorMQ

    months = pd.period_range("2010-01", periods=75, freq="M")
    drawn = mf.simulate(75, 20, 3, errors="normal", factor_ar=0.5)
    longer, noise = drawn.data.set_axis(months).add_prefix("s"), mf.simulate(75, 20, 0).data
    growth = (longer["s0"] + noise[0].to_numpy()).rolling(5).mean()[5:72:3].rename("gdp")
    X, X1 = longer[:72], noise.set_axis(months).add_prefix("s")[:72]
    data = pd.DataFrame({"y": (X + X1).T.stack(), "x": X1.T.stack()})
    data.index = data.index.set_levels(range(72), level=1)
    names = {"X": X, "longer": longer, "y": growth.set_axis(growth.index.asfreq("Q"))}
    names |= {"Y": X + X1, "X1": X1, "D": np.outer(np.arange(72) > 60, np.arange(20) < 4)}
    names |= {"data": data, "mf": mf, "PCA": PCA, "PanelOLS": PanelOLS}
    names["DynamicFactorMQ"] = DynamicFactorMQ
    page = (ROOT / "docs" / "switching.md").read_text(encoding="utf-8")
    package, ran = "", 0
    for first, theirs, ours in re.findall(r"^\|(.*)\| (`.*) \| (`.*) \|$", page, re.MULTILINE):
        package = first.strip() or package
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the peers' own
            python_calls = [] if "(R)" in package else re.findall("`(.*?)`", theirs)
            for call in python_calls:
                exec(call.replace(".fit()", ".fit(maxiter=3)") if "MQ" in call else call, names)
        for call in re.findall("`(.*?)`", ours):
            exec(call, names)
            ran += 1
        if package == "linearmodels":
            peer, own = (eval(call.strip("`"), names) for call in (theirs, ours))
            assert np.allclose([own.params, own.bse], [peer.params, peer.std_errors])
    assert ran > 15

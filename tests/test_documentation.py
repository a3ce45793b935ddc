"""The code in the README, the manual and the docstrings runs."""

import doctest
import importlib
import pkgutil
import re
import warnings
from pathlib import Path

import matplotlib
import numpy as np
import pandas as pd
import pytest

import mfmodel as mf

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```$", re.DOTALL | re.MULTILINE)
PUBLISHED_FILE = re.compile(
    r"FRED-[QM]D_|-QD\.csv|49_Industry|pwt100|EAdata|oecd_|t2020_|API_NY|california"
)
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
def test_a_pages_code_runs(page, tmp_path, request):
    blocks = code_of(page)
    if PUBLISHED_FILE.search("".join(blocks)):
        shared = request.getfixturevalue("shared")
        for file in [*(shared / "data").iterdir(), shared / "policy" / "california.csv"]:
            (tmp_path / file.name).write_bytes(file.read_bytes())
    names = {"__name__": "__main__"}
    for number, block in enumerate(blocks, start=1):
        exec(compile(block, f"{page.name}, block {number}", "exec"), names)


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
    assert [name for name in mf.__all__ if not re.search(rf"`{name}\b", page)] == []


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
            for call in re.findall("`(.*?)`", theirs) * ("(R)" not in package):
                exec(call.replace(".fit()", ".fit(maxiter=3)") if "MQ" in call else call, names)
        for call in re.findall("`(.*?)`", ours):
            exec(call, names)
            ran += 1
        if package == "linearmodels":
            peer, own = (eval(call.strip("`"), names) for call in (theirs, ours))
            assert np.allclose([own.params, own.bse], [peer.params, peer.std_errors])
    assert ran > 15

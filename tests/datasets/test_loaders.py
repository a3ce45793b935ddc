"""The shipped data is the publishers', less what may not be passed on."""

import gzip
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import mfmodel as mf

FOLDER = Path(mf.datasets.__file__).parent
SCRIPT = Path(__file__).resolve().parents[2] / "docs" / "examples" / "build_datasets.py"
SHAPES = {
    "load_california": (1209, 4),
    "load_exchange_rates": (781, 30),
    "load_fred_md": (805, 114),
    "load_us_gdp": (267,),
}
PROPRIETARY = ["S&P 500", "S&P div yield", "S&P PE ratio", "AAA", "BAA", "AAAFFM", "BAAFFM"]
PROPRIETARY += ["UMCSENTx", "VIXCLSx", "HWI", "HWIURATIO", "OILPRICEx"]


def shipped_text(name, folder=FOLDER):
    return gzip.decompress((folder / f"{name}.csv.gz").read_bytes()).decode("ascii")


def rebuild(folder, *arguments):
    subprocess.run([sys.executable, SCRIPT, "--out", folder, *arguments], check=True)


def test_the_loaders_and_their_shapes():
    assert {name: getattr(mf.datasets, name)().shape for name in mf.datasets.__all__} == SHAPES


@pytest.mark.parametrize("name", SHAPES)
def test_each_call_returns_a_fresh_copy(name):
    load = getattr(mf.datasets, name)
    changed = load()
    original = changed.copy(deep=True)
    changed.iloc[-1] = changed.iloc[0]
    assert not changed.equals(original)
    assert load().equals(original)


@pytest.mark.parametrize("name", SHAPES)
def test_each_docstring_gives_the_source_and_the_terms(name):
    docstring = getattr(mf.datasets, name).__doc__
    assert "**Source.**" in docstring and "**Terms.**" in docstring


def test_the_files_take_less_than_a_megabyte():
    sizes = [path.stat().st_size for path in FOLDER.glob("*.csv.gz")]
    assert len(sizes) == len(SHAPES) and sum(sizes) < 1_000_000


def test_no_proprietary_series_is_in_the_shipped_file():
    names = shipped_text("fred_md").splitlines()[0].split(",")
    assert "INDPRO" in names and not set(names) & set(PROPRIETARY)


def test_transform_is_checked():
    with pytest.raises(TypeError, match="transform"):
        mf.datasets.load_fred_md(transform="no")


@pytest.mark.parametrize("transform", [True, False])
def test_fred_md_is_the_published_file(shared, transform):
    published = mf.read_fred(shared / "data" / "2026-02-MD.csv", transform=transform)
    shipped = mf.datasets.load_fred_md(transform=transform)
    assert_frame_equal(shipped, published.drop(columns=PROPRIETARY), check_exact=True)


def test_gdp_is_the_published_series(shared):
    published = 400 * mf.read_fred(shared / "data" / "2026-02-QD.csv")["GDPC1"]
    assert_series_equal(mf.datasets.load_us_gdp(), published.loc["1959Q2":], check_exact=True)


def test_the_exchange_rates_are_the_published_ones(shared):
    published = pd.read_csv(shared / "panels" / "fx_ecb_weekly.csv", index_col=0, parse_dates=True)
    shipped = mf.datasets.load_exchange_rates()
    # That file has four decimals.
    assert_frame_equal(shipped, published.rename_axis("week"), rtol=0, atol=5.1e-5)


def test_california_is_the_published_file(shared):
    published = pd.read_csv(shared / "policy" / "california.csv")
    names = {"unit": "state", "time": "year", "PacksPerCapita": "sales"}
    shipped = mf.datasets.load_california()
    assert_frame_equal(shipped, published.rename(columns=names), check_exact=True)


def test_the_script_rebuilds_the_shipped_files(shared, tmp_path):
    rebuild(
        tmp_path,
        f"--fred-md={shared / 'data' / '2026-02-MD.csv'}",
        f"--fred-qd={shared / 'data' / '2026-02-QD.csv'}",
        f"--california={shared / 'policy' / 'california.csv'}",
    )
    for name in ("fred_md", "us_gdp", "california"):
        assert shipped_text(name, tmp_path) == shipped_text(name)


def test_the_script_keeps_each_weeks_last_rate(tmp_path):
    currencies = mf.datasets.load_exchange_rates().columns
    # As the Bank lists them, the latest day first. The second week has no Friday.
    days = pd.Index(["2011-01-13", "2011-01-10", "2011-01-07", "2011-01-06"], name="Date")
    rates = np.outer([4.0, 3.0, 2.0, 1.0], np.ones(len(currencies)))
    pd.DataFrame(rates, days, currencies).to_csv(tmp_path / "daily.csv")
    rebuild(tmp_path, f"--ecb={tmp_path / 'daily.csv'}")
    weekly = pd.read_csv(tmp_path / "exchange_rates.csv.gz", index_col="week")
    assert weekly["USD"].to_dict() == {"2011-01-07": 2.0, "2011-01-14": 4.0}

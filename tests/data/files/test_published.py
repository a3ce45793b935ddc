"""Public files as their publishers serve them, against pandas told exactly how to read each."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from mfmodel import read_fred, read_panel
from mfmodel._data.files.fred import is_fred
from mfmodel._util.messages import DataWarning


@pytest.fixture
def data(shared):
    return shared / "data"


def assert_panel(panel, expected, shape, first, frequency):
    assert panel.shape == shape
    assert (panel.dtypes == "float64").all()
    assert panel.index.equals(pd.period_range(first, periods=shape[0], freq=frequency))
    assert list(panel.columns) == [name.strip() for name in expected.columns]
    assert_allclose(panel, expected.to_numpy(float), rtol=1e-12, equal_nan=True)


@pytest.mark.parametrize(
    ("name", "settings", "shape", "frequency"),
    [
        ("FRED-QD_2019m09.csv", [1, 2], (242, 247), "Q"),
        ("2026-02-QD.csv", [1, 2], (268, 245), "Q"),
        ("FRED-MD_2019-01.csv", [1], (720, 128), "M"),
    ],
)
def test_fred_levels(data, name, settings, shape, frequency):
    expected = pd.read_csv(data / name, skiprows=settings, index_col=0)
    assert is_fred(data / name)
    assert_panel(read_fred(data / name, transform=False), expected, shape, "1959-01", frequency)


def test_fred_qd_has_210_complete_series(data):
    panel = read_fred(data / "FRED-QD_2019m09.csv").loc["1960Q1":]
    assert panel.shape == (238, 247)
    assert panel.notna().all().sum() == 210


def test_fred_md_matches_mccracken_and_ng(data):
    expected = np.loadtxt(data / "FRED-MD_2019-01_transformed.csv", delimiter=",")
    cleaned = read_fred(data / "FRED-MD_2019-01.csv", remove_outliers=True).iloc[2:]
    assert_allclose(cleaned, expected, rtol=5.1e-5, atol=1e-14, equal_nan=True)
    whole = read_fred(data / "FRED-MD_2019-01.csv").iloc[2:]
    assert (cleaned.isna() & whole.notna()).sum().sum() == 89


def test_a_bare_matrix(data):
    path = data / "FRED-MD_2019-01_transformed.csv"
    with pytest.warns(DataWarning, match="No periods"):
        assert_array_equal(read_panel(path), np.loadtxt(path, delimiter=","))


def test_french_industries(data):
    path = data / "49_Industry_Portfolios.CSV"
    expected = pd.read_csv(path, skiprows=11, nrows=1074, index_col=0)
    with pytest.warns(DataWarning, match="8 tables.*table="):
        panel = read_panel(path)
    assert_panel(panel, expected.mask(expected == -99.99), (1074, 49), "1926-07", "M")
    assert panel.isna().sum().sum() == 2877
    annual = read_panel(path, table="Average Value Weighted Returns -- Annual")
    assert annual.index.equals(pd.period_range("1927", "2015", freq="Y"))


def test_world_bank(data):
    path = data / "API_NY.GDP.MKTP.KD.ZG_DS2_en_csv_v2.csv"
    expected = pd.read_csv(path, skiprows=4, index_col=0).loc[:, "1960":"2016"].T
    assert_panel(read_panel(path), expected, (57, 264), "1960", "Y")
    assert read_panel(path, entity="Country Code").columns[0] == "ABW"


def test_eurostat(data):
    text = pd.read_csv(data / "t2020_10.tsv", sep="\t", index_col=0, dtype=str).iloc[:, :-1]
    expected = text.map(lambda cell: float(cell.split()[0].replace(":", "nan"))).T
    with pytest.warns(DataWarning, match="TARGET"), pytest.warns(DataWarning, match="'b', 'e'"):
        panel = read_panel(data / "t2020_10.tsv")
    assert_panel(panel, expected, (27, 115), "1993", "Y")


def test_oecd(data):
    path = data / "oecd_monthly_unemployment_rate.csv"
    expected = pd.read_csv(path).pivot(index="TIME", columns="LOCATION", values="Value")
    with pytest.warns(DataWarning, match="units were taken from column 'LOCATION'"):
        assert_panel(read_panel(path), expected, (401, 40), "1989-11", "M")


def test_penn_world_table(data):
    path = data / "pwt100.dta"
    expected = pd.read_stata(path).pivot(index="year", columns="countrycode", values="rgdpna")
    with pytest.warns(DataWarning, match="entity='countrycode' to confirm"):
        assert_panel(read_panel(path, value="rgdpna"), expected, (70, 183), "1950", "Y")
    with pytest.raises(ValueError, match=r"value=.*'rgdpe'"):
        read_panel(path, entity="country")


def test_euro_area_workbook(data):
    pytest.importorskip("openpyxl")
    expected = pd.read_excel(data / "EAdata.xlsx", "data", index_col=0)
    assert_panel(read_panel(data / "EAdata.xlsx"), expected, (316, 118), "2000-01", "M")


def test_destatis_is_refused_with_the_cause(data):
    with pytest.raises(ValueError, match=r"Februar.*year and month are split over two columns"):
        read_panel(data / "61111-0002_de.csv")

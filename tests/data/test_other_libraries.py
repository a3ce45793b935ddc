"""Polars, xarray and Arrow."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mfmodel as mf

DATA = mf.simulate(50, 20, 2).data.add_prefix("s").set_axis(pd.date_range("2000", None, 50, "MS"))


@pytest.fixture(params=["polars", "xarray", "dataset"])
def convert(request):
    if request.param == "polars":
        return pytest.importorskip("polars").from_pandas
    xarray = pytest.importorskip("xarray")
    return xarray.DataArray if request.param == "xarray" else xarray.Dataset.from_dataframe


def test_new_data_is_matched_by_name(convert):
    exog = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), DATA.index, ["a", "b"])
    results = mf.ModalFactorModel(convert(DATA), 2, exog=convert(exog)).fit()
    new, reversed_exog = convert(1.1 * DATA.iloc[:, ::-1]), convert(exog[["b", "a"]])
    assert_allclose(
        results.predict(new, exog=reversed_exog), results.predict(1.1 * DATA, exog=exog)
    )
    with pytest.warns(mf.DataWarning, match="lacks 1 series.*'s0'"):
        results.transform(convert(DATA.iloc[:, 1:]), exog=reversed_exog)


def test_formulas_and_fits_without_names(convert):
    results = mf.ModalFactorModel.from_formula(". ~ s0 + factors(2)", convert(DATA)).fit()
    assert_allclose(results.transform(convert(DATA.iloc[:, ::-1])), results.factors)
    bare = mf.ModalFactorModel(DATA.to_numpy(), 2).fit()
    assert_allclose(bare.transform(convert(DATA)), bare.factors)


@pytest.mark.parametrize(
    "dtype", ["timestamp[us][pyarrow]", "timestamp[ns, tz=UTC][pyarrow]", "date32[pyarrow]"]
)
def test_arrow_times_are_periods(dtype, tmp_path):
    pytest.importorskip("pyarrow")
    data = DATA.set_axis(pd.Index(pd.array(DATA.index.tolist(), dtype=dtype), name="date"))
    long = data.reset_index().melt("date").astype({"date": dtype})
    expected = mf.ModalFactorModel(DATA.diff()[1:], 2).fit()
    with pytest.warns(mf.DataWarning, match="Left out 1 period"):
        for formula, table, keys in (
            ("diff(.)", data, {}),
            ("diff(value)", long, {"entity": "variable", "time": "date"}),
        ):
            model = mf.ModalFactorModel.from_formula(f"{formula} ~ factors(2)", table, **keys)
            assert_allclose(model.fit().factors[1:], expected.factors, atol=1e-6)
    results = mf.ModalFactorModel(data, 2).fit(cov_type="hac")
    results.save(tmp_path / "fit.npz")
    assert "2000-01-01" in str(mf.load(tmp_path / "fit.npz").summary())
    forecast = mf.FactorAugmentedRegression(data["s0"], results.factors).fit().forecast()
    assert str(forecast.index[0]).startswith("2004-03-01")
    with pytest.raises(ValueError, match="y skips"):
        mf.FactorAugmentedRegression(data["s0"].iloc[np.r_[:20, 22:50]], None)

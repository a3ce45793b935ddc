"""Results are free of units over the range of floats, or are refused."""

import numpy as np
import pytest
from helpers.output_cases import KINDS, model_of
from numpy.testing import assert_allclose

import mfmodel as mf

DATA = mf.simulate(50, 24, 2, errors="normal").data.add_prefix("s")
SHARED, OWN = (np.random.default_rng(0).normal(3, 1, shape) for shape in (50, (50, 24)))


def fit(kind, units=1.0, shared=1.0, own=1.0, **settings):
    exog = {"shared": SHARED * shared, "own": OWN * own}
    return model_of(kind, DATA * units, exog=exog, max_factors=2, **settings).fit()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("units", "covariates"),
    [(1e-200, 1.0), (1e300, 1.0), (1.0, 1e-250), (np.geomspace(1e-290, 1e290, 24), 1e10)],
)
def test_extreme_units(kind, units, covariates, tmp_path):
    plain, extreme = fit(kind), fit(kind, units, covariates, 1 / covariates)
    extreme.save(tmp_path / "fit.npz")
    loaded = mf.load(tmp_path / "fit.npz")
    assert loaded.bse.equals(extreme.bse) and "nan" not in str(loaded.summary())
    for name in ("tvalues", "pvalues", "factors_bse", "share_explained"):
        assert_allclose(getattr(loaded, name), getattr(plain, name), rtol=1e-5, atol=1e-8)
    assert_allclose(loaded.common_bse / units, plain.common_bse, rtol=1e-5)
    bounds = (results.prediction_intervals()[0] for results in (loaded, plain))
    assert_allclose(next(bounds) / units, next(bounds), rtol=1e-4)
    for loaded_test, plain_test in (
        (loaded.wald_test, plain.wald_test),
        (loaded.t_test, plain.t_test),
    ):
        assert_allclose(
            loaded_test("Intercept, own").pvalue, plain_test("Intercept, own").pvalue, rtol=1e-4
        )
    with pytest.raises(ValueError, match="variances of 's0' are beyond the range of floats"):
        loaded.cov_params("s0")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("units", [1e-140, 1e140])
def test_unscaled_fits(kind, units):
    plain, extreme = (fit(kind, multiple, standardize=False) for multiple in (1.0, units))
    assert_allclose(extreme.tvalues, plain.tvalues, rtol=1e-5)
    assert_allclose(extreme.factors_bse, plain.factors_bse, rtol=1e-5)
    assert_allclose(extreme.loadings_cov / units**2, plain.loadings_cov, rtol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"units": 1e-315}, "values of 24 series are of the order 1e-31.*'s0'"),
        ({"units": 1e307}, "values of 24 series are of the order 1e\\+30"),
        ({"units": 1e-200, "standardize": False}, "pass standardize=True"),
        ({"units": 1e200, "own": 1e-200}, "slopes on 'own' of 24 series"),
        ({"units": 1e-100, "shared": 1e-310}, "values of 'shared'"),
    ],
)
def test_what_floats_cannot_hold_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        fit("modal", **arguments)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_forecasts_of_an_unstandardised_panel(unit):
    data = mf.simulate(80, 20, 1, factor_ar=0.7, error_ar=0.5).data
    plain, scaled = (
        mf.ModalFactorModel(panel, 1, standardize=False).fit().dynamics().forecast(2)
        for panel in (data, unit * data)
    )
    assert_allclose(scaled.series / unit, plain.series, atol=1e-5)
    assert_allclose(scaled.series_se / unit, plain.series_se, rtol=1e-5)


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_densities_and_backtests(unit):
    y, models = DATA["s0"], {"other series": lambda window: window[["s1"]]}
    plain, scaled = (
        mf.FactorAugmentedRegression(y * multiple, DATA[["s1"]]).fit().forecast_density()
        for multiple in (1.0, unit)
    )
    assert_allclose(scaled.quantile([0.1, 0.9]) / unit, plain.quantile([0.1, 0.9]), rtol=1e-5)
    plain, scaled = (
        mf.backtest(y * multiple, DATA, models, horizons=1, window=35) for multiple in (1.0, unit)
    )
    assert_allclose(scaled.forecasts["forecast"] / unit, plain.forecasts["forecast"])
    assert_allclose(scaled.relative_mse(), plain.relative_mse())
    assert_allclose(scaled.diebold_mariano(), plain.diebold_mariano())
    with pytest.raises(ValueError, match="slopes of y on 's1' are of the order"):
        mf.FactorAugmentedRegression(y * unit, DATA[["s1"]] / unit)

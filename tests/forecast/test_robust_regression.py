"""The robust regressions of forecasts."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import mfmodel as mf
from mfmodel._core.robust import fit_student


def sample(seed=0, size=200):
    rng = np.random.default_rng(seed)
    factors = rng.normal(size=(size, 2))
    return np.append(0, factors[:-1, 0]) + 0.5 * rng.standard_t(4, size), factors


def fit(y, factors, estimator="robust"):
    return mf.FactorAugmentedRegression(y, factors, max_lags=2, estimator=estimator).fit()


def test_it_maximises_students_likelihood():
    y, factors = sample()
    design = np.column_stack([np.ones(199), factors[:-1]])
    student = fit_student(y[1:, None], design, np.ones(199))
    best = optimize.minimize(
        lambda x: -stats.t.logpdf(y[1:], 4, design @ x[:3], np.exp(x[3])).sum(), np.zeros(4)
    ).x
    assert_allclose([*student.params[:, 0], np.log(student.scatter[0, 0]) / 2], best, atol=1e-3)


@pytest.mark.parametrize("period", [100, -1], ids=["in the sample", "at the origin"])
def test_a_crisis_moves_the_forecast_little(period):
    y, factors = sample()
    before = fit(y, factors)
    y[period], factors[period] = -1e4, 1e4
    after, squares = fit(y, factors), fit(y, factors, "least-squares")
    assert_allclose(after.params["F1"], before.params["F1"], atol=0.06)
    assert_allclose(after.bse["F1"], before.bse["F1"], rtol=0.25)
    for outcome in (
        after.forecast()["forecast"].item(),
        *after.forecast_density().quantile([0.1, 0.9]),
    ):
        assert abs(outcome) < 6
    assert (
        after.forecast()["se"].item()
        < 1
        < abs(squares.forecast()[["forecast", "se"]]).max(axis=None) / 100
    )


def test_standard_errors_are_the_estimates_spread():
    fits = [fit(*sample(seed, 400)) for seed in range(40)]
    spread = pd.DataFrame(results.params for results in fits)[["const", "F2"]].std()
    assert_allclose(
        pd.DataFrame(results.bse for results in fits)[["const", "F2"]].mean(), spread, rtol=0.25
    )


def test_units_and_shifts():
    y, factors = sample()
    first, second = fit(y, factors), fit(1e6 * y + 3, factors * [1e-8, 1e4] + [0, 50])
    assert_allclose(
        second.forecast()["forecast"], 1e6 * first.forecast()["forecast"] + 3, rtol=1e-5
    )
    assert_allclose(second.tvalues[1:], first.tvalues[1:], rtol=1e-4)


def test_the_benchmark_of_a_backtest_is_robust_too():
    y, factors = sample(size=64)
    models = {"all": lambda window: window}
    run = mf.backtest(y, factors, models, horizons=1, window=60, max_lags=2, estimator="robust")
    first = run.forecasts.groupby("model")["forecast"].first()
    expected = [
        fit(y[:60], regressors).forecast()["forecast"].item() for regressors in (None, factors[:60])
    ]
    assert_allclose(first[["AR", "all"]], expected)
    with pytest.raises(ValueError, match="estimator must be one of"):
        fit(y, factors, "huber")

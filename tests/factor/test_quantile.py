import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import mfmodel as mf

PLAIN = {"intercept": False, "standardize": False}


def check_loss(errors, quantile):
    return np.nanmean(errors * (quantile - (errors < 0)))


@pytest.mark.parametrize("quantile", [0.1, 0.5, 0.99])
def test_no_unit_or_period_can_do_better(quantile):
    data = mf.simulate(60, 40, 2, missing=0.1).data
    results = mf.QuantileFactorModel(data, 2, quantile, standardize=False).fit(tol=1e-12)
    assert results.objective == pytest.approx(check_loss(results.resid, quantile))
    assert results.quantile == quantile
    for outcome, design, errors in [
        (data[3], sm.add_constant(results.factors), results.resid[3]),
        (data.loc[5] - results.intercepts, results.loadings, results.resid.loc[5]),
    ]:
        theirs = sm.QuantReg(outcome, design, missing="drop").fit(quantile, max_iter=10_000)
        assert check_loss(errors, quantile) <= check_loss(theirs.resid, quantile) + 1e-9


@pytest.mark.parametrize("errors", ["t1", "t3"])
def test_median_factors_are_as_accurate_as_the_papers(shared, errors):
    table = pd.read_csv(shared / "paper" / "trace_ratio.csv")
    row = table.query(f"errors == '{errors}' and estimator == 'median' and T == 100 and N == 100")
    ratios = []
    for seed in range(10):
        panel = mf.simulate(100, 100, errors=errors, seed=seed)
        results = mf.QuantileFactorModel(panel.data, 3, **PLAIN).fit()
        ratios.append(mf.trace_ratio(results.factors, panel.factors))
    assert np.mean(ratios) > row["trace_ratio"].item() - 0.005


def test_rank_rule_and_its_threshold():
    model = mf.QuantileFactorModel(mf.simulate(100, 80).data, "rank", **PLAIN)
    table = model.select_n_factors().table
    assert table["threshold"][1] == pytest.approx(table["eigenvalue"][1] * 80 ** (-1 / 3))
    assert model.fit().n_factors == 3
    assert model.select_n_factors(rank_threshold=table["eigenvalue"][[1, 2]].mean()).n_factors == 1


def test_an_upper_quantile_shows_a_scale_factor_of_symmetric_errors():
    rng = np.random.default_rng(0)
    location, scale = rng.normal(size=(150, 1)), rng.uniform(0.2, 2, (150, 1))
    data = location * rng.normal(size=150) + scale * rng.normal(size=(150, 150))
    upper, median = (mf.QuantileFactorModel(data, 2, q, **PLAIN).fit() for q in (0.9, 0.5))
    assert mf.trace_ratio(upper.factors, scale) > 0.95
    assert mf.trace_ratio(median.factors, scale) < 0.2


@pytest.mark.parametrize("quantile", [0.5, 0.8])
@pytest.mark.parametrize("cov_type", ["asymptotic", "hac"])
def test_errors_approach_the_known_variance(quantile, cov_type):
    data = 3 * np.random.default_rng(0).normal(size=(4000, 20))
    results = mf.QuantileFactorModel(data, 0, quantile).fit(cov_type=cov_type)
    density = stats.norm.pdf(stats.norm.ppf(quantile)) / 3
    expected = np.sqrt(quantile * (1 - quantile) / 4000) / density
    assert results.bse["Intercept"].mean() == pytest.approx(expected, rel=0.08)


def test_bootstrap_is_centred_and_sized_away_from_the_median():
    data = np.random.default_rng(0).normal(size=(1000, 20))
    results = mf.QuantileFactorModel(data, 0, 0.85).fit()
    draws = results.bootstrap(30)
    expected = np.sqrt(0.85 * 0.15 / 1000) / stats.norm.pdf(stats.norm.ppf(0.85))
    assert draws.bse["Intercept"].mean() == pytest.approx(expected, rel=0.15)
    with pytest.raises(ValueError, match="median only"):
        results.model.fit(cov_type="hac").bootstrap(2)


def test_a_thin_tail_warns_when_errors_are_asked_for():
    results = mf.QuantileFactorModel(mf.simulate(60, 60).data, 1, 0.99).fit()
    with pytest.warns(mf.InferenceWarning, match="about 0.6 in its tail"):
        assert results.bse.notna().any(axis=None)


@pytest.mark.filterwarnings("ignore:.* is little more than one")
def test_starts():
    model = mf.QuantileFactorModel(mf.simulate(40, 30).data, 3, 0.9)
    first = model.fit()
    stuck = np.zeros((40, 3)), np.zeros((30, 3))
    alone, with_others = (model.fit(start_params=stuck, n_starts=count) for count in (1, 3))
    assert with_others.objective < 0.8 * alone.objective
    assert model.fit(start_params=first).history[0] <= first.objective + 1e-12 < first.history[0]


@pytest.mark.parametrize("quantile", [0, 1, 50, np.nan, "median"])
def test_bad_quantile(quantile):
    with pytest.raises((TypeError, ValueError), match=r"quantile must be .* between 0 and 1"):
        mf.QuantileFactorModel(np.eye(20), 1, quantile)


def test_the_default_variance_of_a_far_tail_is_not_below_the_corrected_one():
    model = mf.QuantileFactorModel(mf.simulate(100, 60, 1, errors="normal").data, 1, 0.99)
    with pytest.warns(mf.InferenceWarning, match="in its tail"):
        robust, corrected = (
            model.fit(cov_type=kind).loadings_bse for kind in ("robust", "corrected")
        )
    # So far out the factors are mostly error, and the allowance for that widens the loadings'.
    assert 0.95 < (robust / corrected).median(axis=None) < 2

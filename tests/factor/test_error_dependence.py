"""The parts of the errors' model, against dense algebra and statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.arima_process import arma_acf
from statsmodels.tsa.stattools import pacf

from mfmodel._core.comovement import Comovement, components
from mfmodel._factor.dynamics.autoregression import Autoregression
from mfmodel._factor.dynamics.ridge import fit_ridge
from mfmodel._factor.dynamics.series import SeriesFilter
from mfmodel._factor.impute.conditional import _DonorPredictions
from mfmodel._factor.impute.persistence import Persistence
from mfmodel._factor.impute.shocks import Shocks


def test_partial_autocorrelations_are_statsmodels_in_long_series_with_missing_values():
    rng = np.random.default_rng(0)
    lags = [[1, -0.9], [1, 0.5, 0.3], [1], [1, -1.2, 0.6]]
    values = np.column_stack(
        [lfilter([1], polynomial, rng.normal(size=8000)) for polynomial in lags]
    )
    expected = np.transpose([pacf(series, 3)[1:] for series in values.T])
    values[rng.random(values.shape) < 0.1] = np.nan
    persistence = Persistence.learn(values, np.ones(8000), np.arange(8000), 3)
    assert_allclose(persistence.partials, expected, atol=0.025)


def test_short_series_that_are_alike_get_the_panels_persistence():
    values = lfilter([1], [1, -0.5], np.random.default_rng(0).normal(size=(30, 300)), axis=0)
    partials = Persistence.learn(values, np.ones(30), np.arange(30), 1).partials
    assert partials.mean() == pytest.approx(0.5, abs=0.04) and partials.std() < 0.06


def test_missing_cells_get_the_normal_conditional_mean_and_variance_around_absent_periods():
    rng = np.random.default_rng(1)
    persistence = Persistence(rng.uniform(-0.8, 0.9, (3, 4)))
    values, missing = rng.normal(size=(25, 4)), rng.random((25, 4)) < 0.45
    missing[:, 2], values[missing] = False, np.nan
    values[:, 2] = 1.0
    shocks = Shocks(persistence, missing, np.ones(25), np.r_[:15, :10])
    means = -shocks.solve(shocks.gradient(shocks.of_observed(values)))
    variances = shocks.variances()
    for unit in (0, 1, 3):
        whole = toeplitz(arma_acf(np.r_[1, -persistence.coefficients[-1, :, unit]], [1], 25))
        whole[:15, 15:] = whole[15:, :15] = 0
        unseen = missing[:, unit]
        gain = whole[np.ix_(unseen, ~unseen)] @ np.linalg.inv(whole[np.ix_(~unseen, ~unseen)])
        left = whole[np.ix_(unseen, unseen)] - gain @ whole[np.ix_(~unseen, unseen)]
        assert_allclose(means[shocks.units == unit], gain @ values[~unseen, unit], atol=1e-10)
        assert_allclose(variances[shocks.units == unit], left.diagonal())


@pytest.mark.parametrize("shape", [(30, 8), (8, 30)])
def test_the_shrunk_covariance_is_the_dense_one(shape):
    rng = np.random.default_rng(2)
    draws, ridges = rng.normal(size=shape), rng.uniform(0.5, 2, shape[1])
    comovement = Comovement.learn(draws, ridges)
    inverse = np.linalg.inv(draws.T @ draws + np.diag(ridges))
    assert_allclose(comovement.solve(draws), draws @ inverse, atol=1e-12)
    assert_allclose(comovement.precisions(), inverse.diagonal())
    missing = np.array([1, 4, 5])
    root = comovement.conditional_root(missing)
    conditional = root @ root.T + np.diag(comovement.deviations[missing] ** 2)
    assert_allclose(conditional, np.linalg.inv(inverse[np.ix_(missing, missing)]))


def test_a_large_panels_leading_components_are_found():
    rng = np.random.default_rng(3)
    draws = rng.normal(size=(300, 3)) @ rng.normal(size=(3, 200)) + rng.normal(size=(300, 200))
    expected = np.linalg.eigvalsh(draws.T @ draws)[-3:]
    assert_allclose(components(draws, 20)[0][-3:], expected, rtol=0.02)


def test_the_filters_slopes_and_variance_are_those_of_its_fills():
    rng = np.random.default_rng(4)
    loadings, factors = rng.normal(size=(6, 1)), lfilter([1], [1, -0.7], rng.normal(size=100))
    values = np.outer(factors, loadings) + lfilter([1], [1, -0.4], rng.normal(size=(100, 6)), 0)
    var = Autoregression(np.zeros(1), np.full((1, 1, 1), 0.7), np.eye(1))
    series = SeriesFilter.learn(var, loadings, np.ones(6), values, np.ones(100))
    # Against such sizes no error is large enough to move the factors' shares.
    parameters = replace(series.parameters, sizes=np.full(6, 1e9))
    series = SeriesFilter(var, loadings, np.ones(6), parameters)
    values[-1], values[-2, :4] = np.nan, np.nan
    filtered, gradient = series.run(values), np.zeros(values.shape)
    gradient[-2:] = rng.normal(size=(2, 6))
    slopes, variance = series.slopes(gradient, np.isnan(values), filtered.shares)
    for cell in ((-2, 5), (-5, 1)):
        moved = values.copy()
        moved[cell] += 1e-6
        change = np.sum(gradient * (series.run(moved).values - filtered.values)) / 1e-6
        assert change == pytest.approx(slopes[cell], abs=1e-7)
    revealed = values.copy()
    revealed[-2, 1] = filtered.values[-2, 1]
    assert_allclose(series.run(revealed).values, filtered.values)
    assert 0 < series.slopes(gradient, np.isnan(revealed), filtered.shares)[1] < variance


def test_the_ridge_finds_a_few_series_among_many_and_ignores_a_crisis():
    rng = np.random.default_rng(5)
    regressors = rng.normal(size=(400, 150)) * rng.lognormal(0, 2, 150)
    truth = 3 + regressors[:, :2] @ (1 / regressors[:, :2].std(axis=0))
    outcome = truth + rng.normal(0, 0.5, 400)
    outcome[7], regressors[20] = 300.0, 50 * regressors[20]
    fit = fit_ridge(outcome[:100], regressors[:100])
    errors = (fit.params[0] + regressors @ fit.params[1:] - outcome)[100:]
    assert errors.std() < 0.65
    assert np.median(np.abs(fit.errors)) == pytest.approx(np.median(np.abs(errors)), rel=0.25)


def test_a_donors_errors_are_those_of_a_ridge_regression_that_has_not_seen_it():
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(40, 1)) + rng.normal(size=(40, 9))
    shocks -= shocks.mean(axis=0)
    ridges, lost, kept = rng.uniform(0.1, 1, 9), np.arange(3), np.arange(3, 9)
    comovement = Comovement.learn(shocks / np.sqrt(40), ridges)
    errors, _ = _DonorPredictions(shocks, comovement, np.zeros((40, 9), bool)).without(lost)

    design = np.column_stack([np.ones(40), shocks[:, kept]])
    gram = design[1:].T @ design[1:] + 40 * np.diag(np.append(0, ridges[kept]))
    slopes = np.linalg.solve(gram, design[1:].T @ shocks[1:, lost])
    assert_allclose(errors[0], shocks[0, lost] - design[0] @ slopes)

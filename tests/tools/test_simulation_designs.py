"""simulate against the distributions that it names."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mfmodel as mf


def noise(panel):
    return (panel.data - panel.common).to_numpy()


def mixture_cdf(x, sigma):
    return (stats.norm.cdf(x, 0.8, 0.6) + stats.norm.cdf(x, -0.8, sigma)) / 2


def mixture_center(center, sigma):
    def slope(x):
        return sum(stats.norm.pdf(x, m, s) * (m - x) / s**2 for m, s in [(0.8, 0.6), (-0.8, sigma)])

    if center == "mean":
        return 0.0
    return optimize.brentq(
        slope if center == "mode" else lambda x: mixture_cdf(x, sigma) - 0.5, 0, 1
    )


def correlation(first, second):
    return np.corrcoef(first.ravel(), second.ravel())[0, 1]


@pytest.mark.parametrize(
    ("errors", "law"),
    [("normal", stats.norm()), ("t1", stats.cauchy()), ("t2.5", stats.t(2.5)), ("t3", stats.t(3))],
)
def test_independent_errors_have_their_law(errors, law):
    assert stats.kstest(noise(mf.simulate(400, 400, errors=errors)).ravel(), law.cdf).pvalue > 0.01


@pytest.mark.parametrize("center", ["mode", "median", "mean"])
@pytest.mark.parametrize("sigma", [2.6, 3.4])
def test_skewed_errors_are_the_mixture_with_its_centre_at_zero(sigma, center):
    errors = noise(mf.simulate(200, 200, errors=f"skew{sigma}", center=center))
    uncentred = noise(mf.simulate(200, 200, errors=f"skew{sigma}", center="mean"))
    np.testing.assert_allclose(uncentred - errors, mixture_center(center, sigma), atol=1e-5)
    assert stats.kstest(uncentred.ravel(), mixture_cdf, (sigma,)).pvalue > 0.01


def test_center_leaves_symmetric_errors_alone():
    assert mf.simulate(errors="D3", center="mean").data.equals(mf.simulate(errors="D3").data)


@pytest.mark.parametrize(
    ("errors", "rho", "beta"), [("D1", 0.2, 0), ("D2", 0, 0.2), ("D3", 0.2, 0.2)]
)
def test_dependent_errors_have_the_papers_correlations(errors, rho, beta):
    values = noise(mf.simulate(800, 800, errors=errors))
    assert correlation(values[1:], values[:-1]) == pytest.approx(rho, abs=0.01)
    weights = np.array([beta] * 3 + [1] + [beta] * 3 + [0])
    for distance in range(1, 8):
        expected = weights[distance:] @ weights[:-distance] / (weights @ weights)
        measured = correlation(values[:, distance:], values[:, :-distance])
        assert measured == pytest.approx(expected, abs=0.01)


def test_the_shocks_of_dependent_errors_are_t3():
    values = noise(mf.simulate(400, 400, errors="D1"))
    assert stats.kstest((values[1:] - 0.2 * values[:-1]).ravel(), stats.t(3).cdf).pvalue > 0.01


def test_factors_are_standard_normal_and_loadings_have_their_strengths():
    long, wide = mf.simulate(20_000, 1, 2), mf.simulate(1, 20_000, strengths=np.array([3, 0.5]))
    for values in (long.factors, wide.loadings / [3, 0.5]):
        assert stats.kstest(values.to_numpy().ravel(), "norm").pvalue > 0.01
        assert abs(values.corr().iloc[0, 1]) < 0.03


def test_autoregressions():
    panel = mf.simulate(20_000, 5, errors="normal", factor_ar=0.7, error_ar=-0.4)
    factors, errors = panel.factors.to_numpy(), noise(panel)
    assert correlation(factors[1:], factors[:-1]) == pytest.approx(0.7, abs=0.02)
    assert factors.var() == pytest.approx(1, abs=0.05)
    assert correlation(errors[1:], errors[:-1]) == pytest.approx(-0.4, abs=0.02)


def test_missing_cells_are_removed_from_the_complete_panel():
    incomplete, complete = mf.simulate(300, 300, missing=0.2).data, mf.simulate(300, 300).data
    assert incomplete.isna().mean(axis=None) == pytest.approx(0.2, abs=0.005)
    pd.testing.assert_frame_equal(incomplete, complete.where(incomplete.notna()))


def test_location_scale_is_the_papers_example():
    mode = mixture_center("mode", 3.0)
    panel = mf.simulate(400, 400, 2, errors="location-scale")
    scale, exposures = panel.factors["F3"], panel.loadings["F3"] / mode
    assert stats.kstest(scale, stats.uniform(0.2, 1.8).cdf).pvalue > 0.01
    assert stats.kstest(exposures, stats.uniform(0.5, 1).cdf).pvalue > 0.01
    mean = panel.factors.iloc[:, :2] @ panel.loadings.iloc[:, :2].T
    errors = (panel.data - mean).to_numpy() / np.outer(scale, exposures)
    assert stats.kstest(errors.ravel(), mixture_cdf, (3.0,)).pvalue > 0.01

    for center in ("median", "mean"):
        other = mf.simulate(400, 400, 2, errors="location-scale", center=center)
        np.testing.assert_allclose(other.data, panel.data, atol=1e-12)
        expected = exposures * mixture_center(center, 3.0)
        np.testing.assert_allclose(other.loadings["F3"], expected, rtol=1e-4)


def test_no_factors():
    panel = mf.simulate(7, 5, 0)
    assert (panel.data.shape, panel.factors.shape, panel.loadings.shape) == ((7, 5), (7, 0), (5, 0))
    assert not panel.common.any(axis=None)


@pytest.mark.parametrize(
    ("errors", "last_cell"),
    [
        ("normal", 2.3116388362433864),
        ("t1", -6.876766961003227),
        ("D3", 1.1821375405223078),
        ("skew2.6", 0.22229545215565727),
    ],
)
def test_a_seed_keeps_its_panel_between_releases(errors, last_cell):
    for seed in (4, np.random.SeedSequence(4), np.random.default_rng(4)):
        panel = mf.simulate(5, 4, errors=errors, factor_ar=0.5, seed=seed)
        assert panel.data.iloc[-1, -1] == pytest.approx(last_cell, rel=1e-12)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"n_periods": 0}, ValueError, "n_periods"),
        ({"n_units": 2.5}, TypeError, "n_units"),
        ({"n_factors": -1}, ValueError, "n_factors"),
        ({"errors": "cauchy"}, ValueError, "errors must be .*'t3'"),
        ({"errors": "t0"}, ValueError, "positive number"),
        ({"errors": ["t3"]}, ValueError, "errors must be"),
        ({"center": "middle"}, ValueError, "center"),
        ({"strengths": 2.0}, TypeError, "strengths must list"),
        ({"strengths": [1, np.nan]}, ValueError, "strengths"),
        ({"strengths": [1, -1]}, ValueError, "strengths"),
        ({"strengths": [1, 1], "n_factors": 3}, ValueError, "Leave n_factors out"),
        ({"factor_ar": 1}, ValueError, "factor_ar"),
        ({"error_ar": -1.5}, ValueError, "error_ar"),
        ({"error_ar": 0.5, "errors": "location-scale"}, ValueError, "error_ar must be 0"),
        ({"missing": 1}, ValueError, "missing"),
        ({"missing": "mask"}, TypeError, "missing"),
        ({"seed": -1}, ValueError, "seed"),
        ({"seed": 0.5}, TypeError, "seed"),
    ],
)
def test_bad_arguments_are_named(arguments, error, message):
    with pytest.raises(error, match=message):
        mf.simulate(**arguments)

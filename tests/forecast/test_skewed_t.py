from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from mfmodel._forecast import skewed_t

# z, shape, df, dst and pst, from Adelchi Azzalini's R package sn 2.1.0.
FROM_SN = [
    (-1.3, 2, 5, 0.00776034107059, 0.00284293459172),
    (0.4, -3, 1, 0.0701905109347, 0.964133876655),
    (0.02, 25, 3, 0.516396521916, 0.0216150699647),
    (2.5, 0.7, 30, 0.0396772261039, 0.982631074245),
    (-4, -8, 2, 0.0261764561357, 0.0571655613178),
    (0.8, 1.5, 2.5, 0.416905135494, 0.543504891289),
    (-0.3, -0.6, 7.3, 0.420193183711, 0.549965609841),
]
# qst(c(0.05, 0.25, 0.75, 0.95), xi=2, omega=1.5, alpha=-2, nu=4), from the same.
QUANTILES_FROM_SN = np.array([-2.15620558764773, 0.00169746430137, 1.65196304196342, 2.57082022669])


@pytest.mark.parametrize(("z", "shape", "df", "pdf", "cdf"), FROM_SN)
def test_agrees_with_sn(z, shape, df, pdf, cdf):
    assert skewed_t.pdf(z, shape, df) == pytest.approx(pdf, rel=1e-10)
    assert skewed_t.cdf(z, shape, df) == pytest.approx(cdf, rel=1e-9)
    assert skewed_t.quantile(cdf, shape, df) == pytest.approx(z, abs=1e-8)


def test_mode_agrees_with_sn():
    # R's optimize() on dst, with tol=1e-12.
    assert skewed_t.mode(3, 5) == pytest.approx(0.431800164, abs=1e-6)


@pytest.mark.parametrize("shape", [-30, -1, 0, 0.2, 30])
@pytest.mark.parametrize("df", [1, 3.5, 100])
def test_cdf_is_the_integral_of_the_pdf(shape, df):
    edges = [-np.inf, -6, -1, -1e-4, 0, 0.03, 2, np.inf]
    pieces = [
        integrate.quad(skewed_t.pdf, *ends, args=(shape, df), epsabs=1e-12)[0]
        for ends in pairwise(edges)
    ]
    np.testing.assert_allclose(skewed_t.cdf(edges, shape, df), np.cumsum([0, *pieces]), atol=1e-9)


def test_far_quantiles_without_skew_are_students():
    levels = [1e-9, 0.01, 0.7, 1 - 1e-9]
    np.testing.assert_allclose(skewed_t.quantile(levels, 0, 2.5), stats.t.ppf(levels, 2.5), 1e-6)


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_match_recovers_the_parameters(unit):
    matched = skewed_t.match(unit * QUANTILES_FROM_SN)
    np.testing.assert_allclose(matched, [2 * unit, 1.5 * unit, -2, 4], rtol=1e-5)


@pytest.mark.parametrize("wanted", [[0, 1, 3, 4], [0, 0, 1, 9], [-50, 0, 1, 40], [0, 2.5, 3.9, 4]])
def test_match_is_least_squares_where_no_skewed_t_fits(wanted):
    wanted = np.array(wanted, dtype=float)

    def misfit(params):
        return params[0] + params[1] * skewed_t.quantile(skewed_t.LEVELS, *params[2:]) - wanted

    bounds = ([-np.inf, 0, -30, 1], [np.inf, np.inf, 30, 100])
    direct = optimize.least_squares(misfit, [1, 1, 0, 5], bounds=bounds, max_nfev=30)
    assert np.sum(misfit(skewed_t.match(wanted)) ** 2) <= 2 * direct.cost * (1 + 1e-4)

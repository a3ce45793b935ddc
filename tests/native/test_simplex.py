import numpy as np
import pytest
from scipy.optimize import linprog

from mfmodel._native import simplex


def optimum(outcome, design, quantile):
    n, p = design.shape
    return linprog(
        np.r_[np.zeros(p), np.full(n, quantile), np.full(n, 1 - quantile)],
        A_eq=np.c_[design, np.eye(n), -np.eye(n)],
        b_eq=outcome,
        bounds=[(None, None)] * p + [(0, None)] * (2 * n),
    ).fun


def draw(kind, n, p, rng):
    design, outcome = rng.normal(size=(n, p)), rng.standard_cauchy(n)
    if kind in ("ties", "tied and collinear"):
        design, outcome = rng.integers(-1, 2, (n, p)) * 1.0, rng.integers(3, size=n) * 1.0
    if kind in ("collinear", "tied and collinear"):
        design[:, -1] = 0.3 * design[:, 0] + design[:, p // 2]
        design[:, 1 % p] = 0.0
    if kind == "mostly exact":
        outcome = design @ rng.normal(size=p) + (np.arange(n) % 5 == 0)
    return outcome, design


@pytest.mark.parametrize("quantile", [0.01, 0.5, 0.75, 0.99])
@pytest.mark.parametrize(
    "kind", ["plain", "ties", "collinear", "tied and collinear", "mostly exact"]
)
def test_reaches_the_optimum_of_the_linear_programme(kind, quantile):
    rng = np.random.default_rng(0)
    for n, p in [(1, 1), (3, 5), (9, 2), (40, 4), (101, 9)]:
        outcome, design = draw(kind, n, p, rng)
        coefficients = np.vstack([np.zeros(p), 100 * rng.normal(size=p)])
        values = np.vstack([outcome, outcome])
        losses = simplex.regress(values, np.empty((0, 2, n)), design, coefficients, quantile)
        errors = values - coefficients @ design.T
        best = pytest.approx([optimum(outcome, design, quantile)] * 2, rel=1e-9, abs=1e-9)
        assert np.sum(errors * (quantile - (errors < 0)), axis=1) == best
        assert losses == best


def test_missing_cells_and_varying_regressors_in_read_only_strided_arrays():
    rng = np.random.default_rng(1)
    values = np.where(rng.random((50, 6)) < 0.3, np.nan, rng.normal(size=(50, 6))).T
    values[5] = np.nan
    varying, design = rng.normal(size=(2, 50, 6)).transpose(0, 2, 1), rng.normal(size=(3, 50)).T
    for array in (values, varying, design):
        array.flags.writeable = False
    coefficients = np.ones((6, 5))
    losses = simplex.regress(values, varying, design, coefficients, 0.3)
    for row in range(5):
        seen, regressors = ~np.isnan(values[row]), np.c_[varying[:, row].T, design]
        assert losses[row] == pytest.approx(optimum(values[row, seen], regressors[seen], 0.3))
    assert losses[5] == 0
    assert (coefficients[5] == 1).all()


def test_solution_is_free_of_units_start_and_the_size_of_an_outlier():
    outcome, design = draw("plain", 60, 3, np.random.default_rng(2))
    nothing, units = np.empty((0, 1, 60)), np.array([1e-8, 1.0, 1e8])
    near, far = np.zeros((1, 3)), 1e12 / units[None]
    outcome[0] = 1e3
    simplex.regress(outcome[None], nothing, design, near, 0.5)
    outcome[0] = 1e15
    simplex.regress(outcome[None], nothing, design * units, far, 0.5)
    np.testing.assert_allclose(far * units, near, rtol=1e-9)


def test_a_start_among_many_optima_is_kept():
    coefficients = np.array([[1.25]])
    values = np.array([[0.0, 1.0, 2.0, 3.0]])
    simplex.regress(values, np.empty((0, 1, 4)), np.ones((4, 1)), coefficients, 0.5)
    assert coefficients[0, 0] == 1.25


def test_shapes_are_checked():
    with pytest.raises(ValueError, match="do not agree"):
        simplex.regress(np.ones((2, 5)), np.empty((0, 2, 5)), np.ones((4, 1)), np.ones((2, 1)), 0.5)

"""The compiled algebra on factors and loadings against plain NumPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mfmodel._native import dense

DF = 4.0


class Posterior:
    """The twin of `dense.Posterior`."""

    def __init__(self, rows, counts, scales, other_scales):
        self.rows, self.counts = rows, np.maximum(counts, 1)
        self.precisions = self.counts * np.mean(other_scales**-2.0) / scales**2
        self.shares = self.precisions / self.precisions.sum()
        self.power = self.shares @ rows**2
        self.variances, self.tightness = np.zeros(rows.shape), np.ones(len(rows))

    def learn(self, other, variance, df):
        moments = self.rows**2 + self.variances
        self.tighten(np.average(moments, 0, self.tightness), df)
        self.prior = np.average(moments, 0, self.tightness)
        self.penalise(self.prior, other, variance, df)

    def tighten(self, prior, df):
        self.tightness = (df + len(prior)) / (df + (self.rows**2 + self.variances) @ (1 / prior))

    def penalise(self, prior, other, variance, df):
        self.tighten(prior, df)
        self.penalties = np.outer(self.tightness, variance / prior)
        self.penalties += np.outer(self.precisions, other.shares @ other.variances)
        self.variances = variance / (self.penalties + np.outer(self.precisions, other.power))
        self.totals = self.penalties.mean(axis=0)

    def row_penalties(self, totals):
        return np.mean(self.penalties / totals, axis=1)

    def retained(self, other, by_row, by_factor, across, n_regressors, greatest):
        information = np.outer(self.precisions, other.power)
        n_free = np.sum(information / (information + np.outer(by_row, by_factor)), axis=1)
        gram = self.rows.T * self.shares @ self.rows + np.diag(across * by_factor)
        distances = np.sum(self.rows @ np.linalg.inv(gram) * self.rows, axis=1)
        leverages = n_regressors + n_free, distances * self.shares * self.counts.mean()
        return np.prod(1 - np.minimum(leverages / self.counts, greatest), axis=0), n_free.mean()


@pytest.mark.parametrize("size", [0, 1, 2, 9])
def test_the_posterior(size):
    def figures(kind):
        rng = np.random.default_rng(size)
        scales = rng.uniform(0.5, 2, 23), rng.uniform(0.5, 2, 41)
        units, periods = (
            kind(rng.standard_t(3, (len(own), size + 1))[:, 1:], np.arange(len(own)), own, other)
            for own, other in (scales, scales[::-1])
        )
        yield from units.retained(periods, scales[0], rng.random(size), 0.3, 2, 0.9)
        for _ in range(3 * bool(size)):
            units.learn(periods, 0.7, DF)
            periods.learn(units, 0.7, DF)
            yield from (units.prior.copy(), periods.totals.copy(), units.power, periods.shares)
            units.penalise(1 + rng.random(size), periods, 2.0, DF)
            yield units.row_penalties(periods.totals)

    for actual, expected in zip(figures(dense.Posterior), figures(Posterior), strict=True):
        assert_allclose(actual, expected, rtol=1e-9)


@pytest.mark.parametrize(("n_shared", "size"), [(0, 1), (1, 3), (3, 11), (2, 0)])
@pytest.mark.parametrize("unit", [1.0, 1e-140, 1e140])
def test_balancing_is_the_weighted_fits_singular_value_decomposition(n_shared, size, unit):
    rng = np.random.default_rng(size)
    design, loadings = rng.normal(size=(37, n_shared + size)), unit * rng.normal(size=(19, size))
    loadings *= 0.3 ** rng.permutation(size)
    by_period, by_unit = rng.uniform(0.1, 3, 37), rng.uniform(0.1, 3, 19)
    shift, turn, counterturn = dense.balancing(design, by_period, loadings, by_unit)
    shared, factors = np.hsplit(design * by_period[:, None] ** 0.5, [n_shared])
    assert_allclose(shift, np.linalg.pinv(shared) @ factors, atol=1e-12)
    factors, loadings = factors - shared @ shift, loadings * by_unit[:, None] ** 0.5
    singular = np.linalg.svd(factors @ loadings.T / unit, compute_uv=False)[:size]
    for side in (factors @ turn, loadings @ counterturn):
        # The weakest factor's root divides the rounding of the strongest.
        atol = 1e-14 * singular[0] ** 1.5 / singular[-1] ** 0.5 if size else 0
        assert_allclose(side.T @ side / unit, np.diag(singular), atol=atol)
    assert_allclose(turn @ counterturn.T, np.eye(size), atol=1e-9)


@pytest.mark.parametrize("side", [0, 1])
@pytest.mark.parametrize("copied", [0.0, 1.0])
def test_balancing_keeps_a_fit_of_too_low_a_rank(side, copied):
    sides = np.random.default_rng(0).normal(size=(2, 20, 3))
    sides[side, :, 1] = copied * sides[side, :, 0]
    _, turn, counterturn = dense.balancing(sides[0], np.ones(20), sides[1], np.ones(20))
    assert_allclose(sides[0] @ turn @ (sides[1] @ counterturn).T, sides[0] @ sides[1].T, atol=1e-9)


@pytest.mark.parametrize("size", [7, 50])
def test_anderson_takes_the_mixture_with_the_shortest_step(size):
    rng = np.random.default_rng(size)
    weights, (points, images) = rng.uniform(0.5, 2, size), rng.normal(size=(2, 12, size))
    mixer, oldest = dense.Anderson(weights, 3), 0
    assert mixer.extrapolate(points[0], images[0]) is None
    for last in range(1, 12):
        if last == 7:
            mixer.forget()
            oldest = 6
        kept = slice(max(oldest, last - 3), last + 1)
        steps = (images - points)[kept] * weights
        mixture = np.linalg.lstsq(np.diff(steps, axis=0).T, steps[-1], rcond=None)[0]
        expected = images[last] - mixture @ np.diff(images[kept], axis=0)
        assert_allclose(mixer.extrapolate(points[last], images[last]), expected, atol=1e-7)


def test_anderson_stays_at_a_fixed_point():
    mixer, point = dense.Anderson(np.ones(4), 2), np.arange(4.0)
    assert_allclose([mixer.extrapolate(point, point) for _ in range(4)][1:], [point] * 3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_linked_products(dtype):
    rng = np.random.default_rng(0)
    correlations, variances = rng.normal(size=(5, 41)).astype(dtype), rng.random((5, 41), dtype)
    basis = rng.normal(size=(41, 3))
    weights = np.clip((np.abs(correlations) / np.sqrt(variances) - 2.5) / 0.8 + 0.5, 0, 1)
    assert 0 < np.mean(weights == 1) < np.mean(weights > 0) < 1
    actual = dense.linked_products(correlations, variances, basis, 2.5, 0.8)
    assert_allclose(actual, correlations * weights @ basis, atol=1e-5)


@pytest.mark.parametrize("size", [2, 3, 9])
def test_definite_inverses(size):
    rng = np.random.default_rng(size)
    cells = rng.normal(size=(8, size, 30)) * 10.0 ** rng.integers(-60, 60, (8, size, 1))
    cells[0, 0], cells[1, 1], cells[2, 0, 0] = 0.0, 3 * cells[1, 0], np.nan
    cells[3, 1] = cells[3, 0] * (1 + 1e-6 * rng.normal(size=30))
    matrices, lengths = cells @ cells.swapaxes(1, 2), np.linalg.norm(cells[5:], axis=2)
    matrices[4, 1, 1] *= -1
    actual, units = dense.definite_inverses(matrices, 1e-10), lengths[..., None] * lengths[:, None]
    assert np.isnan(actual[:5]).all()
    assert_allclose(actual[5:] * units, np.linalg.inv(matrices[5:] / units), atol=1e-12)
    assert dense.definite_inverses(np.empty((3, 0, 0)), 1e-10).shape == (3, 0, 0)


def test_shapes_that_disagree_are_refused():
    ones, counts = np.ones, np.arange(5)
    two, three = (dense.Posterior(ones((5, size)), counts, ones(5), ones(4)) for size in (2, 3))
    for call in (
        lambda: dense.Posterior(ones((4, 2)), counts, ones(4), ones(4)),
        lambda: two.learn(three, 1.0, DF),
        lambda: two.penalise(ones(3), two, 1.0, DF),
        lambda: two.row_penalties(ones(1)),
        lambda: two.retained(two, ones(4), ones(2), 1.0, 0, 0.9),
        lambda: two.retained(two, ones(5), ones(1), 1.0, 0, 0.9),
        lambda: dense.balancing(ones((5, 1)), ones(5), ones((4, 2)), ones(4)),
        lambda: dense.balancing(ones((5, 2)), ones(4), ones((4, 2)), ones(4)),
        lambda: dense.definite_inverses(ones((1, 2, 3)), 0.0),
        lambda: dense.Anderson(ones(3), 0),
        lambda: dense.Anderson(ones(3), 2).extrapolate(ones(3), ones(2)),
        lambda: dense.linked_products(ones((2, 3)), ones((2, 3)), ones((2, 1)), 2.5, 1.0),
    ):
        with pytest.raises(ValueError, match=r"must|do not agree"):
            call()

"""Every build's quantiles, residuals and products against plain NumPy."""

import numpy as np
import pytest
from helpers import twin
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm

SIZES = [(1, 1), (2, 7), (17, 16), (16, 65), (33, 131)]
ROWS = {
    "heavy": lambda rng, size: rng.standard_cauchy(size),
    "few values": lambda rng, size: rng.integers(3, size=size) * 1.0,
    "mostly zero": lambda rng, size: rng.normal(size=size) * (rng.random(size) < 0.3),
    "constant": lambda rng, size: np.full(size, -2.5),
    "rising": lambda rng, size: np.arange(size) * 1.0,
    "sawtooth": lambda rng, size: np.arange(size) % 13 * -1.0,
    "one outlier": lambda rng, size: np.append(rng.normal(size=size - 1), 1e200),
}


def with_missing(rng, rows, share=0.2):
    missing = rng.random(rows.shape) < share
    missing[..., 0] = False
    return np.where(missing, np.nan, rows)


def spread(row, center):
    sizes = np.abs(row[~np.isnan(row)] - center)
    scale, upper = np.median(sizes) / norm.ppf(0.75), np.quantile(sizes, 0.9)
    tied = scale <= 1e-10 * upper or upper == 0
    return sizes.mean() * np.sqrt(np.pi / 2) if tied else scale, tied


@pytest.mark.parametrize("kind", ROWS)
def test_quantiles_and_spreads(loops, kind):
    rng = np.random.default_rng(0)
    for size in (*range(1, 36), 100, 1001, 70_000):
        whole = np.array([ROWS[kind](rng, size) for _ in range(3 if size < 2000 else 1)])
        for rows in (whole, np.asfortranarray(with_missing(rng, whole))):
            rows.flags.writeable = False
            for level in (0.0, 0.5, 0.9, 1.0):
                expected = np.nanquantile(rows, level, axis=1)
                assert_allclose(loops.row_quantiles(rows, level), expected, rtol=1e-12, atol=1e-14)
            for centred in (False, True):
                centers, scales, tied = loops.row_spreads(rows, centred)
                assert_allclose(centers, np.nanmedian(rows, axis=1) * centred, atol=1e-14)
                expected = np.array([spread(*part) for part in zip(rows, centers, strict=True)])
                assert_allclose(scales, expected[:, 0], rtol=1e-11)
                assert_array_equal(tied, expected[:, 1])


def test_every_rank_is_found(loops):
    rng = np.random.default_rng(0)
    for row in (rng.permutation(257), rng.integers(40, size=257)):
        actual = [loops.row_quantiles(row[None] * 1.0, half / 512)[0] for half in range(513)]
        assert_array_equal(actual, np.quantile(row, np.arange(513) / 512))


def test_empty_rows_and_infinities(loops):
    rows = np.array([[np.nan] * 3, [np.inf, 1.0, -np.inf], [np.inf, np.inf, 0.0]])
    assert_array_equal(loops.row_quantiles(rows, 0.5), [np.nan, 1.0, np.inf])
    assert_array_equal(loops.row_quantiles(rows[:, :0], 0.5), np.nan)
    assert_array_equal([part[0] for part in loops.row_spreads(rows, True)], [np.nan, np.nan, False])
    assert np.isnan(loops.pooled_scale(rows[0]))
    with pytest.raises(ValueError, match="between 0 and 1"):
        loops.row_quantiles(rows, np.nan)
    with pytest.raises(ValueError, match="no errors"):
        loops.pooled_scale(np.empty(0))


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("size", [11, 500])
def test_pooled_scale(loops, kind, size):
    rng = np.random.default_rng(1)
    errors = with_missing(rng, ROWS[kind](rng, size))
    sizes = np.sort(np.abs(errors[~np.isnan(errors)]))
    middle = sizes[len(sizes) // 2]
    tied = np.sum(sizes >= 1e10 * middle) > len(sizes) // 10
    expected = sizes.mean() * np.sqrt(np.pi / 2) if tied else middle / norm.ppf(0.75)
    assert_allclose([loops.pooled_scale(errors), loops.pooled_scale(sizes, middle)], expected)


@pytest.mark.parametrize("kind", ROWS)
@pytest.mark.parametrize("unit", [1e-310, 1.0, 1e100])
def test_ranked_sizes(loops, kind, unit):
    rng = np.random.default_rng(0)
    for size in (1, 2, 7, 65, 1001, 70_000):
        errors = unit * ROWS[kind](rng, size)
        errors.flags.writeable = False
        sizes = np.sort(np.abs(errors))
        for ranks in ([0], [size - 1], np.arange(size), np.sort(rng.integers(size, size=50))):
            assert_array_equal(loops.ranked_sizes(errors, np.asarray(ranks)), sizes[ranks])


@pytest.mark.parametrize("size", [1, 2, 40])
@pytest.mark.parametrize("deviation", [0.01, 2.0])
def test_shrunk_scales(loops, size, deviation):
    rng = np.random.default_rng(size)
    logs, counts = deviation * rng.standard_t(3, size), rng.integers(5, 50, size)
    counts[1::7] = 0
    known, expected = counts > 0, np.ones(size)
    noise = 0.8 / counts[known]
    moved = np.maximum(logs[known], np.median(logs[known]) + 2 * np.log(0.2))
    moved -= np.average(moved, weights=counts[known])
    between = max(np.mean(moved**2) - noise.mean(), 0.0)
    moved -= np.clip(moved * noise / (noise + between), -2.5 * noise**0.5, 2.5 * noise**0.5)
    expected[known] = np.maximum(np.exp(moved) / np.median(np.exp(moved)), 0.2)
    assert_allclose(loops.shrunk_scales(logs, counts, 0.8, 0.2, 2.5), expected, rtol=1e-12)
    assert_array_equal(loops.shrunk_scales(logs, 0 * counts, 0.8, 0.2, 2.5), 1.0)


def residuals(loops, size, width=3, order="C", picked=False):
    """The compiled ones, the same in NumPy, and each cell's scale."""
    rng = np.random.default_rng(size)
    values = np.array(with_missing(rng, rng.standard_t(2, size)), order=order)
    columns = np.append(0, rng.integers(size[1], size=9)) if picked else None
    chosen = values if columns is None else values[:, columns]
    standards = rng.uniform(0.5, 2, (size[0], 2))
    coefficients, design = (rng.normal(size=(count, width)) for count in chosen.shape)
    scales = [rng.uniform(0.5, 2, count) for count in chosen.shape]
    expected = (chosen - standards[:, :1]) * standards[:, 1:] - coefficients @ design.T
    actual = loops.Residuals(values, standards, columns, design, coefficients, *scales)
    return actual, expected / np.outer(*scales), np.outer(*scales)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("width", "order", "picked"), [(0, "C", False), (3, "F", False), (9, "C", True)]
)
def test_residuals_and_their_influence(loops, size, width, order, picked):
    rows, expected, scales = residuals(loops, size, width, order, picked)
    assert_allclose(rows.array(), expected, atol=1e-12)
    weights = np.linspace(1, 2, expected.shape[1])
    for code, name in enumerate(twin.KERNELS):
        first, second = np.nan_to_num(twin.derivatives(name, expected / 2)) / twin.KERNELS[name](0)
        score, curvature = rows.influence(code, 2.0, weights)
        assert_allclose(score, -first * weights / scales, atol=1e-5)
        assert_allclose(curvature, -second * weights / (2 * scales**2), atol=1e-5)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("centred", [False, True])
def test_bounded_scores(loops, size, centred):
    rows, errors, _ = residuals(loops, size)
    errors = errors - centred * np.nanmedian(errors, axis=1, keepdims=True)
    scales = np.array([spread(row, 0.0)[0] for row in errors])
    bounded = errors / (1.25 * np.where(scales > 0, scales, 1.0))[:, None]
    bounded /= 1 + bounded**2
    bounded -= centred * np.nanmean(bounded, axis=1, keepdims=True)
    expected, levels = np.rint(125.7 * np.nan_to_num(bounded)), np.empty(size, np.int8)
    actual = rows.bounded_scores(centred, 1.25, 125.7, levels)
    assert_array_equal(levels, expected)
    assert_allclose(actual[0], scales)
    assert_array_equal(actual[1], np.sum(expected**2, axis=1))
    assert_array_equal(actual[2], np.sum(expected**2, axis=0))


@pytest.mark.parametrize("size", [*SIZES, (24, 96), (49, 200)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_products_of_levels(loops, size, dtype):
    """Small whole numbers make every sum exact."""
    rng = np.random.default_rng(0)
    levels, weights = rng.integers(-127, 128, size, np.int8), rng.integers(9, size=size[0]) * 1.0
    for transposed, matrix in enumerate((levels * 1.0, levels.T * 1.0)):
        groups = rng.integers(-9, 10, (3, matrix.shape[1], 8)).astype(dtype)
        actual = loops.level_products(levels, groups, transposed)
        assert actual.dtype == dtype
        assert_array_equal(actual, matrix @ groups)
    assert_array_equal(loops.level_squares(levels, weights), weights @ (levels * 1.0) ** 2)


@pytest.mark.parametrize("size", SIZES)
def test_the_sandwichs_sums(loops, size):
    rng = np.random.default_rng(0)
    scores, curvatures = rng.normal(size=size), rng.uniform(-0.2, 1, size)
    squares, distances = scores**2, rng.uniform(0, 2, (2, *size))
    shares = [part / part.sum(axis=1, keepdims=True) for part in (squares, curvatures)]
    expected = np.sum((shares[0] - 2 * shares[1]) ** 2, axis=1)
    assert_allclose(loops.variance_effects(scores, curvatures), expected)
    own, kept = 1 - np.minimum(distances * curvatures, 0.9)
    sums = loops.inflate(scores, curvatures, *distances, 0.9)
    assert_allclose(distances, [1 / (own * kept), squares / (own * kept)])
    expected = 1 - kept, curvatures, curvatures * kept, squares, squares / kept
    assert_allclose(sums, np.sum(expected, axis=2))


@pytest.mark.parametrize("size", SIZES)
def test_window_products(loops, size):
    rng = np.random.default_rng(0)
    terms, multiples = rng.normal(size=(*size, 3)), rng.normal(size=size)
    places, lags = rng.permutation(2 * size[1])[: size[1]], rng.integers(3 * size[1], size=size[0])
    lags[-1] = 0
    weights = np.maximum(1 - np.abs(places[:, None] - places) / (lags[:, None, None] + 1), 0.0)
    scores = terms * multiples[..., None]
    expected = scores.swapaxes(1, 2) @ weights @ scores
    assert_allclose(loops.window_products(terms, multiples, places, lags), expected, atol=1e-10)


@pytest.mark.parametrize("size", [1, 2, 3, 8, 17, 70])
def test_leading_eigenvalues(loops, size):
    cells = np.random.default_rng(size).normal(size=(size, size))
    thin, blocks = cells[:, :2] @ cells[:, :2].T, np.kron(np.eye(size), np.ones((2, 2)))
    for matrix in (cells @ cells.T, cells + cells.T, thin, blocks, np.eye(size), 0 * cells):
        expected, bound = np.linalg.eigvalsh(matrix)[::-1], 1e-9 * np.linalg.norm(matrix) + 1e-300
        for count in (0, 1, len(matrix)):
            assert_allclose(loops.leading_eigenvalues(matrix, count), expected[:count], 0, bound)


def test_shapes_that_disagree_are_refused(loops):
    cells, ones, counts = np.ones((3, 5)), np.ones, np.arange(5)
    rows = loops.Residuals(cells, None, None, ones((5, 2)), ones((3, 2)))
    for call in (
        lambda: loops.Residuals(cells, None, None, ones((4, 2)), ones((3, 2))),
        lambda: loops.Residuals(cells, None, None, ones((5, 2)), ones((3, 1))),
        lambda: loops.Residuals(cells, None, None, ones((5, 2)), ones((2, 2))),
        lambda: loops.Residuals(cells, ones((2, 2)), None, ones((5, 2)), ones((3, 2))),
        lambda: loops.Residuals(cells, None, None, ones((5, 2)), ones((3, 2)), ones(2)),
        lambda: loops.Residuals(cells, None, None, ones((5, 2)), ones((3, 2)), ones(3), ones(4)),
        lambda: rows.array(ones((3, 4))),
        lambda: rows.influence(0, 1.0, ones(4)),
        lambda: rows.bounded_scores(True, 1.0, 1.0, ones((2, 5), np.int8)),
        lambda: loops.ranked_sizes(ones(4), counts),
        lambda: loops.ranked_sizes(ones(5), counts - 1),
        lambda: loops.ranked_sizes(ones(5), counts[::-1]),
        lambda: loops.ranked_sizes(ones(5), counts[:0]),
        lambda: loops.level_products(ones((3, 5), np.int8), ones((1, 5, 8)), True),
        lambda: loops.level_products(ones((3, 5), np.int8), ones((1, 5, 4)), False),
        lambda: loops.level_squares(ones((3, 5), np.int8), ones(5)),
        lambda: loops.variance_effects(cells, ones((3, 4))),
        lambda: loops.inflate(cells, cells, cells, ones((2, 5)), 0.9),
        lambda: loops.window_products(cells[..., None], cells, counts[:4], counts[:3]),
        lambda: loops.window_products(cells[..., None], cells, counts - 1, counts[:3]),
        lambda: loops.window_products(cells[..., None], cells, counts, -counts[:3]),
        lambda: loops.shrunk_scales(ones(4), counts, 1.0, 0.2, 2.5),
        lambda: loops.leading_eigenvalues(cells, 1),
        lambda: loops.leading_eigenvalues(np.eye(2), 3),
    ):
        with pytest.raises(ValueError, match=r"must|do not agree"):
            call()
    with pytest.raises(IndexError, match="outside"):
        loops.Residuals(cells, None, counts + 1, ones((5, 2)), ones((3, 2)))

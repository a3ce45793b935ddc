"""Every build of the compiled loops against plain NumPy, at sizes that fill no vector evenly."""

import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import twin
from numpy.testing import assert_allclose, assert_array_equal

from mfmodel._core.kernels import HUBER, KERNELS, SQUARES
from mfmodel._native import available_builds

SIZES = [(1, 13), (3, 63), (9, 65), (17, 131), (8, 64)]


def regressions(n_rows, n_cells, n_varying=0, n_shared=3, missing=0.0, order="C"):
    rng = np.random.default_rng([n_rows, n_cells])
    design = rng.normal(size=(n_cells, n_shared))
    varying = rng.normal(size=(n_varying, n_rows, n_cells))
    truth = rng.normal(size=(n_rows, n_varying + n_shared))
    regressors = np.dstack([varying.transpose(1, 2, 0), np.tile(design, (n_rows, 1, 1))])
    values = np.einsum("ijp,ip->ij", regressors, truth) + rng.standard_t(2, (n_rows, n_cells))
    values[rng.random(values.shape) < missing] = np.nan
    values = np.array(values, order=order)
    values.flags.writeable = varying.flags.writeable = False
    return values, varying, design, regressors, truth + 0.3 * rng.normal(size=truth.shape)


def climb(
    loops,
    values,
    varying,
    design,
    start,
    kernel=0,
    bandwidth=2.0,
    penalties=None,
    cells=(),
    **options,
):
    options = {"n_fixed": 0, "max_steps": 1, "tol": 0.0, "stretch": 1.0} | options
    coefficients, kernel_sums = start.copy(), np.empty(len(values))
    n_fixed, *rest = options.values()
    table = loops.tabulate(design, n_fixed, *cells)
    bandwidths = bandwidth * np.ones(len(values))
    penalties = np.empty((len(values), 0)) if penalties is None else penalties
    loops.climb(
        values,
        varying,
        table,
        coefficients,
        kernel_sums,
        n_fixed,
        kernel,
        bandwidths,
        penalties,
        *rest,
    )
    return coefficients, kernel_sums


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize(
    ("n_varying", "n_fixed", "n_free"), [(0, 0, 1), (0, 0, 3), (0, 1, 8), (2, 0, 0), (2, 1, 4)]
)
def test_a_step_is_weighted_least_squares(loops, size, order, n_varying, n_fixed, n_free):
    values, varying, design, regressors, start = regressions(
        *size, n_varying, n_fixed + n_free, missing=0.1, order=order
    )
    stepped, kernel_sums = climb(
        loops, values, varying, design, start, bandwidth=3.0, n_fixed=n_fixed
    )
    free = np.delete(np.arange(start.shape[1]), np.arange(n_varying, n_varying + n_fixed))
    for row, seen in enumerate(~np.isnan(values)):
        residuals = values[row, seen] - regressors[row, seen] @ start[row]
        roots = np.exp(-0.25 * (residuals / 3) ** 2)
        expected = start[row].copy()
        weighted = regressors[row, seen][:, free] * roots[:, None]
        expected[free] += np.linalg.lstsq(weighted, residuals * roots, rcond=None)[0]
        assert_allclose(stepped[row], expected, atol=1e-7)
        assert_allclose(kernel_sums[row], np.sum(roots**2), rtol=1e-13)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("n_varying", "n_fixed", "n_free"), [(0, 0, 2), (0, 1, 6), (2, 1, 3)])
def test_a_step_with_scales_and_penalties_is_the_twins(loops, size, n_varying, n_fixed, n_free):
    values, varying, design, regressors, start = regressions(
        *size, n_varying, n_fixed + n_free, missing=0.1
    )
    rng = np.random.default_rng(0)
    bandwidths, (scales, period_weights) = (
        rng.uniform(2, 5, size[0]),
        rng.uniform(0.3, 3, (2, size[1])),
    )
    penalties = rng.uniform(0, 2, (size[0], 2))
    stepped, kernel_sums = climb(
        loops,
        values,
        varying,
        design,
        start,
        0,
        bandwidths,
        penalties,
        (scales, period_weights),
        n_fixed=n_fixed,
    )
    fixed = np.isin(np.arange(start.shape[1]), n_varying + np.arange(n_fixed))
    assert_array_equal(stepped[:, fixed], start[:, fixed])
    for row, cells in enumerate(regressors):
        expected, total = twin.weighted_step(
            values[row] - cells[:, fixed] @ start[row, fixed],
            cells[:, ~fixed],
            start[row, ~fixed],
            bandwidths[row] * scales,
            period_weights,
            np.r_[np.zeros(n_varying + n_free - 2), penalties[row]],
        )
        assert_allclose(stepped[row, ~fixed], expected, atol=1e-7)
        assert_allclose(kernel_sums[row], total, rtol=1e-12)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(("n_varying", "n_shared"), [(0, 1), (0, 9), (3, 2), (1, 0)])
def test_weighted_gram(loops, size, n_varying, n_shared):
    weights, varying, design, regressors, _ = regressions(*size, n_varying, n_shared, order="F")
    gram = loops.weighted_gram(weights, varying, loops.tabulate(design, 0), n_shared)
    expected = np.einsum("ij,ija,ijb->iab", weights, regressors, regressors)
    assert_allclose(gram, expected, atol=1e-10)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("order", ["C", "F"])
def test_weighted_squares_are_solved_in_one_step(loops, size, order):
    values, varying, design, regressors, start = regressions(*size, 1, 2, missing=0.1, order=order)
    weights = np.array(np.random.default_rng(0).uniform(0, 3, size), order=order)
    stepped, sums = climb(loops, values, varying, design, start, SQUARES.code, weights=weights)
    for row, seen in enumerate(~np.isnan(values)):
        roots, cells = np.sqrt(weights[row, seen]), regressors[row, seen]
        expected = np.linalg.lstsq(cells * roots[:, None], values[row, seen] * roots, rcond=None)[0]
        assert_allclose(stepped[row], expected, atol=1e-7)
        errors = roots * (values[row, seen] - cells @ start[row]) / 2
        assert_allclose(sums[row], -errors @ errors / 2, rtol=1e-12)
    with pytest.raises(ValueError, match="shape"):
        climb(loops, values, varying, design, start, weights=weights[:, 1:])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("axis", [0, 1])
def test_values_are_standardised_as_they_are_read(loops, size, order, axis):
    values, varying, design, _, start = regressions(*size, 1, 2, missing=0.1, order=order)
    standards = np.random.default_rng(0).uniform(0.5, 2, (size[axis], 2))
    centers, factors = (np.expand_dims(column, 1 - axis) for column in standards.T)
    options = {"weights": None, "rows": None, "columns": None}
    options[("rows", "columns")[axis]] = standards
    actual = climb(loops, values, varying, design, start, **options)
    expected = climb(loops, (values - centers) * factors, varying, design, start)
    assert_allclose(actual[0], expected[0], atol=1e-12)
    assert_allclose(actual[1], expected[1], rtol=1e-13)
    with pytest.raises(ValueError, match="a centre and a factor"):
        climb(loops, values, varying, design, start, weights=None, rows=np.ones((99, 2)))


@pytest.mark.parametrize("size", [1, 63, 64, 200])
@pytest.mark.parametrize("name", KERNELS)
def test_kernel_means(loops, size, name):
    errors, bandwidths = np.random.default_rng(size).standard_t(2, size), np.array([0.5, 3.0])
    scaled, kernel = errors[:, None] / bandwidths, KERNELS[name]
    first, second = twin.derivatives(name, scaled)
    terms = twin.KERNELS[name](scaled), first**2 / kernel.peak, -second
    actual = loops.kernel_means(errors, bandwidths, kernel.code) * kernel.peak
    assert_allclose(actual, np.mean(terms, axis=1), atol=1e-6)


def test_hubers_loss_is_accurate(loops):
    scaled = np.append(np.linspace(-90, 90, 1001), 1e-9)
    value, score, _ = loops.kernel_terms(scaled, HUBER.code)
    assert_allclose(1 - value, np.hypot(1, scaled), rtol=1e-15)
    assert_allclose(score, scaled / np.hypot(1, scaled), rtol=1e-15)


def test_the_exponential_is_accurate(loops):
    scaled = np.linspace(-24, 24, 100_003)
    value = loops.kernel_terms(scaled, KERNELS["gaussian"].code)[0]
    errors = np.abs(value / np.exp(-(scaled**2) / 2) - 1)
    assert np.all(errors < 1e-15 * (1 + scaled**2))


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_and_their_derivatives(loops, name):
    kernel, scaled = KERNELS[name], np.linspace(-9, 9, 1001)
    value, score, curvature = loops.kernel_terms(scaled, kernel.code) * kernel.peak
    first, second = twin.derivatives(name, scaled)
    assert_allclose(value, twin.KERNELS[name](scaled), atol=1e-14)
    assert_allclose(score, -first, atol=1e-7)
    assert_allclose(curvature, -second, atol=1e-6)
    assert_allclose(curvature[500] / kernel.peak, kernel.stretch**2)
    far = np.array([np.nan, 1e3, -1e200, np.inf])
    assert_array_equal(loops.kernel_terms(far, kernel.code), 0.0)


@pytest.mark.parametrize("code", [kernel.code for kernel in (*KERNELS.values(), HUBER)])
def test_stretched_steps_ascend_to_a_stationary_point(loops, code):
    values, varying, design, regressors, point = regressions(11, 70, 1, missing=0.2)
    before = -np.inf
    for _ in range(300):
        point, kernel_sums = climb(loops, values, varying, design, point, code, stretch=1.8)
        assert np.all(kernel_sums >= before - 1e-12)
        before = kernel_sums
    scaled = (values - np.einsum("ijp,ip->ij", regressors, point)) / 2
    scores = loops.kernel_terms(scaled.ravel(), code)[1].reshape(scaled.shape)
    assert_allclose(np.einsum("ij,ijp->ip", scores, regressors), 0, atol=1e-8)


@pytest.mark.parametrize("name", ["gaussian", "logistic"])
def test_a_row_whose_weights_underflow_still_moves(loops, name):
    values = np.array([[5000.0, 5000.5, 5001.0, np.nan, 9000.0], [0.0, 0.5, 1.0, np.nan, 9000.0]])
    arguments = values, np.empty((0, 2, 5)), np.ones((5, 1)), np.zeros((2, 1))
    modes, kernel_sums = climb(loops, *arguments, KERNELS[name].code, max_steps=200)
    assert kernel_sums[0] == 0
    assert_allclose(modes[:, 0], [5000.5, 0.5])


def test_singular_systems_take_a_finite_step_to_the_same_fit(loops):
    values, varying, design, _, start = regressions(5, 41, n_shared=2)
    values = np.vstack([values[:4], np.full(41, np.nan)])
    padded = np.column_stack([design, design[:, 0], np.zeros(41)])
    wide_start = np.column_stack([start, np.zeros(5), np.ones(5)])
    stepped = climb(loops, values, varying, padded, wide_start)[0]
    expected = climb(loops, values, varying, design, start)[0]
    assert_allclose(stepped @ padded.T, expected @ design.T, atol=1e-8)
    assert_array_equal(stepped[4], wide_start[4])


def test_a_row_does_not_depend_on_its_neighbours(loops):
    values, varying, design, _, start = regressions(13, 70, missing=0.1)
    options = {"max_steps": 50, "tol": 1e-6}
    together = climb(loops, values, varying, design, start, **options)[0]
    alone = climb(loops, values[11:12], varying[:, 11:12], design, start[11:12], **options)[0]
    assert_array_equal(alone[0], together[11])


@pytest.mark.skipif(sys.platform != "linux", reason="relies on sparse files")
def test_offsets_beyond_32_bits(loops, tmp_path):
    values, varying, design, _, start = regressions(2, 13)
    spread = np.memmap(tmp_path / "sparse", np.float64, "w+", shape=(2, 2**31 + 13))[:, -13:]
    spread[:] = values
    expected = climb(loops, values, varying, design, start)[0]
    assert_array_equal(climb(loops, spread, varying, design, start)[0], expected)


def test_shapes_that_disagree_are_refused(loops):
    values, varying, design, _, start = regressions(3, 20)
    with pytest.raises(ValueError, match="do not agree"):
        climb(loops, values, varying, design[:-1], start)
    with pytest.raises(ValueError, match="for each row"):
        climb(loops, values, varying, design, start[:-1])
    with pytest.raises(ValueError, match="can have penalties"):
        climb(loops, values, varying, design, start, penalties=np.ones((3, 4)))
    for cells in ([np.ones(19)], [np.ones(20), np.ones(19)]):
        with pytest.raises(ValueError, match="for each observation"):
            climb(loops, values, varying, design, start, cells=cells)


def run_python(code, folder, **variables):
    environment = os.environ | variables
    command = [sys.executable, "-c", code]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_portable_build_can_be_forced(tmp_path):
    code = (
        "import mfmodel as mf; from mfmodel._native import loops; "
        "print(loops.__name__, mf.ModalFactorModel(mf.simulate(51, 43).data).fit().objective)"
    )
    outputs = [run_python(code, tmp_path, MFMODEL_SIMD=name).stdout for name in ("portable", "")]
    (forced, objective), (chosen, usual) = (output.split() for output in outputs)
    assert forced.endswith(".portable")
    assert chosen.endswith(available_builds()[0])
    assert_allclose(float(objective), float(usual), rtol=1e-11)
    assert "MFMODEL_SIMD must be one of" in run_python(code, tmp_path, MFMODEL_SIMD="sse9").stderr

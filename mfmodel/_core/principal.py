"""Principal components: least squares over the observed cells, and criteria for their count."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.exact import ExactSteps, descend, locate
from mfmodel._core.identification import normalize
from mfmodel._core.kernels import SQUARES
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, Solution, residuals
from mfmodel._core.spread import magnitudes
from mfmodel._native import loops
from mfmodel._runtime.blas import serial_blas
from mfmodel._util.types import FloatArray

CRITERIA = ("pcp1", "pcp2", "pcp3", "icp1", "icp2", "icp3")
_ROUNDING = 1e-20  # a mean square this small, against the panel's own, is an exact fit


@dataclass(frozen=True)
class SquaredLoss(Loss):
    """The squared residual, times a power of two that keeps fourth powers within the floats."""

    prior_factor: float = 1.0

    def influence(self, residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
        factor = self.prior_factor
        return np.nan_to_num(residuals) * factor, ~np.isnan(residuals) * factor

    def weights(self, residuals: FloatArray) -> FloatArray:
        return np.ones_like(residuals)

    def refit(self, problem: Problem, start: Estimate) -> Estimate:
        return descend(problem, start, least_squares, tuning.PRINCIPAL_DRAW).estimate

    def locate(self, new: Problem, fitted: Problem, estimate: Estimate) -> FloatArray:
        return locate(new, estimate.loadings, least_squares)


def fit_principal(problem: Problem, n_factors: int, stopping: Stopping) -> Solution:
    """EM steps find the basin; regressions on the observed cells reach its fixed point sooner.

    Where :func:`is_closed_form` holds, the first step is the solution.
    """
    estimate = Estimate.zero(problem)
    if n_factors:
        estimate = ExactSteps(problem, least_squares, 0).first(estimate).point
        for _ in range(1 if is_closed_form(problem) else tuning.EM_STEPS):
            estimate = _em_step(problem, estimate, n_factors)
    solution = descend(problem, estimate, least_squares, stopping)
    return replace(solution, estimate=normalize(problem, solution.estimate))


def is_closed_form(problem: Problem) -> bool:
    """Whether the fit is one singular value decomposition."""
    return problem.n_observed == problem.size and not len(problem.varying)


def least_squares(
    values: FloatArray, varying: FloatArray, design: FloatArray, coefficients: FloatArray
) -> FloatArray:
    """Regress each row on its observed cells; see :data:`exact.Regress`."""
    table, sums = loops.tabulate(design, 0), np.empty(len(values))
    sizes = np.nan_to_num(magnitudes(values.T), nan=1.0)  # an unscaled panel may have any units
    for n_steps in (1, 0):
        rest = SQUARES.code, sizes, coefficients[:, :0], n_steps, 0.0, 1.0
        loops.climb(values, varying, table, coefficients, sums, 0, *rest)
    return -2 * sums * sizes**2


def _em_step(problem: Problem, estimate: Estimate, n_factors: int) -> Estimate:
    """Fill the holes with the fit, and decompose what the regressors leave of that panel."""
    n_periods = problem.shape[0]
    completed = np.nan_to_num(residuals(problem, estimate), copy=False)
    if estimate.n_factors:
        completed += estimate.factors @ estimate.loadings.T
    shift = completed.T @ problem.shared / n_periods
    completed -= (shift @ problem.shared.T).T
    factors = np.sqrt(n_periods) * leading_vectors(completed, n_factors)
    loadings, slopes = completed.T @ factors / n_periods, estimate.shared_slopes + shift
    return replace(estimate, factors=factors, loadings=loadings, shared_slopes=slopes)


def leading_vectors(matrix: FloatArray, count: int) -> FloatArray:
    """The leading left singular vectors, with no square matrix on the longer side."""
    size = min(matrix.shape)
    if size > max(tuning.GRAM_UP_TO, 10 * count) and matrix.any():
        from scipy.sparse.linalg import svds

        probe = np.random.default_rng(0).standard_normal(size)
        with serial_blas():  # that import may have loaded SciPy's own BLAS
            return np.asarray(svds(matrix, count, v0=probe)[0])
    if size == len(matrix):
        return np.linalg.eigh(matrix @ matrix.T)[1][:, -count:]
    right = np.linalg.eigh(matrix.T @ matrix)[1][:, ::-1][:, :count]
    return np.linalg.qr(matrix @ right)[0]


def mean_squares(problem: Problem, max_factors: int) -> FloatArray:
    """``V(k)``, the mean squared residual of k factors, for k from 0 to ``max_factors``."""
    if is_closed_form(problem):
        widest = fit_principal(problem, max_factors, tuning.PRINCIPAL)
        left_out = np.cumsum([0.0, *widest.estimate.strengths[::-1]])[::-1]
        return widest.objective + left_out
    stopping = replace(tuning.PRINCIPAL, tol=tuning.COMPARED_TOL)
    counts = range(max_factors + 1)
    return np.array([fit_principal(problem, count, stopping).objective for count in counts])


def criteria(squares: FloatArray, n_periods: int, n_units: int) -> dict[str, FloatArray]:
    """Bai and Ng's (2002) ``PCp = V(k) + k V(kmax) g`` and ``ICp = log V(k) + k g``, for each g."""
    squares = np.maximum(squares, max(_ROUNDING * squares[0], np.finfo(float).tiny))
    share, size = (n_periods + n_units) / (n_periods * n_units), min(n_periods, n_units)
    rates = -share * np.log(share), share * np.log(size), np.log(size) / size
    penalties = np.outer(rates, np.arange(len(squares)))
    rows = [*(squares + squares[-1] * penalties), *(np.log(squares) + penalties)]
    return dict(zip(CRITERIA, rows, strict=True))

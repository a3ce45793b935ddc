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
    """The loss ``prior_factor * u^2 / 2``.

    The factor is a power of two that keeps fourth powers of the scores from overflowing.
    """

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
    """Return the normalised least-squares fit to the observed cells.

    A few EM steps, which fill in the missing cells, give the start. Alternating regressions on the
    observed cells then reach EM's fixed point sooner than EM would. Where :func:`is_closed_form`
    holds, the first EM step is the solution.
    """
    estimate = Estimate.zero(problem)
    if n_factors:
        estimate = ExactSteps(problem, least_squares, 0).first(estimate).point
        n_steps = 1 if is_closed_form(problem) else tuning.EM_STEPS
        for _ in range(n_steps):
            estimate = _em_step(problem, estimate, n_factors)
    solution = descend(problem, estimate, least_squares, stopping)
    return replace(solution, estimate=normalize(problem, solution.estimate))


def is_closed_form(problem: Problem) -> bool:
    """Return whether the fit is one SVD: no cell is missing, and no covariate differs by unit."""
    return problem.n_observed == problem.size and not len(problem.varying)


def least_squares(
    values: FloatArray, varying: FloatArray, design: FloatArray, coefficients: FloatArray
) -> FloatArray:
    """Regress each row on its observed cells, and return its sum of squared residuals.

    The ``coefficients`` are updated in place; :data:`exact.Regress` has the shapes.
    """
    table = loops.tabulate(design, 0)
    sizes = np.nan_to_num(magnitudes(values.T), nan=1.0)  # an unscaled panel may have any units
    sums = np.empty(len(values))  # of -(residual / size)^2 / 2
    # One step solves the regression. A call reports the sums from before it moved, so a second
    # call without a step measures them at the solution.
    for n_steps in (1, 0):
        loops.climb(
            values,
            varying,
            table,
            coefficients,
            kernel_sums=sums,
            n_fixed=0,
            kernel=SQUARES.code,
            bandwidths=sizes,
            penalties=coefficients[:, :0],
            max_steps=n_steps,
            tol=0.0,
            max_relaxation=1.0,
        )
    return -2 * sums * sizes**2


def _em_step(problem: Problem, estimate: Estimate, n_factors: int) -> Estimate:
    """Return the estimate after one EM step, with ``n_factors`` factors.

    Missing cells are filled with the present fit. The shared regressors are projected out of the
    completed panel, and the new factors are the principal components of what is left.
    """
    n_periods = problem.shape[0]
    completed = np.nan_to_num(residuals(problem, estimate), copy=False)
    if estimate.n_factors:
        completed += estimate.factors @ estimate.loadings.T
    shift = completed.T @ problem.shared / n_periods
    completed -= (shift @ problem.shared.T).T
    factors = np.sqrt(n_periods) * leading_vectors(completed, n_factors)
    loadings = completed.T @ factors / n_periods
    slopes = estimate.shared_slopes + shift
    return replace(estimate, factors=factors, loadings=loadings, shared_slopes=slopes)


def leading_vectors(matrix: FloatArray, count: int) -> FloatArray:
    """Return the (rows, count) leading left singular vectors of ``matrix``, in no set order.

    No square matrix is formed on the longer side.
    """
    size = min(matrix.shape)
    # An iterative method pays only in a large matrix, and for a small share of its vectors.
    if size > max(tuning.GRAM_UP_TO, 10 * count) and matrix.any():
        from scipy.sparse.linalg import svds

        probe = np.random.default_rng(0).standard_normal(size)
        with serial_blas():  # that import may have loaded SciPy's own BLAS
            return np.asarray(svds(matrix, count, v0=probe)[0])
    if size == len(matrix):
        _, left = np.linalg.eigh(matrix @ matrix.T)  # the leading vectors come last
        return left[:, -count:]
    _, right = np.linalg.eigh(matrix.T @ matrix)
    leading_right = right[:, ::-1][:, :count]
    return np.linalg.qr(matrix @ leading_right)[0]


def mean_squares(problem: Problem, max_factors: int) -> FloatArray:
    """Return ``V(k)``, the mean squared residual of k factors, for k from 0 to ``max_factors``."""
    if is_closed_form(problem):
        widest = fit_principal(problem, max_factors, tuning.PRINCIPAL)
        # The fits are nested, and leaving a factor out adds its strength to the mean square.
        left_out = np.cumsum([0.0, *widest.estimate.strengths[::-1]])[::-1]
        return widest.objective + left_out
    stopping = replace(tuning.PRINCIPAL, tol=tuning.COMPARED_TOL)
    counts = range(max_factors + 1)
    return np.array([fit_principal(problem, count, stopping).objective for count in counts])


def criteria(squares: FloatArray, n_periods: int, n_units: int) -> dict[str, FloatArray]:
    """Return Bai and Ng's (2002) six criteria by name, each for k from 0 to kmax factors.

    ``squares`` holds the mean squared residuals ``V(k)``. With ``m = min(N, T)``::

        PCp(k) = V(k) + k V(kmax) g
        ICp(k) = log V(k) + k g

        g1 = (N + T) / (N T) log(N T / (N + T))
        g2 = (N + T) / (N T) log(m)
        g3 = log(m) / m
    """
    squares = _above_rounding(squares)
    ratio = (n_periods + n_units) / (n_periods * n_units)
    shorter = min(n_periods, n_units)
    g1 = -ratio * np.log(ratio)
    g2 = ratio * np.log(shorter)
    g3 = np.log(shorter) / shorter
    penalties = np.outer([g1, g2, g3], np.arange(len(squares)))
    pcp = squares + squares[-1] * penalties
    icp = np.log(squares) + penalties
    return dict(zip(CRITERIA, np.vstack([pcp, icp]), strict=True))


def icp2_gains(squares: FloatArray, n_periods: int, n_units: int) -> FloatArray:
    """Return what each further factor takes from ``log V(k)``, over the penalty ``g2``."""
    penalty = (1 / n_periods + 1 / n_units) * np.log(min(n_periods, n_units))
    return np.asarray(-np.diff(np.log(_above_rounding(squares))) / penalty)


def _above_rounding(squares: FloatArray) -> FloatArray:
    """Return the mean squares, with all those of exact fits made equal."""
    return np.maximum(squares, max(_ROUNDING * squares[0], np.finfo(float).tiny))

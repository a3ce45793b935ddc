"""Rules for the bandwidth."""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.ascent import ascend
from mfmodel._core.kernels import HUBER, Kernel
from mfmodel._core.noise import Noise
from mfmodel._core.problem import Estimate, Problem, scaled_residuals
from mfmodel._core.start import Pilot, refine
from mfmodel._util.arguments import check_float, check_int
from mfmodel._util.types import FloatArray

_PAPER_RATE = 1 / 7  # Sun and Tu's bandwidth falls as min(N, T) to this power


def paper_bandwidth(n_periods: int, n_units: int, c: float = 5, rate: float = 1 / 7) -> float:
    """The bandwidth of Sun and Tu, ``c * min(n_periods, n_units) ** -rate``.

    It suits errors whose scale is near one. ``bandwidth="auto"`` suits any scale.

    Parameters
    ----------
    n_periods, n_units : int
        The size of the panel.
    c : float
        The paper uses 3, 5 and 7.
    rate : float
        The paper uses 1/7 for estimation, and 1/12 in its study of normality.

    Returns
    -------
    float
        The bandwidth, to pass to :class:`ModalFactorModel`.

    References
    ----------
    Sun, Z. and Tu, Y. (2024). Factors in fashion: Factor analysis towards the mode.
    arXiv:2409.19287.
    Examples
    --------
    >>> import mfmodel as mf
    >>> round(mf.paper_bandwidth(128, 200), 3)
    2.5
    """
    size = min(check_int(n_periods, "n_periods", 1), check_int(n_units, "n_units", 1))
    return check_float(c, "c") * size ** -check_float(rate, "rate")


def at_bandwidth(problem: Problem, noise: Noise, kernel: Kernel, bandwidth: float) -> Problem:
    """Return the problem with its prior's penalty in the units of this kernel's values.

    The prior is learnt in units of half a squared residual; see :meth:`Noise.stiffness`.
    """
    if problem.prior is None:
        return problem
    prior = replace(problem.prior, stiffness=noise.stiffness(kernel, bandwidth))
    return problem.with_scales(problem.scales, prior)


def rescale_prior(
    problem: Problem, estimate: Estimate, kernel: Kernel, before: float, after: float
) -> Problem:
    """Return a fitted problem with its penalty converted from bandwidth ``before`` to ``after``.

    The prior's stiffness is multiplied by the ratio of :meth:`Noise.stiffness` at the two, for the
    residuals of ``estimate``. So at the same bandwidth it is unchanged.
    """
    if problem.prior is None:
        return problem
    noise = Noise.of(problem, estimate)
    ratio = noise.stiffness(kernel, after) / noise.stiffness(kernel, before)
    prior = replace(problem.prior, stiffness=problem.prior.stiffness * ratio)
    return problem.with_scales(problem.scales, prior)


def least_variance_bandwidth(problem: Problem, noise: Noise, kernel: Kernel) -> float:
    """Return the bandwidth that minimises the asymptotic variance of a modal regression.

    For an M-estimator with score ``psi``, that variance is proportional to::

        V(h) = E[psi^2] / E[psi']^2 = h^2 E[k'(e / h)^2] / E[k''(e / h)]^2

    The means are over the errors ``e`` in ``noise``. The rule is ours. It searches the grid of
    :func:`_candidates`, and interpolates around the best point unless that is at an end.
    """
    candidates = _candidates(problem, noise, kernel, tuning.N_BANDWIDTHS)
    _, squared_scores, curvatures = kernel.means(noise.sizes, candidates)
    # 1 / sqrt(V), which is negative where the mean curvature has the wrong sign.
    precision = curvatures / np.maximum(candidates * np.sqrt(squared_scores), noise.floor)
    best = int(precision.argmax())
    if best in (0, tuning.N_BANDWIDTHS - 1):
        return float(candidates[best])
    # The top of a parabola in log h through three candidates moves smoothly with the data.
    below, at, above = precision[best - 1 : best + 2]
    grid_steps = (above - below) / (2 * (2 * at - below - above))
    grid_ratio = candidates[1] / candidates[0]
    return float(candidates[best] * grid_ratio**grid_steps)


def cross_validated_bandwidth(
    problem: Problem,
    pilot: Pilot,
    noise: Noise,
    kernel: Kernel,
    stopping: Stopping,
    rng: np.random.Generator,
) -> float:
    """Return the candidate bandwidth whose fits best predict held-out cells.

    Cells are assigned to folds at random. A candidate's score is the sum of ``k(e / h0)`` over the
    scaled errors ``e`` in all held-out cells. ``h0`` is :func:`least_variance_bandwidth` for every
    candidate, so the scores are comparable, and outliers among those cells do not decide.
    """
    candidates = _candidates(problem, noise, kernel, tuning.N_CV_BANDWIDTHS)
    scoring_bandwidth = least_variance_bandwidth(problem, noise, kernel)
    folds = rng.integers(tuning.BANDWIDTH_FOLDS, size=problem.shape, dtype=np.int8)
    stopping = replace(stopping, tol=tuning.COMPARED_TOL)
    scores = np.zeros(len(candidates))
    for fold in range(tuning.BANDWIDTH_FOLDS):
        held_out = folds == fold
        values = problem.values.copy(order="F")
        values[held_out] = np.nan
        training = problem.with_values(values)
        start = refine(at_bandwidth(training, noise, HUBER, pilot.scale), pilot).estimate
        for position, bandwidth in enumerate(candidates):
            tuned = at_bandwidth(training, noise, kernel, bandwidth)
            solution = ascend(tuned, start, kernel, bandwidth, stopping)
            errors = scaled_residuals(problem, solution.estimate)[held_out]
            kernel_values, _, _ = kernel.terms(errors / scoring_bandwidth)
            scores[position] += kernel_values.sum()
    return float(candidates[scores.argmax()])


def _candidates(problem: Problem, noise: Noise, kernel: Kernel, count: int) -> FloatArray:
    """Return ``count`` bandwidths ``c * stretch * scale * min(N, T)^(-1/7)``, in rising order.

    That is the paper's rule in units of the residuals' robust scale. The constants ``c`` are evenly
    spaced in logarithms from ``LEAST_BANDWIDTH`` to ``GREATEST_BANDWIDTH``.
    """
    unit = kernel.stretch * noise.scale * min(problem.shape) ** -_PAPER_RATE
    ratio = tuning.GREATEST_BANDWIDTH / tuning.LEAST_BANDWIDTH
    return unit * tuning.LEAST_BANDWIDTH * ratio ** (np.arange(count) / (count - 1))

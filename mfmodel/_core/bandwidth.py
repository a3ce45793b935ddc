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

_PAPER_RATE = 1 / 7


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

    Examples
    --------
    >>> import mfmodel as mf
    >>> round(mf.paper_bandwidth(128, 200), 3)
    2.5
    """
    size = min(check_int(n_periods, "n_periods", 1), check_int(n_units, "n_units", 1))
    return check_float(c, "c") * size ** -check_float(rate, "rate")


def at_bandwidth(problem: Problem, noise: Noise, kernel: Kernel, bandwidth: float) -> Problem:
    """The problem with its prior in the units of this kernel's values."""
    if problem.prior is None:
        return problem
    prior = replace(problem.prior, stiffness=noise.stiffness(kernel, bandwidth))
    return problem.with_scales(problem.scales, prior)


def rescale_prior(
    problem: Problem, estimate: Estimate, kernel: Kernel, before: float, after: float
) -> Problem:
    """A fitted problem for another bandwidth. At the same one it is unchanged."""
    if problem.prior is None:
        return problem
    noise = Noise.of(problem, estimate)
    ratio = noise.stiffness(kernel, after) / noise.stiffness(kernel, before)
    prior = replace(problem.prior, stiffness=problem.prior.stiffness * ratio)
    return problem.with_scales(problem.scales, prior)


def least_variance_bandwidth(problem: Problem, noise: Noise, kernel: Kernel) -> float:
    """The bandwidth that minimises ``E[psi^2] / E[psi']^2``."""
    candidates = _candidates(problem, noise, kernel, tuning.N_BANDWIDTHS)
    _, squares, curvatures = kernel.means(noise.sizes, candidates)
    precision = curvatures / np.maximum(candidates * np.sqrt(squares), noise.floor)
    best = int(precision.argmax())
    if best in (0, tuning.N_BANDWIDTHS - 1):
        return float(candidates[best])
    # The top of a parabola through three candidates moves smoothly with the data.
    below, at, above = precision[best - 1 : best + 2]
    shift = (above - below) / (2 * (2 * at - below - above))
    return float(candidates[best] * (candidates[1] / candidates[0]) ** shift)


def cross_validated_bandwidth(
    problem: Problem,
    pilot: Pilot,
    noise: Noise,
    kernel: Kernel,
    stopping: Stopping,
    rng: np.random.Generator,
) -> float:
    """The candidate whose fits best predict held-out cells.

    All candidates are scored by one kernel, that of the automatic bandwidth, so outliers among
    the held-out cells do not decide.
    """
    candidates = _candidates(problem, noise, kernel, tuning.N_CV_BANDWIDTHS)
    yardstick = least_variance_bandwidth(problem, noise, kernel)
    folds = rng.integers(tuning.BANDWIDTH_FOLDS, size=problem.shape, dtype=np.int8)
    scores = np.zeros(len(candidates))
    for fold in range(tuning.BANDWIDTH_FOLDS):
        held_out = folds == fold
        values = problem.values.copy(order="F")
        values[held_out] = np.nan
        training = problem.with_values(values)
        start = refine(at_bandwidth(training, noise, HUBER, pilot.scale), pilot).estimate
        for position, bandwidth in enumerate(candidates):
            tuned = at_bandwidth(training, noise, kernel, bandwidth)
            solution = ascend(
                tuned, start, kernel, bandwidth, replace(stopping, tol=tuning.COMPARED_TOL)
            )
            errors = scaled_residuals(problem, solution.estimate)[held_out]
            scores[position] += kernel.terms(errors / yardstick)[0].sum()
    return float(candidates[scores.argmax()])


def _candidates(problem: Problem, noise: Noise, kernel: Kernel, count: int) -> FloatArray:
    """The paper's rule in units of the residuals' scale, for a range of constants."""
    unit = kernel.stretch * noise.scale * min(problem.shape) ** -_PAPER_RATE
    ratio = tuning.GREATEST_BANDWIDTH / tuning.LEAST_BANDWIDTH
    return unit * tuning.LEAST_BANDWIDTH * ratio ** (np.arange(count) / (count - 1))

"""Starting values: a robust pilot fit, or a random draw."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.bounded_scores import BoundedScores
from mfmodel._core.kernels import HUBER
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import residual_scale
from mfmodel._core.steps import Stepper
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Pilot:
    """A rough fit, its residuals' robust scale, and the ``floor`` below which that is rounding."""

    estimate: Estimate
    scale: float
    floor: float


def no_factors(problem: Problem) -> Pilot:
    """Return the pilot from Huber regressions on the observed regressors alone."""
    pilot = measure(problem, Estimate.zero(problem), 0.0)
    pilot = replace(pilot, floor=tuning.EXACT_FIT * pilot.scale)
    return refine(problem, pilot) if problem.n_regressors else pilot


def add_factors(problem: Problem, pilot: Pilot, factors: FloatArray, loadings: FloatArray) -> Pilot:
    """Return the pilot extended by rough factors and loadings of its residuals, and refined."""
    return refine(problem, measure(problem, pilot.estimate.joined(factors, loadings), pilot.floor))


def measure(problem: Problem, estimate: Estimate, floor: float) -> Pilot:
    """Return ``estimate`` as a pilot, whose residual scale is at least ``floor``, and never 0."""
    scale = max(residual_scale(problem, estimate), floor)
    return Pilot(estimate, scale or 1.0, floor)


def robust_start(problem: Problem, n_factors: int) -> Pilot:
    """Return the default start, which is ours.

    The residuals ``u`` of the regressors, in robust units, are replaced by the bounded scores
    ``u / (1 + u^2)``. The principal components of those are then refined by Huber regressions.
    """
    if n_factors == 0:
        return no_factors(problem)
    base = no_factors(problem).estimate if problem.n_regressors else Estimate.zero(problem)
    scores = BoundedScores(problem, base, center=False)
    factors, loadings = scores.leading_factors(n_factors)
    floor = tuning.EXACT_FIT * scores.typical_scale
    return refine(problem, measure(problem, base.joined(factors, loadings), floor))


def refine(problem: Problem, pilot: Pilot) -> Pilot:
    """Return the pilot after alternating Huber regressions, once its residuals stop shrinking fast.

    Each round uses the latest residual scale as the loss's bandwidth. Bounded scores understate a
    period with very large factors. The Huber loss restores its true size, where a kernel would
    discard most of its cells as outliers. While the largest factor still grows fast, the loadings
    get a further round in which to adjust to it.
    """
    for _ in range(tuning.MOST_PILOT_ROUNDS):
        previous = pilot
        stepper = Stepper(
            problem,
            HUBER,
            bandwidth=previous.scale,
            max_steps=tuning.PILOT_ROW_STEPS,
            tol=tuning.PILOT_ROW_TOL,
            max_relaxation=tuning.HUBER_RELAXATION,
        )
        estimate, _ = stepper.units(previous.estimate)
        if estimate.n_factors:
            estimate, _ = stepper.periods(estimate)
        pilot = measure(problem, estimate, previous.floor)
        scale_has_converged = pilot.scale > tuning.PILOT_CONVERGED * previous.scale
        was_largest = _largest_factor(previous.estimate)
        is_growing = was_largest < tuning.STILL_GROWING * _largest_factor(estimate)
        if scale_has_converged and not is_growing:
            break
    return pilot


def _largest_factor(estimate: Estimate) -> float:
    return float(np.abs(estimate.factors).max(initial=0.0))


def fill_in(problem: Problem, factors: FloatArray, coefficients: FloatArray) -> Estimate:
    """Return a user's start as an estimate, with the rows that hold NaN estimated.

    Unknown rows of the (N, m + k + r) ``coefficients`` come from Huber regressions on the known
    periods. Unknown rows of the (T, r) ``factors`` then come from Huber regressions on all units.
    """
    unknown_periods = np.isnan(factors.sum(axis=1, keepdims=True))
    unknown_units = np.isnan(coefficients.sum(axis=1, keepdims=True))
    estimate = Estimate.of(problem, np.nan_to_num(factors), np.nan_to_num(coefficients))
    stepper = Stepper(
        problem,
        HUBER,
        bandwidth=measure(problem, estimate, floor=0.0).scale,
        max_steps=tuning.PILOT_ROW_STEPS,
        tol=tuning.PILOT_ROW_TOL,
    )
    if unknown_units.any():
        known = problem.with_values(np.where(unknown_periods, np.nan, problem.values))
        regressed, _ = replace(stepper, problem=known).units(estimate)
        completed = np.where(unknown_units, regressed.coefficients(), coefficients)
        estimate = estimate.with_coefficients(completed)
    if unknown_periods.any():
        regressed, _ = stepper.periods(estimate)
        estimate = replace(estimate, factors=np.where(unknown_periods, regressed.factors, factors))
    return estimate


def list_starts(
    first: Estimate | None, pilot: Pilot, count: int, rng: np.random.Generator
) -> Iterator[Estimate]:
    """Yield ``count`` starts: ``first`` if there is one, and then random ones.

    A random start is step 1 of Sun and Tu's algorithm. Its factors and loadings are standard
    normal, the loadings times the pilot's scale. Its slopes are the pilot's.
    """
    n_random = count
    if first is not None:
        yield first
        n_random -= 1
    for _ in range(n_random):
        loadings = pilot.scale * rng.standard_normal(pilot.estimate.loadings.shape)
        factors = rng.standard_normal(pilot.estimate.factors.shape)
        yield replace(pilot.estimate, factors=factors, loadings=loadings)

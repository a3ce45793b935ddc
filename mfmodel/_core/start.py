"""Starting values: a robust pilot fit, or a random draw."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.kernels import HUBER
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spectrum import BoundedScores
from mfmodel._core.spread import residual_scale
from mfmodel._core.steps import Stepper
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Pilot:
    """A rough fit, the robust scale of its residuals, and the least scale that means anything."""

    estimate: Estimate
    scale: float
    floor: float


def no_factors(problem: Problem) -> Pilot:
    """A robust fit of the observed regressors alone."""
    pilot = measure(problem, Estimate.zero(problem), 0.0)
    pilot = replace(pilot, floor=tuning.EXACT_FIT * pilot.scale)
    return refine(problem, pilot) if problem.n_regressors else pilot


def add_factors(problem: Problem, pilot: Pilot, factors: FloatArray, loadings: FloatArray) -> Pilot:
    """Extend a pilot by rough factors of its residuals."""
    return refine(problem, measure(problem, pilot.estimate.joined(factors, loadings), pilot.floor))


def measure(problem: Problem, estimate: Estimate, floor: float) -> Pilot:
    """Take an estimate as a pilot."""
    scale = max(residual_scale(problem, estimate), floor)
    return Pilot(estimate, scale or 1.0, floor)


def robust_start(problem: Problem, n_factors: int) -> Pilot:
    """The default start: principal components of the tamed panel, settled by Huber's loss."""
    if n_factors == 0:
        return no_factors(problem)
    base = no_factors(problem).estimate if problem.n_regressors else Estimate.zero(problem)
    tamed = BoundedScores(problem, base, center=False)
    estimate = base.joined(*tamed.leading_factors(n_factors))
    return refine(problem, measure(problem, estimate, tuning.EXACT_FIT * tamed.typical_scale))


def refine(problem: Problem, pilot: Pilot) -> Pilot:
    """Alternate Huber regressions until the residuals stop shrinking fast.

    Taming understates a period with very large factors. The Huber loss draws it out to its
    true size, where a kernel would discard most of its cells as outliers. The loadings then get
    a further sweep in which to meet it.
    """
    for _ in range(tuning.MOST_PILOT_ROUNDS):
        stepper = Stepper(
            problem,
            HUBER,
            pilot.scale,
            tuning.PILOT_ROW_STEPS,
            tuning.PILOT_ROW_TOL,
            tuning.HUBER_RELAXATION,
        )
        estimate = stepper.units(pilot.estimate)[0]
        if estimate.n_factors:
            estimate = stepper.periods(estimate)[0]
        drawn_out = _extent(pilot.estimate) < tuning.STILL_GROWING * _extent(estimate)
        pilot = measure(problem, estimate, pilot.floor)
        if pilot.scale > tuning.PILOT_CONVERGED * stepper.bandwidth and not drawn_out:
            break
    return pilot


def _extent(estimate: Estimate) -> float:
    return float(np.abs(estimate.factors).max(initial=0.0))


def fill_in(problem: Problem, factors: FloatArray, coefficients: FloatArray) -> Estimate:
    """Complete a user's start: rows that hold NaN are found by Huber regressions on the others."""
    unknown_periods = np.isnan(factors.sum(axis=1, keepdims=True))
    unknown_units = np.isnan(coefficients.sum(axis=1, keepdims=True))
    estimate = Estimate.of(problem, np.nan_to_num(factors), np.nan_to_num(coefficients))
    stepper = Stepper(
        problem,
        HUBER,
        measure(problem, estimate, 0.0).scale,
        tuning.PILOT_ROW_STEPS,
        tuning.PILOT_ROW_TOL,
    )
    if unknown_units.any():
        known = problem.with_values(np.where(unknown_periods, np.nan, problem.values))
        found = replace(stepper, problem=known).units(estimate)[0].coefficients()
        estimate = estimate.with_coefficients(np.where(unknown_units, found, coefficients))
    if unknown_periods.any():
        found = stepper.periods(estimate)[0].factors
        estimate = replace(estimate, factors=np.where(unknown_periods, found, factors))
    return estimate


def list_starts(
    first: Estimate | None, pilot: Pilot, count: int, rng: np.random.Generator
) -> Iterator[Estimate]:
    """``first``, then step 1 of the paper's algorithm: normal draws in the errors' units."""
    if first is not None:
        yield first
    for _ in range(count - (first is not None)):
        loadings = pilot.scale * rng.standard_normal(pilot.estimate.loadings.shape)
        factors = rng.standard_normal(pilot.estimate.factors.shape)
        yield replace(pilot.estimate, factors=factors, loadings=loadings)

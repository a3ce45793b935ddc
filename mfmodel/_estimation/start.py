"""Starting values: a robust pilot fit, or a random draw."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._estimation.kernels import HUBER
from mfmodel._estimation.problem import Estimate, Problem
from mfmodel._estimation.scales import pooled_scale, residual_sizes
from mfmodel._estimation.spectrum import TamedResiduals
from mfmodel._estimation.steps import Stepper
from mfmodel._typing import FloatArray

_MAX_SWEEPS = 30
_MAX_STEPS = 10
_STEP_TOL = 0.02
_SETTLED = 0.85
_DRAWN_OUT = 0.5
_EXACT_FIT = 1e-7  # residuals this small, against the panel's own spread, are rounding


@dataclass(frozen=True)
class Pilot:
    """A rough fit, the robust scale of its residuals, and the least scale that means anything."""

    estimate: Estimate
    scale: float
    floor: float


def no_factors(problem: Problem) -> Pilot:
    """A robust fit of the observed regressors alone."""
    pilot = measure(problem, _nothing(problem), 0.0)
    pilot = replace(pilot, floor=_EXACT_FIT * pilot.scale)
    return settle(problem, pilot) if problem.n_regressors else pilot


def add_factors(problem: Problem, pilot: Pilot, factors: FloatArray, loadings: FloatArray) -> Pilot:
    """Extend a pilot by rough factors of its residuals."""
    return settle(problem, measure(problem, pilot.estimate.joined(factors, loadings), pilot.floor))


def measure(problem: Problem, estimate: Estimate, floor: float) -> Pilot:
    """Take an estimate as a pilot."""
    scale = max(pooled_scale(residual_sizes(problem, estimate)), floor)
    return Pilot(estimate, scale or 1.0, floor)


def robust_start(problem: Problem, n_factors: int) -> Pilot:
    """The default start: principal components of the tamed panel, settled by Huber's loss."""
    if n_factors == 0:
        return no_factors(problem)
    base = no_factors(problem).estimate if problem.n_regressors else _nothing(problem)
    tamed = TamedResiduals(problem, base, center=False)
    estimate = base.joined(*tamed.leading_factors(n_factors))
    return settle(problem, measure(problem, estimate, _EXACT_FIT * tamed.typical_scale))


def _nothing(problem: Problem) -> Estimate:
    n_periods, n_units = problem.values.shape
    return Estimate(np.empty((n_periods, 0)), np.zeros((n_units, problem.n_regressors)))


def settle(problem: Problem, pilot: Pilot) -> Pilot:
    """Alternate Huber regressions until the residuals stop shrinking fast.

    Taming understates a period with very large factors. The Huber loss draws it out to its
    true size, where a kernel would discard most of its cells as outliers. The loadings then get
    a further sweep in which to meet it.
    """
    for _ in range(_MAX_SWEEPS):
        stepper = Stepper(problem, HUBER, pilot.scale, _MAX_STEPS, _STEP_TOL, max_relaxation=1.4)
        estimate = stepper.units(pilot.estimate)[0]
        if estimate.n_factors:
            estimate = stepper.periods(estimate)[0]
        drawn_out = _extent(pilot.estimate) < _DRAWN_OUT * _extent(estimate)
        pilot = measure(problem, estimate, pilot.floor)
        if pilot.scale > _SETTLED * stepper.bandwidth and not drawn_out:
            break
    return pilot


def _extent(estimate: Estimate) -> float:
    return float(np.abs(estimate.factors).max(initial=0.0))


def fill_in(problem: Problem, factors: FloatArray, coefficients: FloatArray) -> Estimate:
    """Complete a user's start: rows that hold NaN are found by Huber regressions on the others."""
    unknown_periods = np.isnan(factors.sum(axis=1))
    unknown_units = np.isnan(coefficients.sum(axis=1))
    estimate = Estimate(np.nan_to_num(factors), np.nan_to_num(coefficients))
    scale = measure(problem, estimate, 0.0).scale
    if unknown_units.any():
        values = np.where(unknown_periods[:, None], np.nan, problem.values)
        stepper = Stepper(replace(problem, values=values), HUBER, scale, _MAX_STEPS, _STEP_TOL)
        estimate.coefficients[unknown_units] = stepper.units(estimate)[0].coefficients[
            unknown_units
        ]
    if unknown_periods.any():
        stepper = Stepper(problem, HUBER, scale, _MAX_STEPS, _STEP_TOL)
        estimate.factors[unknown_periods] = stepper.periods(estimate)[0].factors[unknown_periods]
    return estimate


def random_start(problem: Problem, pilot: Pilot, rng: np.random.Generator) -> Estimate:
    """Step 1 of the paper's algorithm: normal draws, the loadings in the errors' units."""
    estimate = pilot.estimate
    coefficients = estimate.coefficients.copy()
    loadings = pilot.scale * rng.standard_normal(estimate.loadings.shape)
    coefficients[:, problem.n_regressors :] = loadings
    return Estimate(rng.standard_normal(estimate.factors.shape), coefficients)

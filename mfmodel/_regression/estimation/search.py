"""Panel regression with interactive effects: the starts, the scales and the ascent."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np

from mfmodel._core import tuning as core_tuning
from mfmodel._core.alternation import Stopping
from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.cells import Cells
from mfmodel._core.empirical_bayes import Learning, learn_scales_and_prior
from mfmodel._core.kernels import GAUSSIAN, HUBER, SQUARES
from mfmodel._core.principal import leading_vectors
from mfmodel._core.problem import Estimate, Problem, as_factor_model, residuals
from mfmodel._core.start import measure, robust_start
from mfmodel._regression import tuning
from mfmodel._regression.estimation.objective import Objective
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projection import project_out
from mfmodel._util.types import FloatArray

_ONE_STEP = Stopping(tol=1, maxiter=1)


@dataclass(frozen=True)
class Pilots:
    """Rough fits of a problem: by least squares or, if ``robust``, by Huber's (1964) loss."""

    problem: Problem
    robust: bool

    @cached_property
    def additive(self) -> Estimate:
        """The fit without factors."""
        return self.refine(Estimate.zero(self.problem)).estimate

    def projected(self, estimate: Estimate) -> FloatArray:
        """Return the (K, T, N) regressors with the estimate's effects projected out."""
        problem = self.problem
        projection = project_out(
            problem, estimate, problem.pooled, problem.cell_weights, tuning.PILOT.tol
        )
        return projection.residuals * problem.observed

    def with_regressors_factors(self, n_factors: int) -> Estimate:
        """Return the additive fit, with the regressors' principal components and zero loadings."""
        within = self.projected(self.additive) * np.sqrt(self.problem.cell_weights)
        side_by_side = np.hstack(list(within))  # (T, K N)
        factors = leading_vectors(side_by_side, n_factors)
        n_units = len(self.additive.loadings)
        return self.additive.joined(factors, np.zeros((n_units, n_factors)))

    def at(self, slopes: FloatArray) -> Estimate:
        """Return the fit without factors that has these slopes."""
        if slopes is self.additive.pooled_slopes:
            return self.additive
        return self.refine(replace(self.additive, pooled_slopes=slopes), fix_slopes=True).estimate

    def start(self, slopes: FloatArray, n_factors: int) -> Estimate:
        """Return these slopes and their additive effects, with the residuals' leading factors."""
        estimate = self.at(slopes)
        if not n_factors:
            return estimate
        errors = residuals(self.problem, estimate)
        if self.robust:
            factor_problem = Problem(
                Cells(errors), shared=self.problem.shared[:, :0], varying=self.problem.varying
            )
            factor_fit = robust_start(factor_problem, n_factors).estimate
            return estimate.joined(factor_fit.factors, factor_fit.loadings)
        errors = np.nan_to_num(errors)
        factors = leading_vectors(errors * np.sqrt(self.problem.cell_weights), n_factors)
        return estimate.joined(factors, errors.T @ factors)

    def starting_slopes(self, n_factors: int, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Yield (K,) starting slopes without end.

        The first five are not random, so that no seed moves the default fit.
        """
        # 1. The slopes that ignore the factors.
        slopes = self.additive.pooled_slopes
        yield slopes
        # 2. A step of least squares that controls for the regressors' own factors.
        squares = Objective(self.problem, SQUARES, 1.0)
        stepped = squares.maximize(self.with_regressors_factors(n_factors), _ONE_STEP)
        yield stepped.estimate.pooled_slopes
        # 3. Zero.
        yield 0 * slopes
        # 4 and 5. Either side of the first.
        spread = tuning.START_SPREAD * self._residual_scale(self.additive)
        away_from_zero = np.copysign(spread, slopes)
        yield slopes + away_from_zero
        yield slopes - away_from_zero
        while True:
            yield slopes + spread * rng.standard_normal(len(slopes))

    def refine(
        self, start: Estimate, stopping: Stopping = tuning.PILOT, fix_slopes: bool = False
    ) -> Optimum:
        """Return the fit that the pilots' loss reaches from ``start``.

        Least squares ends by ``stopping``. Huber's loss runs in short rounds, each at the scale of
        the last one's residuals, until that scale hardly falls.
        """
        if not self.robust:
            objective = Objective(self.problem, SQUARES, 1.0)
            return Optimum(objective, objective.maximize(start, stopping, fix_slopes))
        estimate = start
        scale = self._residual_scale(estimate)
        for _ in range(core_tuning.MOST_PILOT_ROUNDS):
            objective = Objective(self.problem, HUBER, scale)
            solution = objective.maximize(estimate, tuning.HUBER_ROUND, fix_slopes)
            estimate = solution.estimate
            scale = self._residual_scale(estimate)
            if scale > tuning.HUBER_CONVERGED * objective.bandwidth:
                break
        return Optimum(objective, solution)

    def ranked(
        self, starts: Iterator[Estimate], stopping: Stopping = tuning.PILOT
    ) -> list[Optimum]:
        """Refine each start, and return the fits with distinct slopes, the best first.

        Least-squares fits are ranked by their objective, and robust ones by their residual scale.
        """
        fits = [self.refine(start, stopping) for start in starts]
        scales = [self._residual_scale(fit.estimate) for fit in fits]
        if self.robust:
            # A median cannot rank fits that are nearly alike. They tie, and so keep their order.
            tied_below = tuning.SAME_SCALE * min(scales)
            losses = [max(scale, tied_below) for scale in scales]
        else:
            losses = [-fit.solution.objective for fit in fits]

        distinct: list[Optimum] = []
        for position in sorted(range(len(fits)), key=lambda position: losses[position]):
            slopes = fits[position].estimate.pooled_slopes
            distances = [np.abs(slopes - fit.estimate.pooled_slopes).max() for fit in distinct]
            if all(distance > tuning.SAME_SLOPES * scales[position] for distance in distances):
                distinct.append(fits[position])
        return distinct

    def with_own_slopes(self, estimate: Estimate, stopping: Stopping = tuning.PILOT) -> Optimum:
        """Return the pilot in which each unit has its own slopes, started at the pooled ones."""
        slopes = np.tile(estimate.pooled_slopes, (len(estimate.loadings), 1))
        start = replace(estimate, slopes=slopes, pooled_slopes=np.empty(0))
        return Pilots(_unpooled(self.problem), self.robust).refine(start, stopping)

    def _residual_scale(self, estimate: Estimate) -> float:
        """Return the robust scale of the estimate's residuals, floored at rounding."""
        return measure(self.problem, estimate, core_tuning.EXACT_FIT).scale


def fit_regression(
    problem: Problem,
    pilots: Pilots,
    *,
    n_factors: int,
    own_slopes: bool,
    n_starts: int,
    stopping: Stopping,
    rng: np.random.Generator,
) -> Optimum:
    """Return the best optimum that the starts reach.

    If the pilots are robust, it is the modal one. Otherwise it is that of least squares (Bai 2009).
    """
    if not n_factors:  # the pilots' loss is then convex
        n_starts = 1
    starting_slopes = islice(pilots.starting_slopes(n_factors, rng), n_starts)
    starts = (pilots.start(slopes, n_factors) for slopes in starting_slopes)
    best_pilot, *other_pilots = pilots.ranked(starts, tuning.SCREENING)
    if own_slopes:
        problem = _unpooled(problem)
        best_pilot = pilots.with_own_slopes(best_pilot.estimate, tuning.SCREENING)
        other_pilots = []

    if pilots.robust:
        objective, start = _modal_objective(problem, best_pilot.estimate)
    else:
        objective = Objective(problem, SQUARES, 1.0)
        start = best_pilot.estimate

    rivals: list[Estimate] = []
    if other_pilots:  # the final objective may rank the optima otherwise than the pilots did
        candidates = [start] + [pilot.estimate for pilot in other_pilots]
        solutions = [objective.maximize(candidate, tuning.SCREENING) for candidate in candidates]
        solutions.sort(key=lambda solution: -solution.objective)
        start, *rivals = (solution.estimate for solution in solutions)

    return Optimum(
        objective=objective,
        solution=objective.maximize(start, stopping),
        pilot=best_pilot if pilots.robust else None,
        rivals=tuple(rivals),
    )


def _modal_objective(problem: Problem, estimate: Estimate) -> tuple[Objective, Estimate]:
    """Return the Gaussian kernel's objective, and the estimate from which to climb it.

    The scales and the bandwidth are learnt as a factor model learns them, from what the estimate's
    slopes and time effects leave. Nothing is shrunk, since that would bias the slopes.
    """
    net, effects = as_factor_model(problem, estimate)
    pilot = measure(net, effects, core_tuning.EXACT_FIT)
    net, pilot, noise = learn_scales_and_prior(net, pilot, Learning(local=True, shrink=False))
    bandwidth = least_variance_bandwidth(net, noise, GAUSSIAN)
    objective = Objective(problem.with_scales(net.scales, None), GAUSSIAN, bandwidth)
    start = replace(
        estimate,
        factors=pilot.estimate.factors,
        loadings=pilot.estimate.loadings,
        shared_slopes=pilot.estimate.shared_slopes,
    )
    return objective, start


def _unpooled(problem: Problem) -> Problem:
    """Return the problem in which each unit has its own slopes on the pooled regressors."""
    return replace(problem, varying=problem.pooled, pooled=problem.varying)

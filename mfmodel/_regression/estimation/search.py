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
from mfmodel._core.start import Pilot, measure, robust_start
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.projected_steps import Objective
from mfmodel._regression.estimation.projection import project_out
from mfmodel._util.types import FloatArray


@dataclass(frozen=True)
class Pilots:
    """Rough fits with pooled regressors: by squares or, if ``robust``, by Huber's loss."""

    problem: Problem
    robust: bool

    @cached_property
    def additive(self) -> Estimate:
        """The fit without factors."""
        return self.refine(Estimate.zero(self.problem)).estimate

    def projected(self, estimate: Estimate) -> FloatArray:
        """The regressors, less what the estimate's effects can take of them."""
        problem, tol = self.problem, tuning.PILOT.tol
        return (
            project_out(problem, estimate, problem.pooled, problem.cell_weights, tol).rest
            * problem.observed
        )

    def with_regressors_factors(self, n_factors: int) -> Estimate:
        """The additive fit, with the regressors' own leading factors and no loadings yet."""
        within = self.projected(self.additive) * np.sqrt(self.problem.cell_weights)
        factors = leading_vectors(np.hstack(list(within)), n_factors)
        return self.additive.joined(factors, np.zeros((len(self.additive.loadings), n_factors)))

    def at(self, slopes: FloatArray) -> Estimate:
        """The additive effects that go with these slopes."""
        if slopes is self.additive.pooled_slopes:
            return self.additive
        return self.refine(replace(self.additive, pooled_slopes=slopes), fixed=True).estimate

    def start(self, slopes: FloatArray, n_factors: int) -> Estimate:
        """These slopes, with the leading factors of what they leave."""
        estimate = self.at(slopes)
        if not n_factors:
            return estimate
        errors = residuals(self.problem, estimate)
        if self.robust:
            bare = Problem(Cells(errors), self.problem.shared[:, :0], self.problem.varying)
            found = robust_start(bare, n_factors).estimate
            return estimate.joined(found.factors, found.loadings)
        errors = np.nan_to_num(errors)
        factors = leading_vectors(errors * np.sqrt(self.problem.cell_weights), n_factors)
        return estimate.joined(factors, errors.T @ factors)

    def starting_slopes(self, n_factors: int, rng: np.random.Generator) -> Iterator[FloatArray]:
        """Those that ignore the factors, rest on the regressors' own, or are zero; then others.

        The first two of the others lie on either side, so that no seed moves the default fit.
        """
        yield (slopes := self.additive.pooled_slopes)
        squares = Objective(self.problem, SQUARES, 1.0)
        yield squares.maximize(
            self.with_regressors_factors(n_factors), Stopping(1, 1)
        ).estimate.pooled_slopes
        yield 0 * slopes
        spread = tuning.START_SPREAD * rough_pilot(self.problem, self.additive).scale
        yield from (slopes + side * np.copysign(spread, slopes) for side in (1, -1))
        while True:
            yield slopes + spread * rng.standard_normal(len(slopes))

    def refine(
        self, start: Estimate, stopping: Stopping = tuning.PILOT, fixed: bool = False
    ) -> Optimum:
        """Towards the nearest optimum. Huber's loss follows the residuals' scale down."""
        if not self.robust:
            objective = Objective(self.problem, SQUARES, 1.0)
            return Optimum(objective, objective.maximize(start, stopping, fixed))
        scale = rough_pilot(self.problem, start).scale
        for _ in range(core_tuning.MOST_PILOT_ROUNDS):
            objective = Objective(self.problem, HUBER, scale)
            solution = objective.maximize(start, tuning.HUBER_ROUND, fixed)
            start, scale = solution.estimate, rough_pilot(self.problem, solution.estimate).scale
            if scale > tuning.HUBER_CONVERGED * objective.bandwidth:
                break
        return Optimum(objective, solution)

    def ranked(
        self, starts: Iterator[Estimate], stopping: Stopping = tuning.PILOT
    ) -> list[Optimum]:
        """Where the starts settle: the best first, and none whose slopes are a better one's."""
        settled = (self.refine(start, stopping) for start in starts)
        pairs = [(rough_pilot(self.problem, one.estimate).scale, one) for one in settled]
        # A median cannot rank fits that are nearly alike, so an earlier start keeps its place.
        least = tuning.SAME_SCALE * min(scale for scale, _ in pairs)
        pairs.sort(
            key=lambda pair: max(pair[0], least) if self.robust else -pair[1].solution.objective
        )
        kept: list[Optimum] = []
        for scale, one in pairs:
            gaps = (one.estimate.pooled_slopes - other.estimate.pooled_slopes for other in kept)
            if all(np.abs(gap).max() > tuning.SAME_SLOPES * scale for gap in gaps):
                kept.append(one)
        return kept

    def with_own_slopes(self, estimate: Estimate, stopping: Stopping = tuning.PILOT) -> Optimum:
        """Each unit has slopes of its own, which start from the pooled ones."""
        slopes = np.tile(estimate.pooled_slopes, (len(estimate.loadings), 1))
        start = replace(estimate, slopes=slopes, pooled_slopes=np.empty(0))
        return Pilots(unpooled(self.problem), self.robust).refine(start, stopping)


def fit_regression(
    problem: Problem,
    pilots: Pilots,
    n_factors: int,
    own_slopes: bool,
    n_starts: int,
    stopping: Stopping,
    rng: np.random.Generator,
) -> Optimum:
    """The best optimum that the starts reach: a modal one, if the pilots are robust."""
    tried = islice(pilots.starting_slopes(n_factors, rng), n_starts if n_factors else 1)
    best, *others = pilots.ranked(
        (pilots.start(slopes, n_factors) for slopes in tried), tuning.SCREENING
    )
    if own_slopes:
        problem, best, others = (
            unpooled(problem),
            pilots.with_own_slopes(best.estimate, tuning.SCREENING),
            [],
        )
    objective, start = Objective(problem, SQUARES, 1.0), best.estimate
    if pilots.robust:
        objective, start = learn_scales(problem, start)
    rivals: list[Estimate] = []
    if others:
        screened = (
            objective.maximize(one, tuning.SCREENING)
            for one in (start, *(o.estimate for o in others))
        )
        start, *rivals = (one.estimate for one in sorted(screened, key=lambda one: -one.objective))
    return Optimum(
        objective,
        objective.maximize(start, stopping),
        best if pilots.robust else None,
        tuple(rivals),
    )


def learn_scales(problem: Problem, estimate: Estimate) -> tuple[Objective, Estimate]:
    """As a factor model does, but without shrinkage, which would pass to the slopes."""
    net, effects = as_factor_model(problem, estimate)
    learning = Learning(local=True, shrink=False)
    net, pilot, noise = learn_scales_and_prior(net, rough_pilot(net, effects), learning)
    bandwidth, found = least_variance_bandwidth(net, noise, GAUSSIAN), pilot.estimate
    return (
        Objective(problem.with_scales(net.scales, None), GAUSSIAN, bandwidth),
        replace(
            estimate,
            factors=found.factors,
            loadings=found.loadings,
            shared_slopes=found.shared_slopes,
        ),
    )


def rough_pilot(problem: Problem, estimate: Estimate) -> Pilot:
    return measure(problem, estimate, core_tuning.EXACT_FIT)


def unpooled(problem: Problem) -> Problem:
    return replace(problem, varying=problem.pooled, pooled=problem.varying)

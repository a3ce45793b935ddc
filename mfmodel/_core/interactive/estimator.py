"""The two estimators: several starts, the scales and the bandwidth, the descent, the count."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from mfmodel._core.alternation import Stopping
from mfmodel._core.bandwidth import least_variance_bandwidth
from mfmodel._core.gap_rule import Rung
from mfmodel._core.interactive.descent import Criterion, Point, Regression, descend
from mfmodel._core.interactive.effects import Effects, project_out
from mfmodel._core.kernels import GAUSSIAN, HUBER
from mfmodel._core.principal import leading_vectors
from mfmodel._core.problem import EVERY, Problem
from mfmodel._core.spread import column_scales, pooled_scale
from mfmodel._core.start import Pilot, robust_start
from mfmodel._core.steady_rule import count_steadily
from mfmodel._core.weighing import Weighing, weigh

_PILOT = Stopping(tol=1e-3, maxiter=20)
_SCREENING = Stopping(tol=1e-6, maxiter=100)
_EXACT_FIT = 1e-7  # of the values' spread, which is one
_SAME_SLOPES = 0.1  # in residual scales for each regressor's spread


@dataclass(frozen=True)
class Plan:
    """What to estimate, and how far to search."""

    modal: bool
    own_slopes: bool
    entity: bool
    time: bool
    n_starts: int
    stopping: Stopping


def estimate(
    regression: Regression, n_factors: int, plan: Plan, rng: np.random.Generator
) -> tuple[Point, Criterion]:
    """The best optimum that the starts reach, normalised, and the criterion that it minimises."""
    starts = islice(_starts(regression, n_factors, plan, rng), plan.n_starts if n_factors else 1)
    points = _distinct(regression, [_settle(regression, start, plan.modal) for start in starts])
    if plan.own_slopes:
        points = [_settle(regression, _with_own_slopes(points[0]), plan.modal)]
    criterion = Criterion(regression)
    if plan.modal:
        criterion, points[0] = _learn_scales(regression, points[0])
    if len(points) > 1:
        points = [descend(criterion, point, _SCREENING) for point in points]
    best = descend(criterion, min(points, key=lambda point: point.loss), plan.stopping)
    return replace(best, effects=best.effects.normalized()), criterion


def count_factors(regression: Regression, max_factors: int, plan: Plan) -> int:
    """Surplus factors leave the slopes consistent, so count the factors in what those leave."""
    starts = _starts(regression, max_factors, plan, np.random.default_rng(0))
    point = _settle(regression, next(starts), plan.modal, _PILOT)
    if plan.own_slopes:
        point = _settle(regression, _with_own_slopes(point), plan.modal, _PILOT)
    net = regression.with_holes(regression.net(point.slopes))
    effects = point.effects.normalized()
    problem = effects.as_factor_model(net)[0]
    spreads = column_scales(problem.values - effects.entity.sum(axis=1))[0]
    values = problem.values / np.where(spreads > 0, spreads, 1.0)
    return count_steadily(Rung(replace(problem, values=values)), max_factors).estimate.n_factors


def jackknifed(criterion: Criterion, point: Point, stopping: Stopping) -> Point:
    """Without the biases of order 1 / T and 1 / N, which each half of the panel has twice."""
    slopes, converged = point.slopes.copy(), point.converged
    for cells in halves(criterion.regression):
        found = descend(
            criterion.part(*cells), Point(point.slopes, point.effects.part(*cells)), stopping
        )
        slopes -= (found.slopes - point.slopes) / 2
        converged &= found.converged
    refit = descend(criterion, replace(point, slopes=slopes), stopping, fixed=True)
    return Point(slopes, refit.effects.normalized(), refit.loss, point.n_iterations, converged)


def halves(regression: Regression) -> Iterator[tuple[slice, slice]]:
    """The earlier and the later periods, then the first and the last units."""
    for axis, size in enumerate(regression.values.shape):
        for half in (slice(size // 2), slice(size // 2, None)):
            yield (EVERY, half) if axis else (half, EVERY)


def _starts(
    regression: Regression, n_factors: int, plan: Plan, rng: np.random.Generator
) -> Iterator[Point]:
    """Slopes that ignore the factors, or rest on the regressors' own, or are zero; then random."""
    shape, count = regression.values.shape, len(regression.regressors)
    nothing = Point(np.zeros(count), Effects.zero(shape, plan.entity, plan.time))
    additive = _settle(regression, nothing, plan.modal, _PILOT)
    yield _with_factors(regression, additive, n_factors, plan.modal)

    weights = regression.mask
    within = project_out(regression.regressors, weights, nothing.effects, 1e-3)[0] * weights
    sizes = np.sqrt(np.sum(within**2, axis=(1, 2)) / weights.sum())
    factors = leading_vectors(np.hstack(list(within / sizes[:, None, None])), n_factors)
    own = replace(additive.effects, factors=factors, loadings=np.zeros((shape[1], n_factors)))
    slopes = [
        descend(Criterion(regression), Point(additive.slopes, own), Stopping(1, 1)).slopes,
        nothing.slopes,
    ]
    while True:
        tried = (
            slopes.pop(0)
            if slopes
            else additive.slopes
            + rng.standard_normal(count) * _scale(regression, additive) * 3 / sizes
        )
        start = _settle(regression, Point(tried, additive.effects), plan.modal, _PILOT, fixed=True)
        yield _with_factors(regression, start, n_factors, plan.modal)


def _with_factors(regression: Regression, point: Point, n_factors: int, modal: bool) -> Point:
    """A fit without factors, with the leading ones of its residuals."""
    if not n_factors:
        return point
    residuals = Criterion(regression).residuals(point)
    if modal:
        cells = np.asfortranarray(regression.with_holes(residuals))
        problem = Problem(cells, np.empty((len(cells), 0)), np.empty((0, *cells.shape)))
        found = robust_start(problem, n_factors).estimate
        factors, loadings = found.factors, found.loadings
    else:
        factors = leading_vectors(residuals, n_factors)
        loadings = residuals.T @ factors
    return Point(point.slopes, replace(point.effects, factors=factors, loadings=loadings))


def _with_own_slopes(point: Point) -> Point:
    """Each unit starts from the pooled slopes."""
    return replace(point, slopes=np.tile(point.slopes, (len(point.effects.loadings), 1)))


def _settle(
    regression: Regression,
    point: Point,
    modal: bool,
    stopping: Stopping | None = None,
    fixed: bool = False,
) -> Point:
    """Towards the nearest optimum of squares or, for a modal fit, of Huber's loss."""
    if not modal:
        return descend(Criterion(regression), point, stopping or _SCREENING, fixed)
    scale = _scale(regression, point)
    for _ in range(_PILOT.maxiter):
        point = descend(
            Criterion(regression, HUBER, scale), point, replace(_PILOT, maxiter=3), fixed
        )
        before, scale = scale, _scale(regression, point)
        if scale > 0.9 * before:
            break
    return replace(point, loss=scale)


def _distinct(regression: Regression, points: list[Point]) -> list[Point]:
    """The best first, and none whose slopes are those of a better one."""
    kept: list[Point] = []
    for point in sorted(points, key=lambda point: point.loss):
        limit = _SAME_SLOPES * _scale(regression, point)
        if all(np.abs(point.slopes - other.slopes).max(initial=0.0) > limit for other in kept):
            kept.append(point)
    return kept


def _learn_scales(regression: Regression, point: Point) -> tuple[Criterion, Point]:
    """As a factor model does, but without shrinkage, which would pass to the slopes."""
    problem, found = point.effects.as_factor_model(
        regression.with_holes(regression.net(point.slopes))
    )
    pilot = Pilot(found, _scale(regression, point), _EXACT_FIT)
    problem, pilot, noise = weigh(problem, pilot, Weighing(local=True, shrink=False))
    criterion = Criterion(
        regression, GAUSSIAN, least_variance_bandwidth(problem, noise, GAUSSIAN), problem.scales
    )
    return criterion, replace(point, effects=point.effects.with_estimate(pilot.estimate))


def _scale(regression: Regression, point: Point) -> float:
    sizes = np.abs(Criterion(regression).residuals(point)[regression.observed])
    return max(pooled_scale(sizes), _EXACT_FIT)

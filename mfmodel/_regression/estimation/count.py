"""The number of factors in a panel regression: each count is judged at its own slopes."""

from dataclasses import replace

import numpy as np

from mfmodel._core.count.eigengap_rule import NestedPilot
from mfmodel._core.count.share_rule import count_by_shares
from mfmodel._core.problem import Estimate, Problem, as_factor_model, residuals
from mfmodel._core.spread import column_scales
from mfmodel._regression import tuning
from mfmodel._regression.estimation.feedback import feedback_statistics
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.search import Pilots
from mfmodel._util.types import FloatArray


def count_factors(pilots: Pilots, max_factors: int, own_slopes: bool, lagged: bool) -> int:
    """Add factors while the slopes of the present count leave a sign of another.

    Regressors that move with the factors can hide them, so the slopes that are free of the
    regressors' own factors get a look too. Not so with a ``lagged`` outcome: many factors bias its
    slope, and what that leaves passes for factors.
    """
    if not len(pilots.problem.pooled):
        return _count(pilots.problem, pilots.additive, max_factors)

    def fit(count: int, *tried: FloatArray) -> Optimum:
        return pilots.ranked(pilots.start(slopes, count) for slopes in tried)[0]

    def shown(estimate: Estimate, most: int) -> int:
        if own_slopes:
            own = pilots.with_own_slopes(estimate)
            return _count(own.problem, own.estimate, most)
        return _count(pilots.problem, pilots.at(estimate.pooled_slopes), most)

    found = fit(count := 0, pilots.additive.pooled_slopes)
    while count < max_factors and shown(found.estimate, count + 1) > count:
        found = fit(count := count + 1, found.estimate.pooled_slopes)
    if count == max_factors or lagged:
        return count
    if feedback_statistics(found, pilots.projected(found.estimate)).max() > tuning.FEEDBACK:
        return count
    rest = pilots.projected(pilots.with_regressors_factors(max_factors))
    free = Pilots(replace(pilots.problem, pooled=rest), pilots.robust).additive
    more = _count(pilots.problem, pilots.at(free.pooled_slopes), max_factors)
    while more > count:
        confirmed = shown(
            fit(more, free.pooled_slopes, found.estimate.pooled_slopes).estimate, more
        )
        if confirmed == more:
            return more
        more = confirmed
    return count


def _count(problem: Problem, estimate: Estimate, most: int) -> int:
    """The factors in what an estimate's slopes leave of the panel."""
    net, effects = as_factor_model(problem, estimate)
    spreads = column_scales(residuals(net, effects))[0]
    net = net.with_values(net.values / np.where(spreads > 0, spreads, 1.0))
    return count_by_shares(NestedPilot(net), most).estimate.n_factors

"""The number of factors in a panel regression: each count is judged at its own slopes."""

from dataclasses import replace

import numpy as np

from mfmodel._core.count.pilots import NestedPilot
from mfmodel._core.count.share_rule import count_by_shares
from mfmodel._core.problem import Estimate, Problem, as_factor_model, residuals
from mfmodel._core.spread import column_scales
from mfmodel._regression import tuning
from mfmodel._regression.estimation.feedback import feedback_statistics
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._regression.estimation.search import Pilots
from mfmodel._util.types import FloatArray


def count_factors(pilots: Pilots, max_factors: int, own_slopes: bool, has_lag: bool) -> int:
    """Return the number of factors, at most ``max_factors``. The rule is ours.

    1. From r = 0, fit r factors, and count the factors in ``y - b'x`` at that fit's slopes. Raise
       r by one for as long as that count exceeds it.
    2. Regressors that move with a factor can hide it, through a biased slope. So count again at
       slopes that use only what the regressors' own factors leave of them. A higher count is
       taken if a fit with so many factors confirms it.

    The second step is skipped if a regressor responds to past errors, or is a lag of the outcome
    (``has_lag``). Many factors bias such a slope, and what that leaves passes for factors.
    """
    if not len(pilots.problem.pooled):
        return _count_net_of_slopes(pilots.problem, pilots.additive, max_factors)

    count = 0
    fit = _best_pilot(pilots, count, [pilots.additive.pooled_slopes])
    while count < max_factors and _count_at(pilots, fit.estimate, own_slopes, count + 1) > count:
        count += 1
        fit = _best_pilot(pilots, count, [fit.estimate.pooled_slopes])
    if count == max_factors or has_lag:
        return count
    if feedback_statistics(fit, pilots.projected(fit.estimate)).max() > tuning.FEEDBACK:
        return count

    defactored = pilots.projected(pilots.with_regressors_factors(max_factors))
    defactored_pilots = Pilots(replace(pilots.problem, pooled=defactored), pilots.robust)
    defactored_slopes = defactored_pilots.additive.pooled_slopes
    candidate = _count_net_of_slopes(pilots.problem, pilots.at(defactored_slopes), max_factors)
    while candidate > count:
        larger = _best_pilot(pilots, candidate, [defactored_slopes, fit.estimate.pooled_slopes])
        confirmed = _count_at(pilots, larger.estimate, own_slopes, candidate)
        if confirmed == candidate:
            return candidate
        candidate = confirmed
    return count


def _best_pilot(pilots: Pilots, n_factors: int, starting_slopes: list[FloatArray]) -> Optimum:
    """Return the best pilot with so many factors that these starting slopes lead to."""
    return pilots.ranked(pilots.start(slopes, n_factors) for slopes in starting_slopes)[0]


def _count_at(pilots: Pilots, estimate: Estimate, own_slopes: bool, max_factors: int) -> int:
    """Count the factors at the estimate's pooled slopes, or at units' own that start from them."""
    if own_slopes:
        unpooled = pilots.with_own_slopes(estimate)
        return _count_net_of_slopes(unpooled.problem, unpooled.estimate, max_factors)
    return _count_net_of_slopes(pilots.problem, pilots.at(estimate.pooled_slopes), max_factors)


def _count_net_of_slopes(problem: Problem, estimate: Estimate, max_factors: int) -> int:
    """Apply the factor model's rule to what the estimate's slopes and time effects leave.

    Each unit is first divided by the robust scale of its residuals. Errors that persist are not
    filtered: here the factors are controls, and what they take of such errors sharpens the slopes.
    """
    net, effects = as_factor_model(problem, estimate)
    scales = column_scales(residuals(net, effects))[0]
    standardized = net.with_values(net.values / np.where(scales > 0, scales, 1.0))
    return count_by_shares(NestedPilot(standardized), max_factors).n_factors

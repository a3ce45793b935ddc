"""The margins of all cells' intervals, with warnings for missing cells that they may not cover."""

import numpy as np
import pandas as pd

from mfmodel._core.problem import Problem
from mfmodel._core.spread import wide_scales
from mfmodel._factor.covariance.prediction import LeftOut
from mfmodel._factor.impute import tuning
from mfmodel._factor.impute.drift import reaches_other_regime
from mfmodel._factor.impute.imputer import Imputer
from mfmodel._factor.impute.trials import Trials
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray


def prediction_margins(
    imputer: Imputer, series: pd.Index, alpha: float, conditional: bool
) -> tuple[FloatArray, FloatArray]:
    """Return what to add to the (T, N) fitted values for their lower and their upper bounds.

    An observed cell's margin is its spread times a quantile of all the standardised leave-one-out
    errors. A missing cell's is ``mean + widening * quantile * scale``, with its series' widening
    from :class:`Trials`.
    """
    problem, estimate, loss = imputer.problem, imputer.estimate, imputer.loss
    left_out = LeftOut(problem, estimate, loss)
    levels = [alpha / 2, 1 - alpha / 2]
    quantiles = np.quantile(left_out.errors[problem.observed], levels, method="weibull")
    lower, upper = (quantile * left_out.spreads for quantile in quantiles)
    if problem.n_observed == problem.size:
        return lower, upper

    predicted = imputer.predict(problem, estimate, conditional)
    trials = Trials.run(imputer, conditional, alpha)
    widenings = trials.widenings(len(series))
    _, units = predicted.cells
    scales = widenings[units] * predicted.scales
    for margins, quantile in zip((lower, upper), predicted.quantiles(alpha), strict=True):
        margins[predicted.cells] = predicted.means + quantile * scales

    _warn_of_misses(series[trials.uncovered(widenings, alpha)])
    if problem.prior is None:
        _warn_of_undetermined(series[_undetermined(problem, left_out, estimate.n_factors)])
    if imputer.timeline.depths.any():
        errors = left_out.errors[imputer.timeline.order]
        _warn_of_other_regime(series[reaches_other_regime(errors)])
    return lower, upper


def _undetermined(problem: Problem, left_out: LeftOut, n_factors: int) -> BoolArray:
    """Mark the (N,) series that load on a factor which is lost in most of their missing cells.

    Such a cell has a leverage h far above ``r / (n - r)``, the usual one among n series, and its
    factors' error has more variance than the series itself.
    """
    _, counts = problem.counts
    usual = n_factors / np.maximum(counts - n_factors, 1)
    limits = np.maximum(tuning.UNDETERMINED_MULTIPLE * usual, tuning.UNDETERMINED_LEVERAGE)
    leverages = left_out.in_period
    # The factors' error has the share h / (1 + h) of a cell's variance.
    variances = left_out.spreads**2 * leverages / (1 + leverages)
    is_lost = (leverages > limits[:, None]) & (variances > wide_scales(problem.values) ** 2)
    missing = ~problem.observed
    return np.asarray(2 * np.sum(is_lost & missing, axis=0) > missing.sum(axis=0))


def _warn_of_undetermined(series: pd.Index) -> None:
    if len(series):
        warn(
            f"The intervals of the missing cells in {count_of(len(series), 'series')} may be far "
            f"too narrow or too wide: {name_some(series)}. They load on a factor that the series "
            "which remain hardly measure. Use ModalFactorModel with shrinkage, or fewer factors.",
            InferenceWarning,
        )


def _warn_of_misses(series: pd.Index) -> None:
    if len(series):
        warn(
            f"The intervals of the missing cells in {count_of(len(series), 'series')} are too "
            f"narrow at this alpha: {name_some(series)}. When observed cells were hidden in the "
            "same pattern, over twice the share alpha fell outside, because the series that "
            "remain do not show when these move far. Use alpha=0.1, or add related series.",
            InferenceWarning,
        )


def _warn_of_other_regime(series: pd.Index) -> None:
    if len(series):
        warn(
            f"The intervals of {count_of(len(series), 'series')} reach far beyond the span in "
            f"which they are observed, and may be much too narrow there: {name_some(series)}. The "
            "errors of many other series had another size in those periods, so these may have "
            "changed too. Rely on their intervals only near that span, or fit a shorter sample.",
            InferenceWarning,
        )

"""The checks that only a factor model has: of its factors, fills and standard errors."""

from dataclasses import replace

import numpy as np
import pandas as pd

from mfmodel._base.checks import Check, dominance_check
from mfmodel._core.problem import Estimate, Problem
from mfmodel._core.spread import centers_and_scales
from mfmodel._core.tuning import GREATEST_LEVERAGE
from mfmodel._data.panel.labels import UsableData
from mfmodel._factor.covariance.covariances import Inference, unit_leverages
from mfmodel._util.messages import (
    DataWarning,
    InferenceWarning,
    count_of,
    name_some,
    warn,
)
from mfmodel._util.types import FloatArray

_CORRELATED = 0.15  # an autocorrelation beyond chance in a panel of ordinary length
_OUTLYING_FILL = 2.0  # a fill is an outlier beyond so many times the furthest observed cell
_WIDER = 1.2  # ignoring this much widening takes a 95% interval's coverage to 90%


def warn_of_outlying_fills(panel: UsableData, filled: FloatArray) -> None:
    """Warn of filled values far beyond every observed cell of their series and their period.

    Without shrinkage, factors and loadings can run away where no observed cell holds them.
    Distances are from each series' median, in its robust scale.
    """
    table = panel.data.table
    if table.complete:
        return
    with np.errstate(all="ignore"):
        centers, scales, _ = centers_and_scales(table.values)
        observed_distances = np.abs(table.values - centers) / scales
        filled_distances = np.abs(filled - centers) / scales
        furthest_in_series = np.fmax.reduce(observed_distances, axis=0)
        furthest_in_period = np.fmax.reduce(observed_distances, axis=1)
        furthest = np.fmax(furthest_in_series, furthest_in_period[:, None])
    outlying = np.isnan(table.values) & (filled_distances > _OUTLYING_FILL * furthest)
    if outlying.any():
        warn(
            f"Filled values lie far beyond all that was seen in their series and their period, in "
            f"{table.describe(outlying)}. Unless a trend explains that, the missing values leave "
            "those factors or loadings poorly determined. Use fewer factors, or ModalFactorModel "
            "with its shrinkage.",
            DataWarning,
        )


def warn_of_exact_fits(series: pd.Index) -> None:
    """Warn of the series that are fitted exactly, whose standard errors are therefore NaN."""
    warn(
        f"The standard errors of {count_of(len(series), 'series')} are NaN, as the fit leaves "
        f"them no error to measure: {name_some(series)}. So are those of any factors that they "
        "determine. Use fewer factors, or leave out series that are sums or copies of others.",
        InferenceWarning,
    )


def one_series_check(panel: UsableData, problem: Problem, estimate: Estimate) -> Check:
    """Return a check that fails if a factor is one series, or if the factors reproduce a series.

    The latter is a Heywood case. The series' residuals are then far smaller than its errors, and
    so are the standard errors of its loadings and of the factor that follows it.
    """
    check = dominance_check(panel, problem, estimate, "series")
    leverages = unit_leverages(problem, estimate)
    followed = np.flatnonzero(leverages > GREATEST_LEVERAGE)
    if check.message or not len(followed):
        return check
    names = panel.series[followed[np.argsort(-leverages[followed])]]
    message = (
        f"The factors follow {name_some(names)} almost exactly, noise and all (a Heywood case). "
        "Such a series' own error cannot be measured, so its standard errors are too small, or "
        "NaN. Use fewer factors, or add series that are like it."
    )
    return replace(check, figure=float(leverages.max()), message=message)


def strength_check(inference: Inference) -> Check:
    """Return a check that fails if some factor's loadings are no larger than their own errors."""
    share = 0.0
    message = ""
    if inference.estimate.n_factors:
        share = inference.weakest_error_share
        if share > 1:
            factor = inference.loadings_error_share.weakest_factor
            message = (
                f"F{factor + 1} cannot be told from noise: its loadings are no "
                "larger than their errors. Use fewer factors, or more periods."
            )
    tested = "the loadings' squared errors over their squares, for the weakest factor"
    return Check("weak factor", tested, share, message, InferenceWarning)


def serial_check(inference: Inference) -> Check:
    """Return a check that fails if the errors are autocorrelated and ``cov_type`` ignores that."""
    median = float(np.median(inference.autocorrelations[:, 0]))
    message = ""
    if inference.maxlags == 0 and median > _CORRELATED:
        message = (
            f"The errors are serially correlated (median {median:.2f} at one lag). Use "
            "cov_type='robust' or cov_type='hac' for the standard errors of loadings and slopes."
        )
    tested = "the errors' median autocorrelation, which cov_type must allow for"
    return Check("serial correlation", tested, median, message, InferenceWarning)


def cross_check(inference: Inference) -> Check:
    """Return a check that fails if errors are linked across series and ``cov_type`` ignores that.

    Its figure is the largest eigenvalue of the design effect.
    """
    widening = float(np.linalg.eigvals(inference.effect).real.max(initial=1.0))
    message = ""
    if inference.cov_type != "robust" and widening > _WIDER:
        message = (
            "The errors are correlated across series, which makes the factors' standard errors up "
            f"to {widening:.1f} times as large. Use cov_type='robust'."
        )
    tested = "how much it widens a factor's interval, which cov_type must allow for"
    return Check("cross-series correlation", tested, widening, message, InferenceWarning)

"""Signs that a panel does not suit its dynamics."""

import numpy as np
import pandas as pd

from mfmodel._core import tuning as core_tuning
from mfmodel._core.spread import column_quantiles
from mfmodel._factor.fit import FactorFit
from mfmodel._util.messages import DataWarning, count_of, name_culprits, name_some, warn
from mfmodel._util.types import FloatArray

# The last periods of a new panel that are checked. No crisis has kept a growth rate far from its
# usual values for half as many.
_RECENT = 12
# The least autocorrelation that suggests a random walk. One about a trend reaches this in twenty
# periods.
_LEAST_SUSPECT = 0.75
# The Dickey-Fuller statistic T (1 - rho) of a random walk is below this nineteen times in twenty.
_DICKEY_FULLER = 20.0


def warn_of_random_walks(autocorrelations: FloatArray, n_periods: int) -> None:
    """Warn if the median of the series' (N,) first autocorrelations could be a random walk's."""
    median = float(np.median(autocorrelations))
    if median > max(_LEAST_SUSPECT, 1 - _DICKEY_FULLER / n_periods):
        warn(
            f"In {n_periods:,} periods, most series cannot be told from random walks (median "
            f"autocorrelation {median:.2f}). Forecasts return to a mean or trend that may not be "
            "there, and their intervals are too narrow. Difference the series.",
            DataWarning,
        )


def warn_of_outlying_series(
    fit: FactorFit, periods: pd.Index, values: FloatArray, bounded: FloatArray
) -> None:
    """Warn if a new panel's last periods hold series in other units, or unhandled outliers.

    ``values`` (T, N) are divided by their series' fitted spreads, and ``bounded`` are the same
    values winsorised. Outliers matter only to principal components, which do not resist them.
    """
    recent = np.abs(values[-_RECENT:])
    mostly_observed = 2 * np.sum(~np.isnan(recent), axis=0) >= len(recent)
    far = mostly_observed & (column_quantiles(recent, 0.5) > core_tuning.OUTLYING_PERIOD)
    outlying = recent > 2 * np.abs(bounded[-_RECENT:])
    if far.any():
        warn(
            f"In new's last periods, {count_of(far.sum(), 'series')} lie far from the fitted "
            f"values: {name_some(fit.panel.series[far])}. Give them the units and the "
            "transformation that they had in the fit.",
            DataWarning,
        )
    elif outlying.any() and fit.request.kind == "principal":
        units = np.flatnonzero(outlying.any(axis=0))
        first = periods[-_RECENT:][int(outlying[:, units[0]].argmax())]
        warn(
            f"new has outliers in {name_culprits(fit.panel.series[units], first)}, which "
            "principal components follow. Check them, or use ModalFactorModel.",
            DataWarning,
        )

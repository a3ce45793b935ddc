"""Signs that a panel does not suit its dynamics."""

import numpy as np

from mfmodel._data.panel.data import Data
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.other_units import RECENT, far_series, warn_of_other_units
from mfmodel._util.messages import DataWarning, name_culprits, warn
from mfmodel._util.types import FloatArray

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
    fit: FactorFit, new: Data, values: FloatArray, bounded: FloatArray
) -> None:
    """Warn if a new panel holds series in other units, or unhandled outliers in its last periods.

    ``values`` (T, N) are divided by their series' fitted spreads, and ``bounded`` are the same
    values winsorised. Outliers matter only to principal components, which do not resist them.
    """
    if warn_of_other_units(fit, new, far_series(values)):
        return
    outlying = np.abs(values[-RECENT:]) > 2 * np.abs(bounded[-RECENT:])
    if outlying.any() and fit.request.kind == "principal":
        units = np.flatnonzero(outlying.any(axis=0))
        first = new.table.index[-RECENT:][int(outlying[:, units[0]].argmax())]
        warn(
            f"new has outliers in {name_culprits(fit.panel.series[units], first)}, which "
            "principal components follow. Check them, or use ModalFactorModel.",
            DataWarning,
        )

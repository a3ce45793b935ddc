"""Signs that a panel does not suit its dynamics."""

import numpy as np
import pandas as pd

from mfmodel._core import tuning as core_tuning
from mfmodel._core.spread import column_quantiles
from mfmodel._factor.fit import FactorFit
from mfmodel._util.messages import DataWarning, count_of, name_culprits, name_some, warn
from mfmodel._util.types import FloatArray

_RECENT = 12  # periods; no crisis has kept a growth rate so far out for half of them
_PERSISTENT = 0.75  # a random walk about a trend reaches this in twenty periods
_DICKEY_FULLER = 20.0  # T (1 - rho) of one is below this nineteen times in twenty


def warn_of_random_walks(roots: FloatArray, n_periods: int) -> None:
    if (root := float(np.median(roots))) > max(_PERSISTENT, 1 - _DICKEY_FULLER / n_periods):
        warn(
            f"In {n_periods:,} periods, most series cannot be told from random walks (median "
            f"autocorrelation {root:.2f}). Forecasts return to a mean or trend that may not be "
            "there, and their intervals are too narrow. Difference the series.",
            DataWarning,
        )


def warn_of_strays(
    fit: FactorFit, periods: pd.Index, values: FloatArray, bounded: FloatArray
) -> None:
    """The values of a new panel are over their series' fitted spreads."""
    recent = np.abs(values[-_RECENT:])
    far = column_quantiles(recent, 0.5) > core_tuning.OUTLYING_PERIOD
    far &= 2 * np.sum(~np.isnan(recent), axis=0) >= len(recent)
    wild = recent > 2 * np.abs(bounded[-_RECENT:])
    if far.any():
        warn(
            f"In new's last periods, {count_of(far.sum(), 'series')} lie far from the fitted "
            f"values: {name_some(fit.panel.series[far])}. Give them the units and the "
            "transformation that they had in the fit.",
            DataWarning,
        )
    elif wild.any() and fit.request.kind == "principal":
        units = np.flatnonzero(wild.any(axis=0))
        first = periods[-_RECENT:][int(wild[:, units[0]].argmax())]
        warn(
            f"new has wild values in {name_culprits(fit.panel.series[units], first)}, which "
            "principal components follow. Check them, or use ModalFactorModel.",
            DataWarning,
        )

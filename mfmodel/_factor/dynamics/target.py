"""The quarterly series of a nowcast, and the months that make up its quarters."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.spread import magnitudes
from mfmodel._data.panel.extremes import refuse_extreme_sizes
from mfmodel._data.timeline import as_floats, as_frame, is_labelled
from mfmodel._factor.dynamics import tuning
from mfmodel._factor.dynamics.state import Observed
from mfmodel._factor.dynamics.state_space import QUARTER
from mfmodel._time.frequency import as_periods, as_quarters
from mfmodel._util.messages import SpecificationWarning, count_of, name_some, show_span, warn
from mfmodel._util.types import FloatArray


class Calendar:
    """A panel's ``months`` and the ``quarters`` that they fall in, at a quarterly ``frequency``.

    ``ends`` holds the position among the months of each quarter's last month. The last of those
    lies ``steps`` beyond the panel.
    """

    def __init__(self, periods: pd.Index, frequency: str) -> None:
        months = as_periods(periods, "M")
        if months is None:
            raise ValueError(
                f"nowcast needs monthly factors; the panel's periods are {name_some(periods, 3)}. "
                "Label them as months, or use FactorAugmentedRegression for a series of their own "
                "frequency."
            )
        self.months = months
        self.quarter_of_month = months.asfreq(frequency)
        self.quarters = self.quarter_of_month.unique()
        last_months = self.quarters.asfreq("M", "E")
        self.ends = np.asarray(last_months.astype("int64") - months[0].ordinal)
        self.steps = int(self.ends[-1] + 1 - len(months))


class Target:
    """The series to nowcast, in the quarters on which a regression can be estimated.

    Those are the fitted quarters in which it is observed and all five months have factors.
    ``outcome`` holds its values there, and ``ends`` the positions of their last months. The values
    are divided by ``scale``, a power of two, so that their squares are floats in any units.
    """

    def __init__(self, y: Any, fitted: Observed) -> None:
        series = _as_quarterly(y)
        self._span = show_span(fitted.periods)
        self.frequency = pd.PeriodIndex(series.index).freqstr
        calendar = Calendar(fitted.periods, self.frequency)
        has_factors = pd.Series(~np.isnan(fitted.measurements.factors[:, 0]))
        months_with_factors = has_factors.rolling(len(QUARTER)).sum().reindex(calendar.ends)
        outcome = series.reindex(calendar.quarters).to_numpy()
        is_usable = (months_with_factors.to_numpy() == len(QUARTER)) & ~np.isnan(outcome)
        outcome = outcome[is_usable]
        refuse_extreme_sizes(outcome, np.empty((0, 0)), [])
        self.scale = float(magnitudes(outcome)) if len(outcome) else 1.0
        self.outcome = outcome / self.scale
        self.ends = calendar.ends[is_usable]

    def require(self, n_quarters: int, remedy: str = "") -> None:
        """Raise a ValueError unless the outcome has this many quarters and is not constant."""
        if len(self.outcome) >= n_quarters and not np.ptp(self.outcome):
            raise ValueError(f"y is constant in the fitted sample ({self._span}). Give another.")
        if len(self.outcome) < n_quarters:
            raise ValueError(
                f"y has {count_of(len(self.outcome), 'quarter')} within the fitted sample "
                f"({self._span}), and needs {n_quarters}. Give a longer y{remedy}."
            )

    def warn_if_persistent(self, errors: FloatArray) -> None:
        """Warn if repeating the last quarter clearly beats a regression with these errors."""
        naive_error = np.median(np.abs(np.diff(self.outcome)))
        model_error = np.median(np.abs(errors))
        if naive_error < tuning.LEAST_NAIVE_ERROR_RATIO * model_error:
            warn(
                "y's last quarter predicts it better than the panel does (median errors "
                f"{naive_error * self.scale:.3g} and {model_error * self.scale:.3g}), so this "
                "nowcast is poor. If y is a level, pass its growth, such as "
                "400 * np.log(y).diff(). If it is a rate that persists, pass y.diff().",
                SpecificationWarning,
            )


def _as_quarterly(y: Any) -> pd.Series:
    """Return the user's ``y`` as floats, indexed by distinct quarterly periods."""
    frame = as_frame(y, "y")
    if not is_labelled(y) or frame.shape[1] != 1:
        raise TypeError("y must be one pandas Series, indexed by quarter.")
    series = as_floats(frame, "y").iloc[:, 0]
    if as_quarters(series.index) is None:
        series = series.dropna()  # a quarterly column of a monthly table
    quarters = as_quarters(series.index)
    if quarters is None or quarters.has_duplicates or quarters.hasnans:
        raise ValueError(
            f"y must be quarterly, with each quarter once; its periods are "
            f"{name_some(frame.index, 3)}. Use y.groupby(pd.PeriodIndex(y.index, freq='Q'))"
            ".mean(), with a freq such as 'Q-JAN' for a fiscal year that ends in January. Of a "
            "monthly series, average the levels and then take their growth."
        )
    return series.set_axis(quarters)

"""The quarterly series of a nowcast, and the months that make up its quarters."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.timeline import as_floats, as_frame, is_labelled
from mfmodel._factor.dynamics import tuning
from mfmodel._factor.dynamics.state import Observed
from mfmodel._factor.dynamics.state_space import QUARTER
from mfmodel._time.frequency import as_periods, as_quarters
from mfmodel._util.messages import SpecificationWarning, count_of, name_some, show_span, warn
from mfmodel._util.types import FloatArray


class Calendar:
    """A panel's months and their quarters, whose last months are at the positions ``ends``.

    The last of those lies ``steps`` beyond the panel.
    """

    def __init__(self, periods: pd.Index, frequency: str) -> None:
        months = as_periods(periods, "M")
        if months is None:
            raise ValueError(
                f"nowcast needs monthly factors; the panel's periods are {name_some(periods, 3)}. "
                "Label them as months, or use FactorAugmentedRegression for a series of their own "
                "frequency."
            )
        self.months, self.owners = months, months.asfreq(frequency)
        self.quarters = self.owners.unique()
        self.ends = np.asarray(self.quarters.asfreq("M", "E").astype("int64") - months[0].ordinal)
        self.steps = int(self.ends[-1] + 1 - len(months))


class Target:
    """The ``outcome`` in the fitted quarters that have all their months, and their ``ends``."""

    def __init__(self, y: Any, fitted: Observed) -> None:
        series, self._span = _quarterly(y), show_span(fitted.periods)
        self.name, self.frequency = getattr(y, "name", None), pd.PeriodIndex(series.index).freqstr
        calendar = Calendar(fitted.periods, self.frequency)
        measured = pd.Series(~np.isnan(fitted.measurements.factors[:, 0]))
        whole = measured.rolling(len(QUARTER)).sum().reindex(calendar.ends) == len(QUARTER)
        outcome = series.reindex(calendar.quarters).to_numpy()
        rows = whole.to_numpy() & ~np.isnan(outcome)
        self.outcome, self.ends = outcome[rows], calendar.ends[rows]

    def require(self, n_quarters: int, remedy: str = "") -> None:
        if len(self.outcome) >= n_quarters and not np.ptp(self.outcome):
            raise ValueError(f"y is constant in the fitted sample ({self._span}). Give another.")
        if len(self.outcome) < n_quarters:
            raise ValueError(
                f"y has {count_of(len(self.outcome), 'quarter')} within the fitted sample "
                f"({self._span}), and needs {n_quarters}. Give a longer y{remedy}."
            )

    def warn_if_persistent(self, errors: FloatArray) -> None:
        """The nowcast does not use the last quarter, so that must not be the better guess."""
        own, ours = np.median(np.abs(np.diff(self.outcome))), np.median(np.abs(errors))
        if own < tuning.BETTER_BY_LAST * ours:
            warn(
                f"y's last quarter predicts it better than the panel does (median errors {own:.3g} "
                f"and {ours:.3g}), so this nowcast is poor. If y is a level, pass its growth, such "
                "as 400 * np.log(y).diff(). If it is a rate that persists, pass y.diff().",
                SpecificationWarning,
            )


def _quarterly(y: Any) -> pd.Series:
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

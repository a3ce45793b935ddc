"""A quarterly series from monthly factors, by a bridge regression."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core import tuning
from mfmodel._core.spread import wide_scales
from mfmodel._data.timeline import as_floats, as_frame, is_labelled
from mfmodel._dynamics.autoregression import Autoregression
from mfmodel._dynamics.robust import fit_student, leverage_weights
from mfmodel._dynamics.state_space import Measurements, quarterly_factors
from mfmodel._models.results.intervals import t_bounds
from mfmodel._time.frequency import as_periods
from mfmodel._util.messages import count_of, name_some, show_span

Path = tuple[pd.Index, Measurements]


def nowcast(
    model: Autoregression, fitted: Path, current: Path, y: Any, alpha: float
) -> pd.DataFrame:
    """The regression is estimated on the ``fitted`` months, and applied to the ``current`` ones."""
    target = _quarterly(y)
    quarters, factors, _, _ = _by_quarter(model, fitted, target.index.dtype, whole=True)
    outcome = target.reindex(quarters).to_numpy()
    rows = ~np.isnan(outcome)
    design = np.column_stack([np.ones(len(factors)), factors])[rows]
    n_rows, size = design.shape
    if n_rows < (needed := tuning.QUARTERS_PER_COEFFICIENT * size) or not np.ptp(outcome[rows]):
        raise ValueError(
            f"y has {count_of(n_rows, 'quarter')} within the fitted sample "
            f"({show_span(fitted[0])}), and needs {needed} that are not "
            "all equal. Give a longer y, or use fewer factors."
        )
    fit = fit_student(outcome[rows, None], design, leverage_weights(design))
    # Residuals are smaller than errors, and a prediction's errors larger.
    spread = wide_scales(fit.resid)[0] * np.sqrt((n_rows + size) / (n_rows - size))

    quarters, factors, covariances, noise = _by_quarter(
        model, current, target.index.dtype, whole=False
    )
    slopes = fit.params[1:, 0]
    errors = np.hypot(
        np.sqrt(slopes @ covariances @ slopes), spread * np.maximum(noise / tuning.TURBULENT, 1)
    )
    point = pd.DataFrame(
        {"nowcast": fit.params[0, 0] + factors @ slopes}, quarters.rename("quarter")
    )
    lower, upper = t_bounds(
        point, point * 0 + errors[:, None], np.array(n_rows - size, float), alpha
    )
    return point.assign(se=errors, lower=lower["nowcast"], upper=upper["nowcast"])


def _quarterly(y: Any) -> pd.Series:
    frame = as_frame(y, "y")
    if not is_labelled(y) or frame.shape[1] != 1:
        raise TypeError("y must be one pandas Series, indexed by quarter.")
    quarters = as_periods(frame.index, "Q")
    if quarters is None or quarters.has_duplicates or quarters.hasnans:
        raise ValueError(
            f"y must be quarterly, with each quarter once; its periods are "
            f"{name_some(frame.index, 3)}. Label it with to_period('Q'), after resample('QE') if "
            "it is monthly."
        )
    return as_floats(frame, "y").iloc[:, 0].set_axis(quarters)


def _by_quarter(
    model: Autoregression, path: Path, quarter: Any, whole: bool
) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """Each quarter's factors as known by its end, their covariance, and its months' mean noise."""
    periods, measurements = path
    months = as_periods(periods, "M")
    if months is None:
        raise ValueError(
            f"nowcast needs monthly factors; the panel's periods are {name_some(periods, 3)}. "
            "Label them as months, or use FactorAugmentedRegression for a series of their own "
            "frequency."
        )
    owners = months.asfreq(quarter.freq)
    quarters = owners.unique()
    ends = months.get_indexer(quarters.asfreq("M", "E"))
    steps = (quarters[-1].asfreq("M", "E") - months[-1]).n
    ends[-1] = len(months) - 1 + steps
    factors, covariances = (one[ends] for one in quarterly_factors(model, measurements, steps))
    noise = pd.Series(measurements.noise).groupby(owners).mean().to_numpy()
    # A whole quarter has measurements for its own months, and for the two before.
    seen = pd.Series(~np.isnan(measurements.factors[:, 0])).rolling(5).sum().reindex(ends) == 5
    kept = seen.to_numpy() | (not whole)
    return quarters[kept], factors[kept], covariances[kept], noise[kept]

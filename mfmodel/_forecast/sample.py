"""The rows and columns on which one horizon's regressions are estimated."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from mfmodel._core.robust import winsorise
from mfmodel._core.spread import magnitudes
from mfmodel._data.panel.extremes import refuse_extreme_sizes
from mfmodel._forecast.regression import independent_regressors, stack_regressors
from mfmodel._util.messages import (
    DataWarning,
    SpecificationWarning,
    count_of,
    name_some,
    show,
    warn,
)
from mfmodel._util.types import FloatArray, IntArray


@dataclass(frozen=True)
class Sample:
    """The n complete rows of one horizon's regression, and the row to forecast from.

    ``y`` and ``factors`` are the data as they were passed. ``regressors`` (n, k) hold a constant,
    all ``max_lags`` lags and the factors that are not collinear, and ``outcome`` (n,) holds y
    ``horizon`` periods later. So that their squares are floats in any units, the outcome is divided
    by ``scale``, and the regressors by their (k,) ``sizes``; all of those are powers of two.
    """

    y: pd.Series
    factors: pd.DataFrame
    horizon: int
    max_lags: int
    outcome: FloatArray
    regressors: FloatArray
    scale: float
    sizes: FloatArray
    names: list[str]  # those of the regressors
    rows: IntArray  # the position in y of each row's period t
    latest: FloatArray  # the (k,) regressors at the origin
    origin: int  # the position in y of the period from which the forecast is made
    remarks: list[tuple[str, type[Warning]]]  # the messages and categories of the warnings
    robust: bool  # if so, the regressors are winsorised

    def warn(self) -> None:
        """Tell the user what was left out."""
        for message, category in self.remarks:
            warn(message, category)


def build_sample(
    y: pd.Series, factors: pd.DataFrame, horizon: int, max_lags: int, robust: bool
) -> Sample:
    """Pair y[t + horizon] with what is known at t; ``factors`` has the rows of ``y``.

    The origin is the last period with y, its lags and the factors, and nothing later is used.
    """
    values = y.to_numpy()
    regressors = stack_regressors(values, factors.to_numpy(), max_lags)
    is_complete = np.isnan(regressors).sum(axis=1) == 0
    origin = int(np.flatnonzero(is_complete & ~np.isnan(values)).max(initial=0))
    n_pairs = max(origin + 1 - horizon, 0)
    rows = np.flatnonzero(is_complete[:n_pairs] & ~np.isnan(values[horizon : origin + 1]))
    _check_size(len(rows), factors, horizon, max_lags)

    lag_names = [f"{y.name}[t-{lag}]" if lag else f"{y.name}[t]" for lag in range(max_lags)]
    names = np.array(_distinct(["const", *lag_names, *factors.columns]), dtype=object)
    refuse_extreme_sizes(values, factors.to_numpy(), list(factors.columns))
    sizes = magnitudes(regressors[rows])
    regressors = regressors / sizes
    scale = float(magnitudes(values[rows + horizon]))
    outcome = values[rows + horizon] / scale
    is_kept = independent_regressors(regressors[rows])
    if not is_kept[: 1 + max_lags].all() or np.ptp(outcome) == 0:
        raise ValueError(
            f"{name_some([y.name])} is constant, or an exact function of its lags, from "
            f"{show(y.index[rows[0]])} to {show(y.index[origin])}. Check y, or lower max_lags."
        )

    remarks: list[tuple[str, type[Warning]]] = []
    if not is_kept.all():
        message = (
            f"Left out of the regression: {name_some(names[~is_kept])}, being collinear with the "
            "constant, the lags of y and the earlier factors."
        )
        remarks.append((message, SpecificationWarning))
    if len(rows) < n_pairs - rows[0]:
        skipped = y.index[np.setdiff1d(np.arange(rows[0], n_pairs), rows) + horizon]
        message = (
            f"Missing values in y or the factors leave {count_of(len(skipped), 'target period')} "
            f"out of the regression: {name_some(skipped)}. Fill them to keep these."
        )
        remarks.append((message, DataWarning))
    regressors = regressors[:, is_kept]
    if robust:
        regressors = winsorise(regressors, like=regressors[rows])
    return Sample(
        y=y,
        factors=factors,
        horizon=horizon,
        max_lags=max_lags,
        outcome=outcome,
        regressors=regressors[rows],
        scale=scale,
        sizes=sizes[is_kept],
        names=list(names[is_kept]),
        rows=rows,
        latest=regressors[origin],
        origin=origin,
        remarks=remarks,
        robust=robust,
    )


def _check_size(n_rows: int, factors: pd.DataFrame, horizon: int, max_lags: int) -> None:
    """Raise a ValueError unless there are more complete rows than coefficients."""
    n_columns = 1 + max_lags + factors.shape[1]
    if n_rows > n_columns:
        return
    empty = factors.columns[factors.isna().all().to_numpy()]
    if len(empty):
        raise ValueError(f"No value is observed for {name_some(empty)}. Drop it from the factors.")
    raise ValueError(
        f"Horizon {horizon} and max_lags={max_lags} leave {count_of(n_rows, 'complete period')} "
        f"for {count_of(n_columns, 'coefficient')}. Use more periods, or fewer lags or factors."
    )


def _distinct(labels: Sequence[Hashable]) -> list[str]:
    """Return the labels as text, numbering repeats, as when two models both have a factor F1."""
    names: list[str] = []
    for label in labels:
        name, count = str(label), 1
        while name in names:
            count += 1
            name = f"{label} ({count})"
        names.append(name)
    return names

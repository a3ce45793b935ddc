"""The caller's series as checked, labelled copies on one evenly spaced time axis."""

from typing import Any

import numpy as np
import pandas as pd

from mfmodel._time.parsing import numpy_dates
from mfmodel._time.spacing import check_no_skips, has_order, time_order
from mfmodel._util.messages import count_of, name_some, show


def align(y: Any, table: Any, name: str) -> tuple[pd.Series, pd.DataFrame]:
    """Return ``y`` as floats and ``table`` as a DataFrame, both in the order of time.

    An array takes the labels of the other argument. ``name`` is what the caller calls ``table``.
    """
    column, frame = as_frame(y, "y"), as_frame(table, name)
    if column.shape[1] != 1:
        raise ValueError(f"y must be one series; got shape {column.shape}. Select one column.")
    if not (is_labelled(y) and is_labelled(table)):
        if len(column) != len(frame):
            raise ValueError(
                f"y has {count_of(len(column), 'period')} and {name} has {len(frame):,}. "
                "Give them the same rows, or pass pandas objects, which are aligned by label."
            )
        if is_labelled(y):
            frame.index = column.index
        else:
            column.index = frame.index
    if not isinstance(y, pd.DataFrame) and getattr(y, "name", None) is None:
        column.columns = pd.Index(["y"])
    series = as_floats(_in_order(column, "y"), "y").iloc[:, 0]
    if series.isna().all():
        raise ValueError("y has no observed value. Pass a series that holds numbers.")
    frame = _in_order(frame, name)
    check_no_skips(series.index, "y")
    _check_overlap(series.index, frame.index, name)
    return series, frame


def is_labelled(data: object) -> bool:
    return isinstance(data, pd.Series | pd.DataFrame)


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """Return a copy of ``data`` as a DataFrame with a row for each period."""
    if is_labelled(data):
        return pd.DataFrame(data).copy()
    array = np.asanyarray(data)  # pandas reads the mask of a masked array
    if array.ndim == 0:
        raise TypeError(
            f"{name} must be a pandas object or an array; got {type(data).__name__}. "
            "Of a fitted factor model, use .factors."
        )
    if array.ndim > 2:
        raise ValueError(f"{name} must have one or two dimensions; got shape {array.shape}.")
    return pd.DataFrame(array, copy=True)


def as_floats(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Convert to floats, or name the series and period that hold something else."""
    values = np.empty(frame.shape)
    for position, (label, column) in enumerate(frame.items()):
        where = name if frame.shape[1] == 1 else f"{name_some([label])} in {name}"
        if column.dtype.kind in "cmM":
            raise TypeError(f"{where} must hold real numbers; got {column.dtype}. Convert it.")
        numbers = pd.to_numeric(column, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
        is_bad = ~np.isfinite(numbers) & column.notna().to_numpy()
        if is_bad.any():
            first = int(is_bad.argmax())
            raise ValueError(
                f"{where} holds {name_some([column.iloc[first]])} at {show(frame.index[first])}. "
                "Replace what is not a finite number by NaN."
            )
        values[:, position] = numbers
    return pd.DataFrame(values, frame.index, frame.columns)


def _in_order(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Return the frame sorted by time, after checking that each row has a period of its own."""
    if frame.index.nlevels > 1:
        raise ValueError(f"{name} has a MultiIndex. Give it one row per period, e.g. by unstack().")
    if isinstance(frame.index, pd.CategoricalIndex):
        frame = frame.set_axis(pd.Index(frame.index.tolist(), name=frame.index.name))
    frame = frame.set_axis(numpy_dates(frame.index))
    if frame.index.inferred_type in ("date", "datetime"):
        frame = frame.set_axis(pd.DatetimeIndex(frame.index))
    if frame.index.hasnans:
        raise ValueError(f"A row of {name} has no period label. Label it or drop it.")
    if frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()].unique()
        raise ValueError(f"{name} repeats {name_some(repeated)}. Keep one row per period.")
    return frame.iloc[time_order(frame.index, declared=True)]


def _check_overlap(periods: pd.Index, other: pd.Index, name: str) -> None:
    """Refuse ``other`` if it shares no period with y's ``periods``, or has more between them."""
    is_shared = periods.get_indexer(other) >= 0
    if has_order(periods) != has_order(other) or not is_shared.any():
        raise ValueError(
            f"y and {name} share no period: y has {name_some(periods, 2)} ({periods.dtype}), "
            f"{name} has {name_some(other, 2)} ({other.dtype}). "
            "Label them alike, for example with to_period()."
        )
    first, last = np.flatnonzero(is_shared)[[0, -1]]
    extra = other[first:last][~is_shared[first:last]]
    if len(extra):
        raise ValueError(
            f"y lacks periods that lie inside {name}: {name_some(extra)}. "
            "Bring them to one frequency, and keep missing values of y as NaN."
        )

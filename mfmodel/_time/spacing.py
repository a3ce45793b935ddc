"""The order and spacing of periods: whether the row above is the period before."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._time.parsing import parse_plain
from mfmodel._time.spellings import is_time_name, read_stamp
from mfmodel._util.messages import DataWarning, count_of, name_some, show, warn
from mfmodel._util.types import FloatArray, IntArray

# Months, and their last working days, differ in length by less than this; a skipped one by more.
_UNEVEN_RATIO = 1.4
_SKIP_RATIO = 1.5  # the same, against the median step
_LONGEST_HOLIDAYS = 5  # weekdays in a row
_DAY = 24 * 3600  # seconds
_WEEK = 7 * _DAY


def is_dated(labels: pd.Index) -> bool:
    """Whether the labels are dates or periods."""
    dated = ("period", "date", "datetime")
    return labels.dtype.kind == "M" or labels.inferred_type in dated


def has_order(labels: pd.Index) -> bool:
    """Whether labels have an order of their own. Text is taken in the order of its rows."""
    return isinstance(labels, pd.PeriodIndex) or labels.dtype.kind in "fiuM"


def time_likeness(labels: pd.Index) -> int:
    """How surely these labels are time: by type (3), by name (2), by their values (1), or not."""
    if is_dated(labels):
        return 3
    if is_time_name(labels.name) or labels.name == "t":
        return 2
    distinct = labels.dropna().unique()
    if distinct.dtype.kind in "iuf":
        distinct = distinct.astype(str)
    if len(distinct) < 2 or not is_dated(parse_plain(distinct)):
        return 0
    return int(all(read_stamp(str(label)) for label in distinct))


def time_order(labels: pd.Index, declared: bool) -> IntArray:
    """Return the positions that sort the rows by time, or 0, 1, 2, ... if time is not known.

    Labels that are plain numbers count as time only if the caller has ``declared`` them to be.
    """
    times = parse_plain(labels)
    known = is_dated(times) or (declared and times.dtype.kind in "iuf")
    return times.argsort() if known else np.arange(len(times))


def time_coordinates(labels: pd.Index) -> FloatArray:
    """Return the periods as numbers whose differences are elapsed time; for text, positions."""
    times = parse_plain(labels)
    return np.array(_ordinals(times) if has_order(times) else range(len(times)), dtype=float)


def check_order(periods: pd.Index, call: str) -> None:
    """Refuse periods that run neither forwards nor backwards."""
    ordered = periods.is_monotonic_increasing or periods.is_monotonic_decreasing
    if has_order(periods):
        if not ordered:
            raise ValueError(f"{call} needs the periods in order. Use data.sort_index().")
    elif ordered and periods.inferred_type == "string":
        # Long data is sorted by its labels, and the alphabet puts 't10' before 't2'.
        year_first = periods.str.match(r"\d{4}\D{0,2}\d").all()
        if not year_first or periods.str.len().nunique() > 1:
            warn(
                f"{call} takes the periods in alphabetical order: {name_some(periods)}. "
                "Label them with dates, periods or numbers to be sure that this is time's order.",
                DataWarning,
            )


def check_no_skips(index: pd.Index, name: str) -> None:
    """Refuse a step over 1.5 times the median, as lags and horizons count rows and would shift."""
    times = parse_plain(index)
    if not has_order(times) or len(times) < 3:
        return
    steps = np.diff(_ordinals(times))
    usual = np.quantile(steps, 0.5, method="lower")
    if isinstance(times, pd.DatetimeIndex) and usual < _WEEK:
        return  # trading days and hours skip by nature
    skips = np.flatnonzero(steps > _SKIP_RATIO * usual)
    if skips.size:
        first = skips[0]
        raise ValueError(
            f"{name} skips from {show(index[first])} to {show(index[first + 1])}. Keep missing "
            "periods as NaN (reindex); if the rows are consecutive, use reset_index(drop=True)."
        )


def check_regular(index: pd.Index, name: str, like: pd.Index | None = None) -> None:
    """Refuse periods that are out of order or skip, or whose step is not that of ``like``."""
    times = parse_plain(index)
    if has_order(times) and not times.is_monotonic_increasing:
        raise ValueError(f"{name} must have its periods in ascending order. Use sort_index().")
    check_no_skips(index, name)
    if like is None or len(index) < 2 or not is_dated(times):
        return
    fitted_times = parse_plain(like)
    if is_dated(fitted_times):
        steps = [_usual_days(times), _usual_days(fitted_times)]
        if max(steps) > _UNEVEN_RATIO * min(steps):
            raise ValueError(
                f"{name} has periods such as {name_some(index[:2])}, but the fit's are like "
                f"{name_some(like[:2])}. Bring it to that frequency."
            )


def _usual_days(times: pd.Index) -> float:
    """Return the median step between the periods, in days."""
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
    return float(np.quantile(np.diff(_ordinals(dates)), 0.5, method="lower")) / _DAY


def check_spacing(periods: pd.Index, known_steps: dict[str, float], call: str) -> None:
    """Refuse periods that are out of order or unevenly spaced.

    ``known_steps`` holds the step of the data first seen, and is filled if it has none. Without
    it, new data with every second period missing would look regular.
    """
    if len(periods) < 2:
        return
    unit_of_time, times = _read_clock(periods, call)
    steps = np.diff(times)

    def first_pair(marked: np.ndarray) -> str:
        pair = periods[marked.argmax() :][:2]
        return " is followed by ".join(str(label).removesuffix(" 00:00:00") for label in pair)

    if (steps <= 0).any():
        raise ValueError(
            f"{call} needs the periods in ascending order, but {first_pair(steps <= 0)}. "
            "Sort the rows with sort_index(), or give the periods as dates."
        )
    step = known_steps.setdefault(unit_of_time, float(steps.min()))
    uneven = (steps > _UNEVEN_RATIO * step) | (steps < step / _UNEVEN_RATIO)
    if unit_of_time == "days" and round(step) == 1:
        days = np.floor(times).astype("int64").astype("datetime64[D]")
        if np.is_busday(days).all():
            # Trading days: a weekend is one step, and a few absent weekdays are holidays.
            n_absent = np.busday_count(days[:-1], days[1:]) - 1
            uneven = n_absent > _LONGEST_HOLIDAYS
            if not uneven.any() and (n_absent > 0).any():
                warn(
                    f"{call} takes {count_of(n_absent.sum(), 'absent weekday')} for holidays "
                    f"({first_pair(n_absent > 0)}). If data is missing there, add empty rows.",
                    DataWarning,
                )
    if uneven.any():
        raise ValueError(
            f"{call} needs evenly spaced periods, but {first_pair(uneven)}. Add empty rows for "
            "the absent periods (asfreq or reindex), or number the periods 0, 1, 2, ... if they "
            "do follow one another. Convert codes such as 199012 to dates."
        )


def label_after(index: pd.Index, position: int, steps: int) -> Hashable:
    """The label ``steps`` after ``index[position]``; ``'label + steps'`` if it cannot be known."""
    beyond = position + steps - (len(index) - 1)
    if beyond <= 0:
        return index[position + steps]
    if isinstance(index, pd.PeriodIndex):
        ordinal = _ordinals(index)[-1] + beyond * _step(index)
        return pd.PeriodIndex.from_ordinals([ordinal], freq=index[-1].freq)[0]
    offset = _date_offset(index) if isinstance(index, pd.DatetimeIndex) else None
    if offset is not None:
        return index[-1] + beyond * offset
    if index.dtype.kind in "fiu":
        return index[-1:].item() + beyond * _step(index)
    return f"{show(index[position])} + {steps}"


def _ordinals(index: pd.Index) -> Any:
    """Return periods as their ordinals, dates as seconds from the first, and numbers as such."""
    if isinstance(index, pd.PeriodIndex):
        return index.astype("int64").to_numpy()
    if isinstance(index, pd.DatetimeIndex):
        return (index - index[0]).total_seconds().to_numpy()
    return index.to_numpy()


def _step(index: pd.Index) -> Any:
    """Return the shortest step between the labels, or 1 if there is only one label."""
    return np.diff(_ordinals(index)).min().item() if len(index) > 1 else 1


def _date_offset(index: pd.DatetimeIndex) -> Any:
    """Return the offset from each date to the next, or None if they follow no rule."""
    offset = index.freq or pd.DatetimeIndex(index, freq="infer").freq
    if offset:
        return offset
    if index.day.nunique() == 1:  # pandas infers nothing from, say, the 15th of each month
        return pd.DateOffset(months=_step(index.year * 12 + index.month))
    return None


def _read_clock(periods: pd.Index, call: str) -> tuple[str, FloatArray]:
    """Return a unit of time, such as "days", and the periods (T,) as numbers in that unit."""
    if isinstance(periods, pd.CategoricalIndex):
        if pd.Categorical(periods).ordered and periods.categories.inferred_type == "string":
            return "categories", periods.codes.astype(float)
        periods = pd.Index(periods.tolist())
    periods = parse_plain(periods)
    if isinstance(periods, pd.PeriodIndex):
        clock = "days" if periods.freqstr == "D" else "periods"
        return clock, _ordinals(periods).astype(float)
    if is_dated(periods):
        dates = pd.DatetimeIndex(periods.tolist())
        # Within a day only elapsed time is even; across days only the wall clock is.
        daily = dates.normalize().is_unique
        dates = dates.tz_localize(None) if daily or dates.tz is None else dates.tz_convert(None)
        return "days", (dates.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    if periods.dtype.kind == "m":
        return "seconds", pd.TimedeltaIndex(periods).total_seconds().to_numpy()
    if periods.inferred_type in ("integer", "floating", "mixed-integer-float"):
        return "numbers", periods.to_numpy(dtype=float)
    raise ValueError(
        f"{call} needs the order and spacing of the periods, which labels such as "
        f"{periods[0]!r} do not tell. Convert them to numbers or, with pd.to_datetime, to dates."
    )

"""Whether the row above is the period before, as ``lag``, ``diff`` and ``dlog`` assume."""

import numpy as np
import pandas as pd

from mfmodel._messages import DataWarning, count_of, warn
from mfmodel._typing import FloatArray, IntArray

# Months, and their last working days, differ in length by less than this; a skipped one by more.
_GAP_RATIO = 1.4


def is_dated(labels: pd.Index) -> bool:
    """Whether the labels are dates or periods."""
    dated = ("period", "date", "datetime")
    return labels.dtype.kind == "M" or labels.inferred_type in dated


def time_order(labels: pd.Index, declared: bool) -> IntArray:
    """The rows of wide data by time. Numbers may be anything, unless ``declared`` to be time."""
    times = _parse_text(labels)
    known = is_dated(times) or (declared and times.dtype.kind in "iuf")
    return times.argsort() if known else np.arange(len(times))


def check_spacing(periods: pd.Index, known_steps: dict[str, float], call: str) -> None:
    """Refuse periods that are out of order or have gaps.

    ``known_steps`` holds the step of the data first seen, and is filled if it has none. Without
    it, new data with every second period missing would look regular.
    """
    if len(periods) < 2:
        return
    clock, times = _read_clock(periods, call)
    steps = np.diff(times)

    def first_pair(marked: np.ndarray) -> str:
        pair = periods[marked.argmax() :][:2]
        return " is followed by ".join(str(label).removesuffix(" 00:00:00") for label in pair)

    if (steps <= 0).any():
        raise ValueError(
            f"{call} needs the periods in ascending order, but {first_pair(steps <= 0)}. "
            "Sort the rows with sort_index(), or give the periods as dates."
        )
    step = known_steps.setdefault(clock, float(steps.min()))
    uneven = (steps > _GAP_RATIO * step) | (steps < step / _GAP_RATIO)
    if clock == "days" and round(step) == 1:
        days = np.floor(times).astype("int64").astype("datetime64[D]")
        if np.is_busday(days).all() and (skips := np.busday_count(days[:-1], days[1:])).max() <= 6:
            if (skips > 1).any():
                warn(
                    f"{call} takes {count_of((skips - 1).sum(), 'absent weekday')} for holidays "
                    f"({first_pair(skips > 1)}). If data is missing there, add empty rows.",
                    DataWarning,
                )
            return
    if uneven.any():
        raise ValueError(
            f"{call} needs evenly spaced periods, but {first_pair(uneven)}. Add empty rows for "
            "the absent periods (asfreq or reindex), or number the periods 0, 1, 2, ... if they "
            "do follow one another. Convert codes such as 199012 to dates."
        )


def _read_clock(periods: pd.Index, call: str) -> tuple[str, FloatArray]:
    """The periods as numbers, and what those count."""
    if isinstance(periods, pd.CategoricalIndex):
        if pd.Categorical(periods).ordered and periods.categories.inferred_type == "string":
            return "categories", periods.codes.astype(float)
        periods = pd.Index(periods.tolist())
    periods = _parse_text(periods)
    if isinstance(periods, pd.PeriodIndex):
        clock = "days" if periods.freqstr == "D" else "periods"
        return clock, np.array([period.ordinal for period in periods], dtype=float)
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


def _parse_text(labels: pd.Index) -> pd.Index:
    """Read ``1990Q1`` and ISO dates, which have one meaning; leave other labels as they are."""
    if labels.inferred_type != "string":
        return labels
    if labels.str.fullmatch(r"\d{4}-?Q[1-4]").all():
        return pd.PeriodIndex(labels.tolist(), freq="Q")
    dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    return labels if dates.hasnans else dates

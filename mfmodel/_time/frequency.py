"""The frequency of periods, and the choice of one among several."""

from contextlib import suppress

import numpy as np
import pandas as pd

from mfmodel._time.parsing import parse_plain, with_frequency
from mfmodel._time.spacing import has_order, is_dated, time_coordinates
from mfmodel._time.spellings import fiscal_year, read_stamp
from mfmodel._util.messages import DataWarning, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray, IntArray

_FEWEST_QUARTERS = 8  # so many moves of a monthly series do not all fall at quarters' ends
_RECENT_MONTHS = 7  # the last two quarters, and the month before them
_MONTH_END_FROM = 25  # the last trading day of a month is no earlier
_MONTH_START_UNTIL = 6  # the first trading day of a month is no later
_LONG_STEP_QUANTILE = 0.9  # among trading days, this quantile of the steps is a weekend
_SKIP_RATIO = 1.5  # halfway between one step and two
_NAMES = {
    "Y": ("a", "year", "annual", "yearly"),
    "H": ("s", "half", "semiannual"),
    "Q": ("quarter", "quarterly"),
    "M": ("month", "monthly"),
    "W": ("week", "weekly"),
    "D": ("day", "daily"),
}
_OF_KIND = {"year": "Y", "average": "Y", "half": "H", "quarter": "Q", "month": "M", "week": "W"}


def read_frequency(name: object) -> str:
    """The letter of a frequency that is given by its letter or its name."""
    for letter, names in _NAMES.items():
        if isinstance(name, str) and name.lower() in (letter.lower(), *names):
            return letter
    raise ValueError(f"frequency must be one of {name_some(_NAMES, 6)}; got {name!r}.")


def frequencies(texts: list[str]) -> list[str]:
    """The frequency that each label spells out; empty for a date or a number, which spell none."""
    if len(texts) > 1 and all(fiscal_year(text) is not None for text in texts):
        return ["Y"] * len(texts)
    return [_OF_KIND.get(_kind(text), "") for text in texts]


def _kind(text: str) -> str:
    """Return the kind of period that a text spells, or "" if it spells none."""
    stamp = read_stamp(text)
    return "" if stamp is None else stamp.kind


def frequency_of(times: pd.Index) -> str:
    """The frequency of parsed times. Dates count as days, and plain numbers have none."""
    if isinstance(times, pd.PeriodIndex):
        return times.freqstr[0]
    if isinstance(times, pd.DatetimeIndex):
        # pandas has no periods for half-years, which are therefore dated 1 January and 1 July.
        half_years = (times.day == 1).all() and times.month.isin([1, 7]).all()
        return "H" if half_years else "D"
    return ""


def as_periods(labels: pd.Index, letter: str) -> pd.PeriodIndex | None:
    """Return the labels as periods of the frequency ``letter``, or None if they are not such."""
    times = parse_plain(labels)
    if is_dated(times) and not isinstance(times, pd.PeriodIndex) and not times.hasnans:
        with suppress(TypeError, ValueError):  # periods of several frequencies, or several zones
            times = with_frequency(pd.DatetimeIndex(times))
    return times if isinstance(times, pd.PeriodIndex) and frequency_of(times) == letter else None


def as_quarters(labels: pd.Index) -> pd.PeriodIndex | None:
    """Return the labels as quarters, or None if they are not such.

    Months and dates three months apart count as quarters, if it is clear which quarters they mean.
    """
    times = parse_plain(labels)
    if isinstance(times, pd.PeriodIndex) and frequency_of(times) != "M":
        return times if frequency_of(times) == "Q" else None
    if not is_dated(times) or times.hasnans or len(times) < 2:
        return None
    is_month = isinstance(times, pd.PeriodIndex)
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
    if np.gcd.reduce(np.diff(dates.year * 12 + dates.month)) != 3:
        return None
    # A date names a quarter by its last day or its first. A calendar quarter may also be named by
    # its last month. `phase` is 0 in March, June, ...; 1 in January, ...; and 2 in February, ...
    phase = dates.month[0] % 3
    year_end = "DEC"
    if phase != 0 and (dates.day >= _MONTH_END_FROM).all():
        stated_year_end = (dates.freqstr or "").partition("-")[2]
        year_end = stated_year_end or ("JAN" if phase == 1 else "FEB")
    elif phase == 2 and (dates.day <= _MONTH_START_UNTIL).all():
        if is_month:
            return None  # February could begin its quarter, end it, or be its middle.
        year_end = "JAN"
    return dates.tz_localize(None).to_period(f"Q-{year_end}")


def quarterly_columns(labels: pd.Index, values: FloatArray) -> BoolArray:
    """Mark the columns of a monthly panel that are quarterly, unless all are.

    Such a column has a value in every third month only, or repeats it within each quarter.
    """
    is_quarterly = np.zeros(values.shape[1], dtype=bool)
    months = as_periods(labels, "M")
    if months is None or months.hasnans:
        return is_quarterly
    order = months.argsort()
    phases = months.month[order] % 3
    quarters = months.asfreq("Q")[order]
    same_quarter = np.asarray(quarters[1:] == quarters[:-1])

    # Most series show that they are monthly in the last few months, and need no closer look.
    recent_changes = np.abs(np.diff(values[order[-_RECENT_MONTHS:]], axis=0))
    recent_moves = recent_changes[same_quarter[-(_RECENT_MONTHS - 1) :]] > 0
    suspects = np.flatnonzero(~recent_moves.any(axis=0))

    cells = values[np.ix_(order, suspects)]
    observed = ~np.isnan(cells)
    moves = np.abs(np.diff(cells, axis=0)) > 0
    n_phases_observed = sum(observed[phases == phase].any(axis=0) for phase in range(3))
    every_third_month = (n_phases_observed == 1) & (observed.sum(axis=0) >= _FEWEST_QUARTERS)
    repeated = ~moves[same_quarter].any(axis=0) & (moves.sum(axis=0) >= _FEWEST_QUARTERS)
    is_quarterly[suspects] = repeated | every_third_month
    if is_quarterly.any():
        has_values = ~np.isnan(values).all(axis=0)
        if is_quarterly[has_values].all():
            return np.zeros_like(is_quarterly)
    return is_quarterly


def n_consecutive_before(labels: pd.Index) -> IntArray:
    """Return, for each period in the order of time, how many consecutive periods precede it.

    The count starts again at 0 after an absent period. It is always 0 for labels with no order.
    """
    times = parse_plain(labels)
    if is_dated(times) and not has_order(times):
        times = pd.DatetimeIndex(pd.to_datetime(times, utc=True))
    rows = np.arange(len(times))
    if not has_order(times) or len(times) < 2:
        return np.zeros_like(rows)
    steps = np.diff(np.sort(time_coordinates(times)))
    long_step = np.quantile(steps, _LONG_STEP_QUANTILE, method="lower")
    follows_previous = np.append(False, steps < _SKIP_RATIO * long_step)
    run_starts = np.maximum.accumulate(np.where(follows_previous, 0, rows))
    return np.asarray(rows - run_starts)


def at_frequency(texts: list[str], wanted: str | None) -> BoolArray:
    """Return a mask of the distinct labels ``texts`` that have the frequency ``wanted``.

    If it is None, annual averages are left out, and the other labels must share one frequency.
    """
    letters = np.array(frequencies(texts))
    if wanted in letters:
        return np.asarray(letters == wanted)
    if wanted in ("D", "W") and "" in letters:  # days and weeks are written as dates
        return np.asarray(letters == "")
    kept = np.ones(len(texts), dtype=bool)
    averages = np.array([_kind(text) == "average" for text in texts])
    if wanted is None and averages.any() and not averages.all():
        kept = ~averages
    examples = {
        letter: text
        for letter, text, is_kept in zip(letters, texts, kept, strict=True)
        if is_kept and letter
    }
    if len(examples) > 1:
        listed = ", ".join(f"{str(letter)!r} (as in {text!r})" for letter, text in examples.items())
        raise ValueError(
            f"The periods are of several frequencies: {listed}. Choose one with frequency=."
        )
    if not kept.all():
        warn(
            f"Left out the annual averages, such as {texts[int(averages.argmax())]!r}. "
            "frequency='Y' reads those instead.",
            DataWarning,
        )
    return kept

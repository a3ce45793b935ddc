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
    return [_OF_KIND.get(stamp.kind, "") if (stamp := read_stamp(text)) else "" for text in texts]


def frequency_of(times: pd.Index) -> str:
    """The frequency of parsed times. Dates count as days, and plain numbers have none."""
    if isinstance(times, pd.PeriodIndex):
        return times.freqstr[0]
    if isinstance(times, pd.DatetimeIndex):
        return "H" if (times.day == 1).all() and times.month.isin([1, 7]).all() else "D"
    return ""


def as_periods(labels: pd.Index, letter: str) -> pd.PeriodIndex | None:
    """Labels as periods, if they are evidently of this frequency."""
    times = parse_plain(labels)
    if is_dated(times) and not isinstance(times, pd.PeriodIndex) and not times.hasnans:
        with suppress(TypeError, ValueError):  # periods of several frequencies, or several zones
            times = with_frequency(pd.DatetimeIndex(times))
    return times if isinstance(times, pd.PeriodIndex) and frequency_of(times) == letter else None


def as_quarters(labels: pd.Index) -> pd.PeriodIndex | None:
    """Labels as quarters: also months or dates three months apart, if they have one meaning."""
    times = parse_plain(labels)
    if isinstance(times, pd.PeriodIndex) and frequency_of(times) != "M":
        return times if frequency_of(times) == "Q" else None
    if not is_dated(times) or times.hasnans or len(times) < 2:
        return None
    is_month = isinstance(times, pd.PeriodIndex)
    dates = times.to_timestamp() if isinstance(times, pd.PeriodIndex) else pd.DatetimeIndex(times)
    if np.gcd.reduce(np.diff(dates.year * 12 + dates.month)) != 3:
        return None
    # A quarter is known by its last day, or by its first; a calendar one by its last month too.
    phase, last = dates.month[0] % 3, "DEC"
    if phase and (dates.day >= 25).all():
        anchor = (dates.freqstr or "").partition("-")[2]
        last = anchor or ("JAN", "FEB")[phase - 1]
    elif phase == 2 and (dates.day <= 6).all():
        if is_month:
            return None
        last = "JAN"
    return dates.tz_localize(None).to_period(f"Q-{last}")


def quarterly_columns(labels: pd.Index, values: FloatArray) -> BoolArray:
    """Mark the columns of a monthly panel that are quarterly, unless all are.

    Such a column has a value in every third month only, or repeats it within each quarter.
    """
    found = np.zeros(values.shape[1], dtype=bool)
    if (months := as_periods(labels, "M")) is None or months.hasnans:
        return found
    order = months.argsort()
    phases, quarters = months.month[order] % 3, months.asfreq("Q")[order]
    within = np.asarray(quarters[1:] == quarters[:-1])
    # Most series show that they are monthly in the last few months.
    moving = np.abs(np.diff(values[order[-7:]], axis=0))[within[-6:]] > 0
    suspects = np.flatnonzero(~moving.any(axis=0))
    cells = values[np.ix_(order, suspects)]
    seen, moves = ~np.isnan(cells), np.abs(np.diff(cells, axis=0)) > 0
    in_one_month = sum(seen[phases == phase].any(axis=0) for phase in range(3)) == 1
    repeated = ~moves[within].any(axis=0) & (moves.sum(axis=0) >= _FEWEST_QUARTERS)
    found[suspects] = repeated | in_one_month & (seen.sum(axis=0) >= _FEWEST_QUARTERS)
    return found & ~found[~np.isnan(values).all(axis=0)].all() if found.any() else found


def unbroken_past(labels: pd.Index) -> IntArray:
    """How many periods each follows without a gap, in the order of time. Names follow nothing."""
    times = parse_plain(labels)
    if is_dated(times) and not has_order(times):
        times = pd.DatetimeIndex(pd.to_datetime(times, utc=True))
    rows = np.arange(len(times))
    if not has_order(times) or len(times) < 2:
        return 0 * rows
    steps = np.diff(np.sort(time_coordinates(times)))
    # Of trading days, the ninth decile is a weekend.
    follows = np.append(False, steps < 1.5 * np.quantile(steps, 0.9, method="lower"))
    return np.asarray(rows - np.maximum.accumulate(np.where(follows, 0, rows)))


def at_frequency(texts: list[str], wanted: str | None) -> BoolArray:
    """Which of these distinct labels to keep. Several frequencies need one to be ``wanted``."""
    found, kept = np.array(frequencies(texts)), np.ones(len(texts), dtype=bool)
    if wanted in found:
        return np.asarray(found == wanted)
    averages = np.array([bool((stamp := read_stamp(t)) and stamp.kind == "average") for t in texts])
    if wanted is None and averages.any() and not averages.all():
        kept = ~averages
    examples = {
        letter: text for letter, text, ok in zip(found, texts, kept, strict=True) if ok and letter
    }
    if wanted in ("D", "W") and "" in found:
        return np.asarray(found == "")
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

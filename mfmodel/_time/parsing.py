"""Turn a column of labels into periods. The whole column decides what one label leaves open."""

import datetime
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
import pandas as pd

from mfmodel._time.spellings import NUMBER, Stamp, fiscal_year, read_stamp
from mfmodel._util.messages import DataWarning, name_some, warn

_MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}
_FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", "week": "W"}
_SPREADSHEET_EPOCH = "1899-12-30"
# A spreadsheet counts days from its epoch. These two are at the end of 1900, and in 2119.
_FIRST_SPREADSHEET_DAY = 366
_LAST_SPREADSHEET_DAY = 80_000
_TRADING_DAY_DRIFT = 6  # days by which a month's first or last trading day moves about
_YEARS_BACK = 98  # a two-digit year is taken to lie between so many years ago and next year

ReportGuess = Callable[[str], None]


def parse_times(
    labels: pd.Series, dayfirst: bool | None, earliest_year: int | None = None
) -> pd.Index:
    """One time for each label: periods where the frequency is evident, else dates or numbers.

    ``earliest_year``, where it is known, gives two-digit years their century.
    """
    codes, distinct = pd.factorize(labels)
    if isinstance(distinct, pd.PeriodIndex):
        times: pd.Index = distinct
    elif isinstance(distinct, pd.DatetimeIndex):
        times = with_frequency(distinct)
    else:
        texts = [str(label) for label in distinct]
        times = _parse_texts(texts, dayfirst, earliest_year, partial(warn, category=DataWarning))
    return times.take(codes)


def parse_plain(labels: pd.Index) -> pd.Index:
    """Read labels such as ``1990Q1`` or ISO dates, if they have one meaning; else leave them."""
    labels = numpy_dates(labels)
    if labels.dtype == object and labels.inferred_type == "period" and not labels.hasnans:
        alike = len({label.freq for label in labels}) == 1
        return pd.PeriodIndex(labels.tolist()) if alike else labels
    if labels.inferred_type != "string" or labels.hasnans:
        return labels
    texts = labels.tolist()
    if not _all_fiscal(texts):
        dates = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
        if not dates.hasnans:
            return dates
    if not all(stamp is not None and stamp.year > 99 for stamp in map(read_stamp, texts)):
        return labels  # not periods, or periods with two-digit years
    times = guess_times(texts)
    return times if len(times) else labels


def guess_times(texts: list[str]) -> pd.Index:
    """What :func:`parse_times` would give, without its warnings; nothing if it would refuse."""
    with suppress(ValueError, IndexError):
        return _parse_texts(texts, None, None, report=lambda guess: None)
    return pd.Index([])


def numpy_dates(labels: pd.Index) -> pd.Index:
    """Arrow's timestamps and dates as a ``DatetimeIndex``, which the rest of pandas understands."""
    if isinstance(labels.dtype, pd.ArrowDtype) and labels.dtype.kind == "M":
        return pd.DatetimeIndex(labels.tolist(), name=labels.name)
    return labels


def with_frequency(dates: pd.DatetimeIndex) -> pd.Index:
    """Dates as periods if their spacing shows a frequency. Trading days stay dates."""
    local = dates.tz_localize(None)
    days = local.normalize().unique().sort_values()
    if len(days) < 2 or len(days) < dates.nunique():
        return dates
    month_steps = np.diff(days.year * 12 + days.month)
    day_steps = (days[1:] - days[:-1]).days
    if month_steps.all() and np.ptp(days.day.to_numpy()) <= _TRADING_DAY_DRIFT:
        step = int(np.gcd.reduce(month_steps))
        frequency = "Y" if step % 12 == 0 else {1: "M", 3: "Q"}.get(step)
    elif np.gcd.reduce(day_steps) == 7:
        frequency = f"W-{days[0].day_name()[:3].upper()}"
    else:
        frequency = "D" if (day_steps == 1).all() else None
    return dates if frequency is None else local.to_period(frequency)


def _parse_texts(
    texts: list[str], dayfirst: bool | None, earliest_year: int | None, report: ReportGuess
) -> pd.Index:
    """Return the period, date or number that each of the distinct ``texts`` stands for."""
    if _all_fiscal(texts):
        report(f"Fiscal years such as {texts[0]!r} were labelled by the year in which they begin.")
        texts = [str(fiscal_year(text)) for text in texts]
    stamps = [stamp for stamp in map(read_stamp, texts) if stamp is not None]
    if len(stamps) < len(texts):
        respelt = _respelt(texts)
        if respelt is None:
            return _parse_counts(texts)
        return _parse_texts(respelt, dayfirst, None, report)
    stamps = [stamp._replace(kind="year") if stamp.kind == "average" else stamp for stamp in stamps]
    stamps = _with_centuries(stamps, earliest_year, report)
    examples = {stamp.kind: text for stamp, text in zip(stamps, texts, strict=True)}
    if examples.keys() <= {"date", "either"}:
        return _parse_dates(stamps, texts, dayfirst)
    if examples.keys() <= {"numbered", "month"}:
        kind = "month" if "month" in examples else _numbered_kind(stamps, report)
    elif len(examples) == 1:
        kind = stamps[0].kind
    else:
        raise ValueError(
            f"The periods are of different kinds: {name_some(examples.values())}. "
            "Keep one frequency in the table, and spell it one way."
        )
    dates = _to_dates([stamp._replace(kind=kind) for stamp in stamps], texts)
    return dates.to_period(_FREQUENCIES[kind]) if kind in _FREQUENCIES else dates


def _all_fiscal(texts: list[str]) -> bool:
    """Whether the texts are all fiscal years, such as 2004-05."""
    if not all(fiscal_year(text) is not None for text in texts):
        return False
    if len(texts) != 1:
        return True
    # By itself, 2004-05 is more likely May 2004, whereas 2014-15 can only be a year.
    stamp = read_stamp(texts[0])
    return stamp is not None and stamp.kind == "year"


def _respelt(texts: list[str]) -> list[str] | None:
    """Return numbers such as 19903 or 1990.01 spelt as quarters or months, or else None.

    Only the whole column shows that they are periods, and that 1990.1 is then October.
    """
    if all(re.fullmatch(r"(1[5-9]|20)\d\d[1-4](\.0+)?", text) for text in texts):
        return [f"{text[:4]}Q{text[4]}" for text in texts]
    if all(re.fullmatch(r"\d{4}\.(0[1-9]|1[0-2]?)", text) for text in texts):
        months = [f"{text[:4]}-{text[5:]:0<2}" for text in texts]
        some_have_two_decimals = max(map(len, texts)) == len("1990.01")
        if some_have_two_decimals and all(map(read_stamp, months)):
            return months
    return None


def _numbered_kind(stamps: list[Stamp], report: ReportGuess) -> str:
    """1990:1 is a half-year, quarter or month, according to how far the count goes."""
    highest = max(stamp.part for stamp in stamps)
    if highest > 4:
        return "month"
    if len({stamp.year for stamp in stamps}) > 1:
        return "half" if highest == 2 else "quarter"
    report(
        f"Periods such as {stamps[0].year}:1 were read as quarters. If they are months, "
        f"spell them like {stamps[0].year}M01."
    )
    return "quarter"


def _parse_counts(texts: list[str]) -> pd.Index:
    """Times that are plain numbers: 1, 2, 3, or dates that lost their format in a spreadsheet."""
    numbers = pd.Index(pd.to_numeric(pd.Series(texts).str.replace(",", "."), errors="coerce"))
    if numbers.hasnans:
        odd = [text for text in texts if not read_stamp(text)]
        odd.sort(key=lambda text: NUMBER.fullmatch(text) is not None)
        raise ValueError(
            f"These times are not periods: {name_some(odd)}. Spell them like 1990, 1990Q1, "
            "1990-01 or 1990-01-31, or name another column with time=."
        )
    if numbers.min() > _FIRST_SPREADSHEET_DAY and numbers.max() < _LAST_SPREADSHEET_DAY:
        dates = pd.DatetimeIndex(pd.to_datetime(numbers, unit="D", origin=_SPREADSHEET_EPOCH))
        if len(dates) > 2 and (dates.is_month_start.all() or dates.is_month_end.all()):
            return with_frequency(dates)
    return numbers


def _with_centuries(
    stamps: list[Stamp], earliest_year: int | None, report: ReportGuess
) -> list[Stamp]:
    """Return the stamps with two-digit years placed in the 100 years from ``earliest_year``."""
    if all(stamp.year > 99 for stamp in stamps):
        return stamps
    first = earliest_year or datetime.date.today().year - _YEARS_BACK
    stamps = [
        stamp if stamp.year > 99 else stamp._replace(year=first + (stamp.year - first) % 100)
        for stamp in stamps
    ]
    if earliest_year is None:
        years = [stamp.year for stamp in stamps]
        report(
            f"The years have two digits, and were read as {min(years)} to {max(years)}. "
            "If that is wrong, save the file with four-digit years."
        )
    return stamps


def _parse_dates(stamps: list[Stamp], texts: list[str], dayfirst: bool | None) -> pd.Index:
    """Read dates, taking the order of day and month from the column as a whole."""
    swapped = [
        stamp._replace(part=stamp.day, day=stamp.part) if stamp.kind == "either" else stamp
        for stamp in stamps
    ]
    if dayfirst is None:
        month_first_fits = all(stamp.part <= 12 for stamp in stamps)
        day_first_fits = all(stamp.part <= 12 for stamp in swapped)
        if month_first_fits and day_first_fits and swapped != stamps:
            return _choose_reading(_to_dates(stamps, texts), _to_dates(swapped, texts), texts)
        dayfirst = day_first_fits and not month_first_fits
    return with_frequency(_to_dates(swapped if dayfirst else stamps, texts))


def _choose_reading(
    month_first: pd.DatetimeIndex, day_first: pd.DatetimeIndex, texts: list[str]
) -> pd.Index:
    """Return the likelier of two valid readings of the dates, or raise if neither is likelier."""
    readings = [with_frequency(month_first), with_frequency(day_first)]
    if readings[0].equals(readings[1]):
        return readings[0]
    # The first of each month, year after year, is not the first twelve days of each January.
    regular = [times for times in readings if isinstance(times, pd.PeriodIndex)]
    if len(regular) == 1 and month_first.year.nunique() > 1:
        return regular[0]
    example = texts[int(np.argmax(month_first != day_first))]
    if example.count(".") >= 2:  # No country puts the month first between points.
        return readings[1]
    raise ValueError(
        f"Dates such as {example!r} can be read with the day or the month first. "
        "Pass dayfirst=True or dayfirst=False."
    )


def _to_dates(stamps: Sequence[Stamp], texts: Sequence[str]) -> pd.DatetimeIndex:
    """The first moment of each period."""
    dates = []
    for (kind, year, part, day, clock), text in zip(stamps, texts, strict=True):
        try:
            if kind == "week":
                date = datetime.datetime.fromisocalendar(year, part, 1)
            else:
                first_month = (part - 1) * _MONTHS_IN.get(kind, 1) + 1
                date = datetime.datetime(year, first_month, day)
            dates.append(pd.Timestamp(f"{date.date()} {clock}") if clock else date)
        except ValueError:
            raise ValueError(
                f"{text!r} is not a date in the calendar, or orders day and month unlike the "
                "other dates. Correct it, or check dayfirst=."
            ) from None
    # Nanoseconds, the default of pandas 2, do not reach back before 1678.
    return pd.DatetimeIndex(np.array(dates, dtype="datetime64[us]"))

"""What one cell looks like: a number, a period, a missing mark or a name."""

import datetime
import re
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeAlias

import pandas as pd

from mfmodel._time.spellings import NUMBER, read_stamp

# Workbooks hold true numbers, to which no decimal mark applies. An empty cell is "".
Cell: TypeAlias = str | float

DASHES = frozenset({"-", "--", "\N{EN DASH}", "\N{EM DASH}"})
MISSING_MARKS = DASHES | {
    *("", ".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":"),
    *("na", "n/a", "n.a.", "n.a", "<na>", "nan", "nd", "null", "none"),
    *("#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),
}
_TIME_NAME = re.compile(
    r"(.*[ _])?(date|time|period|year|quarter|month)|time[ _]period|(sas|data|cal)da?te?"
    r"|dates|datetime|timestamp|day|week|yr|fyear|qtr|yyyymm(dd)?|datum|jahr|zeit|ann[ée]e|fecha",
    re.IGNORECASE,
)
# The status letters of statistical offices. Not k, m, bn or an attached B: those are magnitudes.
_FLAGGED = re.compile(
    r"(.*[\d:])(\s*(?:\*{1,3}|%|\([a-zA-Z]{1,3}\)|(?!bn)[bcdefinprsuvz]{1,3})|\s+[BEPR])"
)


def to_cell(value: Any) -> Cell:
    """A value from a workbook or a DataFrame as trimmed text or a number."""
    if isinstance(value, str):
        return value.strip()
    if pd.isna(value) is True:
        return ""
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real | Decimal):
        number = float(value)
        return int(number) if number.is_integer() else number
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return str(value)


def split_flag(text: str) -> tuple[str, str]:
    """A number, with a plain minus sign, and the flag that follows it, if any."""
    text = text.replace("\N{MINUS SIGN}", "-")
    match = _FLAGGED.fullmatch(text)
    return (match[1], match[2].strip()) if match else (text, "")


def is_number(cell: Cell) -> bool:
    """Whether a cell is a number, with any decimal and thousands marks."""
    return not isinstance(cell, str) or NUMBER.fullmatch(cell) is not None


def is_period(cell: Cell) -> bool:
    """Whether a cell could name a period. Numbers such as 1990 and 192607 could."""
    return read_stamp(str(cell)) is not None


def is_datum(cell: Cell) -> bool:
    """Whether a cell is a number or a period."""
    return is_number(cell) or is_period(cell)


def is_missing(cell: Cell) -> bool:
    """Whether a cell is empty or holds one of the usual missing marks."""
    return isinstance(cell, str) and cell.lower() in MISSING_MARKS


def is_time_word(name: object) -> bool:
    """Whether a column name is ``year``, ``date`` or the like, and nothing more."""
    return str(name).isalpha() and is_time_name(str(name))


def is_time_name(cell: Cell) -> bool:
    """Whether a column name, such as ``date`` or ``TIME_PERIOD``, suggests time."""
    return _TIME_NAME.fullmatch(str(cell)) is not None

"""What one cell looks like: a number, a period, a missing mark or a name."""

import datetime
import re
from collections.abc import Iterator
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mfmodel._time.spellings import NUMBER, read_stamp
from mfmodel._util.types import IntArray

# Workbooks hold true numbers, to which no decimal mark applies. An empty cell is "".
Cell: TypeAlias = str | float

DASHES = frozenset({"-", "--", "\N{EN DASH}", "\N{EM DASH}"})
_BLANKS = {"", ".", "..", "...", "\N{HORIZONTAL ELLIPSIS}", ":"}
_NOT_AVAILABLE = {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "(na)", "nd", "null", "none"}
_EXCEL_ERRORS = {"#n/a", "#na", "#n/a n/a", "#nv", "#div/0!", "#value!", "#ref!", "#num!", "#name?"}
MISSING_MARKS = DASHES | _BLANKS | _NOT_AVAILABLE | _EXCEL_ERRORS
# The status letters of statistical offices. Not k, m, bn or an attached B: those are magnitudes.
_FLAGGED = re.compile(
    r"(.*[\d:])(\s*(?:\*{1,3}|%|\([a-zA-Z]{1,3}\)|(?!bn)[bcdefinprsuvz]{1,3})|\s+[BEPR])"
)
# Why a value is withheld, as in (D) for "not disclosed".
WITHHELD = re.compile(r"\([A-Za-z]{1,2}\)")
# Accountants write a negative number as (1.5) or 1.5-.
_ACCOUNTANTS = re.compile(r"\((\d[\d.,' ]*|[.,]\d+)(%?)\)|(\d[\d.,' ]*)-")
# The heading of a column whose numbers identify units.
IDENTIFIER = re.compile(r".*(id|no|code|key|fips)|firm|unit|entity|cik", re.IGNORECASE)
_FIRST_CELLS = 1000  # enough to tell what most columns hold
NEGATIVE = "(negative)"  # the flag of a number in accountants' notation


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
    """Return the text of a number, and the status flag after it or "": "1.5p" gives ("1.5", "p").

    Accountants' "(1.5)" gives ("-1.5", ``NEGATIVE``).
    """
    text = text.replace("\N{MINUS SIGN}", "-")
    if match := _ACCOUNTANTS.fullmatch(text):
        return f"-{match[1] or match[3]}", NEGATIVE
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
    if not isinstance(cell, str):
        return cell != cell  # NaN
    return cell.lower() in MISSING_MARKS or WITHHELD.fullmatch(cell) is not None


def is_written(column: pd.Series) -> bool:
    """Whether a column holds cells, and not numbers or times of a type of their own."""
    return column.dtype == object or isinstance(column.dtype, pd.CategoricalDtype)


def distinct_cells(column: pd.Series) -> tuple[IntArray, list[Cell]]:
    """Return each cell's position among the column's distinct cells, and those cells."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return codes, [to_cell(value) for value in distinct]


def distinct_rows(frame: pd.DataFrame) -> tuple[IntArray, list[list[str]]]:
    """The position of each row among the distinct ones, and the cells of those as text."""
    codes = np.zeros(len(frame), dtype=np.intp)
    for _, column in frame.items():
        column_codes, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = (
            pd.factorize(codes * len(distinct) + column_codes)[0] if codes.any() else column_codes
        )
    # Codes count up in the order of appearance, so their running maximum rises at each new row.
    first_occurrences = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
    rows = frame.iloc[first_occurrences].itertuples(index=False)
    return codes, [[str(to_cell(cell)) for cell in row] for row in rows]


def each_distinct(column: pd.Series) -> Iterator[Cell]:
    """Yield a column's distinct cells, searching past the first rows only if more are asked for."""
    first = column.iloc[:_FIRST_CELLS].unique()
    yield from first
    yield from column.unique()[len(first) :]

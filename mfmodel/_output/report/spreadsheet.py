"""CSV at full precision, in which no text can become a spreadsheet's formula."""

import os
import re
from collections.abc import Iterable, Iterator
from numbers import Real

import pandas as pd

from mfmodel._output.report.grid import index_levels, plain_values
from mfmodel._output.writing import writing
from mfmodel._util.arguments import check_bool

_FORMULA_START = re.compile(r"[\t\r\n]|\s*[-=+@]")
# Spreadsheets in many countries also split at semicolons and tabs.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')
_NEGATIVE_NUMBER = re.compile(r"-\d+(\.\d+)?(e[-+]\d+)?")


def frame_as_csv(frame: pd.DataFrame, *, index: bool = True) -> str:
    """Return a DataFrame as CSV.

    Numbers keep every digit and missing values are empty. Text that a spreadsheet would run,
    because it begins with ``=``, ``+``, ``-``, ``@``, a tab or a line break, gets a leading
    apostrophe. Each level of the columns has its own header row.
    """
    return "".join(_lines(frame, index))


def write_csv(
    table: pd.DataFrame | pd.Series, path: str | os.PathLike[str], *, index: bool = True
) -> None:
    """Write a table as UTF-8 CSV that is safe to open in a spreadsheet.

    Numbers keep every digit and missing values are empty. Text that a spreadsheet would run as a
    formula, because it begins with ``=``, ``+``, ``-`` or ``@``, gets a leading apostrophe.

    Parameters
    ----------
    table : DataFrame or Series
        The table to write, such as ``results.tidy()``.
    path : str or path-like
        The file to write. One that exists is replaced once the new one is complete.
    index : bool
        Whether to write the row labels.
    """
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise TypeError(
            f"table must be a DataFrame or a Series, such as results.tidy(); got "
            f"{type(table).__name__}."
        )
    lines = _lines(pd.DataFrame(table), check_bool(index, "index"))
    with writing(path) as file:
        file.writelines(line.encode() for line in lines)


def csv_line(values: Iterable[object]) -> str:
    """Return one record, with its line break."""
    line = ",".join(map(_field, values))
    if not line:
        line = '""'  # readers skip an empty line
    return line + "\n"


def restore_number(value: object) -> object:
    """Turn the text of a negative number back into a float, so that it gets no apostrophe."""
    return float(value) if isinstance(value, str) and _NEGATIVE_NUMBER.fullmatch(value) else value


def _lines(frame: pd.DataFrame, index: bool) -> Iterator[str]:
    """Yield a header line for each level of the columns, and then a line for each row."""
    stubs = index_levels(frame) if index else []
    for level in range(frame.columns.nlevels):
        is_last = level == frame.columns.nlevels - 1
        corner = [name if is_last else None for name, _ in stubs]
        yield csv_line([*corner, *plain_values(frame.columns.get_level_values(level))])
    body = [plain_values(values) for _, values in frame.items()]
    columns = [labels for _, labels in stubs] + body
    yield from map(csv_line, zip(*columns, strict=True))


def _field(value: object) -> str:
    """Return one CSV field: empty if missing, guarded if like a formula, and quoted if need be."""
    if isinstance(value, float | Real):
        is_nan = value != value
        return "" if is_nan else str(value)
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    text = str(value)
    if _FORMULA_START.match(text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

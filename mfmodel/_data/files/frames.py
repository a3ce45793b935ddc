"""Formats that tell names from values and numbers from text: Parquet, Stata, SAS and SPSS."""

import io
import re
import tempfile
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd

from mfmodel._data.files.cells import to_cell
from mfmodel._data.files.options import Options, reading
from mfmodel._data.files.tables import RawTable
from mfmodel._util.messages import import_extra

_CARD = 80  # bytes in a record of a SAS transport file
_LARGEST_ROW_LIMIT = 2**31 - 1  # pyreadstat takes the limit as a C int
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
# Formats that show a date as its month, quarter or the like. pyreadstat knows only whole dates.
_DATES = re.compile(
    r"(QYR|MOYR|WKYR|YEAR|MONYY|YYMON|(YYQR?|YYMM|MMYY|YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|DATE)\d*\.?"
)


def frame_tables(
    frame: pd.DataFrame, name: str, options: Options, labelled: pd.DataFrame | None = None
) -> list[RawTable]:
    """Return a list with the table of a data frame, or an empty list if the frame is empty.

    ``labelled`` is the same frame with value labels in place of numbers, as categories. Such a
    column becomes its labels if they name every value, and otherwise stays numbers.
    """
    options.check_cells(*frame.shape)
    shown = frame if labelled is None else labelled
    index = frame.index
    if index.names != [None] or not index.equals(pd.RangeIndex(len(frame))):
        names = [level or "" for level in index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
        shown = shown.reset_index(names=names, allow_duplicates=True)
    lines = pd.RangeIndex(1, len(frame) + 1)
    columns = {}
    coded = {}
    for position, (_, column) in enumerate(shown.set_axis(lines).items()):
        typed = column.dtype.kind in "biufM" or isinstance(column.dtype, pd.PeriodDtype)
        columns[position] = column if typed else pd.Series(map(to_cell, column), lines, object)
        if labelled is not None and isinstance(column.dtype, pd.CategoricalDtype):
            numbers = frame.iloc[:, position].set_axis(lines)
            coded[position] = (numbers, columns[position])
            if not all(isinstance(label, str) for label in column.cat.categories):
                columns[position] = numbers
    header = [str(to_cell(label)) for label in frame.columns]
    return [RawTable(header, pd.DataFrame(columns), name, coded=coded)] if frame.size else []


def with_labels(numbers: pd.Series, labels: dict[Any, Any]) -> pd.Series:
    """Return a column with its value labels as categories, unless they would merge two values.

    A value without a label stays a number.
    """
    if not labels or numbers.dtype.kind not in "iuf":
        return numbers
    shown = numbers.map({value: labels.get(value, value) for value in numbers.dropna().unique()})
    differs = shown.nunique() == numbers.nunique() and shown.dtype.kind not in "iuf"
    return shown.astype(object).astype("category") if differs else numbers


def parquet_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
    """Return the table of a Parquet file, whose stated size is checked before it is read."""
    parquet = import_extra("pyarrow.parquet", "io", "Reading a Parquet file")
    with reading("Parquet data"):
        file = parquet.ParquetFile(io.BytesIO(content))
    metadata = file.metadata
    options.check_cells(metadata.num_rows, metadata.num_columns)
    options.check_bytes(
        sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    )
    with reading("Parquet data"):
        frame = file.read().to_pandas()
    return frame_tables(frame, name, options)


def stata_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
    """Return the table of a Stata file, with the value labels of the columns that have them."""

    def read(**settings: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), **settings)

    with reading("Stata data"):
        numbers = read(convert_categoricals=False)
        try:
            labelled = read()
        except ValueError:  # some column has repeated labels
            labelled = numbers.copy()
            for column in numbers:
                with suppress(ValueError):
                    labelled[column] = read(columns=[column])[column]
    return frame_tables(numbers, name, options, labelled)


def sas_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
    return _readstat_tables("sas7bdat", "SAS data", content, name, options)


def spss_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
    return _readstat_tables("sav", "SPSS data", content, name, options)


def transport_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
    """Return a table for each member of a SAS transport file.

    Each member is read as a file of its own, or the next would pass for further rows.
    """
    starts = [match.start() for match in _MEMBER.finditer(content) if match.start() % _CARD == 0]
    with reading("SAS data"):
        if len(content) % _CARD or not starts:
            raise EOFError("it ends early")
    head = content[: starts[0]]
    table_name = name if len(starts) == 1 else ""  # several members keep their own names
    tables = []
    for first, last in pairwise([*starts, len(content)]):
        member = head + content[first:last]
        tables += _readstat_tables("xport", "SAS data", member, table_name, options)
    return tables


def _readstat_tables(
    kind: str, description: str, content: bytes, name: str, options: Options
) -> list[RawTable]:
    """Return the table that pyreadstat's ``read_<kind>`` finds in a file's contents."""
    read = getattr(import_extra("pyreadstat", "io", f"Reading {description}"), f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder, reading(description):
        path = Path(folder, "data")
        path.write_bytes(content)
        metadata = read(str(path), metadataonly=True, encoding=options.encoding)[1]
        n_columns = metadata.number_columns
        row_bytes = sum(metadata.variable_storage_width.values())
        formats = {str(display) for display in metadata.original_variable_types.values()}
        # The number of rows need not be stated. One too many shows that a limit is passed.
        most_rows = min(
            options.max_cells // max(n_columns, 1), options.max_bytes // max(row_bytes, 1)
        )
        options.check_cells(metadata.number_rows or 0, n_columns)
        frame, metadata = read(
            str(path),
            encoding=options.encoding,
            row_limit=min(most_rows + 1, _LARGEST_ROW_LIMIT),
            extra_date_formats=[display for display in formats if _DATES.fullmatch(display)],
        )
    options.check_bytes(len(frame) * row_bytes)
    labelled = frame.copy(deep=False)
    for column, labels in metadata.variable_value_labels.items():
        labelled[column] = with_labels(frame[column], labels)
    return frame_tables(frame, name or metadata.table_name or "", options, labelled)

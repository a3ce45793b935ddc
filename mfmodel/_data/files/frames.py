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
_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8)  HEADER RECORD!{7}")
# Formats that show a date as its month, quarter or the like. pyreadstat knows only whole dates.
_DATES = re.compile(
    r"(QYR|MOYR|WKYR|YEAR|MONYY|YYMON|(YYQR?|YYMM|MMYY|YYMMDD|MMDDYY|DDMMYY)[BCDNPS]?|DATE)\d*\.?"
)


def frame_tables(
    frame: pd.DataFrame, name: str, options: Options, labelled: pd.DataFrame | None = None
) -> list[RawTable]:
    """The table of a frame. In ``labelled``, its columns with value labels are categories.

    Such a column is its labels if they name every value, and otherwise its numbers.
    """
    options.check_cells(*frame.shape)
    shown, index = frame if labelled is None else labelled, frame.index
    if index.names != [None] or not index.equals(pd.RangeIndex(len(frame))):
        names = [level or "" for level in index.names]
        frame, shown = (
            one.reset_index(names=names, allow_duplicates=True) for one in (frame, shown)
        )
    lines, columns, coded = pd.RangeIndex(1, len(frame) + 1), {}, {}
    for position, (_, column) in enumerate(shown.set_axis(lines).items()):
        typed = column.dtype.kind in "biufM" or isinstance(column.dtype, pd.PeriodDtype)
        columns[position] = column if typed else pd.Series(map(to_cell, column), lines, object)
        if labelled is not None and isinstance(column.dtype, pd.CategoricalDtype):
            coded[position] = frame.iloc[:, position].set_axis(lines), columns[position]
            if not all(isinstance(label, str) for label in column.cat.categories):
                columns[position] = coded[position][0]
    header = [str(to_cell(label)) for label in frame.columns]
    return [RawTable(header, pd.DataFrame(columns), name, coded=coded)] if frame.size else []


def with_labels(numbers: pd.Series, labels: dict[Any, Any]) -> pd.Series:
    """The labels as categories, unless they would merge values. A value without one stays."""
    if not labels or numbers.dtype.kind not in "iuf":
        return numbers
    shown = numbers.map({value: labels.get(value, value) for value in numbers.dropna().unique()})
    differs = shown.nunique() == numbers.nunique() and shown.dtype.kind not in "iuf"
    return shown.astype(object).astype("category") if differs else numbers


def parquet_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
    parquet = import_extra("pyarrow.parquet", "io", "Reading a Parquet file")
    with reading("Parquet data"):
        file = parquet.ParquetFile(io.BytesIO(content))
    layout = file.metadata
    options.check_cells(layout.num_rows, layout.num_columns)
    options.check_bytes(
        sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
    )
    with reading("Parquet data"):
        frame = file.read().to_pandas()
    return frame_tables(frame, name, options)


def stata_tables(content: bytes, name: str, options: Options) -> list[RawTable]:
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
    """Each member is read as a file of its own, or the next would pass for further rows."""
    starts = [found.start() for found in _MEMBER.finditer(content) if found.start() % _CARD == 0]
    with reading("SAS data"):
        if len(content) % _CARD or not starts:
            raise EOFError("it ends early")
    head = content[: starts[0]]
    members = (head + content[first:last] for first, last in pairwise([*starts, len(content)]))
    name = name if len(starts) == 1 else ""
    return [t for one in members for t in _readstat_tables("xport", "SAS data", one, name, options)]


def _readstat_tables(
    kind: str, form: str, content: bytes, name: str, options: Options
) -> list[RawTable]:
    read = getattr(import_extra("pyreadstat", "io", f"Reading {form}"), f"read_{kind}")
    with tempfile.TemporaryDirectory() as folder, reading(form):
        (path := Path(folder, "data")).write_bytes(content)
        layout = read(str(path), metadataonly=True, encoding=options.encoding)[1]
        n_columns, width = layout.number_columns, sum(layout.variable_storage_width.values())
        formats = {str(one) for one in layout.original_variable_types.values()}
        # The number of rows need not be stated. One too many shows that a limit is passed.
        most = min(options.max_cells // max(n_columns, 1), options.max_bytes // max(width, 1))
        options.check_cells(layout.number_rows or 0, n_columns)
        frame, layout = read(
            str(path),
            encoding=options.encoding,
            row_limit=min(most + 1, 2**31 - 1),
            extra_date_formats=[one for one in formats if _DATES.fullmatch(one)],
        )
    options.check_bytes(len(frame) * width)
    labelled = frame.copy(deep=False)
    for column, labels in layout.variable_value_labels.items():
        labelled[column] = with_labels(frame[column], labels)
    return frame_tables(frame, name or layout.table_name or "", options, labelled)

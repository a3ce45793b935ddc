"""Open a file of any supported format, which is told by its contents and not by its name."""

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import IO, Any

import pandas as pd

from mfmodel._data.files.cells import to_cell
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import RawTable, Row, find_tables
from mfmodel._data.files.text import decode, is_binary, text_tables
from mfmodel._util.messages import import_extra

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".dta", ".parquet")
_STATA = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01"
_FORMATS = "CSV or TSV text, Excel, Stata or Parquet, plain or compressed (gz, bz2, xz, zip)"
_FOREIGN = {
    rb"(RD[XAB][23]\n)?[XB]\n\0\0\0[\x02\x03]|(RDA[23]\n)?A\n[23]\n": "R data",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "SAS data",
    rb"\$FL[23]": "SPSS data",
    rb"MATLAB \d": "MATLAB data",
    rb"New MicroTSP Workfile": "an EViews workfile",
    rb"\x89HDF|CDF[\x01\x02]": "HDF5 or NetCDF data",
    rb"ARROW1|FEA1": "Feather data",
    rb"%PDF-": "a PDF document",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "a web page or XML",
}


def load_tables(path: str | os.PathLike[str], options: Options) -> list[RawTable]:
    """Every table in a file: at least one."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file; got a {type(path).__name__}.")
    with Path(path).expanduser().open("rb") as file:
        options.check_bytes(os.fstat(file.fileno()).st_size)
        content = _read_limited(file, options)
    tables = _tables_in(_decompress(content, options), options)
    if not tables and options.header_lines:
        raise ValueError(
            f"header_rows={options.header_lines} must be filled rows with data below them. They "
            "are numbered from 1, as in a spreadsheet, empty rows included."
        )
    if not tables:
        raise ValueError(
            f"{os.fspath(path)!r} holds no rows of data. A table needs numbers in columns; in "
            "text, these are separated by commas, semicolons, tabs or '|'."
        )
    return tables


@contextmanager
def _reading(form: str) -> Iterator[None]:
    """Each library has its own exceptions for a damaged file; users get one."""
    try:
        yield
    except (ImportError, MemoryError, Warning):
        raise
    except Exception as error:
        raise ValueError(
            f"The file cannot be read as {form} ({error}). Download or save it again."
        ) from error


def _read_limited(file: IO[bytes], options: Options) -> bytes:
    """Read in pieces, so that a small archive cannot fill the memory before it is refused."""
    content = io.BytesIO()
    while True:
        with _reading("a complete file"):
            piece = file.read(1 << 20)
        if not piece:
            return content.getvalue()
        content.write(piece)
        options.check_bytes(content.tell())


def _decompress(content: bytes, options: Options) -> bytes:
    for signature, module in _COMPRESSIONS.items():
        if re.match(signature, content):
            with import_module(module).open(io.BytesIO(content)) as file:
                return _read_limited(file, options)
    return content


def _tables_in(content: bytes, options: Options, member: str = "") -> list[RawTable]:
    if content.startswith(b"PK\x03\x04"):
        return _zip_tables(content, options, member)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        return _excel_tables(content, "xlrd", options)
    if content.startswith(b"PAR1"):
        return _frame_tables(_read_parquet(content, options), member, options)
    if re.match(_STATA, content):
        return _read_stata(content, member, options)
    for signature, kind in _FOREIGN.items():
        if re.match(signature, content):
            raise ValueError(f"The file is {kind}, which is not read. Save the data as {_FORMATS}.")
    if not options.encoding and is_binary(content):
        raise ValueError(
            f"The file has a zero byte (at offset {content.index(0)}), so it is damaged text or "
            f"in a format that is not known. Save the data as {_FORMATS}."
        )
    return text_tables(decode(content, options.encoding), member, options)


def _zip_tables(content: bytes, options: Options, member: str) -> list[RawTable]:
    """The tables of a workbook, which is a zip archive too, or of the data files in an archive."""
    import zipfile

    with _reading("a zip archive or workbook"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    # zipfile never yields more than these declared sizes.
    options.check_bytes(sum(entry.file_size for entry in archive.infolist()))
    if "xl/workbook.xml" in archive.namelist():
        return _excel_tables(content, "openpyxl", options)
    names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
    if len(names) > 1:
        names = [name for name in names if name.lower().endswith(_DATA_SUFFIXES)]
    if member or not names:
        raise ValueError(f"The zip archive holds no data file. Save the data as {_FORMATS}.")
    tables = []
    for name in names:
        with _reading("a zip archive"):
            unpacked = archive.read(name)
        tables += _tables_in(unpacked, options, name)
    return tables


def _excel_tables(content: bytes, engine: str, options: Options) -> list[RawTable]:
    import_extra(engine, "io", "Reading an Excel file")
    with _reading("an Excel workbook"):
        workbook = pd.ExcelFile(
            io.BytesIO(content), engine="xlrd" if engine == "xlrd" else "openpyxl"
        )
    tables = []
    with workbook:
        if engine == "openpyxl":
            # One stray cell far away would have pandas fill in the whole rectangle.
            for sheet in workbook.book.worksheets:  # type: ignore[union-attr]
                options.check_cells(sheet.max_row or 0, sheet.max_column or 0)
        for name in workbook.sheet_names:
            with _reading("an Excel workbook"):
                grid = pd.read_excel(workbook, name, header=None, dtype=object, na_filter=False)
            rows = [
                Row(line, [to_cell(cell) for cell in cells])
                for line, cells in enumerate(grid.to_numpy(), start=1)
            ]
            tables += find_tables(rows, str(name), options)
    return tables


def _read_parquet(content: bytes, options: Options) -> pd.DataFrame:
    parquet = import_extra("pyarrow.parquet", "io", "Reading a Parquet file")
    with _reading("Parquet data"):
        file = parquet.ParquetFile(io.BytesIO(content))
    layout = file.metadata
    options.check_cells(layout.num_rows, layout.num_columns)
    options.check_bytes(
        sum(layout.row_group(group).total_byte_size for group in range(layout.num_row_groups))
    )
    with _reading("Parquet data"):
        return file.read().to_pandas()


def _frame_tables(frame: pd.DataFrame, name: str, options: Options) -> list[RawTable]:
    """A table whose format has already told the header from the body, and numbers from text."""
    options.check_cells(*frame.shape)
    index = frame.index
    if index.names != [None] or not index.equals(pd.RangeIndex(len(frame))):
        frame = frame.reset_index(names=[n or "" for n in index.names], allow_duplicates=True)
    columns = {}
    for position, (_, column) in enumerate(frame.items()):
        typed = column.dtype.kind in "biufM" or isinstance(column.dtype, pd.PeriodDtype)
        columns[position] = (
            column if typed else pd.Series([to_cell(cell) for cell in column], dtype=object)
        )
    body = pd.DataFrame(columns).set_axis(pd.RangeIndex(1, len(frame) + 1))
    header = [str(to_cell(label)) for label in frame.columns]
    return [RawTable(header, body, sheet=name)] if body.size else []


def _read_stata(content: bytes, name: str, options: Options) -> list[RawTable]:
    """A column is its value labels if they name every value apart, and otherwise its numbers."""

    def read(**settings: Any) -> pd.DataFrame:
        return pd.read_stata(io.BytesIO(content), **settings)

    with _reading("Stata data"):
        numbers = read(convert_categoricals=False)
        try:
            labelled = read()
        except ValueError:  # some column has repeated labels
            labelled = numbers.copy()
            for column in numbers:
                with suppress(ValueError):
                    labelled[column] = read(columns=[column])[column]
    tables = _frame_tables(labelled, name, options)
    for table, (position, (_, column)) in product(tables, enumerate(labelled.items())):
        if isinstance(column.dtype, pd.CategoricalDtype):
            codes = numbers.iloc[:, position].set_axis(table.body.index)
            table.coded[position] = codes, table.body[position]
            if not all(isinstance(label, str) for label in column.cat.categories):
                table.body[position] = codes
    return tables

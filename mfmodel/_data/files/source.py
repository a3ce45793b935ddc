"""Open a file of any supported format, which is told by its contents and not by its name."""

import io
import os
import re
from importlib import import_module
from pathlib import Path
from typing import IO

import pandas as pd

from mfmodel._data.files.cells import to_cell
from mfmodel._data.files.frames import (
    parquet_tables,
    sas_tables,
    spss_tables,
    stata_tables,
    transport_tables,
)
from mfmodel._data.files.matlab import matlab_tables
from mfmodel._data.files.options import LimitError, Options, reading
from mfmodel._data.files.r_objects import r_tables
from mfmodel._data.files.tables import RawTable, Row, find_tables
from mfmodel._data.files.text import decode, is_binary, text_tables
from mfmodel._util.messages import DataWarning, import_extra, name_some, warn

_PIECE = 1 << 20  # bytes that are read at a time
_DATA_SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".xlsx",
    ".xls",
    ".parquet",
    ".dta",
    ".rds",
    ".rda",
    ".rdata",
    ".sas7bdat",
    ".xpt",
    ".sav",
    ".zsav",
    ".mat",
)
# Each format is known by the bytes with which its files begin.
_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_READERS = {
    rb"PAR1": parquet_tables,
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": stata_tables,
    rb"(RD[XAB][23]\n)?[XB]\n\0{0,3}[\x02\x03]\0|(RDA[23]\r?\n)?A\r?\n[23]\r?\n\d{6}": r_tables,
    rb"\0{12}\xc2\xea\x81\x60": sas_tables,
    rb"HEADER RECORD\*{7}LIB": transport_tables,
    rb"\$FL[23]": spss_tables,
    rb"MATLAB 5": matlab_tables,
}
_FORMATS = "CSV, Excel, Parquet, Stata, R, SAS, SPSS or MATLAB (with '-v7') data"
_FOREIGN = {
    rb"MATLAB 7": "in MATLAB's format 7.3",
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file",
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
            "text, these are separated by commas, semicolons, tabs or '|'. Of R's and MATLAB's "
            "objects, only data frames, matrices and series are read: convert a MATLAB table with "
            "writetable."
        )
    return tables


def _read_limited(file: IO[bytes], options: Options) -> bytes:
    """Read in pieces, so that a small archive cannot fill the memory before it is refused."""
    content = io.BytesIO()
    while True:
        with reading("a complete file"):
            piece = file.read(_PIECE)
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
    """Return the tables in a file's contents. ``member`` is its name, if it is in an archive."""
    if content.startswith(_ZIP):
        return _zip_tables(content, options, member)
    if content.startswith(_OLD_EXCEL):
        return _excel_tables(content, "xlrd", options)
    for signature, reader in _READERS.items():
        if re.match(signature, content):
            return reader(content, member, options)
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

    with reading("a zip archive or workbook"):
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
    errors = {}
    size = 0
    for name in names:
        with reading("a zip archive"):
            unpacked = archive.read(name)
        unpacked = _decompress(unpacked, options)  # R compresses its files
        size += len(unpacked)
        options.check_bytes(size)
        try:
            tables += _tables_in(unpacked, options, name)
        except (ValueError, ImportError) as error:
            # A replication package holds much besides the file that is wanted.
            if isinstance(error, LimitError) or len(names) == 1 or name == options.table:
                raise
            errors[name] = error
    if errors and not tables:
        raise next(iter(errors.values()))
    if errors and not isinstance(options.table, str):
        warn(
            f"Left out {name_some(errors)} of the archive, which could not be read. Pass table= "
            "with such a name to see why.",
            DataWarning,
        )
    return tables


def _excel_tables(content: bytes, engine: str, options: Options) -> list[RawTable]:
    """Return the tables in all the sheets of a workbook, which pandas reads with ``engine``."""
    import_extra(engine, "io", "Reading an Excel file")
    with reading("an Excel workbook"):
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
            with reading("an Excel workbook"):
                grid = pd.read_excel(workbook, name, header=None, dtype=object, na_filter=False)
            rows = [
                Row(line, [to_cell(cell) for cell in cells])
                for line, cells in enumerate(grid.to_numpy(), start=1)
            ]
            tables += find_tables(rows, str(name), options)
    return tables

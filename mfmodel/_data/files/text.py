"""Text to tables: its encoding, its separator, and its rows."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.files.cells import (
    DASHES,
    IDENTIFIER,
    MISSING_MARKS,
    is_datum,
    is_number,
    is_period,
)
from mfmodel._data.files.options import Options
from mfmodel._data.files.tables import RawTable, Row, find_tables
from mfmodel._time.spellings import is_time_name
from mfmodel._util.messages import DataWarning, warn

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_TALL = 10_000  # lines; of a longer text, only the ends are searched for titles and notes
# From pandas 3.1 on, floats are read exactly, and asking for that is deprecated.
_EXACT_FLOATS: Any = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_END_LINES = 300  # the length of each such end
_BINARY_BYTES = 4096  # a binary format has a zero byte among so many first bytes
_UTF16_BYTES = 200  # the first bytes, which show UTF-16 without a byte-order mark
_UTF16_ZEROS = 0.4  # in UTF-16, half the bytes of Latin text are zero
_ESCAPED_BYTES = 0xDC00  # "surrogateescape" decodes a stray byte b as this code point plus b
# A number that means the same as a float: no thousands marks, and no leading zeros as in a code.
_PLAIN = re.compile(r"[-+]?(\d*\.\d+|[1-9]\d*|0)(e[-+]?\d+)?", re.IGNORECASE)
# The marks that pandas may read as missing without a warning from us.
_SURE_MARKS = [form(mark) for mark in MISSING_MARKS - DASHES for form in (str, str.upper)] + ["NaN"]


def is_binary(content: bytes) -> bool:
    """Whether a file has a zero byte near its start, and no evident encoding that explains it."""
    return _evident_encoding(content, None) is None and 0 in content[:_BINARY_BYTES]


def decode(content: bytes, encoding: str | None) -> str:
    """Return a file's text, in its evident encoding, or else UTF-8 with stray bytes as cp1252."""
    known = _evident_encoding(content, encoding)
    try:
        return content.decode(known or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        if known is not None:
            raise ValueError(
                f"Line {line} is not {known} text. Pass the right encoding=, or save the file "
                "again as UTF-8."
            ) from None
    warn(
        f"Line {line} is not UTF-8, so such text was read as Western European (Windows). "
        "Pass encoding='cp1252' to confirm that, or another encoding if names look wrong.",
        DataWarning,
    )
    # Byte by byte, because a UTF-8 file may have had a few lines pasted into it.
    windows = {_ESCAPED_BYTES + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
    return content.decode("utf-8", "surrogateescape").translate(windows)


def text_tables(text: str, name: str, options: Options) -> list[RawTable]:
    """Return the tables in a text, split by the separator that gives most numbers and periods."""

    def count_data(separator: str) -> int:
        sample = islice(_split(text[: csv.field_size_limit() - 1], separator), _END_LINES)
        return sum(is_datum(cell) for row in sample if len(row.cells) > 1 for cell in row.cells)

    # The comma comes last, to lose ties: it may be a decimal mark.
    separator = max("\t;|,", key=count_data)
    tables = _tall_table(text, separator, name, options)
    if not tables:
        tables = find_tables(_rows(text, separator), name, options)
    for table in tables:
        table.semicolons = separator == ";"
    return tables


def _evident_encoding(content: bytes, stated: str | None) -> str | None:
    """Return the encoding by a byte-order mark, the caller's word, or the zeros of UTF-16."""
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(marks):
            return encoding
    head = content[:_UTF16_BYTES]
    if stated is None and head.count(0) > _UTF16_ZEROS * len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return stated


def _split(text: str, separator: str, first: int = 1) -> Iterator[Row]:
    """Yield the rows of a text, whose lines are numbered from ``first``.

    pandas' parser cannot do this, because titles and tables differ in their widths.
    """
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            yield Row(line, [cell.strip() for cell in cells])
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {line} is not CSV ({error}). Check its quotes.") from None


def _rows(text: str, separator: str, first: int = 1) -> list[Row]:
    """Return all the rows of a text, or raise if a quote is left open."""
    # An unclosed quote swallows the rest of the file, and this last line with it.
    *rows, last = _split(text + "\nend", separator, first)
    if last.cells != ["end"]:
        raise ValueError(f"Line {last.line} opens a quote that is never closed. Remove it.")
    return rows


def _tall_table(text: str, separator: str, name: str, options: Options) -> list[RawTable]:
    """Return the one table of a long text quickly, or an empty list if that is not safe.

    The table is found in the text's two ends, and its body is then read by pandas. That is done
    only where the result must be what ``find_tables`` would give for the whole text.
    """
    if text.count("\n") < _TALL:
        return []
    content = text.encode()
    breaks = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    starts = np.concatenate([[0, 0], breaks + 1, [len(content)]])  # by the line's number
    tail_line = len(breaks) - _END_LINES
    try:
        rows = _rows(content[: starts[_END_LINES]].decode(), separator)
        rows += _rows(content[starts[tail_line] :].decode(), separator, tail_line)
        (table,) = find_tables(rows, name, options)
    except ValueError:
        return []
    first, last = table.body.index[[0, -1]]
    widths = {len(row.cells) for row in rows if first <= row.line <= last and row.cells}
    if not (table.header and first < _END_LINES < tail_line < last and len(widths) == 1):
        return []
    n_rows = last + 1 - first
    options.check_cells(n_rows, len(table.header))
    body_content = content[starts[first] : starts[last + 1]]
    body = _read_body(body_content, separator, widths.pop(), table, options)
    if body is None or len(body) != n_rows:
        return []
    return [replace(table, body=body.set_axis(pd.RangeIndex(first, last + 1)))]


def _read_body(
    content: bytes, separator: str, width: int, sample: RawTable, options: Options
) -> pd.DataFrame | None:
    """Return the body of a tall table, or None unless it is as regular as its ends, ``sample``.

    Every row must have ``width`` fields and hold data, and none may be the header again.
    """
    decimal_points = separator != ";" and options.decimal != ","
    floats = _float_columns(sample, options) if decimal_points else []
    frame = _read_csv(content, separator, width, floats)
    if frame is None and floats:  # some cell between the ends is not a plain number
        floats = []
        frame = _read_csv(content, separator, width, floats)
    if frame is None or frame.shape[1] != width:
        return None

    headings = dict(zip(sample.places, sample.header, strict=True))
    columns: dict[int, pd.Series] = {}
    # pandas pads a short row in silence, so the separators are counted: those between the fields,
    # and those inside quotes.
    n_separators = len(frame) * (width - 1)
    every_row_has_data = False
    for place, (_, column) in enumerate(frame.items()):
        if place not in floats:
            codes, written = pd.factorize(column.to_numpy())
            cells = [cell.strip() for cell in written]
            heading = headings.get(place)
            empty_only_at_ends = heading is None and any(cells)
            repeats_heading = bool(heading) and heading in cells
            if codes.min() < 0 or empty_only_at_ends or repeats_heading:
                return None
            n_separators += np.bincount(codes) @ [raw.count(separator) for raw in written]
            every_row_has_data = every_row_has_data or all(map(is_datum, cells))
            cell_codes, distinct = pd.factorize(np.array(cells, dtype=object))
            categories = pd.Index(distinct, dtype=object)
            column = pd.Series(pd.Categorical.from_codes(cell_codes[codes], categories))
        if place in headings:
            columns[len(columns)] = column
    if every_row_has_data and content.count(separator.encode()) == n_separators:
        return pd.DataFrame(columns, copy=False)
    return None


def _read_csv(content: bytes, separator: str, width: int, floats: list[int]) -> pd.DataFrame | None:
    """Return pandas' reading, the columns ``floats`` as numbers and the rest as text, or None."""
    types: Any = {place: float if place in floats else object for place in range(width)}
    marks: Any = dict.fromkeys(floats, _SURE_MARKS)
    try:
        return pd.read_csv(
            io.BytesIO(content),
            sep=separator,
            header=None,
            dtype=types,
            na_values=marks,
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            **_EXACT_FLOATS,
        )
    except ValueError:
        return None


def _float_columns(sample: RawTable, options: Options) -> list[int]:
    """Return the places in the file of the columns that pandas may read as floats.

    Columns that may be keys stay text, because there 1990.1 and 1990.10 would differ.
    """
    keys = {str(key).strip().casefold() for key in options.keys}
    places = []
    for position, place in enumerate(sample.places):
        name = sample.header[position]
        cells = sample.body[position].tolist()
        if any("," in cell and is_number(cell) for cell in cells):
            return []
        is_key = keys & {name.casefold(), str(position + 1)} or IDENTIFIER.fullmatch(name)
        is_time = is_time_name(name) or name == "t" or all(map(is_period, cells))
        numbers = [cell for cell in cells if is_number(cell)]
        holds_plain_numbers = bool(numbers) and all(map(_PLAIN.fullmatch, numbers))
        if position > 0 and holds_plain_numbers and not (is_key or is_time):
            places.append(place)
    return places

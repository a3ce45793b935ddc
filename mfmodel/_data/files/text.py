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
_END_LINES = 300
_PLAIN = re.compile(r"[-+]?(\d*\.\d+|[1-9]\d*|0)(e[-+]?\d+)?", re.IGNORECASE)
_SURE_MARKS = [form(mark) for mark in MISSING_MARKS - DASHES for form in (str, str.upper)] + ["NaN"]


def is_binary(content: bytes) -> bool:
    return _evident_encoding(content, None) is None and 0 in content[:4096]


def decode(content: bytes, encoding: str | None) -> str:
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
    windows = {0xDC00 + n: bytes([n]).decode("cp1252", "replace") for n in range(128, 256)}
    return content.decode("utf-8", "surrogateescape").translate(windows)


def text_tables(text: str, name: str, options: Options) -> list[RawTable]:
    """The tables in a text."""

    def count_data(separator: str) -> int:
        sample = islice(_split(text[: csv.field_size_limit() - 1], separator), _END_LINES)
        return sum(is_datum(cell) for row in sample if len(row.cells) > 1 for cell in row.cells)

    # The comma comes last, to lose ties: it may be a decimal mark.
    separator = max("\t;|,", key=count_data)
    tables = _tall_table(text, separator, name, options) or find_tables(
        _rows(text, separator), name, options
    )
    for table in tables:
        table.semicolons = separator == ";"
    return tables


def _evident_encoding(content: bytes, given: str | None) -> str | None:
    marked = (name for marks, name in _BYTE_ORDER_MARKS.items() if content.startswith(marks))
    known, head = next(marked, given), content[:200]
    if known is None and head.count(0) > 0.4 * len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return known


def _split(text: str, separator: str, first: int = 1) -> Iterator[Row]:
    """pandas' parser cannot do this: titles and tables differ in their widths."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            yield Row(line, [cell.strip() for cell in cells])
            line = first + reader.line_num
    except csv.Error as error:
        raise ValueError(f"Line {line} is not CSV ({error}). Check its quotes.") from None


def _rows(text: str, separator: str, first: int = 1) -> list[Row]:
    # An unclosed quote swallows the rest of the file, and this last line with it.
    *rows, last = _split(text + "\nend", separator, first)
    if last.cells != ["end"]:
        raise ValueError(f"Line {last.line} opens a quote that is never closed. Remove it.")
    return rows


def _tall_table(text: str, separator: str, name: str, options: Options) -> list[RawTable]:
    """The one table of a long text, its body read by pandas; none if that could differ."""
    if text.count("\n") < _TALL:
        return []
    content = text.encode()
    breaks = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
    starts = np.concatenate([[0, 0], breaks + 1, [len(content)]])  # by the line's number
    resume = len(breaks) - _END_LINES
    try:
        rows = _rows(content[: starts[_END_LINES]].decode(), separator)
        rows += _rows(content[starts[resume] :].decode(), separator, resume)
        (table,) = find_tables(rows, name, options)
    except ValueError:
        return []
    first, last = table.body.index[[0, -1]]
    widths = {len(row.cells) for row in rows if first <= row.line <= last and row.cells}
    if not (table.header and first < _END_LINES < resume < last and len(widths) == 1):
        return []
    options.check_cells(last + 1 - first, len(table.header))
    body = _read_body(
        content[starts[first] : starts[last + 1]], separator, widths.pop(), table, options
    )
    if body is None or len(body) != last + 1 - first:
        return []
    return [replace(table, body=body.set_axis(pd.RangeIndex(first, last + 1)))]


def _read_body(
    content: bytes, separator: str, width: int, sample: RawTable, options: Options
) -> pd.DataFrame | None:
    """The rows, if all are as wide as the sample's and hold data, and none is a header again."""
    plain = separator != ";" and options.decimal != ","
    numeric = _float_columns(sample, options) if plain else []
    for floats in (numeric, []):
        types: Any = {place: float if place in floats else object for place in range(width)}
        marks: Any = dict.fromkeys(floats, _SURE_MARKS)
        try:
            frame = pd.read_csv(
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
            break
        except ValueError:
            if not floats:
                return None
    if frame.shape[1] != width:
        return None
    columns: dict[int, pd.Series] = {}
    n_separators, has_data = len(frame) * (width - 1), False
    for place, (_, column) in enumerate(frame.items()):
        if place not in floats:
            codes, written = pd.factorize(column.to_numpy())
            cells = [cell.strip() for cell in written]
            heading = sample.header[sample.places.index(place)] if place in sample.places else None
            if codes.min() < 0 or (any(cells) if heading is None else heading and heading in cells):
                return None
            n_separators += np.bincount(codes) @ [raw.count(separator) for raw in written]
            has_data = has_data or all(map(is_datum, cells))
            trimmed, distinct = pd.factorize(np.array(cells, dtype=object))
            column = pd.Series(
                pd.Categorical.from_codes(trimmed[codes], pd.Index(distinct, dtype=object))
            )
        if place in sample.places:
            columns[len(columns)] = column
    regular = has_data and content.count(separator.encode()) == n_separators
    return pd.DataFrame(columns, copy=False) if regular else None


def _float_columns(sample: RawTable, options: Options) -> list[int]:
    """The columns that may be read as floats: as keys, 1990.1 and 1990.10 would differ."""
    keys = {str(key).strip().casefold() for key in options.keys}
    places = []
    for position, place in enumerate(sample.places):
        name, cells = sample.header[position], sample.body[position].tolist()
        if any("," in cell and is_number(cell) for cell in cells):
            return []
        is_key = keys & {name.casefold(), str(position + 1)} or IDENTIFIER.fullmatch(name)
        is_time = is_time_name(name) or name == "t" or all(map(is_period, cells))
        numbers = [cell for cell in cells if is_number(cell)]
        if position and not (is_key or is_time) and numbers and all(map(_PLAIN.fullmatch, numbers)):
            places.append(place)
    return places

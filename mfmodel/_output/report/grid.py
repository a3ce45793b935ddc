"""A table whose cells are already words: what the text, LaTeX and HTML writers lay out."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from mfmodel._output.report.numbers import format_number, format_numbers, in_one_notation

GAP = 2
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


@dataclass(frozen=True)
class Column:
    """The header and cells of a column; numbers are set right, words left."""

    header: str
    cells: Sequence[str]
    is_numeric: bool

    @property
    def width(self) -> int:
        return max(map(display_width, [self.header, *self.cells]))


@dataclass(frozen=True)
class Grid:
    """A titled table whose first ``n_stubs`` columns label the rows."""

    title: str
    columns: Sequence[Column]
    n_stubs: int

    @property
    def headers(self) -> list[str]:
        """The header row; empty if no column has a header."""
        headers = [column.header for column in self.columns]
        return headers if any(headers) else []

    def rows(self) -> Iterator[tuple[str, ...]]:
        return zip(*(column.cells for column in self.columns), strict=True)

    def split(self, width: int, measure: Callable[[Column], float]) -> list["Grid"]:
        """Cut a wide table into parts that ``measure`` at most ``width`` and repeat the stubs."""
        stubs = list(self.columns[: self.n_stubs])
        room = width + GAP - sum(measure(stub) + GAP for stub in stubs)
        parts: list[list[Column]] = [[]]
        used = 0.0
        for group in _inseparable(self.columns[self.n_stubs :]):
            needed = sum(measure(column) + GAP for column in group)
            if parts[-1] and used + needed > room:
                parts.append([])
                used = 0
            parts[-1] += group
            used += needed
        continued = f"{self.title} (continued)".lstrip()
        return [
            replace(self, title=continued if position else self.title, columns=stubs + part)
            for position, part in enumerate(parts)
        ]


def _inseparable(columns: Sequence[Column]) -> list[list[Column]]:
    """The columns one by one, but an upper bound with its lower, and an error with its estimate."""
    groups: list[list[Column]] = []
    for column in columns:
        before = groups[-1][-1].header if groups else None
        closes = before is not None and before.startswith("[") and column.header.endswith("]")
        if (
            closes
            or column.header == f"se({before})"
            or (before, column.header) == ("lower", "upper")
        ):
            groups[-1].append(column)
        else:
            groups.append([column])
    return groups


def frame_grid(title: str, frame: pd.DataFrame, formats: Mapping[str, str], nan: str) -> Grid:
    """Word a DataFrame; ``formats`` maps column names, or the title, to format specifications."""
    levels = index_levels(frame)
    stubs = [Column(as_words(name), list(map(as_words, labels)), False) for name, labels in levels]
    body = [
        _column(name, values, formats.get(as_words(name), formats.get(title)), nan)
        for name, values in frame.items()
    ]
    free = [
        position
        for position, (name, dtype) in enumerate(frame.dtypes.items())
        if dtype.kind == "f" and formats.get(as_words(name), formats.get(title)) is None
    ]
    rows = [in_one_notation(list(row)) for row in zip(*(body[n].cells for n in free), strict=True)]
    for place, position in enumerate(free):
        body[position] = replace(body[position], cells=[row[place] for row in rows])
    return Grid(as_words(title), stubs + body, len(stubs))


def facts_grid(facts: Sequence[tuple[str, object]], width: int) -> Grid:
    """Set facts side by side in two halves, or in one list if that would exceed ``width``."""
    names = [as_words(name) + ":" for name, _ in facts]
    values = [_cell(value) for _, value in facts]
    half = (len(facts) + 1) // 2
    filler = [""] * (len(facts) % 2)
    halves = [
        Column("", names[:half], False),
        Column("", values[:half], True),
        Column("", names[half:] + filler, False),
        Column("", values[half:] + filler, True),
    ]
    if sum(column.width + GAP for column in halves) <= width:
        return Grid("", halves, 0)
    return Grid("", [Column("", names, False), Column("", values, False)], 0)


def index_levels(frame: pd.DataFrame) -> list[tuple[object, list[object]]]:
    """The name and labels of each level of the index; dates lose a time of midnight."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    return [(level.name, plain_values(level)) for level in levels]


def plain_values(values: pd.Index | pd.Series) -> list[object]:
    """The values as Python objects, with dates as the shortest text that keeps them whole."""
    if values.dtype.kind == "M":
        return list(np.where(values.notna(), values.astype(str), "").tolist())
    return list(values.tolist())


def as_words(label: object) -> str:
    """A label on one line, without the control characters that would drive a terminal."""
    if isinstance(label, tuple):
        return " ".join(map(as_words, label)).strip()
    return "" if label is None else _CONTROL_CHARACTERS.sub(" ", str(label))


def display_width(text: str) -> int:
    """The columns that ``text`` takes on a terminal."""
    if text.isascii():
        return len(text)
    return sum(
        0 if unicodedata.combining(letter) else 1 + (unicodedata.east_asian_width(letter) in "WF")
        for letter in text
    )


def _column(name: object, values: pd.Series, spec: str | None, nan: str) -> Column:
    is_numeric = values.dtype.kind in "fiu"
    if is_numeric and spec is not None:
        cells = ["nan" if pd.isna(value) else format(value, spec) for value in values.tolist()]
    elif values.dtype.kind == "f":
        cells = format_numbers(values.to_numpy(dtype=float, na_value=np.nan))
    else:
        cells = [_cell(value) for value in plain_values(values)]
    if is_numeric:
        cells = [nan if cell == "nan" else cell for cell in cells]
    return Column(as_words(name), cells, is_numeric)


def _cell(value: object) -> str:
    if isinstance(value, Real) and not isinstance(value, Integral):
        return format_number(float(value))
    return as_words(value)

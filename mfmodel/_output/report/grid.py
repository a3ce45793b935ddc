"""A table whose cells are already text: what the text, LaTeX and HTML writers lay out."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import pandas as pd

from mfmodel._output.report.numbers import format_number, format_numbers, in_one_notation

SPACING = 2  # the least number of spaces between two columns
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+")


@dataclass(frozen=True)
class Column:
    """The header and cells of a column. Numbers are aligned to the right, and words to the left."""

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
        room = width + SPACING - sum(measure(stub) + SPACING for stub in stubs)
        parts: list[list[Column]] = [[]]
        used = 0.0
        for group in _inseparable(self.columns[self.n_stubs :]):
            needed = sum(measure(column) + SPACING for column in group)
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
    """Return the columns in groups that a split must not part. Most groups have one column."""
    groups: list[list[Column]] = []
    for column in columns:
        if groups and _belongs_after(groups[-1][-1].header, column.header):
            groups[-1].append(column)
        else:
            groups.append([column])
    return groups


def _belongs_after(previous: str, header: str) -> bool:
    """Return whether a column is the upper bound, or the standard error, of the one before."""
    closes_interval = previous.startswith("[") and header.endswith("]")
    is_upper_bound = previous == "lower" and header == "upper"
    is_standard_error = header == f"se({previous})"
    return closes_interval or is_upper_bound or is_standard_error


def frame_grid(title: str, frame: pd.DataFrame, formats: Mapping[str, str], nan: str) -> Grid:
    """Return a DataFrame as a grid of text, with a stub for each level of its index.

    ``formats`` maps column names, or the title, to format specifications. ``nan`` is the text for a
    missing number.
    """
    stubs = [
        Column(as_words(name), [as_words(label) for label in labels], is_numeric=False)
        for name, labels in index_levels(frame)
    ]
    body: list[Column] = []
    automatic = []  # the positions of the columns of floats that have no specification
    for position, (name, values) in enumerate(frame.items()):
        spec = formats.get(as_words(name), formats.get(title))
        body.append(_column(name, values, spec, nan))
        if values.dtype.kind == "f" and spec is None:
            automatic.append(position)

    # Across those columns, the small numbers of a row share one notation.
    automatic_cells = [body[position].cells for position in automatic]
    rows = [in_one_notation(list(row)) for row in zip(*automatic_cells, strict=True)]
    for place, position in enumerate(automatic):
        body[position] = replace(body[position], cells=[row[place] for row in rows])
    return Grid(as_words(title), stubs + body, n_stubs=len(stubs))


def facts_grid(facts: Sequence[tuple[str, object]], width: int) -> Grid:
    """Set facts side by side in two halves, or in one list if that would exceed ``width``."""
    names = [as_words(name) + ":" for name, _ in facts]
    values = [_cell(value) for _, value in facts]
    half = (len(facts) + 1) // 2
    filler = [""] if len(facts) % 2 else []  # makes the second half as long as the first
    halves = [
        Column("", names[:half], False),
        Column("", values[:half], True),
        Column("", names[half:] + filler, False),
        Column("", values[half:] + filler, True),
    ]
    if sum(column.width + SPACING for column in halves) <= width:
        return Grid("", halves, 0)
    return Grid("", [Column("", names, False), Column("", values, False)], 0)


def index_levels(frame: pd.DataFrame) -> list[tuple[object, list[object]]]:
    """Return the name and labels of each level of the index; dates lose a time of midnight."""
    levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
    return [(level.name, plain_values(level)) for level in levels]


def plain_values(values: pd.Index | pd.Series) -> list[object]:
    """Return the values as Python objects, with dates as the shortest text that loses nothing."""
    if values.dtype.kind == "M":
        return list(np.where(values.notna(), values.astype(str), "").tolist())
    return list(values.tolist())


def as_words(label: object) -> str:
    """Return a label on one line, without the control characters that would drive a terminal."""
    if isinstance(label, tuple):
        return " ".join(map(as_words, label)).strip()
    return "" if label is None else _CONTROL_CHARACTERS.sub(" ", str(label))


def display_width(text: str) -> int:
    """Return the number of columns that ``text`` takes on a terminal."""
    if text.isascii():
        return len(text)
    return sum(map(_terminal_width, text))


def _terminal_width(letter: str) -> int:
    """Return 0 for a combining accent, 2 for a wide East Asian character, and otherwise 1."""
    if unicodedata.combining(letter):
        return 0
    return 2 if unicodedata.east_asian_width(letter) in ("W", "F") else 1


def _column(name: object, values: pd.Series, spec: str | None, nan: str) -> Column:
    """Return a column of text. Numbers follow ``spec``, or else get decimals that suit them."""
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
    """Return one value as text, with four significant digits if it is a float."""
    if isinstance(value, Real) and not isinstance(value, Integral):
        return format_number(float(value))
    return as_words(value)

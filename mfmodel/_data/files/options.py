"""The settings, limits and errors that all readers share."""

import codecs
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Real

from mfmodel._data.long import DEFAULT_MAX_CELLS
from mfmodel._time.frequency import read_frequency
from mfmodel._util.arguments import check_bool, check_choice, check_int

DEFAULT_MAX_BYTES = 1_000_000_000


class LimitError(ValueError):
    """A file is larger than its reader was allowed."""


@contextmanager
def reading(form: str, remedy: str = "Download or save it again.") -> Iterator[None]:
    """Each library has its own exceptions for a damaged file; users get one."""
    try:
        yield
    except (ImportError, LimitError, MemoryError, Warning):
        raise
    except Exception as error:
        if isinstance(error, UnicodeError) or "encoding" in str(error):
            remedy = "Pass its encoding, such as encoding='cp1252'."
        raise ValueError(f"The file cannot be read as {form} ({error}). {remedy}") from error


@dataclass
class Options:
    """How to read a file; ``read_panel`` describes each field."""

    table: int | str | None = None
    na_values: str | float | Iterable[str | float] | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    max_bytes: int = DEFAULT_MAX_BYTES
    max_cells: int = DEFAULT_MAX_CELLS
    frequency: str | None = None
    header_rows: int | Iterable[int] | None = None
    keys: Sequence[Hashable] = ()  # the columns that were named as entity or time

    def __post_init__(self) -> None:
        if self.table is not None and not isinstance(self.table, str):
            self.table = check_int(self.table, "table")
        if self.decimal is not None:
            check_choice(self.decimal, "decimal", (".", ","))
        if self.dayfirst is not None:
            self.dayfirst = check_bool(self.dayfirst, "dayfirst")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(
                    f"encoding must name an encoding, such as 'cp1252'; got {self.encoding!r}."
                ) from None
        self.max_bytes = check_int(self.max_bytes, "max_bytes", minimum=1)
        self.max_cells = check_int(self.max_cells, "max_cells", minimum=1)
        if self.frequency is not None:
            self.frequency = read_frequency(self.frequency)
        rows = self.header_rows
        listed = [] if rows is None else rows if isinstance(rows, Iterable) else [rows]
        self.header_lines = [check_int(row, "Each of header_rows", minimum=1) for row in listed]

        given = self.na_values
        marks: list[object] = [] if given is None else [given]
        if isinstance(given, Iterable) and not isinstance(given, str | dict):
            marks = list(given)
        if not all(isinstance(mark, str | Real) for mark in marks):
            raise TypeError(f"na_values must be a list of strings or numbers; got {given!r}.")
        self.missing_marks = frozenset(str(mark).strip().lower() for mark in marks)

    def check_cells(self, n_rows: int, n_columns: int) -> None:
        """Refuse a table that is too large to hold."""
        if n_rows * n_columns > self.max_cells:
            raise LimitError(
                f"The table has {n_rows:,} rows and {n_columns:,} columns, more than the limit "
                f"of {self.max_cells:,} cells. Raise max_cells to read it."
            )

    def check_bytes(self, n_bytes: int) -> None:
        """Refuse contents that are too large to hold."""
        if n_bytes > self.max_bytes:
            raise LimitError(
                f"The file holds more than the limit of {self.max_bytes:,} bytes (counted after "
                "any decompression). Raise max_bytes to read it."
            )

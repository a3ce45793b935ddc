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
    """Turn whatever a library raises for a damaged file into a ValueError that names a remedy."""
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
        self.header_lines = _header_lines(self.header_rows)
        self.missing_marks = _missing_marks(self.na_values)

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


def _header_lines(header_rows: int | Iterable[int] | None) -> list[int]:
    """Return ``header_rows`` as a checked list of line numbers."""
    if header_rows is None:
        return []
    rows = header_rows if isinstance(header_rows, Iterable) else [header_rows]
    return [check_int(row, "Each of header_rows", minimum=1) for row in rows]


def _missing_marks(na_values: object) -> frozenset[str]:
    """Return ``na_values`` as a checked set of texts in lower case."""
    if na_values is None:
        return frozenset()
    if isinstance(na_values, Iterable) and not isinstance(na_values, str | dict):
        marks = list(na_values)
    else:
        marks = [na_values]
    if not all(isinstance(mark, str | Real) for mark in marks):
        raise TypeError(f"na_values must be a list of strings or numbers; got {na_values!r}.")
    return frozenset(str(mark).strip().lower() for mark in marks)

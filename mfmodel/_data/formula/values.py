"""What an expression evaluates to."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mfmodel._util.types import BoolArray

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "boolean")


@dataclass(frozen=True)
class Values:
    """A variable on the panel's grid: T x 1 if all units share it, else T x N.

    ``array`` holds floats, or objects if the variable is not numeric, with NaN where it is missing.
    ``dtype`` remembers what that hides: truth values, dates, or the order of categories.
    """

    array: NDArray[Any]
    dtype: Any = None

    @property
    def numeric(self) -> bool:
        return self.array.dtype != object

    @property
    def missing(self) -> BoolArray:
        return pd.isna(self.array)

    def restore(self, cells: NDArray[Any]) -> pd.Series:
        """Some of the cells as a new Series of the variable's own type."""
        series = pd.Series(cells, dtype=cells.dtype, copy=True)
        if self.dtype is None or (self.numeric and series.hasnans):
            return series
        return series.astype(self.dtype)


@dataclass(frozen=True)
class Columns:
    """Several numeric variables from one call, such as ``poly(x, 2)``."""

    parts: dict[Any, Values]


@dataclass(frozen=True)
class Categories:
    """A variable to be coded by level: the result of ``C(...)``."""

    values: Values
    contrasts: Any = None
    levels: Any = None

    def __post_init__(self) -> None:
        if self.levels is not None and not pd.api.types.is_list_like(self.levels):
            raise TypeError(f"levels must be a list; got {self.levels!r}")


def variables_among(args: list[Any], kwargs: dict[str, Any]) -> list[Values]:
    """Return those of a call's arguments that are variables, and not constants."""
    return [value for value in (*args, *kwargs.values()) if isinstance(value, Values)]


def from_series(column: pd.Series) -> Values:
    """A copy of a column of any type, as one column of floats or of objects."""
    kind = pd.api.types.infer_dtype(column, skipna=True) if column.dtype == object else None
    real = pd.api.types.is_numeric_dtype(column.dtype) and column.dtype.kind != "c"
    if real or column.dtype.kind == "b" or kind in _NUMBERS:
        truth = column.dtype.kind == "b" or kind == "boolean"
        if column.dtype.kind == "O":
            column = column.astype(object).where(column.notna(), np.nan)
        numbers = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return Values(numbers[:, None], bool if truth else None)
    missing = column.isna().to_numpy()
    if missing.all():
        return Values(np.full((len(column), 1), np.nan))
    objects = np.where(missing, np.nan, column.astype(object).to_numpy())
    typed = isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype | pd.DatetimeTZDtype)
    if isinstance(column.dtype, pd.ArrowDtype) and column.dtype.kind == "M":
        return from_series(pd.Series(pd.to_datetime(objects)))
    return Values(objects[:, None], column.dtype if typed or column.dtype.kind == "M" else None)


def share(values: Values, needed: BoolArray | bool) -> Values | None:
    """Return a variable as one column (T, 1) if all units share it, and otherwise None.

    They share it if their observed values agree in every period. A unit that lacks the others'
    value counts as differing only where that cell is ``needed``.
    """
    missing = values.missing
    first_observed = np.take_along_axis(values.array, missing.argmin(axis=1)[:, None], axis=1)
    differs = (values.array != first_observed) & (~missing | needed) & ~pd.isna(first_observed)
    return None if differs.any() else Values(first_observed, values.dtype)

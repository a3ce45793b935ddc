"""Calling functions that know nothing of panels, and putting their results on the grid."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.formula import backend
from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.values import Columns, Values, from_series, variables_among
from mfmodel._util.messages import name_some


def call_by_unit(
    function: Callable[..., Any],
    args: list[Any],
    kwargs: dict[str, Any],
    table: FormulaData,
    label: str,
) -> Any:
    """Call a function once for each unit, with that unit's variables as Series over time.

    The results are put side by side on the grid. If all units share the variables, one call serves
    them all. If no argument is a variable, the function's result is returned as it is.
    """
    inputs = variables_among(args, kwargs)
    n_calls = max((values.array.shape[1] for values in inputs), default=1)

    def call(unit: int) -> Any:
        def for_unit(value: Any) -> Any:
            if not isinstance(value, Values):
                return value
            column = 0 if value.array.shape[1] == 1 else unit
            series = value.restore(value.array[:, column])
            series.index = table.periods
            return series

        try:
            unit_args = [for_unit(value) for value in args]
            unit_kwargs = {key: for_unit(value) for key, value in kwargs.items()}
            return function(*unit_args, **unit_kwargs)
        except Exception as error:
            whom = ""
            if n_calls > 1 and table.units is not None:
                whom = f" for {name_some([table.units[unit]])}"
            raise ValueError(f"{label} failed{whom}: {type(error).__name__}: {error}") from error

    if not inputs:
        return call(0)
    results = [_split(call(unit)) for unit in range(n_calls)]
    if any(result.keys() != results[0].keys() for result in results):
        raise ValueError(f"{label} must give the same columns for every unit.")
    parts = {}
    for key in results[0]:
        pieces = [_over_periods(result[key], table.periods, label) for result in results]
        # A unit with nothing observed has no say in the type.
        filled = [piece for piece in pieces if not piece.missing.all()] or pieces
        alike = all(piece.dtype == filled[0].dtype for piece in filled)
        stacked = np.hstack([piece.array for piece in pieces])
        parts[key] = Values(stacked, filled[0].dtype if alike else None)
    return _join(parts, table, label)


def call_pooled(
    function: Callable[..., Any],
    args: list[Any],
    kwargs: dict[str, Any],
    state: dict[str, Any],
    table: FormulaData,
    label: str,
) -> Values | Columns:
    """Call a stateful transform, such as a spline, on the observed cells of all units at once."""
    inputs = variables_among(args, kwargs)
    observed = ~np.any(np.broadcast_arrays(*(value.missing for value in inputs)), axis=0)
    if not observed.any():
        raise ValueError(f"{label} has no observed value to work on. Add data, or leave it out.")

    def observed_cells(value: Any) -> Any:
        if not isinstance(value, Values):
            return value
        return np.broadcast_to(value.array, observed.shape)[observed]

    was_empty = not state
    try:
        options = {key: observed_cells(value) for key, value in kwargs.items()}
        with np.errstate(divide="raise", invalid="raise"):
            result = backend.call_stateful(
                function, list(map(observed_cells, args)), options, state
            )
    except Exception as error:
        raise ValueError(f"{label} failed: {type(error).__name__}: {error}") from error
    parts = {}
    for key, column in _split(result).items():
        parts[key] = Values(np.full(observed.shape, np.nan))
        parts[key].array[observed] = column
    has_learnt = was_empty and bool(state)
    if has_learnt and len(parts) > 1:
        n_distinct = len(pd.unique(observed_cells(inputs[0])))
        if n_distinct <= len(parts):
            raise ValueError(
                f"{label} needs more distinct values than its {len(parts)} columns. Ask for fewer."
            )
    return _join(parts, table, label)


def _split(result: Any) -> dict[Any, Any]:
    """A result's columns by name; a single one has the name None."""
    if isinstance(result, pd.DataFrame | Mapping):
        return dict(result.items())
    if isinstance(result, np.ndarray) and result.ndim == 2:
        return dict(enumerate(result.T))
    return {None: result}


def _join(parts: dict[Any, Values], table: FormulaData, label: str) -> Values | Columns:
    """Return a result as one variable or several columns, after refusing infinities."""
    for values in parts.values():
        table.require_finite(values, label)
    return parts[None] if None in parts else Columns(parts)


def _over_periods(result: Any, periods: pd.Index, label: str) -> Values:
    """Return what a function gave for one unit, a Series, scalar or array, as a column (T, 1)."""
    if isinstance(result, pd.Series):
        if result.index.equals(periods):
            return from_series(result)
        if result.index.is_unique and result.index.isin(periods).all():
            return from_series(result.reindex(periods))
    if result is not None and pd.api.types.is_scalar(result):
        return from_series(pd.Series(result, index=periods))
    if np.shape(result) == (len(periods),):
        return from_series(pd.Series(result))
    raise ValueError(
        f"{label} must give one value for each of the {len(periods)} periods; got a "
        f"{type(result).__name__} of shape {np.shape(result)}. Return a Series with the same index."
    )

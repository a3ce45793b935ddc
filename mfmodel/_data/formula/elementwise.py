"""Arithmetic, comparisons and NumPy functions, cell by cell. A missing value stays missing."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.values import Values, from_series, variables_among
from mfmodel._util.messages import count_of
from mfmodel._util.types import BoolArray

OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: np.float_power,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.BitAnd: np.logical_and,
    ast.BitOr: np.logical_or,
    ast.BitXor: np.logical_xor,
    ast.Invert: np.logical_not,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_NUMPY = {
    name: function
    for name, function in vars(np).items()
    if (isinstance(function, np.ufunc) and function.nout == 1 and function.signature is None)
    or name in ("where", "clip", "round", "around", "nan_to_num", "isin")
}
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{f"{module}.{name}": _NUMPY[name] for module in ("np", "numpy") for name in _NUMPY},
    **{name: _NUMPY[name] for name in ("log", "log2", "log10", "exp", "exp2", "sqrt", "abs")},
    "exp10": lambda x: np.float_power(10, x),
}
CONSTANTS = {
    f"{module}.{name}": getattr(np, name)
    for module in ("np", "numpy")
    for name in ("nan", "inf", "pi", "e")
}
_COMPARISONS = (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge)
_HANDLE_MISSING = (
    np.isnan,
    np.isfinite,
    np.nan_to_num,
    np.fmax,
    np.fmin,
)  # these are given NaN too
_MOST_INPUTS = 3  # of the functions that are not ufuncs; a further argument could be an output


def takes_labels(function: Callable[..., Any]) -> bool:
    """Whether a function makes sense of text, categories and dates."""
    return function in (*_COMPARISONS, np.isin)


def compute(
    function: Callable[..., Any],
    args: list[Any],
    kwargs: dict[str, Any],
    table: FormulaData,
    label: str,
    needed: BoolArray | bool = True,
) -> Any:
    """Return a function of the arguments, cell by cell, with NaN where an input is missing.

    A result that is undefined or infinite is an error in the ``needed`` cells, and NaN in others.
    If no argument is a variable, the function's result is returned as it is.
    """
    if {"out", "where"} & set(kwargs) or len(args) > getattr(function, "nin", _MOST_INPUTS):
        raise TypeError("a function in a formula takes only its inputs")
    inputs = variables_among(args, kwargs)
    if not inputs:
        return function(*args, **kwargs)
    if function is not np.isin:
        _require_scalars([*args, *kwargs.values()])
    observed = np.ones(np.broadcast_shapes(*(value.array.shape for value in inputs)), dtype=bool)
    if function not in _HANDLE_MISSING:
        for value in inputs:
            observed &= ~value.missing

    def observed_cells(value: Any) -> Any:
        if not isinstance(value, Values):
            return value
        chosen = np.broadcast_to(value.array, observed.shape)[observed]
        return chosen if value.numeric else value.restore(chosen)

    with np.errstate(all="ignore"):
        cell_args = [observed_cells(value) for value in args]
        cell_kwargs = {key: observed_cells(value) for key, value in kwargs.items()}
        outputs = np.asarray(function(*cell_args, **cell_kwargs))
    result = np.full(observed.shape, np.nan)
    result[observed] = outputs.astype(float, casting="same_kind")
    undefined = np.isinf(result) if function in _HANDLE_MISSING else observed & ~np.isfinite(result)
    refused = undefined & needed
    if refused.any():
        raise ValueError(
            f"{label} is undefined or infinite in {count_of(refused.sum(), 'cell')}, first at "
            f"{table.locate(refused)}. Choose another transform, or leave those cells out: set "
            "them to NaN in the data, or write np.where(condition, value, np.nan)."
        )
    result[undefined] = np.nan
    return Values(result, bool if outputs.dtype == bool else None)


def _require_scalars(arguments: list[Any]) -> None:
    if any(np.ndim(value) for value in arguments if not isinstance(value, Values)):
        raise TypeError("a list or array does not have one value for each row of the data")


def choose(condition: Values, chosen: Any, otherwise: Any) -> Values:
    """Return ``np.where(condition, chosen, otherwise)``, missing where the condition is."""
    _require_scalars([chosen, otherwise])
    result = np.where(condition.array != 0, _on_grid(chosen), _on_grid(otherwise))
    return Values(np.where(condition.missing, np.nan, result))


def _on_grid(value: Any) -> np.ndarray:
    """Return a variable's array, or a scalar as an array (1, 1) of the type that it would have."""
    if isinstance(value, Values):
        return value.array
    return from_series(pd.Series([value], dtype=object)).array

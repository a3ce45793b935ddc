"""Arithmetic, comparisons and NumPy functions, cell by cell. A hole stays a hole."""

import ast
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.formula.table import FormulaData
from mfmodel._data.formula.values import Values, from_series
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
_SEE_HOLES = (np.isnan, np.isfinite, np.nan_to_num, np.fmax, np.fmin)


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
    """Apply a function to the observed cells, refusing a ``needed`` one where it is undefined."""
    given = [*args, *kwargs.values()]
    if {"out", "where"} & set(kwargs) or len(args) > getattr(function, "nin", 3):
        raise TypeError("a function in a formula takes only its inputs")
    inputs = [value for value in given if isinstance(value, Values)]
    if not inputs:
        return function(*args, **kwargs)
    if function is not np.isin:
        _require_scalars(given)
    observed = np.ones(np.broadcast_shapes(*(value.array.shape for value in inputs)), dtype=bool)
    if function not in _SEE_HOLES:
        for value in inputs:
            observed &= ~value.missing

    def cells(value: Any) -> Any:
        if not isinstance(value, Values):
            return value
        chosen = np.broadcast_to(value.array, observed.shape)[observed]
        return chosen if value.numeric else value.restore(chosen)

    with np.errstate(all="ignore"):
        found = np.asarray(function(*map(cells, args), **{k: cells(v) for k, v in kwargs.items()}))
    result = np.full(observed.shape, np.nan)
    result[observed] = found.astype(float, casting="same_kind")
    undefined = np.isinf(result) if function in _SEE_HOLES else observed & ~np.isfinite(result)
    if (faults := undefined & needed).any():
        raise ValueError(
            f"{label} is undefined or infinite in {count_of(faults.sum(), 'cell')}, first at "
            f"{table.locate(faults)}. Choose another transform, or leave those cells out: set "
            "them to NaN in the data, or write np.where(condition, value, np.nan)."
        )
    result[undefined] = np.nan
    return Values(result, bool if found.dtype == bool else None)


def _require_scalars(given: list[Any]) -> None:
    if any(np.ndim(value) for value in given if not isinstance(value, Values)):
        raise TypeError("a list or array does not have one value for each row of the data")


def choose(condition: Values, chosen: Any, otherwise: Any) -> Values:
    """``np.where``, with a hole wherever the condition has one."""
    _require_scalars([chosen, otherwise])
    options = [
        option.array
        if isinstance(option, Values)
        else from_series(pd.Series([option], dtype=object)).array
        for option in (chosen, otherwise)
    ]
    return Values(np.where(condition.missing, np.nan, np.where(condition.array != 0, *options)))

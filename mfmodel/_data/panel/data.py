"""A panel and its covariates as the user gave them, aligned and checked."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.panel.convert import Table, as_table
from mfmodel._util.messages import count_of, name_some
from mfmodel._util.types import FloatArray

INTERCEPT = "Intercept"


@dataclass(frozen=True)
class Data:
    """The series, and each covariate: (T,) if all units share it, otherwise (T, N).

    ``weights`` (T, N) are a regression's; a cell of weight zero is left out.
    """

    table: Table
    covariates: dict[Hashable, FloatArray]
    intercept: bool
    weights: FloatArray | None = None

    @property
    def regressor_names(self) -> list[Hashable]:
        if self.intercept:
            return [INTERCEPT, *self.covariates]
        return list(self.covariates)

    def terms(self, n_factors: int = 0) -> pd.Index:
        """The names of an equation's parameters."""
        return pd.Index(
            [*self.regressor_names, *factor_names(n_factors)], dtype=object, tupleize_cols=False
        )


def factor_names(n_factors: int) -> pd.Index:
    return pd.Index([f"F{number + 1}" for number in range(n_factors)], dtype=object)


def align_covariates(exog: Any, table: Table, by_label: bool) -> dict[Hashable, FloatArray]:
    """Return each covariate by name: (T,) if all units share it, otherwise (T, N).

    Covariates are matched to the panel by label if both have labels, otherwise by position.
    """
    if exog is None:
        return {}
    covariates: dict[Hashable, FloatArray] = {}
    if isinstance(exog, Mapping):
        for name, values in exog.items():
            argument = f"exog[{name!r}]"
            if np.ndim(values) == 2:
                covariates[name] = align_cells(values, table, by_label, argument)
            else:
                _, column = _align_periods(_column(values, name), table, by_label, argument)
                covariates[name] = column[:, 0]
    else:
        if np.ndim(exog) == 1:
            exog = _column(exog, getattr(exog, "name", None))
        columns, values = _align_periods(exog, table, by_label, "exog")
        if isinstance(columns, pd.RangeIndex):
            columns = pd.Index([f"x{number + 1}" for number in range(len(columns))])
        covariates = dict(zip(columns, values.T, strict=True))
    for name in covariates:
        names_factor = isinstance(name, str) and name.startswith("F") and name[1:].isdigit()
        if name == INTERCEPT or names_factor:
            raise ValueError(
                f"The results use the name {name!r} for the intercept or a factor. Rename that "
                "covariate."
            )
    return covariates


def align_weights(weights: Any, table: Table, by_label: bool) -> FloatArray | None:
    """Return weights (T, N), from a table of them or from one weight for each unit."""
    if weights is None:
        return None
    if isinstance(weights, Mapping):
        weights = pd.Series(weights)
        by_label = True
    if np.ndim(weights) == 2:
        cells = align_cells(weights, table, by_label, "weights")
    elif np.ndim(weights) == 1:
        unit_weights = as_table(_column(weights, "weights"), "weights")
        by_label = by_label and isinstance(weights, pd.Series)
        units = _match(unit_weights.index, table.columns, by_label, "series", "weights")
        cells = np.tile(unit_weights.values[units, 0], (len(table.index), 1))
    else:
        raise TypeError(
            f"weights must be T x N, or one for each unit; got {weights!r:.60}. Only from_formula "
            "takes the name of a column."
        )
    for state, is_invalid in (("missing", np.isnan(cells)), ("negative", cells < 0)):
        wrong = is_invalid & ~np.isnan(table.values)
        if wrong.any():
            raise ValueError(
                f"weights are {state} in {table.describe(wrong)}. Give each observation a positive "
                "weight, or zero to leave it out."
            )
    return np.nan_to_num(cells)


def _column(values: Any, name: Hashable) -> Any:
    """Return a vector as a table of one column, with its labels if it is a Series."""
    if isinstance(values, pd.Series):
        return values.to_frame("x1" if name is None else name)
    return np.asanyarray(values).reshape(-1, 1)


def _align_periods(
    exog: Any, table: Table, by_label: bool, argument: str
) -> tuple[pd.Index, FloatArray]:
    """Return the names of the k columns of ``exog``, and their values (T, k)."""
    source = as_table(exog, argument)
    by_label = by_label and isinstance(exog, pd.DataFrame)
    rows = _match(source.index, table.index, by_label, "period", argument)
    return source.columns, source.values[rows]


def align_cells(exog: Any, table: Table, by_label: bool, argument: str) -> FloatArray:
    """Return ``exog`` as an array (T, N) whose rows and columns are those of the panel."""
    source = as_table(exog, argument)
    by_label = by_label and isinstance(exog, pd.DataFrame)
    rows = _match(source.index, table.index, by_label, "period", argument)
    columns = _match(source.columns, table.columns, by_label, "series", argument)
    return source.values[np.ix_(rows, columns)]


def _match(
    available: pd.Index, wanted: pd.Index, by_label: bool, noun: str, argument: str
) -> np.ndarray:
    """Return the position of each ``wanted`` label among the ``available`` ones.

    Without ``by_label``, the two need only be of the same length, and are matched in order.
    """
    if not by_label:
        if len(available) != len(wanted):
            raise ValueError(
                f"{argument} has {count_of(len(available), noun)} but the panel has "
                f"{len(wanted):,}. Give them the same size, or pass both as pandas objects to "
                "match them by label."
            )
        return np.arange(len(wanted))
    positions = available.get_indexer(wanted)
    absent = wanted[positions < 0]
    if len(absent):
        raise ValueError(
            f"{argument} lacks {count_of(len(absent), noun)} of the panel: {name_some(absent)}. "
            "Reindex it to the panel's labels (NaN marks a missing value), or pass an array to "
            "match by position."
        )
    return positions

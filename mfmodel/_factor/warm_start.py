"""Turn ``start_params`` into an estimate on a panel."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mfmodel._core.problem import Estimate
from mfmodel._core.start import fill_in
from mfmodel._factor.panel import Panel
from mfmodel._factor.results import FactorResults
from mfmodel._util.types import FloatArray, TableLike

# Earlier results, or the pair (factors, loadings).
StartParams: TypeAlias = FactorResults | tuple[TableLike, TableLike] | list[TableLike]


def warm_start(start_params: StartParams | None, panel: Panel, n_factors: int) -> Estimate | None:
    """Return a start from earlier results, or from ``(factors, loadings)`` in the data's units.

    Labelled values are matched by label, and whatever they lack is filled in by regression.
    """
    if start_params is None:
        return None
    names = panel.data.regressor_names
    table = panel.data.table
    slopes = np.full((len(table.columns), len(names)), np.nan)
    factors: Any
    loadings: Any
    if isinstance(start_params, FactorResults):
        factors, loadings = start_params.factors, start_params.loadings
        slopes = start_params.params.reindex(index=table.columns, columns=names).to_numpy()
    elif isinstance(start_params, tuple | list) and len(start_params) == 2:
        factors, loadings = start_params
    else:
        raise TypeError(
            "start_params must be earlier results or a pair (factors, loadings); got "
            f"{type(start_params).__name__}."
        )
    factors = _aligned(factors, table.index, n_factors, "factors")[panel.usable.periods]
    loadings = _aligned(loadings, table.columns, n_factors, "loadings")
    params = np.hstack([slopes, loadings])[panel.usable.units]
    return fill_in(panel.problem, factors, panel.to_coefficients(params))


def _aligned(values: Any, labels: pd.Index, n_factors: int, name: str) -> FloatArray:
    """Return ``values`` as a (labels, r) array, with NaN for the labels that a DataFrame lacks."""
    if isinstance(values, pd.DataFrame):
        if not values.index.isin(labels).any():
            raise ValueError(
                f"The {name} in start_params share no label with the panel. Pass arrays to match "
                "them by position."
            )
        values = values.reindex(labels)
    array = np.array(values, dtype=float)
    if array.shape != (len(labels), n_factors) or np.isinf(array).any():
        raise ValueError(
            f"The {name} in start_params must be finite and of shape {(len(labels), n_factors)}; "
            f"got shape {array.shape}. Set n_factors to their number of columns."
        )
    return array

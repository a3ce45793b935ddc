"""How well a fit describes each series, and which cells it discounted."""

import numpy as np
import pandas as pd

from mfmodel._arguments import check_int
from mfmodel._estimation.scales import column_quantiles, column_scales
from mfmodel._results.estimates import Estimates
from mfmodel._typing import FloatArray, IntArray


def center_and_spread(residuals: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Each column's median, and its robust scale about the median."""
    center = column_quantiles(residuals, 0.5)
    return center, column_scales(residuals - center)[0]


def share_explained(estimates: Estimates) -> pd.DataFrame:
    """``l_ij^2 / (l_i'l_i + s_i^2)``, as each factor has a mean square of one."""
    panel = estimates._panel
    spread = center_and_spread(estimates._std_resid.to_numpy()[:, panel.usable.units])[1]
    squares = estimates.std_loadings**2
    whole = squares.to_numpy().sum(axis=1) + panel.all_units(spread**2)
    shares = squares.div(whole, axis=0)
    return shares.assign(total=np.where(np.isnan(whole), np.nan, shares.sum(axis=1)))


def most_discounted(estimates: Estimates, n_cells: int) -> pd.DataFrame:
    """The cells of least weight; among equal weights, those of the largest residuals."""
    n_cells = min(check_int(n_cells, "n_cells", 1), estimates.nobs)
    table = estimates._panel.data.table
    weights, std_resid = estimates.weights.to_numpy(), estimates._std_resid.to_numpy()
    chosen = _lowest(weights.ravel("F"), -np.abs(std_resid).ravel("F"), n_cells)
    rows, columns = np.unravel_index(chosen, weights.shape, order="F")
    return pd.DataFrame(
        {
            "period": table.index[rows].to_flat_index(),
            "series": table.columns[columns].to_flat_index(),
            "value": table.values[rows, columns],
            "fitted": estimates.fittedvalues.to_numpy()[rows, columns],
            "std_resid": std_resid[rows, columns],
            "weight": weights[rows, columns],
        }
    )


def _lowest(keys: FloatArray, ties: FloatArray, count: int) -> IntArray:
    """The start of ``np.lexsort((ties, keys))``, without sorting a whole panel."""
    cut = np.partition(keys, count - 1)[count - 1]
    below, level = np.flatnonzero(keys < cut), np.flatnonzero(keys == cut)
    wanted = count - len(below)
    chosen = np.sort(np.append(below, level[np.argpartition(ties[level], wanted - 1)[:wanted]]))
    return chosen[np.lexsort((ties[chosen], keys[chosen]))]

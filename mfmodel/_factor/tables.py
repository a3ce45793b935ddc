"""Tables made from a fit: what it explains, what it discounted, and its estimates row by row."""

import numpy as np
import pandas as pd

from mfmodel._core.spread import centers_and_scales
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.fit import FactorFit
from mfmodel._util.arguments import check_choice, check_int
from mfmodel._util.types import FloatArray, IntArray


def share_explained(fit: FactorFit) -> pd.DataFrame:
    """``l_ij (C l_i)_j / (l_i'C l_i + s_i^2)``, where ``C = F'F / T`` is ``I`` unless oblique."""
    panel = fit.panel
    spread = centers_and_scales(fit.std_resid()[:, panel.usable.units])[1]
    factors, loadings = fit.estimate.factors, panel.by_unit(panel.all_units(fit.estimate.loadings))
    squares = loadings * (loadings.to_numpy() @ (factors.T @ factors / len(factors)))
    whole = squares.to_numpy().sum(axis=1) + panel.all_units(spread**2)
    shares = squares.div(whole, axis=0)
    return shares.assign(total=np.where(np.isnan(whole), np.nan, shares.sum(axis=1)))


def most_discounted(fit: FactorFit, n_cells: int) -> pd.DataFrame:
    """The cells of least weight; among equal weights, those of the largest residuals."""
    n_cells = min(check_int(n_cells, "n_cells", 1), fit.panel.usable.n_cells)
    table = fit.panel.data.table
    weights, std_resid = fit.panel.all_cells(fit.weights()), fit.std_resid()
    chosen = _lowest(weights.ravel("F"), -np.abs(std_resid).ravel("F"), n_cells)
    rows, columns = np.unravel_index(chosen, weights.shape, order="F")
    return pd.DataFrame(
        {
            "period": table.index[rows].to_flat_index(),
            "series": table.columns[columns].to_flat_index(),
            "value": table.values[rows, columns],
            "fitted": fit.fitted()[rows, columns],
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


def tidy(estimates: Estimates, what: str, alpha: float) -> pd.DataFrame:
    """The long table of ``loadings``, ``params`` or ``factors``."""
    by_period = check_choice(what, "what", ("loadings", "params", "factors")) == "factors"
    if by_period:
        parts = [estimates.factors, estimates.factors_bse, *estimates.factors_conf_int(alpha)]
    else:
        parts = [estimates.params, estimates.bse, *estimates.conf_int(alpha)]
        parts += [estimates.tvalues, estimates.pvalues]
    first = parts[0].shape[1] - estimates.n_factors if what == "loadings" else 0
    labels, terms = parts[0].index, parts[0].columns[first:]
    names = "estimate", "std_error", "lower", "upper", "tvalue", "pvalue"
    frames = zip(names, parts, strict=False)
    return pd.DataFrame(
        {
            "period" if by_period else "series": labels.to_flat_index().repeat(len(terms)),
            "term": np.tile(terms.to_numpy(), len(labels)),
            **{name: frame.to_numpy()[:, first:].ravel() for name, frame in frames},
        }
    )

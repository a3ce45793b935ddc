"""Tables made from a fit: what it explains, what it downweighted, and its estimates row by row."""

import numpy as np
import pandas as pd

from mfmodel._core.spread import centers_and_scales
from mfmodel._factor.estimates import Estimates
from mfmodel._factor.fit import FactorFit
from mfmodel._util.arguments import check_choice, check_int
from mfmodel._util.types import FloatArray, IntArray


def share_explained(fit: FactorFit) -> pd.DataFrame:
    """Return the share of each series' variance that each factor explains, and their ``total``.

        share_ij = l_ij (C l_i)_j / (l_i' C l_i + s_i^2)

    ``s_i`` is the residuals' robust scale. ``C = F'F / T`` is the identity unless the factors were
    rotated by promax.
    """
    panel = fit.panel
    _, residual_scales, _ = centers_and_scales(fit.std_resid()[:, panel.usable.units])
    factors = fit.estimate.factors
    factor_moments = factors.T @ factors / len(factors)
    loadings = panel.by_unit(panel.all_units(fit.estimate.loadings))
    explained = loadings * (loadings.to_numpy() @ factor_moments)
    variances = explained.to_numpy().sum(axis=1) + panel.all_units(residual_scales**2)
    shares = explained.div(variances, axis=0)
    return shares.assign(total=np.where(np.isnan(variances), np.nan, shares.sum(axis=1)))


def most_downweighted(fit: FactorFit, n_cells: int) -> pd.DataFrame:
    """Return the cells of least weight; among equal weights, those of the largest residuals."""
    n_cells = min(check_int(n_cells, "n_cells", 1), fit.panel.usable.n_cells)
    table = fit.panel.data.table
    weights = fit.panel.all_cells(fit.weights())
    std_resid = fit.std_resid()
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


def _lowest(keys: FloatArray, tiebreaks: FloatArray, count: int) -> IntArray:
    """Return ``np.lexsort((tiebreaks, keys))[:count]``, without sorting a whole panel."""
    cutoff = np.partition(keys, count - 1)[count - 1]
    below = np.flatnonzero(keys < cutoff)
    at_cutoff = np.flatnonzero(keys == cutoff)
    n_wanted = count - len(below)
    best_at_cutoff = at_cutoff[np.argpartition(tiebreaks[at_cutoff], n_wanted - 1)[:n_wanted]]
    chosen = np.sort(np.append(below, best_at_cutoff))
    return chosen[np.lexsort((tiebreaks[chosen], keys[chosen]))]


def tidy(estimates: Estimates, what: str, alpha: float) -> pd.DataFrame:
    """Return the long table of ``loadings``, ``params`` or ``factors``, a row for each estimate."""
    check_choice(what, "what", ("loadings", "params", "factors"))
    if what == "factors":
        row_name = "period"
        frames = {"estimate": estimates.factors, "std_error": estimates.factors_bse}
        frames["lower"], frames["upper"] = estimates.factors_conf_int(alpha)
    else:
        row_name = "series"
        frames = {"estimate": estimates.params, "std_error": estimates.bse}
        frames["lower"], frames["upper"] = estimates.conf_int(alpha)
        frames["tvalue"] = estimates.tvalues
        frames["pvalue"] = estimates.pvalues
    wide = frames["estimate"]
    first_term = wide.shape[1] - estimates.n_factors if what == "loadings" else 0
    terms = wide.columns[first_term:]
    return pd.DataFrame(
        {
            row_name: wide.index.to_flat_index().repeat(len(terms)),
            "term": np.tile(terms.to_numpy(), len(wide)),
            **{name: frame.to_numpy()[:, first_term:].ravel() for name, frame in frames.items()},
        }
    )

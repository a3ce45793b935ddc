"""Estimates as long tables, a row for each."""

import numpy as np
import pandas as pd

from mfmodel._arguments import check_choice
from mfmodel._results.estimates import Estimates


def tidy(estimates: Estimates, what: str, alpha: float) -> pd.DataFrame:
    """The long table of ``loadings``, ``params`` or ``factors``."""
    if check_choice(what, "what", ("loadings", "params", "factors")) == "factors":
        lower, upper = estimates.factors_conf_int(alpha)
        frames = {"estimate": estimates.factors, "std_error": estimates.factors_bse}
        return _stacked("period", {**frames, "lower": lower, "upper": upper})
    lower, upper = estimates.conf_int(alpha)
    frames = {
        "estimate": estimates.params,
        "std_error": estimates.bse,
        "lower": lower,
        "upper": upper,
        "tvalue": estimates.tvalues,
        "pvalue": estimates.pvalues,
    }
    first = estimates._n_regressors if what == "loadings" else 0
    return _stacked("series", {name: frame.iloc[:, first:] for name, frame in frames.items()})


def _stacked(key: str, frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    labels, terms = frames["estimate"].index, frames["estimate"].columns
    return pd.DataFrame(
        {
            key: labels.to_flat_index().repeat(len(terms)),
            "term": np.tile(terms.to_numpy(), len(labels)),
            **{name: frame.to_numpy().ravel() for name, frame in frames.items()},
        }
    )

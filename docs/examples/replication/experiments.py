"""One replication of each study in section 4 of Sun and Tu, "Factors in Fashion"."""

from typing import Any

import numpy as np
import pandas as pd

import mfmodel as mf

DESIGNS = {
    "S1": ("t1", "t2", "t3"),
    "S2": ("D1", "D2", "D3"),
    "S3": ("skew2.6", "skew3.0", "skew3.4"),
}
ERRORS = tuple(errors for design in DESIGNS.values() for errors in design)
SIZES = (60, 100, 200)
CONSTANTS = (3, 5, 7)
N_FACTORS = 3

_AS_IN_PAPER: dict[str, Any] = {"intercept": False, "standardize": False}


def modal(seed: int, errors: str, n_periods: int, n_units: int, c: float) -> dict[str, float]:
    """The accuracy of modal factors."""
    panel = mf.simulate(n_periods, n_units, N_FACTORS, errors=errors, center="mode", seed=seed)
    results = _modal_model(panel.data, c).fit()
    return {"trace_ratio": mf.trace_ratio(results.factors, panel.factors)}


def pca(seed: int, errors: str, n_periods: int, n_units: int) -> dict[str, float]:
    """The accuracy of principal components."""
    panel = mf.simulate(n_periods, n_units, N_FACTORS, errors=errors, center="mean", seed=seed)
    results = mf.PrincipalFactorModel(panel.data, N_FACTORS, **_AS_IN_PAPER).fit()
    return {"trace_ratio": mf.trace_ratio(results.factors, panel.factors)}


def median(seed: int, errors: str, n_periods: int, n_units: int) -> dict[str, float]:
    """The accuracy of median factors."""
    panel = mf.simulate(n_periods, n_units, N_FACTORS, errors=errors, center="median", seed=seed)
    results = mf.QuantileFactorModel(panel.data, N_FACTORS, quantile=0.5, **_AS_IN_PAPER).fit()
    return {"trace_ratio": mf.trace_ratio(results.factors, panel.factors)}


def count(seed: int, errors: str, n_periods: int, n_units: int, c: float) -> dict[str, int]:
    """The numbers of factors that the paper's two rules choose, out of eight at most."""
    panel = mf.simulate(n_periods, n_units, N_FACTORS, errors=errors, center="mode", seed=seed)
    choices = _modal_model(panel.data, c).select_n_factors().choices
    return {"rank": choices["rank"], "ic": choices["ic"]}


def normality(seed: int, size: int, c: float) -> dict[str, float]:
    """The standardised error of the factor at t = T / 2, against two versions of the truth."""
    middle = estimate_one_factor(seed, size, c).iloc[size // 2 - 1]
    return {
        truth: (middle["estimate"] - middle[truth]) / middle["bse"]
        for truth in ("normalised", "drawn")
    }


def estimate_one_factor(seed: int, size: int, c: float) -> pd.DataFrame:
    """The factor of a square normal panel: as drawn, normalised, and estimated with its error.

    The theorem assumes ``F'F / T = 1`` of the true factor, which a draw meets only roughly.
    """
    panel = mf.simulate(size, size, 1, errors="normal", seed=seed)
    bandwidth = mf.paper_bandwidth(size, size, c, rate=1 / 12)
    model = mf.ModalFactorModel(panel.data, 1, bandwidth=bandwidth, **_AS_IN_PAPER)
    results = model.fit(cov_type="asymptotic")
    drawn, estimate = panel.factors["F1"], results.factors["F1"]
    return pd.DataFrame(
        {
            "drawn": drawn,
            "normalised": drawn / np.sqrt(np.mean(drawn**2)),
            "estimate": estimate * np.sign(estimate @ drawn),
            "bse": results.factors_bse["F1"],
        }
    )


def _modal_model(data: pd.DataFrame, c: float) -> mf.ModalFactorModel:
    bandwidth = mf.paper_bandwidth(len(data), len(data.columns), c)
    return mf.ModalFactorModel(data, N_FACTORS, bandwidth=bandwidth, max_factors=8, **_AS_IN_PAPER)

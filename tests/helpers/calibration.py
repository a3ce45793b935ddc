"""How well a model's default fit does on one design of `crossed`: accuracy, coverage, warnings.

To add a model to the calibration benchmark, give `MODELS` a function like `score_factor_model`.
"""

import math
from functools import partial

import numpy as np
import pandas as pd

import mfmodel as mf
from mfmodel._runtime.recording import record_warnings

LEAST_COVERAGE = 0.85  # of 95% intervals; below it, a fit without a warning has misled
FEWEST_INTERVALS = 200  # on each side; a small design is drawn again until it has so many
MOST_REPLICATIONS = 10


def score_factor_model(model, design, replication):
    """One draw's outcomes. Factors and loadings are compared with the truth up to a rotation."""
    panel = design.draw(replication)
    results = model(panel.data).fit()
    allowed = {design.n_factors, design.n_factors + design.has_scale_factor}
    outcome = {"count": results.n_factors, "right count": results.n_factors in allowed}
    if not design.n_factors:
        return outcome
    outcome["accuracy"] = 0.0
    if not results.n_factors:
        return outcome

    periods = results.factors.notna().all(axis=1).to_numpy()
    estimated = results.factors.to_numpy()[periods]
    factors, loadings = _truth(design, panel, results, periods)
    own_factors = factors[:, : design.n_factors]
    outcome["accuracy"] = np.mean(np.sum((estimated.T @ own_factors / len(factors)) ** 2, axis=0))
    left, _, right = np.linalg.svd(factors.T @ estimated, full_matrices=False)
    rotation = left @ right  # the orthogonal matrix that brings the truth nearest to the estimate
    factor_bounds = [bound[periods] for bound in results.factors_conf_int()]
    loading_bounds = [bound[results.factors.columns] for bound in results.conf_int()]
    outcome["factors"] = _share_inside(factor_bounds, factors @ rotation)
    outcome["loadings"] = _share_inside(loading_bounds, loadings @ rotation)
    return outcome


MODELS = {
    "modal": partial(score_factor_model, mf.ModalFactorModel),
    "principal": partial(score_factor_model, mf.PrincipalFactorModel),
    "quantile": partial(score_factor_model, mf.QuantileFactorModel),
}


def score(name, design):
    """A design's mean outcomes over its draws, and whether it misled.

    It misled if most draws gave no warning, and in those some kind of interval covered under 85%.
    """
    n_intervals = min(design.n_periods, design.n_units) * max(design.n_factors, 1)
    n_replications = min(math.ceil(FEWEST_INTERVALS / n_intervals), MOST_REPLICATIONS)
    draws = pd.DataFrame(_heard(MODELS[name], design, number) for number in range(n_replications))
    messages = draws.pop("message")
    draws = draws.reindex(columns=["count", "right count", "accuracy", "factors", "loadings"])
    warned = messages != ""
    silent_coverage = draws.loc[~warned, ["factors", "loadings"]].mean().min()
    return {
        **draws.astype(float).mean(),
        "warned": warned.mean(),
        "silent coverage": silent_coverage,
        "misled": float(warned.mean() < 0.5 and silent_coverage < LEAST_COVERAGE),
        "message": messages.max(),
    }


def _heard(task, design, replication):
    """A draw's outcomes, with the text of its warnings or of its refusal."""
    with record_warnings() as recorded:  # unlike catch_warnings, it works on Dask's threads
        try:
            outcome = task(design, replication)
        except np.linalg.LinAlgError:  # a crash, though it is a ValueError
            raise
        except ValueError as error:
            return {"message": str(error)}
    return {**outcome, "message": " ".join(text for _, text in recorded)}


def _truth(design, panel, results, periods):
    """The true factors in these periods, with mean zero and ``F'F / T = I``, and their loadings.

    A scale factor comes last. Its loadings are the series' scales times the distance from the
    errors' mean to the centre that the model fits, which is read from the fitted values.
    """
    factors, loadings = panel.factors[periods], panel.loadings
    if design.has_scale_factor:
        scale_factor = panel.period_scales[periods] - panel.period_scales[periods].mean()
        excess = results.fittedvalues.to_numpy()[periods] - factors @ loadings.T
        slopes = scale_factor @ excess / (scale_factor @ scale_factor)
        distance = np.nanmedian(slopes / panel.unit_scales)
        factors = np.column_stack([factors, scale_factor])
        loadings = np.column_stack([loadings, distance * panel.unit_scales])
    basis, triangle = np.linalg.qr(factors - factors.mean(axis=0))
    root = np.sqrt(len(factors))
    return basis * root, loadings @ triangle.T / root


def _share_inside(bounds, truth):
    """The share of the intervals that hold the truth, among those that are not NaN."""
    lower, upper = (bound.to_numpy() for bound in bounds)
    known = ~np.isnan(lower)
    return np.mean(((lower <= truth) & (truth <= upper))[known]) if known.any() else np.nan

"""A panel regression's fitted values at other regressors."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.panel.convert import copy_table
from mfmodel._data.panel.data import align_covariates
from mfmodel._regression.fit import RegressionFit
from mfmodel._regression.panel import trend_basis
from mfmodel._regression.regressors import named_regressors
from mfmodel._time.parsing import parse_plain
from mfmodel._time.spacing import has_order
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray, IntArray


def predict(fit: RegressionFit, new: Any, context: Mapping[str, Any] | None) -> pd.DataFrame:
    """Return the fitted values at the ``new`` regressors, by their periods and units.

    A cell that needs an effect or a slope which was not estimated is NaN, with a warning.
    """
    panel, estimate = fit.panel, fit.estimate
    periods, units, covariates = _read_new(fit, new, context)
    # The positions among the fitted periods and units, with -1 for a new one.
    rows = panel.periods.get_indexer(periods)
    columns = panel.series.get_indexer(units)

    if fit.request.settings["slopes"] == "mean-group":
        slopes = _take(np.nan_to_num(estimate.slopes), columns)
    else:
        slopes = np.broadcast_to(fit.slopes.params, (len(units), len(fit.slopes.terms)))
    of_periods = np.hstack([_trends_at(fit, periods, rows), _take(estimate.factors, rows)])
    of_units = _take(np.hstack([estimate.shared_slopes, estimate.loadings]), columns)
    time_effects = _take(estimate.time_effects, rows).sum(axis=1, keepdims=True)
    effects = of_periods @ of_units.T + time_effects

    is_unknown = np.isnan(effects + slopes.sum(axis=1))
    _warn_of_unknown(periods[(rows < 0) & is_unknown[:, columns >= 0].any(axis=1)], "period")
    _warn_of_unknown(units[(columns < 0) & is_unknown.all(axis=0)], "unit")
    return pd.DataFrame(effects + fit.regression_part(covariates, slopes), periods, units)


def _take(values: FloatArray, positions: IntArray) -> FloatArray:
    """Return the rows of a matrix at these positions, and rows of NaN for negative ones."""
    return np.where(positions[:, None] < 0, np.nan, values[positions])


def _trends_at(fit: RegressionFit, periods: pd.Index, rows: IntArray) -> FloatArray:
    """Return the regressors of a unit's effect and trend in these periods, fitted or new."""
    panel = fit.panel
    is_new = rows < 0
    n_known = len(panel.data.table.index)
    basis = trend_basis(panel, fit.request.settings, later=periods[is_new])
    if not has_order(parse_plain(panel.periods.append(periods))):  # a trend cannot place them
        basis[n_known:, 1:] = np.nan
    positions = panel.usable.periods[rows]
    positions[is_new] = np.arange(n_known, len(basis))
    return np.asarray(basis[positions])


def _warn_of_unknown(labels: pd.Index, noun: str) -> None:
    if len(labels):
        warn(
            f"Predictions are NaN in {count_of(len(labels), noun)} whose effects were not "
            f"estimated: {name_some(labels)}. Fit a sample that has them.",
            DataWarning,
        )


def _read_new(
    fit: RegressionFit, new: Any, context: Mapping[str, Any] | None
) -> tuple[pd.Index, pd.Index, dict[Hashable, FloatArray]]:
    """Return the periods, the units and the regressors of new data.

    The labels are those of the first regressor that has any, and otherwise the fit's.
    """
    data, spec = fit.panel.data, fit.request.formula
    periods, units = data.table.index, data.table.columns
    new = named_regressors(new)
    if isinstance(new, Mapping):
        labelled = [part for part in new.values() if isinstance(part, pd.Series | pd.DataFrame)]
        frames = [part for part in labelled if isinstance(part, pd.DataFrame)]
        if labelled:
            periods = labelled[0].index
        if frames:
            units = frames[0].columns
    elif spec is not None:
        reader = spec.reader(new, context)
        new = spec.covariates(reader)
        periods = reader.table.periods
        if reader.table.units is not None:
            units = reader.table.units
    elif isinstance(new, pd.Series | pd.DataFrame):
        periods = new.index

    layout = copy_table(np.zeros((len(periods), len(units))), periods, units)
    covariates = align_covariates(new, layout, by_label=True)
    lacking = [name for name in data.covariates if name not in covariates]
    if lacking:
        raise ValueError(
            f"new lacks {name_some(lacking)}. Pass a dict with each regressor, laid out as exog is."
        )
    return periods, units, covariates

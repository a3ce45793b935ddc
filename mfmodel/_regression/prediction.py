"""A panel regression's fitted values at other regressors."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.panel.convert import copy_table
from mfmodel._data.panel.data import align_covariates
from mfmodel._regression.fit import RegressionFit
from mfmodel._regression.panel import trend_basis
from mfmodel._time.parsing import parse_plain
from mfmodel._time.spacing import has_order
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


def named_regressors(exog: Any) -> Any:
    """A K x T x N array as a dict; anything else as it is."""
    if isinstance(exog, np.ndarray) and exog.ndim == 3:
        return {f"x{number}": values for number, values in enumerate(exog, start=1)}
    return exog


def predict(fit: RegressionFit, new: Any, context: Mapping[str, Any] | None) -> pd.DataFrame:
    """NaN, with a warning, where a cell needs an effect that was not estimated."""
    panel, estimate = fit.panel, fit.estimate
    periods, units, covariates = _read(fit, new, context)
    rows, columns = panel.periods.get_indexer(periods), panel.series.get_indexer(units)

    def at(values: FloatArray, positions: np.ndarray) -> FloatArray:
        return np.where(positions[:, None] < 0, np.nan, values[positions])

    slopes = np.broadcast_to(fit.slopes.params, (len(units), len(fit.slopes.terms)))
    if fit.request.settings["slopes"] == "mean-group":
        slopes = at(np.nan_to_num(estimate.slopes), columns)
    shared = trend_basis(panel, fit.request.settings, periods[rows < 0])
    places = panel.usable.periods[rows]
    places[rows < 0] = np.arange(len(panel.data.table.index), len(shared))
    if not has_order(parse_plain(panel.periods.append(periods))):  # a trend cannot place them
        shared[len(panel.data.table.index) :, 1:] = np.nan
    of_periods = np.hstack([shared[places], at(estimate.factors, rows)])
    of_units = at(np.hstack([estimate.shared_slopes, estimate.loadings]), columns)
    effects = of_periods @ of_units.T + at(estimate.time_effects, rows).sum(axis=1, keepdims=True)
    unknown = np.isnan(effects + slopes.sum(axis=1))
    for labels, noun in (
        (periods[(rows < 0) & unknown[:, columns >= 0].any(axis=1)], "period"),
        (units[(columns < 0) & unknown.all(axis=0)], "unit"),
    ):
        if len(labels):
            warn(
                f"Predictions are NaN in {count_of(len(labels), noun)} whose effects were not "
                f"estimated: {name_some(labels)}. Fit a sample that has them.",
                DataWarning,
            )
    return pd.DataFrame(effects + fit.regression_part(covariates, slopes), periods, units)


def _read(
    fit: RegressionFit, new: Any, context: Mapping[str, Any] | None
) -> tuple[pd.Index, pd.Index, dict[Hashable, FloatArray]]:
    """The periods, the units and the regressors of new data."""
    fitted, spec, new = fit.panel.data, fit.request.formula, named_regressors(new)
    periods, units = fitted.table.index, fitted.table.columns
    if spec is not None and not isinstance(new, Mapping):
        left = spec.reader(new, context)
        new, periods = spec.covariates(left), left.table.periods
        units = units if left.table.units is None else left.table.units
    else:
        given = list(new.values()) if isinstance(new, Mapping) else [new]
        periods = next(
            (one.index for one in given if isinstance(one, pd.Series | pd.DataFrame)), periods
        )
        if isinstance(new, Mapping):
            units = next((one.columns for one in given if isinstance(one, pd.DataFrame)), units)
    table = copy_table(np.zeros((len(periods), len(units))), periods, units)
    covariates = align_covariates(new, table, by_label=True)
    if lacking := [name for name in fitted.covariates if name not in covariates]:
        raise ValueError(
            f"new lacks {name_some(lacking)}. Pass a dict with each regressor, laid out as exog is."
        )
    return periods, units, covariates

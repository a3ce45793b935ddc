"""A fitted model applied to periods, old or new, at fixed loadings and slopes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._base.fit import Fit
from mfmodel._core.cells import Cells
from mfmodel._core.new_periods import closest_rows
from mfmodel._core.problem import Problem
from mfmodel._data.frames import as_pandas
from mfmodel._data.panel.convert import Table, as_table
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.usable import fewest_observations
from mfmodel._factor.fit import FactorFit
from mfmodel._runtime.threads import use_threads
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray


def read_new_data(fit: Fit, new: Any, exog: Any, context: Mapping[str, Any] | None) -> Data:
    """New periods, laid out like the data that was fitted."""
    fitted, spec = fit.panel.data, fit.request.formula
    columns = fitted.table.columns
    converted = as_pandas(new)
    if converted is not new:
        names = converted.columns if converted.ndim == 2 else converted.index
        # A fit to a bare array has no names to match.
        unnamed = (
            spec is None and isinstance(columns, pd.RangeIndex) and not names.isin(columns).any()
        )
        new = converted.to_numpy() if unnamed else converted
    if isinstance(new, pd.Series):
        new = new.to_frame().T
    if spec is not None:
        if exog is not None:
            raise TypeError("A formula model reads its covariates from the new data. Omit exog.")
        new, exog = spec.apply(new, context)
    labelled = isinstance(new, pd.DataFrame)
    table = as_table(_matched(new, columns) if labelled else _by_position(new, columns), "new")
    if isinstance(exog, Mapping) and labelled:
        exog = {name: _for_series(values, columns) for name, values in exog.items()}
    return match_covariates(fitted, table, exog, labelled)


def match_covariates(fitted: Data, table: Table, exog: Any, by_label: bool) -> Data:
    """A table of new periods with the fitted covariates' values there."""
    covariates = align_covariates(exog, table, by_label)
    named = isinstance(as_pandas(exog), Mapping | pd.DataFrame)
    if not named and len(covariates) == len(fitted.covariates):
        covariates = dict(zip(fitted.covariates, covariates.values(), strict=True))
    if set(covariates) != set(fitted.covariates):
        raise ValueError(
            f"The model has the covariates {list(fitted.covariates)}, but exog gives "
            f"{list(covariates)}. Pass their values in the new periods as exog=."
        )
    for name, seen in fitted.covariates.items():
        if seen.ndim < covariates[name].ndim:
            raise ValueError(
                f"All series shared the covariate {name_some([name])} in the fit. Give it one "
                "value for each new period."
            )
        if seen.ndim > covariates[name].ndim:
            covariates[name] = np.broadcast_to(covariates[name][:, None], table.values.shape)
    return Data(table, {name: covariates[name] for name in fitted.covariates}, fitted.intercept)


def locate_factors(fit: FactorFit, data: Data, by_dynamics: bool = False) -> FloatArray:
    """Each period's factors, or NaN where too few series are observed.

    A prior makes up for those, unless the factors are to be read by dynamics, which do so better.
    """
    panel, (n_units, n_factors) = fit.panel, fit.estimate.loadings.shape
    factors = np.full((len(data.table.index), n_factors), np.nan)
    if n_factors == 0:
        return factors
    values, shared = _net_values(fit, data), panel.shared_regressors(data)
    missing = fit.request.settings["missing"]
    held = fit.problem.prior is not None and missing == "mask" and not by_dynamics
    fewest = 1 if held else fewest_observations(n_factors, n_units)
    counts = np.sum(~np.isnan(values), axis=1)
    needed = 1 if by_dynamics and missing != "drop-thin" else fewest
    if (lost := counts < needed).any():
        warn(
            f"The factors are NaN in {count_of(lost.sum(), 'period')} with fewer than "
            f"{count_of(needed, 'observation')}: {name_some(data.table.index[lost])}.",
            DataWarning,
        )

    def locate(values: FloatArray, shared: FloatArray) -> FloatArray:
        problem = Problem(Cells(values), shared, np.empty((0, *values.shape)))
        return fit.loss.locate(problem, fit.problem, fit.estimate)

    enough = counts >= fewest
    values, shared = values[enough], shared[enough]
    with use_threads(fit.n_threads, values.size):
        # A fitted period's scale and mode were found along with the loadings, and stay its own.
        # A row near it is located by its difference from it, so that nothing jumps.
        fitted = _net_values(fit, panel.data)[panel.usable.periods]
        nearest, closeness = closest_rows(values, fitted)
        found = closeness[:, None] * fit.estimate.factors[nearest]
        if (other := closeness < 1).any():
            found[other] += locate(values[other], shared[other])
        if (near := other & (closeness > 0)).any():
            again = locate(fitted[nearest[near]], fit.problem.shared[nearest[near]])
            found[near] -= closeness[near, None] * again
    factors[enough] = found
    return factors


def _net_values(fit: FactorFit, data: Data) -> FloatArray:
    net = data.table.values - fit.regression_part(data)
    return net[:, fit.panel.usable.units] / fit.panel.scaling.scale


def _for_series(values: Any, columns: pd.Index) -> Any:
    """A covariate that differs by unit, with the model's columns if it names any of them."""
    frame = as_pandas(values)
    if not isinstance(frame, pd.DataFrame) or (
        frame is not values and not frame.columns.isin(columns).any()
    ):
        return values
    frame = frame.reindex(columns=columns)
    # Polars has no labels for rows.
    return (
        frame.to_numpy()
        if not hasattr(values, "index") and isinstance(frame.index, pd.RangeIndex)
        else frame
    )


def _matched(new: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    known = new.columns.isin(columns)
    if not known.any():
        raise ValueError(
            f"new has none of the model's series ({name_some(columns)}). Rename its columns, or "
            "pass an array to match them by position."
        )
    if new.columns.has_duplicates:
        return new  # as_table names them
    absent, unknown = columns[~columns.isin(new.columns)], new.columns[~known]
    for labels, fate in (
        (absent, "lacks {}, taken as missing"),
        (unknown, "has {} too many, ignored"),
    ):
        if len(labels):
            warn(
                f"new {fate.format(count_of(len(labels), 'series'))}: {name_some(labels)}.",
                DataWarning,
            )
    return new.reindex(columns=columns)


def _by_position(new: Any, columns: pd.Index) -> pd.DataFrame:
    array = np.atleast_2d(np.asanyarray(new))
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise ValueError(
            f"new must have a column for each of the model's {len(columns):,} series; got shape "
            f"{array.shape}. Pass a DataFrame to match columns by name."
        )
    return pd.DataFrame(array, columns=columns)

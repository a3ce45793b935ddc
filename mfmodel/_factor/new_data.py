"""A fitted model applied to periods, old or new, at fixed loadings and slopes."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from mfmodel._base.fit import Fit
from mfmodel._core.cells import Cells
from mfmodel._core.new_periods import closest_rows
from mfmodel._core.problem import Problem
from mfmodel._core.spread import wide_scales
from mfmodel._data.frames import as_pandas
from mfmodel._data.panel.convert import Table, as_table
from mfmodel._data.panel.data import Data, align_covariates
from mfmodel._data.panel.usable import fewest_observations
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.other_units import RECENT, far_series, warn_of_other_units
from mfmodel._runtime.threads import use_threads
from mfmodel._util.messages import DataWarning, count_of, name_some, warn
from mfmodel._util.types import FloatArray, TableLike

# What a user may pass as covariates: a table of shared ones, or a dict with an entry for each.
ExogLike: TypeAlias = TableLike | Mapping[Any, TableLike]


def read_new_data(fit: Fit, new: Any, exog: Any, context: Mapping[str, Any] | None) -> Data:
    """Return new periods and their covariates, laid out like the data that was fitted."""
    fitted = fit.panel.data
    spec = fit.request.formula
    columns = fitted.table.columns
    converted = as_pandas(new)
    if converted is not new:  # a table of another library
        names = converted.columns if converted.ndim == 2 else converted.index
        # A fit to a bare array has no names to match.
        fitted_to_array = spec is None and isinstance(columns, pd.RangeIndex)
        by_position = fitted_to_array and not names.isin(columns).any()
        new = converted.to_numpy() if by_position else converted
    if isinstance(new, pd.Series):  # a single period
        new = new.to_frame().T
    if spec is not None:
        if exog is not None:
            raise TypeError("A formula model reads its covariates from the new data. Omit exog.")
        new, exog = spec.apply(new, context)
    labelled = isinstance(new, pd.DataFrame)
    frame = _match_by_name(new, columns) if labelled else _match_by_position(new, columns)
    table = as_table(frame, "new")
    if isinstance(exog, Mapping) and labelled:
        exog = {name: _match_covariate_columns(values, columns) for name, values in exog.items()}
    return match_covariates(fitted, table, exog, labelled)


def match_covariates(fitted: Data, table: Table, exog: Any, by_label: bool) -> Data:
    """Return a table of new periods with its covariates, named and ordered as in the fit."""
    covariates = align_covariates(exog, table, by_label)
    named = isinstance(as_pandas(exog), Mapping | pd.DataFrame)
    if not named and len(covariates) == len(fitted.covariates):
        covariates = dict(zip(fitted.covariates, covariates.values(), strict=True))
    if set(covariates) != set(fitted.covariates):
        raise ValueError(
            f"The model has the covariates {list(fitted.covariates)}, but exog gives "
            f"{list(covariates)}. Pass their values in the new periods as exog=."
        )
    for name, fitted_values in fitted.covariates.items():
        if fitted_values.ndim < covariates[name].ndim:
            raise ValueError(
                f"All series shared the covariate {name_some([name])} in the fit. Give it one "
                "value for each new period."
            )
        if fitted_values.ndim > covariates[name].ndim:
            covariates[name] = np.broadcast_to(covariates[name][:, None], table.values.shape)
    return Data(table, {name: covariates[name] for name in fitted.covariates}, fitted.intercept)


def locate_factors(fit: FactorFit, data: Data, by_dynamics: bool = False) -> FloatArray:
    """Return the (T, r) factors of the periods in ``data``; NaN where too few series are observed.

    A prior makes up for missing series, unless the factors are to be read ``by_dynamics``, which
    do so better.
    """
    n_units, n_factors = fit.estimate.loadings.shape
    factors = np.full((len(data.table.index), n_factors), np.nan)
    if n_factors == 0:
        return factors
    values = _net_values(fit, data)
    shared = fit.panel.shared_regressors(data)
    counts = np.sum(~np.isnan(values), axis=1)
    if not by_dynamics:  # which check the units with spreads of their own
        _check_units(fit, data, values)

    missing = fit.request.settings["missing"]
    uses_prior = fit.problem.prior is not None and missing == "mask" and not by_dynamics
    fewest_to_locate = 1 if uses_prior else fewest_observations(n_factors, n_units)
    # The dynamics use a thin period's cells themselves, so such a period is not lost to them.
    fewest_to_use = 1 if by_dynamics and missing != "drop-thin" else fewest_to_locate
    lost = counts < fewest_to_use
    if lost.any():
        warn(
            f"The factors are NaN in {count_of(lost.sum(), 'period')} with fewer than "
            f"{count_of(fewest_to_use, 'observation')}: {name_some(data.table.index[lost])}.",
            DataWarning,
        )

    enough = counts >= fewest_to_locate
    values, shared = values[enough], shared[enough]
    with use_threads(fit.n_threads, values.size):
        factors[enough] = _locate_rows(fit, values, shared)
    return factors


def _check_units(fit: FactorFit, data: Data, values: FloatArray) -> None:
    """Warn of series in other units than the fit's; ``values`` (T, N) are the new net values."""
    is_far = np.zeros(values.shape[1], dtype=bool)
    if len(values) >= RECENT:  # Fewer periods may all be those of a crisis.
        fitted_values = _net_values(fit, fit.panel.data)
        spreads = wide_scales(fitted_values)
        spreads = np.where(spreads > 0, spreads, np.inf)
        # A series that was already far out when the fit ended has not changed its units.
        is_far = far_series(values / spreads) & ~far_series(fitted_values / spreads)
    warn_of_other_units(fit, data, is_far)


def _locate_rows(fit: FactorFit, values: FloatArray, shared: FloatArray) -> FloatArray:
    """Return the (n, r) factors of rows of net values, whose shared regressors are ``shared``.

    A fitted period's scale and mode were estimated along with the loadings, so locating it afresh
    would not give back its factors. For a row ``x`` whose nearest fitted period is ``x_t``,

        f(x) = locate(x) + closeness * (f_t - locate(x_t)).

    The closeness falls from 1, for a copy of that period, to 0. So a fitted period keeps its own
    factors, and nothing jumps near it.
    """

    def locate(values: FloatArray, shared: FloatArray) -> FloatArray:
        problem = Problem(Cells(values), shared, np.empty((0, *values.shape)))
        return fit.loss.locate(problem, fit.problem, fit.estimate)

    fitted_rows = _net_values(fit, fit.panel.data)[fit.panel.usable.periods]
    nearest, closeness = closest_rows(values, fitted_rows)
    factors = closeness[:, None] * fit.estimate.factors[nearest]
    is_new = closeness < 1
    if is_new.any():
        factors[is_new] += locate(values[is_new], shared[is_new])
    is_near = is_new & (closeness > 0)
    if is_near.any():
        neighbours = nearest[is_near]
        relocated = locate(fitted_rows[neighbours], fit.problem.shared[neighbours])
        factors[is_near] -= closeness[is_near, None] * relocated
    return factors


def _net_values(fit: FactorFit, data: Data) -> FloatArray:
    """Return the usable series, net of intercepts and covariates, on the standardised scale."""
    net = data.table.values - fit.regression_part(data)
    return net[:, fit.panel.usable.units] / fit.panel.scaling.scale


def _match_covariate_columns(values: Any, columns: pd.Index) -> Any:
    """Return a covariate that differs by unit with the model's columns, and any other as it is."""
    frame = as_pandas(values)
    if not isinstance(frame, pd.DataFrame):
        return values
    was_converted = frame is not values
    if was_converted and not frame.columns.isin(columns).any():
        return values  # it will be matched by position
    frame = frame.reindex(columns=columns)
    lacks_row_labels = not hasattr(values, "index") and isinstance(frame.index, pd.RangeIndex)
    return frame.to_numpy() if lacks_row_labels else frame  # Polars has none


def _match_by_name(new: pd.DataFrame, columns: pd.Index) -> pd.DataFrame:
    """Return ``new`` with the model's columns, and warn of any that it lacks or has besides."""
    known = new.columns.isin(columns)
    if not known.any():
        raise ValueError(
            f"new has none of the model's series ({name_some(columns)}). Rename its columns, or "
            "pass an array to match them by position."
        )
    if new.columns.has_duplicates:
        return new  # as_table names them
    absent = columns[~columns.isin(new.columns)]
    if len(absent):
        warn(
            f"new lacks {count_of(len(absent), 'series')}, taken as missing: {name_some(absent)}.",
            DataWarning,
        )
    unknown = new.columns[~known]
    if len(unknown):
        warn(
            f"new has {count_of(len(unknown), 'series')} too many, ignored: {name_some(unknown)}.",
            DataWarning,
        )
    return new.reindex(columns=columns)


def _match_by_position(new: Any, columns: pd.Index) -> pd.DataFrame:
    array = np.atleast_2d(np.asanyarray(new))
    if array.ndim != 2 or array.shape[1] != len(columns):
        raise ValueError(
            f"new must have a column for each of the model's {len(columns):,} series; got shape "
            f"{array.shape}. Pass a DataFrame to match columns by name."
        )
    return pd.DataFrame(array, columns=columns)

"""The covariates of the periods to come."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from mfmodel._data.frames import as_pandas
from mfmodel._data.panel.convert import copy_table
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.new_data import match_covariates
from mfmodel._time.parsing import parse_plain
from mfmodel._time.spacing import has_order
from mfmodel._util.messages import DataWarning, name_some, show_span, warn
from mfmodel._util.types import FloatArray


def future_regression(
    fit: FactorFit, periods: pd.Index, exog: Any, context: Mapping[str, Any] | None
) -> FloatArray:
    """Return the (steps, N) sum of the intercepts and the covariates' terms in these periods."""
    fitted = fit.panel.data
    series = fitted.table.columns
    table = copy_table(np.zeros((len(periods), len(series))), periods, series)
    if exog is None and fitted.covariates:
        warn(
            f"The series' forecasts are NaN without future values of "
            f"{name_some(fitted.covariates)}. Pass them as exog=, a row for each step.",
            DataWarning,
        )
        return table.values * np.nan
    exog = _through_formula(fit, as_pandas(exog), context)
    if isinstance(exog, Mapping):
        by_period = {
            name: _select_labels(as_pandas(values), periods, axis=0)
            for name, values in exog.items()
        }
        exog = {name: _select_labels(values, series, axis=1) for name, values in by_period.items()}
    data = match_covariates(fitted, table, _select_labels(exog, periods, axis=0), by_label=False)

    is_fitted = np.isin(np.arange(len(series)), fit.panel.usable.units)
    for name, values in data.covariates.items():
        missing = np.isnan(values).reshape(len(values), -1) & is_fitted
        incomplete = np.flatnonzero(missing.any(axis=1))
        if len(incomplete):
            warn(
                f"Forecasts are NaN where {name_some([name])} is missing, in "
                f"{name_some(periods[incomplete])}. Fill it in; for a lag or a difference, give "
                "exog the earlier periods too.",
                DataWarning,
            )
    return fit.regression_part(data)


def _through_formula(fit: FactorFit, exog: Any, context: Mapping[str, Any] | None) -> Any:
    """Return the formula's terms if ``exog`` holds its variables, and otherwise ``exog`` itself.

    So values that are named by the terms, such as ``log(x)``, are not transformed a second time.
    """
    spec = fit.request.formula
    terms = list(fit.panel.data.covariates)
    if spec is None or not terms:
        return exog
    names: list[Any] = []
    if isinstance(exog, Mapping | pd.DataFrame):
        names = list(exog)
    elif isinstance(exog, pd.Series):
        names = [exog.name]

    is_long = False
    if spec.long and isinstance(exog, pd.DataFrame):
        is_long = spec.entity in names or exog.index.nlevels > 1
    if not is_long and set(names) == set(terms):
        return exog
    names_a_variable = any(str(name) in spec.shared_variables for name in names)
    if is_long or names_a_variable:
        return spec.covariates(spec.reader(pd.DataFrame(exog), context))

    derived = [term for term in terms if term not in spec.shared_variables]
    if derived:
        warn(
            f"exog names none of the formula's variables, so its values are taken as those of "
            f"{name_some(derived)}. Name them {name_some(spec.shared_variables)} to have the "
            "formula applied, or by the terms to say that it has been.",
            DataWarning,
        )
    return exog


def _select_labels(exog: Any, wanted: pd.Index, axis: Literal[0, 1]) -> Any:
    """Return the rows (periods) or the columns (series) of ``exog`` with the wanted labels.

    Arrays, and tables that are only numbered, are returned as they are, to be matched by position.
    """
    if not isinstance(exog, pd.Series | pd.DataFrame) or axis >= exog.ndim:
        return exog
    labels, targets = exog.axes[axis], wanted
    if axis == 0:
        labels, targets = _comparable_times(labels, targets)
    if labels.has_duplicates:
        repeated = name_some(labels[labels.duplicated()].unique())
        raise ValueError(f"exog has {repeated} more than once. Keep one value for each.")
    positions = labels.get_indexer(targets)
    if (positions >= 0).all():
        return exog.take(positions, axis=axis)

    is_numbered = labels.equals(pd.RangeIndex(len(labels)))
    targets_are_undated = axis == 0 and not has_order(targets)
    if is_numbered or targets_are_undated:
        return exog
    raise ValueError(
        f"exog lacks {name_some(wanted[positions < 0])}; it has {show_span(exog.axes[axis])}. "
        "Give it the labels of the forecast, or pass an array to match by position."
    )


def _comparable_times(labels: pd.Index, targets: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Return both sets of labels parsed as times, and as periods if either set is periods."""
    labels, targets = parse_plain(labels), parse_plain(targets)
    if isinstance(targets, pd.PeriodIndex) and isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None).to_period(targets.freqstr)
    elif isinstance(labels, pd.PeriodIndex) and isinstance(targets, pd.DatetimeIndex):
        targets = targets.tz_localize(None).to_period(labels.freqstr)
    return labels, targets

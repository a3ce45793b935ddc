"""The covariates of the periods to come."""

from collections.abc import Mapping
from typing import Any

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
    """The intercepts and the covariates' terms in these periods."""
    fitted, series = fit.panel.data, fit.panel.data.table.columns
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
        exog = {
            name: _in_order(_in_order(as_pandas(values), periods, 0), series, 1)
            for name, values in exog.items()
        }
    data = match_covariates(fitted, table, _in_order(exog, periods, 0), by_label=False)
    used = np.isin(np.arange(len(series)), fit.panel.usable.units)
    for name, values in data.covariates.items():
        if len(lost := np.flatnonzero((np.isnan(values).reshape(len(values), -1) & used).any(1))):
            warn(
                f"Forecasts are NaN where {name_some([name])} is missing, in "
                f"{name_some(periods[lost])}. Fill it in; for a lag or a difference, give exog "
                "the earlier periods too.",
                DataWarning,
            )
    return fit.regression_part(data)


def _through_formula(fit: FactorFit, exog: Any, context: Mapping[str, Any] | None) -> Any:
    """The formula's terms, from its variables. Terms that are given by name stay as they are."""
    spec, terms = fit.request.formula, list(fit.panel.data.covariates)
    if spec is None or not terms:
        return exog
    names: list[Any] = list(exog) if isinstance(exog, Mapping | pd.DataFrame) else []
    if isinstance(exog, pd.Series):
        names = [exog.name]
    is_long = spec.long and isinstance(exog, pd.DataFrame)
    is_long = is_long and (spec.entity in names or exog.index.nlevels > 1)
    if not is_long and set(names) == set(terms):
        return exog
    if is_long or set(map(str, names)) & set(spec.shared_variables):
        return spec.covariates(spec.reader(pd.DataFrame(exog), context))
    if derived := [term for term in terms if term not in spec.shared_variables]:
        warn(
            f"exog names none of the formula's variables, so its values are taken as those of "
            f"{name_some(derived)}. Name them {name_some(spec.shared_variables)} to have the "
            "formula applied, or by the terms to say that it has been.",
            DataWarning,
        )
    return exog


def _in_order(given: Any, wanted: pd.Index, axis: int) -> Any:
    """The rows or columns with the wanted labels. Those that are only numbered stay in place."""
    if not isinstance(given, pd.Series | pd.DataFrame) or axis >= given.ndim:
        return given
    labels, targets = given.axes[axis], wanted
    if not axis:
        labels, targets = parse_plain(labels), parse_plain(wanted)
        if isinstance(targets, pd.PeriodIndex) and isinstance(labels, pd.DatetimeIndex):
            labels = labels.tz_localize(None).to_period(targets.freqstr)
        elif isinstance(labels, pd.PeriodIndex) and isinstance(targets, pd.DatetimeIndex):
            targets = targets.tz_localize(None).to_period(labels.freqstr)
    if labels.has_duplicates:
        repeated = name_some(labels[labels.duplicated()].unique())
        raise ValueError(f"exog has {repeated} more than once. Keep one value for each.")
    positions = labels.get_indexer(targets)
    if (positions >= 0).all():
        return given.take(positions, axis=1 if axis else 0)
    if labels.equals(pd.RangeIndex(len(labels))) or not (axis or has_order(targets)):
        return given
    raise ValueError(
        f"exog lacks {name_some(wanted[positions < 0])}; it has {show_span(given.axes[axis])}. "
        "Give it the labels of the forecast, or pass an array to match by position."
    )

"""What the untreated cells decide before any is predicted: the loss, the count and the slopes."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.fit import Request
from mfmodel._core import tuning as core_tuning
from mfmodel._data.panel.convert import copy_table
from mfmodel._regression.estimation.count import count_factors
from mfmodel._regression.estimation.search import Pilots
from mfmodel._regression.fitting import BY_ENTITY, Estimation
from mfmodel._regression.panel import pooled_panel
from mfmodel._regression.regressors import Coding
from mfmodel._treatment import tuning
from mfmodel._treatment.checks import lag_check
from mfmodel._treatment.design import Assignment
from mfmodel._treatment.fitting import Method, standard_units, two_way_problem
from mfmodel._treatment.paths import is_tied
from mfmodel._treatment.slopes import NO_SLOPES, CovariateSlopes
from mfmodel._util.types import FloatArray

_TWO_WAY = {"entity_effects": True, "time_effects": True, "entity_trends": 0, "slopes": "pooled"}
_FIT_OPTIONS = {"bias_correction": False, "n_starts": 5, "seed": 0}
_OF_SLOPES = ("identification", "leverage")  # the regression's checks that bear on an effect


class SpecifiedMethod(NamedTuple):
    """With what the user should be told, and the checks of any covariates."""

    method: Method
    notices: list[str]
    checks: list[Check]


def specify_method(
    assignment: Assignment, settings: Mapping[str, Any], coding: Coding
) -> SpecifiedMethod:
    """That of the factors alone, which any method for persistent errors is set against."""
    persistent, asked = settings["errors"] == "persistent", settings["n_factors"]
    used = np.where(assignment.observed & ~assignment.treated & assignment.controls, 1.0, np.nan)
    values = assignment.data.table.values[assignment.order] * used
    robust = settings["estimator"] == "modal" and not is_tied(values)
    count = None if asked == "auto" else asked
    specified = SpecifiedMethod(Method(assignment, robust, False, count, NO_SLOPES), [], [])
    if assignment.data.covariates:
        return _with_slopes(specified.method, values, persistent, coding)
    count = _count(assignment, values, None) if count is None else count
    return specified._replace(method=replace(specified.method, n_factors=count))


def _with_slopes(
    method: Method, values: FloatArray, unweighted: bool, coding: Coding
) -> SpecifiedMethod:
    """From the panel regression in the controls' untreated cells."""
    assignment, data = method.assignment, method.assignment.data
    table = copy_table(assignment.in_data_order(values), data.table.index, data.table.columns)
    untreated = replace(data, table=table, weights=None if unweighted else data.weights)
    options = {**_TWO_WAY, "estimator": "modal" if method.robust else "least-squares"}
    panel, count = pooled_panel(untreated, options, 0, coding), method.n_factors
    if count is None:
        count = _count(assignment, values, Pilots(panel.robust_problem, True))
    panel = pooled_panel(untreated, options, count, coding) if count else panel
    estimation = Estimation(panel, count, method.robust, False, _FIT_OPTIONS, tuning.IMPUTATION)
    fit = estimation.fit(Request("interactive", options, None), BY_ENTITY, None)
    method = replace(
        method,
        assignment=replace(assignment, data=replace(data, covariates=panel.data.covariates)),
        n_factors=count,
        slopes=CovariateSlopes.of(
            fit.slopes.params[0], np.nan_to_num(fit.slopes.covariances[0]), fit.slopes.sizes[0]
        ),
    )
    checks = [lag_check(list(compress(panel.names, panel.lagged)))]
    checks += [check for check in fit.checks if check.name in _OF_SLOPES]
    dropped = [notice for notice in panel.usable.notices if notice.startswith("Dropped")]
    return SpecifiedMethod(method, dropped, checks)


def _count(assignment: Assignment, values: FloatArray, pilots: Pilots | None) -> int:
    """Few enough to leave most treated units two cells for each of their parameters."""
    seen = assignment.observed & ~assignment.treated
    pasts = seen.sum(axis=0)[assignment.treated.any(axis=0) & seen.any(axis=0)]
    shortest = np.quantile(pasts, 1 - core_tuning.LEAST_KEPT) if len(pasts) else 0
    most = int(
        min(
            assignment.controls.sum() // 4,
            len(seen) // 4,
            shortest // 2 - 1,
            core_tuning.MAX_FACTORS,
        )
    )
    if most < 1 or is_tied(values):  # ties pass for factors
        return 0
    if pilots is None:
        center, scale = standard_units(values)
        values = values[~np.isnan(values).all(axis=1)][:, assignment.controls]
        pilots = Pilots(two_way_problem((values - center) / scale), True)
    return count_factors(pilots, most, False, False)

"""From results to the plain quantities of a saved file; ``mfmodel._load`` leads back."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mfmodel._estimation.modal import ModalLoss
from mfmodel._estimation.quantile import QuantileLoss
from mfmodel._formula.plain import encode
from mfmodel._messages import SpecificationWarning, name_some, warn
from mfmodel._storage.record import Record
from mfmodel._typing import BoolArray, IntArray

if TYPE_CHECKING:
    from mfmodel._results.results import FactorResults

# Each model keeps these arguments in attributes of the same name, after an underscore.
_SHARED_SETTINGS = ("n_factors", "standardize", "max_factors", "missing")
SETTINGS = {
    "modal": (*_SHARED_SETTINGS, "bandwidth", "kernel"),
    "principal": _SHARED_SETTINGS,
    "quantile": (*_SHARED_SETTINGS, "quantile"),
}


def as_record(results: "FactorResults") -> Record:
    """Compute whatever is still pending, so that loading need estimate nothing."""
    model, panel, options = results.model, results._panel, results._fit.cov_options
    data, usable, scaling = panel.data, panel.usable, panel.scaling
    n_periods, n_units = data.table.values.shape
    kind, tuning = _estimator(results)
    if model._spec is not None and model._spec.code:
        warn(
            f"The saved results cannot transform or predict new data: a loaded formula runs no "
            f"code, such as {name_some(sorted(model._spec.code))}. To keep that ability, move the "
            "code into a function of your own and fit again.",
            SpecificationWarning,
        )
    settings = {name: getattr(model, f"_{name}") for name in SETTINGS[kind]}
    return Record(
        model=kind,
        settings={**settings, "intercept": data.intercept},
        fit={
            "n_factors": results.n_factors,
            "nobs": results.nobs,
            "converged": results.converged,
            "cov_type": options.cov_type,
            "maxlags": options.maxlags,
            **tuning,
        },
        notices=list(usable.notices),
        formula=None if model._spec is None else model._spec.to_dict(),
        selection=_selection(results),
        periods=data.table.index,
        series=data.table.columns,
        covariates=data.covariates,
        arrays={
            "data": data.table.values,
            "used_periods": _marks(usable.periods, n_periods),
            "used_series": _marks(usable.units, n_units),
            "centers": panel.all_units(scaling.center),
            "scales": results._scales,
            "mostly_one_value": _marks(usable.units[scaling.tied], n_units),
            "factors": results.factors.to_numpy(),
            "factors_cov": results.factors_cov,
            "factors_df": panel.all_periods(results._covariances.period_df).astype(float),
            "params": results._params,
            "params_cov": results._params_cov,
            "params_df": panel.all_units(results._covariances.unit_df).astype(float),
            "history": results.history.to_numpy(dtype=float),
        },
    )


def _estimator(results: Any) -> tuple[str, dict[str, Any]]:
    """The kind of model, and what its fit settled."""
    loss = results._fit.loss
    if isinstance(loss, ModalLoss):
        return "modal", {"bandwidth": float(loss.bandwidth), "method": results._method}
    if isinstance(loss, QuantileLoss):
        return "quantile", {"bandwidth": float(loss.bandwidth)}
    return "principal", {}


def _selection(results: "FactorResults") -> dict[str, Any]:
    try:
        selection = results.selection
    except ValueError as error:  # The panel can be too small to compare counts, yet fit one.
        return {"unavailable": str(error)}
    return {
        "rule": selection.rule,
        "choices": {rule: int(count) for rule, count in selection.choices.items()},
        "table": {name: encode(column.tolist()) for name, column in selection.table.items()},
        "note": selection._note,
    }


def _marks(positions: IntArray, size: int) -> BoolArray:
    marks = np.zeros(size, dtype=bool)
    marks[positions] = True
    return marks

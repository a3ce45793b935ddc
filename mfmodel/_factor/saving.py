"""From a factor model's fit to the plain quantities of a saved file, and back.

Nothing is estimated again on loading: the scales and the covariances are those of the release
that wrote the file.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import pandas as pd

from mfmodel._base.cov_options import CovOptions
from mfmodel._base.fit import Request
from mfmodel._base.records import encode_record
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Prior, Scales, Solution
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import TooFewObservationsError
from mfmodel._factor.covariance.covariances import Covariances
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.panel import Panel, Scaling
from mfmodel._factor.rotating import RotatedFit
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.selection import FactorSelection
from mfmodel._output.storage.record import Record
from mfmodel._util.plain import decode, encode
from mfmodel._util.types import FloatArray

_FIXED = "fixed_"  # begins the names of the covariances that take a rotation as given


def encode_fit(fit: FactorFit) -> Record:
    """Return a fit's record. Whatever is pending is computed, so that loading estimates nothing."""
    panel = fit.panel
    options = fit.cov_options
    equations = fit.equations
    facts: dict[str, Any] = {"n_factors": fit.estimate.n_factors, "maxlags": options.maxlags}
    arrays = {
        "factors": panel.all_periods(fit.estimate.factors),
        "centers": panel.all_units(panel.scaling.center),
        "scales": fit.scales,
        "mostly_one_value": panel.all_units(panel.scaling.tied.astype(float)) == 1,
        "params": equations.params,
        **_encode_covariances(fit),
        "history": fit.solution.history.astype(float),
    }
    if fit.rotation:
        facts["rotation"] = fit.rotation.how
    if isinstance(fit, RotatedFit):
        arrays |= _encode_covariances(fit.fixed, _FIXED)
    scales = fit.solution.scales
    if scales is not None:
        arrays["unit_scales"] = panel.all_units(scales.units)
        arrays["period_scales"] = panel.all_periods(scales.periods)
        arrays["period_emphases"] = panel.all_periods(scales.period_weights)
    prior = fit.solution.prior
    if prior is not None:
        arrays["unit_penalties"] = panel.all_units(prior.units)
        arrays["period_penalties"] = panel.all_periods(prior.periods)
        arrays["factor_penalties"] = prior.factors
        facts["stiffness"] = prior.stiffness
    if (equations.sizes[panel.usable.units] != 1).any():
        arrays["params_sizes"] = equations.sizes
    if options.groups is not None:
        arrays["groups"] = options.groups.astype(float)
    return encode_record(fit, facts, arrays, _encode_selection(fit))


def decode_fit(
    record: Record,
    request: Request,
    used: UsableData,
    make_loss: Callable[[Mapping[str, Any], CovOptions], Loss],
) -> FactorFit:
    """Return the fit in a record. ``make_loss`` builds the model's loss from the fit's tuning."""
    arrays = record.arrays
    units = used.usable.units
    facts = dict(record.fit)  # each step pops its own facts, and the rest are the fit's tuning
    scaling = Scaling(
        center=arrays["centers"][units],
        scale=arrays["scales"][units],
        tied=arrays["mostly_one_value"][units],
    )
    panel = Panel(used.data, used.usable, scaling)
    solution = _read_solution(arrays, facts, panel)
    options = _read_options(arrays, facts)
    rotation = _read_rotation(facts)
    is_rotated = f"{_FIXED}params_cov" in arrays
    fit = FactorFit(
        request=request,
        panel=panel,
        tuning=facts,
        cov_options=options,
        n_threads=None,
        solution=solution,
        loss=make_loss(facts, options),
        select=partial(_recall_selection, _read_selection(record.selection)),
        rotation=rotation,
        known_params=arrays["params"],
        known_covariances=_read_covariances(record, panel, _FIXED if is_rotated else ""),
    )
    return RotatedFit.of(fit, _read_covariances(record, panel)) if is_rotated else fit


def _encode_covariances(fit: FactorFit, prefix: str = "") -> dict[str, FloatArray]:
    """Return the covariances and their degrees of freedom, with ``prefix`` before each name."""
    panel = fit.panel
    return {
        f"{prefix}factors_cov": panel.all_periods(fit.covariances.periods),
        f"{prefix}factors_df": panel.all_periods(fit.covariances.period_df).astype(float),
        f"{prefix}params_cov": fit.equations.covariances,
        f"{prefix}params_df": fit.equations.df.astype(float),
    }


def _read_solution(arrays: Mapping[str, Any], facts: dict[str, Any], panel: Panel) -> Solution:
    """Return the saved estimate in standard units, with any scales and prior."""
    periods, units = panel.usable.periods, panel.usable.units
    coefficients = panel.to_coefficients(arrays["params"][units])
    estimate = Estimate.of(panel.problem, arrays["factors"][periods], coefficients)
    scales = None
    if "unit_scales" in arrays:
        scales = Scales(
            units=arrays["unit_scales"][units],
            periods=arrays["period_scales"][periods],
            period_weights=arrays["period_emphases"][periods],
        )
    prior = None
    if "unit_penalties" in arrays:
        prior = Prior(
            units=arrays["unit_penalties"][units],
            periods=arrays["period_penalties"][periods],
            factors=arrays["factor_penalties"],
            stiffness=float(facts.pop("stiffness")),
        )
    return Solution(estimate, arrays["history"], bool(facts.pop("converged")), scales, prior)


def _read_rotation(facts: dict[str, Any]) -> Rotation | None:
    how = facts.pop("rotation", None)
    if how is None:
        return None
    return Rotation(how if isinstance(how, str) else tuple(how))


def _read_options(arrays: Mapping[str, FloatArray], facts: dict[str, Any]) -> CovOptions:
    maxlags = facts.pop("maxlags")
    groups = pd.factorize(arrays["groups"])[0] if "groups" in arrays else None
    return CovOptions(str(facts.pop("cov_type")), None if maxlags is None else int(maxlags), groups)


def _read_covariances(record: Record, panel: Panel, prefix: str = "") -> Covariances:
    """Return the saved covariances, with each parameter over the size that it has today."""
    arrays = record.arrays
    periods, units = panel.usable.periods, panel.usable.units
    saved_sizes = arrays["params_sizes"][units] if "params_sizes" in arrays else 1.0
    ratios = saved_sizes / panel.terms(arrays["params"].shape[1]).sizes
    return Covariances(
        units=arrays[f"{prefix}params_cov"][units] * ratios[:, None] * ratios[:, :, None],
        periods=arrays[f"{prefix}factors_cov"][periods],
        unit_df=arrays[f"{prefix}params_df"][units],
        period_df=arrays[f"{prefix}factors_df"][periods],
    )


def _encode_selection(fit: FactorFit) -> dict[str, Any]:
    """Return the comparison of counts as plain values, or the reason why there is none."""
    try:
        selection = fit.selection
    except ValueError as error:  # The panel can be too small to compare counts, yet fit one.
        return {"unavailable": str(error)}
    return {
        "rule": selection.rule,
        "choices": {rule: int(count) for rule, count in selection.choices.items()},
        "table": {name: encode(column.tolist()) for name, column in selection.table.items()},
        "note": selection._note,
        "range": selection.n_factors_range,
    }


def _read_selection(saved: dict[str, Any]) -> FactorSelection | str:
    """Return the saved comparison of counts, or the reason why there is none."""
    if "unavailable" in saved:
        return str(saved["unavailable"])
    table = pd.DataFrame({name: decode(column) for name, column in saved["table"].items()})
    bounds = saved.get("range")  # since format 6
    bounds = None if bounds is None else (int(bounds[0]), int(bounds[1]))
    return FactorSelection(table, saved["choices"], saved["rule"], saved["note"], bounds)


def _recall_selection(selection: FactorSelection | str) -> FactorSelection:
    """Return a saved selection, or raise the error that stood in its place."""
    if isinstance(selection, str):
        raise TooFewObservationsError(selection)
    return selection

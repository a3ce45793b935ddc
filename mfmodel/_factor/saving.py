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
from mfmodel._factor.rotation import Rotation
from mfmodel._factor.selection import FactorSelection
from mfmodel._output.storage.record import Record
from mfmodel._util.plain import decode, encode
from mfmodel._util.types import FloatArray


def encode_fit(fit: FactorFit) -> Record:
    """Compute whatever is still pending, so that loading need estimate nothing."""
    panel, options, found = fit.panel, fit.cov_options, fit.equations
    facts: dict[str, Any] = {"n_factors": fit.estimate.n_factors, "maxlags": options.maxlags}
    arrays = {
        "factors": panel.all_periods(fit.estimate.factors),
        "centers": panel.all_units(panel.scaling.center),
        "scales": fit.scales,
        "mostly_one_value": panel.all_units(panel.scaling.tied.astype(float)) == 1,
        "factors_cov": panel.all_periods(fit.covariances.periods),
        "factors_df": panel.all_periods(fit.covariances.period_df).astype(float),
        "params": found.params,
        "params_cov": found.covariances,
        "params_df": found.df.astype(float),
        "history": fit.solution.history.astype(float),
    }
    if fit.rotation:
        facts["rotation"] = fit.rotation.how
    if scales := fit.solution.scales:
        arrays["unit_scales"] = panel.all_units(scales.units)
        arrays["period_scales"] = panel.all_periods(scales.periods)
        arrays["period_emphases"] = panel.all_periods(scales.period_weights)
    if prior := fit.solution.prior:
        arrays["unit_penalties"] = panel.all_units(prior.units)
        arrays["period_penalties"] = panel.all_periods(prior.periods)
        arrays["factor_penalties"], facts["stiffness"] = prior.factors, prior.stiffness
    if (found.sizes[panel.usable.units] != 1).any():
        arrays["params_sizes"] = found.sizes
    if options.groups is not None:
        arrays["groups"] = options.groups.astype(float)
    return encode_record(fit, facts, arrays, _encode_selection(fit))


def decode_fit(
    record: Record,
    request: Request,
    used: UsableData,
    make_loss: Callable[[Mapping[str, Any], CovOptions], Loss],
) -> FactorFit:
    arrays, facts, periods, units = (
        record.arrays,
        dict(record.fit),
        used.usable.periods,
        used.usable.units,
    )
    scaling = Scaling(*(arrays[name][units] for name in ("centers", "scales", "mostly_one_value")))
    panel = Panel(used.data, used.usable, scaling)
    coefficients = panel.to_coefficients(arrays["params"][units])
    estimate = Estimate.of(panel.problem, arrays["factors"][periods], coefficients)
    scales = prior = None
    if "unit_scales" in arrays:
        scales = Scales(
            arrays["unit_scales"][units],
            arrays["period_scales"][periods],
            arrays["period_emphases"][periods],
        )
    if "unit_penalties" in arrays:
        by_row = arrays["unit_penalties"][units], arrays["period_penalties"][periods]
        prior = Prior(*by_row, arrays["factor_penalties"], float(facts.pop("stiffness")))
    solution = Solution(estimate, arrays["history"], bool(facts.pop("converged")), scales, prior)
    options, rotation = _read_options(arrays, facts), facts.pop("rotation", None)
    if rotation is not None:
        rotation = Rotation(rotation if isinstance(rotation, str) else tuple(rotation))
    loss, select = make_loss(facts, options), partial(_recall, _read_selection(record.selection))
    return FactorFit(
        request=request,
        panel=panel,
        tuning=facts,
        cov_options=options,
        n_threads=None,
        solution=solution,
        loss=loss,
        select=select,
        rotation=rotation,
        known_params=arrays["params"],
        known_covariances=_covariances(record, panel),
    )


def _read_options(arrays: Mapping[str, FloatArray], facts: dict[str, Any]) -> CovOptions:
    maxlags = facts.pop("maxlags")
    groups = pd.factorize(arrays["groups"])[0] if "groups" in arrays else None
    return CovOptions(str(facts.pop("cov_type")), None if maxlags is None else int(maxlags), groups)


def _covariances(record: Record, panel: Panel) -> Covariances:
    arrays, periods, units = record.arrays, panel.usable.periods, panel.usable.units
    sizes = panel.terms(arrays["params"].shape[1])[1]
    ratios = (arrays["params_sizes"][units] if "params_sizes" in arrays else 1.0) / sizes
    return Covariances(
        arrays["params_cov"][units] * ratios[:, None] * ratios[:, :, None],
        arrays["factors_cov"][periods],
        arrays["params_df"][units],
        arrays["factors_df"][periods],
    )


def _encode_selection(fit: FactorFit) -> dict[str, Any]:
    try:
        selection = fit.selection
    except ValueError as error:  # The panel can be too small to compare counts, yet fit one.
        return {"unavailable": str(error)}
    return {
        "rule": selection.rule,
        "choices": {rule: int(count) for rule, count in selection.choices.items()},
        "table": {name: encode(column.tolist()) for name, column in selection.table.items()},
        "note": selection._note,
    }


def _read_selection(saved: dict[str, Any]) -> FactorSelection | str:
    if "unavailable" in saved:
        return str(saved["unavailable"])
    table = pd.DataFrame({name: decode(column) for name, column in saved["table"].items()})
    return FactorSelection(table, saved["choices"], saved["rule"], saved["note"])


def _recall(selection: FactorSelection | str) -> FactorSelection:
    if isinstance(selection, str):
        raise TooFewObservationsError(selection)
    return selection

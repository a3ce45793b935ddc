"""From results to the plain quantities of a saved file, and back.

Nothing is checked against today's rules or estimated again on loading: the usable cells, the
scales and the covariances are those of the release that wrote the file.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._core.problem import Estimate, Prior, Scales, Solution
from mfmodel._core.rotation import Rotation
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._data.panel.convert import copy_table
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.panel import Panel, Scaling, marked
from mfmodel._data.panel.usable import TooFewObservationsError, Usable
from mfmodel._inference.covariances import Covariances
from mfmodel._models.results.cov_options import CovOptions
from mfmodel._models.results.estimates import Estimates
from mfmodel._models.results.selection import FactorSelection
from mfmodel._output.storage.archive import blaming_damage
from mfmodel._output.storage.record import PRIOR, SCALES, Record
from mfmodel._util.messages import SpecificationWarning, name_some, warn
from mfmodel._util.plain import decode, encode
from mfmodel._util.types import FloatArray


def spell_results(results: Estimates) -> Record:
    """Compute whatever is still pending, so that loading need estimate nothing."""
    request, panel, options = results._fit.request, results._panel, results._fit.cov_options
    data, usable, scaling, spec = panel.data, panel.usable, panel.scaling, request.formula
    solution = results._fit.solution
    n_periods, n_units = data.table.values.shape
    if spec is not None and spec.code:
        warn(
            f"The saved results cannot transform or predict new data: a loaded formula runs no "
            f"code, such as {name_some(sorted(spec.code))}. To keep that ability, move the "
            "code into a function of your own and fit again.",
            SpecificationWarning,
        )
    return Record(
        model=request.kind,
        settings={**request.settings, "intercept": data.intercept},
        fit={
            "n_factors": results.n_factors,
            "nobs": results.nobs,
            "converged": results.converged,
            "cov_type": options.cov_type,
            "maxlags": options.maxlags,
            **results._fit.tuning,
            **({"rotation": results._fit.rotation.how} if results._fit.rotation else {}),
            **({"stiffness": solution.prior.stiffness} if solution.prior else {}),
        },
        notices=list(usable.notices),
        formula=None if spec is None else spec.to_dict(),
        selection=_spell_selection(results),
        periods=data.table.index,
        series=data.table.columns,
        covariates=data.covariates,
        arrays={
            "data": data.table.values,
            "used_periods": marked(usable.periods, n_periods),
            "used_series": marked(usable.units, n_units),
            "centers": panel.all_units(scaling.center),
            "scales": results._scales,
            "mostly_one_value": marked(usable.units[scaling.tied], n_units),
            "factors": results.factors.to_numpy(),
            "factors_cov": results.factors_cov,
            "factors_df": panel.all_periods(results._covariances.period_df).astype(float),
            "params": results._params,
            "params_cov": panel.all_units(results._covariances.units),
            "params_df": panel.all_units(results._covariances.unit_df).astype(float),
            "history": results.history.to_numpy(dtype=float),
            **_spell_weights(solution, panel),
            **(
                {"params_sizes": results._sizes}
                if (results._sizes[usable.units] != 1).any()
                else {}
            ),
            **({} if options.groups is None else {"groups": options.groups.astype(float)}),
        },
    )


def restore_results(path: str, record: Record, models: Mapping[str, Any]) -> Any:
    """The results in a file; ``models`` has the class of each kind."""
    arrays, facts = record.arrays, dict(record.fit)
    spec = None if record.formula is None else FormulaSpec.from_dict(record.formula)
    with blaming_damage(path):
        panel = _panel(record)
        model = models[record.model]._restore(record.settings, panel.data, spec)
        estimate, converged = _estimate(record, panel), bool(facts.pop("converged"))
        weights = _read_weights(arrays, facts, panel.usable)
        solution = Solution(estimate, arrays["history"], converged, *weights)
        options, rotation = _read_options(arrays, facts), facts.pop("rotation", None)
        if rotation is not None:
            rotation = Rotation(rotation if isinstance(rotation, str) else tuple(rotation))
        select = partial(_recall, _read_selection(record.selection))
        results = model._results(panel, solution, facts, options, None, select, rotation)
        results._params, results._covariances = arrays["params"], _covariances(record, panel)
    return results


def _panel(record: Record) -> Panel:
    arrays = record.arrays
    table = copy_table(arrays["data"], record.periods, record.series)
    periods, units = np.flatnonzero(arrays["used_periods"]), np.flatnonzero(arrays["used_series"])
    return Panel(
        Data(table, record.covariates, bool(record.settings["intercept"])),
        Usable(periods, units, int(record.fit["nobs"]), tuple(record.notices)),
        Scaling(*(arrays[name][units] for name in ("centers", "scales", "mostly_one_value"))),
    )


def _estimate(record: Record, panel: Panel) -> Estimate:
    factors = record.arrays["factors"][panel.usable.periods]
    coefficients = panel.to_coefficients(record.arrays["params"][panel.usable.units])
    return Estimate.of(panel.problem, factors, coefficients)


def _spell_weights(solution: Solution, panel: Panel) -> dict[str, FloatArray]:
    arrays: dict[str, FloatArray] = {}
    if scales := solution.scales:
        parts = (
            panel.all_units(scales.units),
            *map(panel.all_periods, (scales.periods, scales.emphases)),
        )
        arrays |= zip(SCALES, parts, strict=True)
    if prior := solution.prior:
        parts = panel.all_units(prior.units), panel.all_periods(prior.periods), prior.factors
        arrays |= zip(PRIOR, parts, strict=True)
    return arrays


def _read_weights(
    arrays: Mapping[str, FloatArray], facts: dict[str, Any], usable: Usable
) -> tuple[Scales | None, Prior | None]:
    scales = prior = None
    if SCALES.keys() <= arrays.keys():
        units, periods, emphases = (arrays[name] for name in SCALES)
        scales = Scales(units[usable.units], periods[usable.periods], emphases[usable.periods])
    if PRIOR.keys() <= arrays.keys():
        units, periods, factors = (arrays[name] for name in PRIOR)
        stiffness = float(facts.pop("stiffness"))
        prior = Prior(units[usable.units], periods[usable.periods], factors, stiffness)
    return scales, prior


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


def _spell_selection(results: Estimates) -> dict[str, Any]:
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


def _read_selection(saved: dict[str, Any]) -> FactorSelection | str:
    if "unavailable" in saved:
        return str(saved["unavailable"])
    table = pd.DataFrame({name: decode(column) for name, column in saved["table"].items()})
    return FactorSelection(table, saved["choices"], saved["rule"], saved["note"])


def _recall(selection: FactorSelection | str) -> FactorSelection:
    if isinstance(selection, str):
        raise TooFewObservationsError(selection)
    return selection

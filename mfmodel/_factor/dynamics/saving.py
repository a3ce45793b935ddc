"""The dynamics' part of a saved file.

Each array is saved as ``<prefix>_<field>``. The fields of :class:`Autoregression`,
:class:`MeasurementError`, :class:`Measurements` and :class:`SeriesParameters` are therefore part of
the file format, and must keep their names.
"""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._factor.dynamics.autoregression import Autoregression
from mfmodel._factor.dynamics.measurement_error import MeasurementError
from mfmodel._factor.dynamics.series import SeriesParameters
from mfmodel._factor.dynamics.state import Observed, State
from mfmodel._factor.dynamics.state_space import Measurements
from mfmodel._factor.fit import FactorFit
from mfmodel._factor.saving import encode_fit
from mfmodel._output.storage.record import Record


def encode_dynamics(state: State, panel: Observed) -> Record:
    """Return the record of the fit, with the dynamics' parameters and their panel added."""
    parts: dict[str, Any] = {
        "var": state.var,
        "error": replace(state.error, scales=state.fit.panel.all_units(state.error.scales)),
        "fitted": state.measurements,
        "applied": panel.measurements,
    }
    if state.series is not None:
        parts["series"] = state.series

    record = encode_fit(state.fit)
    arrays = dict(record.arrays)
    for prefix, part in parts.items():
        for name, array in vars(part).items():
            arrays[f"{prefix}_{name}"] = array
    if state.series is not None:
        arrays["applied_values"] = panel.values
        arrays["applied_offsets"] = panel.offsets
    return replace(record, arrays=arrays, applied_periods=panel.periods)


def decode_dynamics(fit: FactorFit, record: Record, periods: pd.Index) -> tuple[State, Observed]:
    """Return the parameters and the panel that :func:`encode_dynamics` put in the record."""
    arrays = record.arrays

    def read(prefix: str, kind: Any) -> Any:
        return kind(**{field.name: arrays[f"{prefix}_{field.name}"] for field in fields(kind)})

    error = read("error", MeasurementError)
    state = State(
        fit=fit,
        var=read("var", Autoregression),
        error=replace(error, scales=error.scales[fit.panel.usable.units]),
        measurements=read("fitted", Measurements),
        series=read("series", SeriesParameters) if "series_means" in arrays else None,
    )
    panel = Observed(
        periods=periods,
        measurements=read("applied", Measurements),
        values=arrays.get("applied_values", np.empty((0, 0))),
        offsets=arrays.get("applied_offsets", np.empty((0, 0))),
    )
    return state, panel

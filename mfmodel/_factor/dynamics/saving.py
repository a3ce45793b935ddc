"""The dynamics' part of a saved file. Each array is named for its owner and its field."""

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
    parts: dict[str, Any] = {
        "var": state.var,
        "error": replace(state.error, scales=state.fit.panel.all_units(state.error.scales)),
        "fitted": state.measurements,
        "applied": panel.measurements,
    }
    record, cells = encode_fit(state.fit), {}
    if state.series is not None:
        parts["series"] = state.series
        cells = {"applied_values": panel.values, "applied_offsets": panel.offsets}
    arrays = {f"{key}_{name}": x for key, part in parts.items() for name, x in vars(part).items()}
    return replace(record, arrays=record.arrays | arrays | cells, applied_periods=panel.periods)


def decode_dynamics(fit: FactorFit, record: Record, periods: pd.Index) -> tuple[State, Observed]:
    arrays = record.arrays

    def part(key: str, kind: Any) -> Any:
        return kind(**{field.name: arrays[f"{key}_{field.name}"] for field in fields(kind)})

    error = part("error", MeasurementError)
    state = State(
        fit,
        part("var", Autoregression),
        replace(error, scales=error.scales[fit.panel.usable.units]),
        part("fitted", Measurements),
        part("series", SeriesParameters) if "series_means" in arrays else None,
    )
    cells = (arrays.get(f"applied_{name}", np.empty((0, 0))) for name in ("values", "offsets"))
    return state, Observed(periods, part("applied", Measurements), *cells)

"""What a saved file holds. ``docs/format.md`` defines each quantity; a format never changes."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._output.storage.archive import Arrays, blaming_damage, read_archive, write_archive
from mfmodel._output.storage.labels import decode_index, encode_index
from mfmodel._util.plain import decode, encode
from mfmodel._util.types import FloatArray
from mfmodel._version import __version__

# T periods, N series, r factors, p parameters in each series' equation.
_SHAPES: dict[str, tuple[str, ...]] = {
    "data": ("T", "N"),
    "used_periods": ("T",),
    "used_series": ("N",),
    "centers": ("N",),
    "scales": ("N",),
    "mostly_one_value": ("N",),
    "factors": ("T", "r"),
    "factors_cov": ("T", "r", "r"),
    "factors_df": ("T",),
    "params": ("N", "p"),
    "params_cov": ("N", "p", "p"),
    "params_df": ("N", "p"),
    "history": ("iterations",),
}
# Since format 2. A fit has all of a group, or none.
_SCALES = {"unit_scales": ("N",), "period_scales": ("T",), "period_emphases": ("T",)}
_PRIOR = {"unit_penalties": ("N",), "period_penalties": ("T",), "factor_penalties": ("r",)}
# A panel regression's, since format 3. It has K terms: any intercept, and the covariates.
_REGRESSION: dict[str, tuple[str, ...]] = {
    **{name: _SHAPES[name] for name in ("data", "used_periods", "used_series", "factors")},
    "params": ("K",),
    "params_cov": ("K", "K"),
    "params_sizes": ("K",),
    "params_df": ("K",),
    "entity_trends": ("N", "degree"),
    "unit_slopes": ("N", "K"),
    "loadings": ("N", "r"),
    "entity_effects": ("N",),
    "time_effects": ("T",),
    "weights": ("T", "N"),
}
# A treatment effect's, since format 5.
_TREATMENT: dict[str, tuple[str, ...]] = {
    **{name: _SHAPES[name] for name in ("data", "used_periods", "used_series", "factors")},
    "treatment": ("T", "N"),
    "counterfactual": ("T", "N"),
    "weights": ("T", "N"),
    "params": ("K",),
    "params_cov": ("K", "K"),
    "cell_periods": ("cells",),
    "cell_units": ("cells",),
    "cell_columns": ("cells",),
    "cell_sizes": ("cells",),
    "cell_placebos": ("controls", "columns"),
    "cell_replicates": ("replicates", "cells"),
}
# Those of the factors' dynamics, since format 3. They were applied to a panel of S periods.
_DYNAMICS: dict[str, tuple[str, ...]] = {
    "var_mean": ("r",),
    "var_coefficients": ("lags", "r", "r"),
    "var_covariance": ("r", "r"),
    "error_scales": ("N",),
    "error_widening": ("r", "r"),
    "fitted_factors": ("T", "r"),
    "fitted_factors_cov": ("T", "r", "r"),
    "fitted_shock_sizes": ("T",),
    "fitted_noise": ("T",),
    "applied_factors": ("S", "r"),
    "applied_factors_cov": ("S", "r", "r"),
    "applied_shock_sizes": ("S",),
    "applied_noise": ("S",),
}
# Those of persistent errors, since format 5. Only the U series that were used have any.
_SERIES = {
    "series_means": ("2", "U"),
    "series_partials": ("2", "own lags", "U"),
    "series_sizes": ("U",),
    "series_basis": ("U", "components"),
    "series_deviations": ("U",),
    "applied_values": ("S", "U"),
    "applied_offsets": ("S", "U"),
}
# Those of a rotated fit, since format 6: its covariances with the rotation taken as given.
_FIXED_ROTATION = {
    f"fixed_{name}": _SHAPES[name]
    for name in ("factors_cov", "factors_df", "params_cov", "params_df")
}
# A file that has one array of such a group must have them all.
_OPTIONAL_GROUPS: tuple[Mapping[str, tuple[str, ...]], ...] = (
    _SCALES,
    _PRIOR,
    _SERIES,
    _FIXED_ROTATION,
    {"params_sizes": ("N", "p")},
    {"groups": ("N",)},
    {"regression_weights": ("T", "N")},
)
# What format 1 had no need to say: its modal fits are the paper's estimator.
_MODAL_IN_FORMAT_1 = {"scale": "common", "shrinkage": False, "auto_as_paper": True}
_FLAGS = ("used_periods", "used_series", "mostly_one_value")
_PLAIN_FIELDS = ("model", "settings", "fit", "notices", "formula", "selection")


@dataclass(frozen=True)
class Record:
    """A fit in the user's units and order. ``arrays`` has the keys of the tables above."""

    model: str
    settings: dict[str, Any]
    fit: dict[str, Any]
    notices: list[str]
    formula: dict[str, Any] | None
    selection: dict[str, Any]
    periods: pd.Index
    series: pd.Index
    covariates: dict[Hashable, FloatArray]
    arrays: Arrays
    applied_periods: pd.Index | None = None


def write_record(path: str, record: Record) -> None:
    """Save a record. The labels are checked before anything is written."""
    metadata = {
        "written_by": __version__,
        **{name: getattr(record, name) for name in _PLAIN_FIELDS},
        "periods": encode_index(record.periods, "periods"),
        "series": encode_index(record.series, "series"),
        "covariates": encode(list(record.covariates)),
    }
    if record.applied_periods is not None:
        metadata["applied_periods"] = encode_index(record.applied_periods, "periods")
    covariates = {f"covariate_{n}": values for n, values in enumerate(record.covariates.values())}
    write_archive(path, metadata, {**record.arrays, **covariates})


def read_record(path: str) -> Record:
    """Return the record in a file of any format, after checking that its parts fit together."""
    metadata, arrays = read_archive(path)
    with blaming_damage(path):
        names = decode(metadata["covariates"])
        _upgrade(metadata, arrays)
        shapes = _expected_shapes(metadata, arrays)
        applied = metadata.get("applied_periods")
        record = Record(
            **{name: metadata[name] for name in _PLAIN_FIELDS},
            periods=decode_index(metadata["periods"]),
            series=decode_index(metadata["series"]),
            covariates={name: arrays[f"covariate_{n}"] for n, name in enumerate(names)},
            arrays={name: arrays[name] for name in shapes},
            applied_periods=None if applied is None else decode_index(applied),
        )
        _check_arrays(record, shapes)
    return record


def _upgrade(metadata: dict[str, Any], arrays: Arrays) -> None:
    """Add, in place, what the present format holds and an older file left unsaid."""
    model, file_format = metadata["model"], metadata["format"]
    if model == "interactive" and file_format == 3:
        # It had no trends or checks, and the same degrees of freedom for all terms.
        metadata["settings"] |= {"entity_trends": 0}
        metadata["fit"] |= {"maxlags": None, "checks": []}
        arrays["params_df"] = np.full_like(arrays["params"], metadata["fit"].pop("df"))
        arrays["entity_trends"] = np.empty((len(arrays["entity_effects"]), 0))
    if model == "modal" and file_format == 1:
        metadata["settings"] |= _MODAL_IN_FORMAT_1
    if file_format < 3:  # A series had the same degrees of freedom for all terms.
        arrays["params_df"] = arrays["params_df"][:, None] + np.zeros_like(arrays["params"])


def _expected_shapes(metadata: dict[str, Any], arrays: Arrays) -> dict[str, tuple[str, ...]]:
    """Return the name and axes of each array that this file must hold."""
    if metadata["model"] == "treatment":
        shapes = dict(_TREATMENT)
    elif metadata["model"] == "interactive":
        shapes = dict(_REGRESSION)
    else:
        shapes = dict(_SHAPES)
    for group in _OPTIONAL_GROUPS:
        if group.keys() & arrays.keys():
            shapes = {**group, **shapes}  # the model's own axes take precedence
    if metadata.get("applied_periods") is not None:
        shapes |= _DYNAMICS
    return shapes


def _check_arrays(record: Record, shapes: dict[str, tuple[str, ...]]) -> None:
    """Raise ``ValueError`` unless every array has the dtype and the axes that it should."""
    n_periods, n_units = len(record.periods), len(record.series)
    n_factors = record.fit.get("n_factors", 0)
    sizes = {
        "T": n_periods,
        "N": n_units,
        "r": n_factors,
        "S": 0 if record.applied_periods is None else len(record.applied_periods),
        "U": np.count_nonzero(record.arrays["used_series"]),
        "2": 2,
        "degree": record.settings.get("entity_trends", 0),
        "K": record.settings["intercept"] + len(record.covariates),
        "p": record.settings["intercept"] + len(record.covariates) + n_factors,
    }
    for name, axes in shapes.items():
        array = record.arrays[name]
        for axis, length in zip(axes, array.shape, strict=False):
            sizes.setdefault(axis, max(length, 1))  # the others have any length but zero
        shape = tuple(sizes.get(axis) for axis in axes)
        dtype = np.bool_ if name in _FLAGS else np.float64
        if array.shape != shape or array.dtype != dtype:
            raise ValueError(f"{name} has the wrong shape or type")
    for label, values in record.covariates.items():
        if values.shape not in [(n_periods,), (n_periods, n_units)] or values.dtype != np.float64:
            raise ValueError(f"the covariate {label!r} has the wrong shape or type")

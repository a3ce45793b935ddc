"""The part of a saved file that every model has."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mfmodel._base.checks import Check
from mfmodel._base.fit import Fit
from mfmodel._data.panel.convert import copy_table
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.labels import UsableData
from mfmodel._data.panel.usable import Usable
from mfmodel._output.storage.archive import Arrays
from mfmodel._output.storage.record import Record
from mfmodel._util.messages import MFModelWarning, SpecificationWarning, name_some, warn
from mfmodel._util.plain import decode, encode

_CATEGORIES = {category.__name__: category for category in MFModelWarning.__subclasses__()}


def encode_record(
    fit: Fit, facts: Mapping[str, Any], arrays: Arrays, selection: dict[str, Any]
) -> Record:
    """Return the record of a fit's data and settings, with its kind's ``facts`` and ``arrays``."""
    data = fit.panel.data
    usable = fit.panel.usable
    spec = fit.request.formula
    n_periods, n_units = data.table.values.shape
    if spec is not None and spec.code:
        warn(
            f"The saved results cannot transform or predict new data: a loaded formula runs no "
            f"code, such as {name_some(sorted(spec.code))}. To keep that ability, move the "
            "code into a function of your own and fit again.",
            SpecificationWarning,
        )
    data_arrays = {
        "data": data.table.values,
        "used_periods": np.isin(np.arange(n_periods), usable.periods),
        "used_series": np.isin(np.arange(n_units), usable.units),
    }
    if data.weights is not None:
        data_arrays["regression_weights"] = data.weights
    return Record(
        model=fit.request.kind,
        settings={**fit.request.settings, "intercept": data.intercept},
        fit={
            "nobs": int(usable.n_cells),
            "converged": fit.converged,
            "cov_type": fit.cov_options.cov_type,
            **fit.tuning,
            **facts,
        },
        notices=list(usable.notices),
        formula=None if spec is None else spec.to_dict(),
        selection=selection,
        periods=data.table.index,
        series=data.table.columns,
        covariates=data.covariates,
        arrays={**data_arrays, **arrays},
    )


def decode_data(record: Record) -> UsableData:
    """Return a file's data. Its usable cells are those of the file, whatever today's rules say."""
    arrays = record.arrays
    data = Data(
        table=copy_table(arrays["data"], record.periods, record.series),
        covariates=record.covariates,
        intercept=bool(record.settings["intercept"]),
        weights=arrays.get("regression_weights"),
    )
    usable = Usable(
        periods=np.flatnonzero(arrays["used_periods"]),
        units=np.flatnonzero(arrays["used_series"]),
        n_cells=int(record.fit["nobs"]),
        notices=tuple(record.notices),
    )
    return UsableData(data, usable)


def encode_checks(checks: list[Check]) -> list[dict[str, Any]]:
    """Return the checks as plain values. Saved files keep a message under the key "fault"."""
    return [
        {
            "name": check.name,
            "tested": check.tested,
            "figure": encode(float(check.figure)),
            "fault": check.message,
            "category": check.category.__name__,
        }
        for check in checks
    ]


def decode_checks(saved: list[dict[str, Any]]) -> list[Check]:
    return [
        Check(
            name=check["name"],
            tested=check["tested"],
            figure=decode(check["figure"]),
            message=check["fault"],
            category=_CATEGORIES[check["category"]],
        )
        for check in saved
    ]

"""A panel regression's results in a saved file."""

from collections.abc import Mapping
from typing import Any

from mfmodel._data.panel.convert import copy_table
from mfmodel._data.panel.data import Data
from mfmodel._models.interactive.fitting import Outcome
from mfmodel._output.storage.archive import blaming_damage
from mfmodel._output.storage.record import Record, write_record

KIND = "interactive"


def write_interactive(path: str, data: Data, settings: Mapping[str, Any], outcome: Outcome) -> None:
    table = data.table
    record = Record(
        model=KIND,
        settings={**settings, "intercept": data.intercept},
        fit=outcome.facts,
        notices=outcome.notices,
        formula=None,  # Its text is among the settings. No new data is read through it.
        selection={},
        periods=table.index,
        series=table.columns,
        covariates=data.covariates,
        arrays={"data": table.values, **outcome.arrays},
    )
    write_record(path, record)


def restore_interactive(path: str, record: Record, model: Any) -> Any:
    with blaming_damage(path):
        arrays = dict(record.arrays)
        table = copy_table(arrays.pop("data"), record.periods, record.series)
        data = Data(table, record.covariates, bool(record.settings["intercept"]))
        return model._restore(record.settings, data, Outcome(record.fit, arrays, record.notices))

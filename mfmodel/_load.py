"""From a saved file back to a model and its results.

Nothing is checked against today's rules or estimated again: the usable cells, the scales and the
covariances are those of the release that wrote the file.
"""

import os
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._estimation.kernels import KERNELS
from mfmodel._estimation.modal import ModalLoss
from mfmodel._estimation.principal import SquaredLoss
from mfmodel._estimation.problem import Estimate, Solution
from mfmodel._estimation.quantile import QuantileLoss
from mfmodel._formula import FormulaSpec
from mfmodel._formula.plain import decode
from mfmodel._inference.sandwich import Covariances
from mfmodel._models.base import FactorModel
from mfmodel._models.modal import ModalFactorModel
from mfmodel._models.principal import PrincipalFactorModel
from mfmodel._models.quantile import QuantileFactorModel
from mfmodel._panel.convert import copy_table
from mfmodel._panel.data import Data
from mfmodel._panel.panel import Panel, Scaling
from mfmodel._panel.usable import Usable
from mfmodel._results.fit import CovOptions, Fit
from mfmodel._results.modal import ModalFactorResults
from mfmodel._results.quantile import QuantileFactorResults
from mfmodel._results.results import FactorResults
from mfmodel._results.saving import SETTINGS
from mfmodel._results.selection import FactorSelection
from mfmodel._storage.archive import blaming_damage
from mfmodel._storage.record import Record, read_record

_MODELS: dict[str, type[FactorModel]] = {
    "modal": ModalFactorModel,
    "principal": PrincipalFactorModel,
    "quantile": QuantileFactorModel,
}


def load(path: str | os.PathLike[str]) -> FactorResults:
    """Open results that ``save`` wrote, in this or any earlier release.

    Nothing is refitted, unpickled or evaluated.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    FactorResults
        Of the class that was saved, with its model and data.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import mfmodel as mf
    >>> results = mf.ModalFactorModel(mf.simulate(60, 40).data, 3).fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     results.save(pathlib.Path(folder, "fit.npz"))
    ...     mf.load(pathlib.Path(folder, "fit.npz")).bse.equals(results.bse)
    True
    """
    path = os.fsdecode(path)
    record = read_record(path)
    spec = None if record.formula is None else FormulaSpec.from_dict(record.formula)
    with blaming_damage(path):
        panel = _panel(record)
        results = _results(record, _model(record, panel.data, spec), panel)
        results._params = record.arrays["params"]
        results._params_cov = record.arrays["params_cov"]
        results._covariances = _covariances(record, panel)
        results._saved_selection = _selection(record.selection)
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


def _model(record: Record, data: Data, spec: FormulaSpec | None) -> FactorModel:
    # Not the constructor, which would judge the data again and repeat its warnings.
    model = object.__new__(_MODELS[record.model])
    for name in SETTINGS[record.model]:
        setattr(model, f"_{name}", record.settings[name])
    model._data, model._spec, model._usable = data, spec, {}
    return model


def _results(record: Record, model: Any, panel: Panel) -> FactorResults:
    arrays, facts, settings = record.arrays, record.fit, record.settings
    coefficients = panel.to_coefficients(arrays["params"][panel.usable.units])
    estimate = Estimate(arrays["factors"][panel.usable.periods], coefficients)
    solution = Solution(estimate, arrays["history"], bool(facts["converged"]))
    options = CovOptions(str(facts["cov_type"]), int(facts["maxlags"]))

    def fit(loss: Any) -> Fit:
        return Fit(panel, solution, loss, options, n_threads=None)

    if record.model == "modal":
        loss = ModalLoss(KERNELS[settings["kernel"]], float(facts["bandwidth"]))
        return ModalFactorResults(model, fit(loss), facts["method"])
    if record.model == "quantile":
        check_loss = QuantileLoss(float(settings["quantile"]), float(facts["bandwidth"]))
        return QuantileFactorResults(model, fit(check_loss))
    return FactorResults(model, fit(SquaredLoss()))


def _covariances(record: Record, panel: Panel) -> Covariances:
    arrays, periods, units = record.arrays, panel.usable.periods, panel.usable.units
    inverse = np.linalg.inv(panel._jacobian(arrays["params"].shape[1]))
    return Covariances(
        inverse @ arrays["params_cov"][units] @ inverse.transpose(0, 2, 1),
        arrays["factors_cov"][periods],
        arrays["params_df"][units],
        arrays["factors_df"][periods],
    )


def _selection(saved: dict[str, Any]) -> FactorSelection | str:
    if "unavailable" in saved:
        return str(saved["unavailable"])
    table = pd.DataFrame({name: decode(column) for name, column in saved["table"].items()})
    return FactorSelection(table, saved["choices"], saved["rule"], saved["note"])

"""Open saved results of any kind."""

import os
from typing import Any

from mfmodel._models.base import MODELS
from mfmodel._models.interactive.model import InteractiveEffectsModel
from mfmodel._models.interactive.saving import KIND, restore_interactive
from mfmodel._models.results.dynamics.dynamics import restore_dynamics
from mfmodel._models.results.saving import restore_results
from mfmodel._output.storage.record import read_record


def load(path: str | os.PathLike[str]) -> Any:
    """Open results that ``save`` wrote, in this or any earlier release.

    Nothing is refitted, unpickled or evaluated.

    Parameters
    ----------
    path : str or path-like

    Returns
    -------
    results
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
    record = read_record(name := os.fsdecode(path))
    if record.model == KIND:
        return restore_interactive(name, record, InteractiveEffectsModel)
    results, periods = restore_results(name, record, MODELS), record.applied_periods
    return results if periods is None else restore_dynamics(results, record, periods)

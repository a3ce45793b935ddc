"""Open saved results of any kind."""

import os
from typing import Any

from mfmodel._models.panel_model import restore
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
    name = os.fsdecode(path)
    return restore(name, read_record(name))

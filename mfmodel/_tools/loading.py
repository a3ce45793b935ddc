"""Open saved results of any kind."""

import os
from typing import Any

from mfmodel._base.model import MODELS
from mfmodel._base.records import decode_data
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._output.storage.archive import blaming_damage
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
    record = read_record(name)
    spec = None if record.formula is None else FormulaSpec.from_dict(record.formula)
    with blaming_damage(name):
        # A constructor would judge the data again and repeat its warnings.
        model, used = object.__new__(MODELS[record.model]), decode_data(record)
        model._settings, model._data, model._spec = dict(record.settings), used.data, spec
        return model._decode(record, used)

"""Open saved results of any kind."""

import os
from typing import TypeAlias, cast

from mfmodel._base.model import MODELS
from mfmodel._base.records import decode_data
from mfmodel._data.formula.spec import FormulaSpec
from mfmodel._factor.dynamics.dynamics import FactorDynamics
from mfmodel._factor.modal.results import ModalFactorResults
from mfmodel._factor.quantile import QuantileFactorResults
from mfmodel._factor.results import FactorResults
from mfmodel._output.storage.archive import blaming_damage
from mfmodel._output.storage.record import read_record
from mfmodel._regression.results import InteractiveEffectsResults
from mfmodel._treatment.results import TreatmentEffectResults

SavedResults: TypeAlias = (
    ModalFactorResults
    | QuantileFactorResults
    | FactorResults
    | FactorDynamics
    | InteractiveEffectsResults
    | TreatmentEffectResults
)


def load(path: str | os.PathLike[str]) -> SavedResults:
    """Open results that ``save`` wrote, in this or any earlier release.

    Nothing is refitted, unpickled or evaluated.

    Parameters
    ----------
    path : str or path-like
        The file that ``save`` wrote.

    Returns
    -------
    FactorResults, FactorDynamics, InteractiveEffectsResults or TreatmentEffectResults
        An object of the class that was saved, with its model and data. A modal or quantile fit
        comes back as ``ModalFactorResults`` or ``QuantileFactorResults``.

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
        model = object.__new__(MODELS[record.model])
        used = decode_data(record)
        model._settings = dict(record.settings)
        model._data = used.data
        model._spec = spec
        return cast(SavedResults, model._decode(record, used))

"""Modal factor analysis of large panels."""

from mfmodel._core.bandwidth import paper_bandwidth
from mfmodel._data.files.fred import read_fred
from mfmodel._data.files.panel import read_panel
from mfmodel._models.forecast.model import FactorAugmentedRegression
from mfmodel._models.interactive.model import InteractiveEffectsModel
from mfmodel._models.loading import load
from mfmodel._models.modal.model import ModalFactorModel
from mfmodel._models.principal import PrincipalFactorModel
from mfmodel._models.quantile import QuantileFactorModel
from mfmodel._models.results.results import FactorResults
from mfmodel._models.treatment.model import TreatmentEffectModel
from mfmodel._output.report.spreadsheet import write_csv
from mfmodel._runtime.versions import show_versions
from mfmodel._tools.backtest.rolling import backtest
from mfmodel._tools.compare import compare
from mfmodel._tools.simulation.accuracy import trace_ratio
from mfmodel._tools.simulation.designs import simulate
from mfmodel._tools.simulation.study import monte_carlo
from mfmodel._util.messages import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    MFModelWarning,
    SpecificationWarning,
)
from mfmodel._version import __version__ as __version__

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FactorAugmentedRegression",
    "FactorResults",
    "InferenceWarning",
    "InteractiveEffectsModel",
    "MFModelWarning",
    "ModalFactorModel",
    "PrincipalFactorModel",
    "QuantileFactorModel",
    "SpecificationWarning",
    "TreatmentEffectModel",
    "backtest",
    "compare",
    "load",
    "monte_carlo",
    "paper_bandwidth",
    "read_fred",
    "read_panel",
    "show_versions",
    "simulate",
    "trace_ratio",
    "write_csv",
]

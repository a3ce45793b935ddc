"""Modal factor analysis of large panels."""

from mfmodel._compare import compare
from mfmodel._estimation.bandwidth import paper_bandwidth
from mfmodel._forecast import FactorAugmentedRegression, backtest
from mfmodel._io import read_fred, read_panel
from mfmodel._load import load
from mfmodel._messages import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    MFModelWarning,
    SpecificationWarning,
)
from mfmodel._models.modal import ModalFactorModel
from mfmodel._models.principal import PrincipalFactorModel
from mfmodel._models.quantile import QuantileFactorModel
from mfmodel._report import write_csv
from mfmodel._results.results import FactorResults
from mfmodel._simulation import monte_carlo, simulate, trace_ratio
from mfmodel._versions import show_versions

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FactorAugmentedRegression",
    "FactorResults",
    "InferenceWarning",
    "MFModelWarning",
    "ModalFactorModel",
    "PrincipalFactorModel",
    "QuantileFactorModel",
    "SpecificationWarning",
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

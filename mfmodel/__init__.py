"""Modal factor analysis of large panels."""

from mfmodel._estimation.bandwidth import paper_bandwidth
from mfmodel._forecast import FactorAugmentedRegression, backtest
from mfmodel._io import read_fred, read_panel
from mfmodel._messages import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    MFModelWarning,
    SpecificationWarning,
)
from mfmodel._models.modal import ModalFactorModel
from mfmodel._results.results import FactorResults
from mfmodel._simulation import monte_carlo, simulate, trace_ratio

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataWarning",
    "FactorAugmentedRegression",
    "FactorResults",
    "InferenceWarning",
    "MFModelWarning",
    "ModalFactorModel",
    "SpecificationWarning",
    "backtest",
    "monte_carlo",
    "paper_bandwidth",
    "read_fred",
    "read_panel",
    "simulate",
    "trace_ratio",
]

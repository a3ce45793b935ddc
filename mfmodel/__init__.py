"""Modal factor analysis of large panels."""

from mfmodel import datasets
from mfmodel._base.hypotheses import TTest, WaldTest
from mfmodel._core.bandwidth import paper_bandwidth
from mfmodel._data.files.fred import read_fred
from mfmodel._data.files.panel import read_panel
from mfmodel._factor.bootstrap import BootstrapResults
from mfmodel._factor.dynamics.dynamics import FactorDynamics
from mfmodel._factor.dynamics.forecast import PanelForecast
from mfmodel._factor.dynamics.news import NowcastNews
from mfmodel._factor.modal.model import ModalFactorModel
from mfmodel._factor.modal.results import ModalFactorResults
from mfmodel._factor.principal import PrincipalFactorModel
from mfmodel._factor.quantile import QuantileFactorModel, QuantileFactorResults
from mfmodel._factor.results import FactorResults
from mfmodel._factor.selection import FactorSelection
from mfmodel._forecast.backtest.evaluation import BacktestResults
from mfmodel._forecast.backtest.rolling import backtest
from mfmodel._forecast.density import DensityForecast
from mfmodel._forecast.model import FactorAugmentedRegression
from mfmodel._forecast.results import ForecastResults
from mfmodel._output.report.spreadsheet import write_csv
from mfmodel._output.report.summary import Summary
from mfmodel._regression.model import InteractiveEffectsModel
from mfmodel._regression.results import InteractiveEffectsResults
from mfmodel._runtime.versions import show_versions
from mfmodel._tools.compare import FactorComparison, compare
from mfmodel._tools.loading import load
from mfmodel._tools.regression_table import RegressionComparison
from mfmodel._tools.simulation.accuracy import trace_ratio
from mfmodel._tools.simulation.designs import SimulatedPanel, simulate
from mfmodel._tools.simulation.study import monte_carlo
from mfmodel._treatment.model import TreatmentEffectModel
from mfmodel._treatment.placebo import PlaceboTest
from mfmodel._treatment.results import TreatmentEffectResults
from mfmodel._util.messages import (
    ConvergenceWarning,
    DataWarning,
    InferenceWarning,
    MFModelWarning,
    SpecificationWarning,
)
from mfmodel._version import __version__ as __version__

__all__ = [
    "BacktestResults",
    "BootstrapResults",
    "ConvergenceWarning",
    "DataWarning",
    "DensityForecast",
    "FactorAugmentedRegression",
    "FactorComparison",
    "FactorDynamics",
    "FactorResults",
    "FactorSelection",
    "ForecastResults",
    "InferenceWarning",
    "InteractiveEffectsModel",
    "InteractiveEffectsResults",
    "MFModelWarning",
    "ModalFactorModel",
    "ModalFactorResults",
    "NowcastNews",
    "PanelForecast",
    "PlaceboTest",
    "PrincipalFactorModel",
    "QuantileFactorModel",
    "QuantileFactorResults",
    "RegressionComparison",
    "SimulatedPanel",
    "SpecificationWarning",
    "Summary",
    "TTest",
    "TreatmentEffectModel",
    "TreatmentEffectResults",
    "WaldTest",
    "backtest",
    "compare",
    "datasets",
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

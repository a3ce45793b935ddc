"""Factor-augmented point and density forecasts, and their evaluation out of sample."""

from mfmodel._forecast.model import FactorAugmentedRegression
from mfmodel._forecast.rolling import backtest

__all__ = ["FactorAugmentedRegression", "backtest"]

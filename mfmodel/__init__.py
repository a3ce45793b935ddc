"""Modal factor analysis of large panels."""

from mfmodel._forecast import FactorAugmentedRegression, backtest
from mfmodel._io import read_fred, read_panel

__all__ = [
    "FactorAugmentedRegression",
    "backtest",
    "read_fred",
    "read_panel",
]

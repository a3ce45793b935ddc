"""The simulation designs of the paper's section 4."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from mfmodel._arguments import check_float, check_int
from mfmodel._typing import FloatArray

# The autocorrelation rho, and the weight beta of the three neighbours on each side.
_DEPENDENT = {"D1": (0.2, 0.0), "D2": (0.0, 0.2), "D3": (0.2, 0.2)}
_NEIGHBOURS = 3
_BURN_IN = 50


@dataclass(frozen=True)
class SimulatedPanel:
    """A panel and its truth.

    Attributes
    ----------
    data : DataFrame, T x N
    factors : DataFrame, T x r
    loadings : DataFrame, N x r
    """

    data: pd.DataFrame
    factors: pd.DataFrame
    loadings: pd.DataFrame

    @property
    def common(self) -> pd.DataFrame:
        """``factors @ loadings.T``."""
        return self.factors @ self.loadings.T


def simulate(
    n_periods: int = 100,
    n_units: int = 100,
    n_factors: int | None = None,
    *,
    errors: str = "t3",
    strengths: Sequence[float] | None = None,
    factor_ar: float = 0.0,
    error_ar: float = 0.0,
    missing: float = 0.0,
    seed: int | np.random.SeedSequence | None = 0,
) -> SimulatedPanel:
    """Draw a panel with standard normal factors and loadings."""
    n_periods, n_units = check_int(n_periods, "n_periods", 1), check_int(n_units, "n_units", 1)
    if strengths is None:
        strengths = [1.0] * (3 if n_factors is None else check_int(n_factors, "n_factors"))
    rng = np.random.default_rng(seed)
    rows = n_periods + _BURN_IN
    factors = _autoregress(rng.standard_normal((rows, len(strengths))), factor_ar)
    factors *= np.sqrt(1 - factor_ar**2)
    loadings = rng.standard_normal((n_units, len(strengths))) * strengths
    values = factors @ loadings.T + _autoregress(
        _innovations(errors, rows, n_units, rng), error_ar or _DEPENDENT.get(errors, (0.0,))[0]
    )
    if missing:
        values[rng.random(values.shape) < check_float(missing, "missing", below=1.0)] = np.nan
    names = [f"F{number + 1}" for number in range(len(strengths))]
    return SimulatedPanel(
        pd.DataFrame(values),
        pd.DataFrame(factors, columns=names),
        pd.DataFrame(loadings, columns=names),
    )


def _autoregress(innovations: FloatArray, coefficient: float) -> FloatArray:
    if coefficient:
        for period in range(1, len(innovations)):
            innovations[period] += coefficient * innovations[period - 1]
    return innovations[_BURN_IN:]


def _innovations(errors: str, n_rows: int, n_units: int, rng: np.random.Generator) -> FloatArray:
    shape = n_rows, n_units
    if errors == "normal":
        return rng.standard_normal(shape)
    if errors in _DEPENDENT:
        weights = np.full(2 * _NEIGHBOURS + 1, _DEPENDENT[errors][1])
        weights[_NEIGHBOURS] = 1.0
        shocks = rng.standard_t(3, (n_rows, n_units + 2 * _NEIGHBOURS))
        return np.lib.stride_tricks.sliding_window_view(shocks, len(weights), axis=1) @ weights
    family = re.fullmatch(r"(t|skew)(\d+\.?\d*)", errors)
    if family is None:
        raise ValueError(f"Unknown errors {errors!r}.")
    parameter = float(family[2])
    if family[1] == "t":
        return rng.standard_t(parameter, shape)
    normal = rng.standard_normal(shape)
    mixture = np.where(rng.random(shape) < 0.5, 0.8 + 0.6 * normal, -0.8 + parameter * normal)
    return mixture - _mixture_mode(parameter)


@cache
def _mixture_mode(sigma: float) -> float:
    grid = np.linspace(-1, 1, 200_001)
    density = np.exp(-0.5 * ((grid - 0.8) / 0.6) ** 2) / 0.6
    density += np.exp(-0.5 * ((grid + 0.8) / sigma) ** 2) / sigma
    return float(grid[density.argmax()])

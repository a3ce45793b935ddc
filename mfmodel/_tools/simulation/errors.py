"""The error distributions of Sun and Tu (2024), section 4."""

import re
from dataclasses import dataclass
from functools import cache

import numpy as np

from mfmodel._util.types import FloatArray

LOCATION_SCALE = "location-scale"

# S2: the autocorrelation rho, and the weight beta of the three neighbours on each side.
_DEPENDENT = {"D1": (0.2, 0.0), "D2": (0.0, 0.2), "D3": (0.2, 0.2)}
_NEIGHBOURS = 3
# S3: 0.5 N(0.8, 0.6^2) + 0.5 N(-0.8, sigma^2).
_PEAK = 0.8
_PEAK_SCALE = 0.6
_LOCATION_SCALE_SIGMA = 3.0


@dataclass(frozen=True)
class ErrorDesign:
    """A distribution of errors, and the AR(1) coefficient that goes with it.

    ``parameter`` is the degrees of freedom for the family "t", sigma for "skew", and the
    neighbours' weight beta for "dependent". The family "normal" has none.
    """

    family: str
    parameter: float = 0.0
    autocorrelation: float = 0.0

    def draw(self, n_rows: int, n_units: int, rng: np.random.Generator) -> FloatArray:
        """Return serially independent innovations, symmetric about zero or with mean zero."""
        shape = n_rows, n_units
        if self.family == "normal":
            return rng.standard_normal(shape)
        if self.family == "t":
            return rng.standard_t(self.parameter, shape)
        if self.family == "dependent":
            # A unit's own t3 shock, plus beta times those of its neighbours.
            weights = np.full(2 * _NEIGHBOURS + 1, self.parameter)
            weights[_NEIGHBOURS] = 1.0
            shocks = rng.standard_t(3, (n_rows, n_units + 2 * _NEIGHBOURS))
            return np.lib.stride_tricks.sliding_window_view(shocks, len(weights), axis=1) @ weights
        normal = rng.standard_normal(shape)
        in_peak = rng.random(shape) < 0.5
        return np.where(in_peak, _PEAK + _PEAK_SCALE * normal, -_PEAK + self.parameter * normal)

    def location(self, center: str) -> float:
        """Return the mode, median or mean of the innovations."""
        if self.family != "skew" or center == "mean":
            return 0.0
        sigma = self.parameter
        if center == "mode":
            return _mixture_mode(sigma)
        # The components' z-scores cancel at the median: (m - 0.8) / 0.6 = -(m + 0.8) / sigma.
        return _PEAK * (sigma - _PEAK_SCALE) / (sigma + _PEAK_SCALE)


def read_errors(errors: object) -> ErrorDesign:
    """Return the design that ``simulate``'s argument names."""
    if isinstance(errors, str):
        if errors == "normal":
            return ErrorDesign("normal")
        if errors == LOCATION_SCALE:
            return ErrorDesign("skew", _LOCATION_SCALE_SIGMA)
        if errors in _DEPENDENT:
            rho, beta = _DEPENDENT[errors]
            return ErrorDesign("dependent", beta, rho)
        match = re.fullmatch(r"(t|skew)(\d+\.?\d*)", errors)
        if match and float(match[2]) > 0:
            return ErrorDesign(match[1], float(match[2]))
    raise ValueError(
        f"errors must be 'normal', 'D1', 'D2', 'D3', {LOCATION_SCALE!r}, or 't' or 'skew' with a "
        f"positive number, as in 't3' and 'skew2.6'; got {errors!r}."
    )


@cache
def _mixture_mode(sigma: float) -> float:
    """Return the mixture's mode to within 1e-5, from a grid, since it can have two peaks."""
    grid = np.linspace(-1, 1, 200_001)
    density = np.exp(-0.5 * ((grid - _PEAK) / _PEAK_SCALE) ** 2) / _PEAK_SCALE
    density += np.exp(-0.5 * ((grid + _PEAK) / sigma) ** 2) / sigma
    return float(grid[density.argmax()])

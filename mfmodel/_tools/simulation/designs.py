"""The simulation designs of Sun and Tu (2024), sections 2.1 and 4."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from mfmodel._tools.simulation.errors import LOCATION_SCALE, read_errors
from mfmodel._util.arguments import check_choice, check_float, check_int
from mfmodel._util.types import FloatArray

_BURN_IN = 50  # periods drawn and dropped, so that autoregressions forget their start at zero
_DEFAULT_N_FACTORS = 3
_SCALE_FACTOR_RANGE = 0.2, 2.0
_SCALE_LOADING_RANGE = 0.5, 1.5


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedPanel:
    """A panel and its truth.

    Attributes
    ----------
    data : DataFrame, T x N
        The common component plus the errors, with NaN where missing.
    factors : DataFrame, T x r
        The true factors.
    loadings : DataFrame, N x r
        The true loadings.
    """

    data: pd.DataFrame
    factors: pd.DataFrame
    loadings: pd.DataFrame

    @property
    def common(self) -> pd.DataFrame:
        """``factors @ loadings.T``, T x N."""
        return self.factors @ self.loadings.T

    def __repr__(self) -> str:
        return (
            f"<SimulatedPanel: data {self.data.shape}, factors {self.factors.shape}, "
            f"loadings {self.loadings.shape}>"
        )


def simulate(
    n_periods: int = 100,
    n_units: int = 100,
    n_factors: int | None = None,
    *,
    errors: str = "t3",
    center: Literal["mode", "median", "mean"] = "mode",
    strengths: Iterable[float] | None = None,
    factor_ar: float = 0.0,
    error_ar: float = 0.0,
    missing: float = 0.0,
    seed: int | np.random.SeedSequence | np.random.Generator | None = 0,
) -> SimulatedPanel:
    """Draw a panel ``X[t, i] = l_i'f_t + e[t, i]`` with normal factors and loadings.

    Parameters
    ----------
    n_periods, n_units : int
        T and N.
    n_factors : int, optional
        Three by default, or one for each of ``strengths``.
    errors : str
        - "normal".
        - "t1", "t2", "t3" (the paper's S1): Student's t; any positive degrees of freedom will do.
        - "D1", "D2", "D3" (S2): t3 shocks that are correlated over time (``rho = 0.2``), across
          units (``beta = 0.2`` on three neighbours each side), or both.
        - "skew2.6", "skew3.0", "skew3.4" (S3): ``0.5 N(0.8, 0.6^2) + 0.5 N(-0.8, sigma^2)``; any
          positive sigma will do.
        - "location-scale" (the example of section 2.1): ``e[t, i] = a_i g_t u[t, i]``, where ``u``
          is "skew3.0" with mean zero, ``g`` is uniform on (0.2, 2) and ``a`` on (0.5, 1.5). The
          scale factor ``g`` moves the mode but not the mean. It is an extra, last column of
          ``factors``, beyond ``n_factors``.
    center : "mode", "median" or "mean"
        What ``common`` is of the data, given the factors. Skewed errors are shifted to match.
        "location-scale" keeps its data, and the scale factor's loadings are ``a_i`` times this
        centre of ``u``. Symmetric errors are the same for all three.
    strengths : sequence of float, optional
        The standard deviation of each factor's loadings; by default one.
    factor_ar : float
        The factors' AR(1) coefficient. Their variance stays one.
    error_ar : float
        The errors' AR(1) coefficient. Unless zero, it replaces the ``rho`` of "D1" to "D3".
        ``errors`` and ``center`` then describe the innovations.
    missing : float
        The chance that a cell is NaN, independently of all else.
    seed : int, SeedSequence, Generator or None
        None draws a new panel each time.

    Returns
    -------
    SimulatedPanel
        ``data`` and ``common`` (T x N), ``factors`` (T x r) and ``loadings`` (N x r).

    Notes
    -----
    Autoregressions start from zero, 50 periods before the sample. The paper leaves the
    distributions of its location-scale example open; those above are our choice.

    References
    ----------
    Sun, Z. and Tu, Y. (2024). Factors in fashion: Factor analysis towards the mode.
    arXiv:2409.19287.

    Examples
    --------
    >>> import mfmodel as mf
    >>> mf.simulate(120, 50, errors="t1", strengths=[3, 1])
    <SimulatedPanel: data (120, 50), factors (120, 2), loadings (50, 2)>
    >>> mf.simulate(120, 50, n_factors=1, errors="location-scale").factors.shape
    (120, 2)
    """
    n_periods = check_int(n_periods, "n_periods", 1)
    n_units = check_int(n_units, "n_units", 1)
    scales = _read_strengths(strengths, n_factors)
    design = read_errors(errors)
    location = design.location(check_choice(center, "center", ("mode", "median", "mean")))
    factor_ar = check_float(factor_ar, "factor_ar", -1.0, 1.0)
    error_ar = check_float(error_ar, "error_ar", -1.0, 1.0) or design.autocorrelation
    if error_ar and errors == LOCATION_SCALE:
        raise ValueError(
            f"error_ar must be 0 with errors={LOCATION_SCALE!r}, whose loadings hold for "
            f"independent errors only; got {error_ar!r}."
        )
    _check_missing(missing)
    rng = _generator(seed)

    factors = _normal_factors(n_periods, len(scales), factor_ar, rng)
    loadings = rng.standard_normal((n_units, len(scales))) * scales
    innovations = design.draw(n_periods + _BURN_IN, n_units, rng)
    noise = _autoregress(innovations - location, error_ar)
    if errors == LOCATION_SCALE:
        # a g u = (a location) g + a g (u - location)
        scale_factor = _scale_factor(n_periods, factor_ar, rng)
        exposures = rng.uniform(*_SCALE_LOADING_RANGE, (n_units, 1))
        noise *= scale_factor @ exposures.T
        factors = np.hstack([factors, scale_factor])
        loadings = np.hstack([loadings, location * exposures])
    values = factors @ loadings.T + noise
    if missing:
        values[rng.random(values.shape) < missing] = np.nan

    names = [f"F{number + 1}" for number in range(factors.shape[1])]
    return SimulatedPanel(
        pd.DataFrame(values),
        pd.DataFrame(factors, columns=names),
        pd.DataFrame(loadings, columns=names),
    )


def _normal_factors(
    n_periods: int, n_factors: int, coefficient: float, rng: np.random.Generator
) -> FloatArray:
    """Return (T, r) independent normal AR(1) series of unit variance."""
    innovations = rng.standard_normal((n_periods + _BURN_IN, n_factors))
    return _autoregress(innovations, coefficient) * math.sqrt(1 - coefficient**2)


def _scale_factor(n_periods: int, coefficient: float, rng: np.random.Generator) -> FloatArray:
    """Return a (T, 1) normal factor made uniform: positive, and as persistent as the others."""
    from scipy.special import ndtr

    low, high = _SCALE_FACTOR_RANGE
    return low + (high - low) * ndtr(_normal_factors(n_periods, 1, coefficient, rng))


def _autoregress(innovations: FloatArray, coefficient: float) -> FloatArray:
    """Return ``x[t] = coefficient x[t - 1] + innovations[t]`` after the burn-in; works in place."""
    if coefficient:
        for period in range(1, len(innovations)):
            innovations[period] += coefficient * innovations[period - 1]
    return innovations[_BURN_IN:]


def _read_strengths(strengths: Iterable[float] | None, n_factors: int | None) -> list[float]:
    """Return the standard deviation of each factor's loadings, from the user's two arguments."""
    count = None if n_factors is None else check_int(n_factors, "n_factors")
    if strengths is None:
        return [1.0] * (_DEFAULT_N_FACTORS if count is None else count)
    if isinstance(strengths, str) or not isinstance(strengths, Iterable):
        raise TypeError(
            f"strengths must list a number for each factor, as in [3, 1]; got {strengths!r}."
        )
    scales = [check_float(strength, "Each of strengths", -math.inf) for strength in strengths]
    if min(scales, default=0.0) < 0:
        raise ValueError(f"strengths are standard deviations, so at least 0; got {scales}.")
    if count is not None and count != len(scales):
        raise ValueError(
            f"n_factors={count}, but strengths has length {len(scales)}. Leave n_factors out."
        )
    return scales


def _check_missing(missing: object) -> None:
    message = f"missing must be a share of the cells, at least 0 and below 1; got {missing!r}."
    if isinstance(missing, bool) or not isinstance(missing, Real):
        raise TypeError(message)
    if not 0 <= float(missing) < 1:
        raise ValueError(message)


def _generator(
    seed: int | np.random.SeedSequence | np.random.Generator | None,
) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "seed must be an integer of at least 0, a SeedSequence, a Generator or None; "
            f"got {seed!r}."
        ) from None

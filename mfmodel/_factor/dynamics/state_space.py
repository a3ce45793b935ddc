"""The factors' path, given each period's noisy estimate of them. The filter is statsmodels'."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmodel._factor.dynamics.autoregression import Autoregression
from mfmodel._util.types import FloatArray

# The weights of five months' growth in the growth of a quarter (Mariano and Murasawa, 2003).
QUARTER = np.array([1, 2, 3, 2, 1]) / 3


@dataclass(frozen=True)
class Measurements:
    """What each period's own cells say of its factors.

    ``factors`` (T, r) are the estimates, NaN where there are none, and ``factors_cov`` (T, r, r)
    their errors' covariances. ``shock_sizes`` (T,) multiply the covariance of the VAR's shocks.
    ``noise`` (T,) is the scale of the series' errors, relative to a usual period's.
    """

    factors: FloatArray
    factors_cov: FloatArray
    shock_sizes: FloatArray
    noise: FloatArray


def smoothed_factors(
    var: Autoregression, measurements: Measurements, steps: int = 0
) -> tuple[FloatArray, FloatArray]:
    """Return the factors' means and covariances, given all the measurements.

    They are (T + steps, r) and (T + steps, r, r); the last ``steps`` are forecasts.
    """
    n_factors = len(var.mean)
    smoothed = _kalman_system(var, measurements, depth=1, steps=steps).smooth()
    means = smoothed.smoothed_state[:n_factors].T + var.mean
    covariances = smoothed.smoothed_state_cov[:n_factors, :n_factors].transpose(2, 0, 1)
    return means, covariances


def quarterly_factors(
    var: Autoregression, measurements: Measurements, steps: int
) -> tuple[FloatArray, FloatArray]:
    """Return the means and covariances of the factors of a quarter that ends in each month.

    A quarter's factors are ``sum_k QUARTER[k] (f[t - k] - mean)``, and are estimated from the
    measurements up to month t. The shapes are (T + steps, r) and (T + steps, r, r).
    """
    n_factors = len(var.mean)
    system = _kalman_system(var, measurements, depth=len(QUARTER), steps=steps)
    filtered = system.filter()
    weights = np.zeros((n_factors, system.k_states))
    weights[:, : n_factors * len(QUARTER)] = np.kron(QUARTER, np.eye(n_factors))
    covariances = weights @ filtered.filtered_state_cov.transpose(2, 0, 1) @ weights.T
    return (weights @ filtered.filtered_state).T, covariances


def _kalman_system(var: Autoregression, measurements: Measurements, depth: int, steps: int) -> Any:
    """Return statsmodels' smoother for the measurements, followed by ``steps`` empty periods.

    The state holds the centred factors of at least ``depth`` periods, the latest first::

        measurement[t] - mean = selection' state[t] + e,    var(e) = factors_cov[t]
        state[t] = companion state[t - 1] + selection u,    var(u) = shock_sizes[t] covariance

    The first state has the stationary covariance, times the first shock's size.
    """
    from scipy.linalg import solve_discrete_lyapunov
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    n_factors = len(var.mean)
    transition = var.companion(depth)
    n_states = len(transition)
    selection = np.eye(n_states, n_factors)
    centred = np.vstack([measurements.factors - var.mean, np.full((steps, n_factors), np.nan)])
    errors_cov = np.vstack(
        [np.nan_to_num(measurements.factors_cov), np.zeros((steps, n_factors, n_factors))]
    )
    # In statsmodels, the shock at position t leads to the state at t + 1.
    shock_sizes = np.append(measurements.shock_sizes[1:], np.ones(steps + 1))

    system = KalmanSmoother(n_factors, n_states, n_factors)
    system.bind(np.ascontiguousarray(centred))
    system["design"] = selection.T
    system["selection"] = selection
    system["transition"] = transition
    system["obs_cov"] = np.asfortranarray(errors_cov.transpose(1, 2, 0))
    system["state_cov"] = np.asfortranarray(var.covariance[..., None] * shock_sizes)
    stationary = solve_discrete_lyapunov(transition, selection @ var.covariance @ selection.T)
    system.initialize_known(np.zeros(n_states), stationary * measurements.shock_sizes[0])
    return system

"""The factors' path, given each period's noisy estimate of them. The filter is statsmodels'."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mfmodel._factor.dynamics.autoregression import Autoregression
from mfmodel._util.types import FloatArray

# A quarter's growth, from that of its last month and the four before (Mariano and Murasawa).
QUARTER = np.array([1, 2, 3, 2, 1]) / 3


@dataclass(frozen=True)
class Measurements:
    """(T, r) estimates, NaN where none; their covariances; and each shock's relative variance."""

    factors: FloatArray
    factors_cov: FloatArray
    shock_sizes: FloatArray
    noise: FloatArray  # the errors' size in each period, against a usual one


def smoothed_factors(
    model: Autoregression, measurements: Measurements, steps: int = 0
) -> tuple[FloatArray, FloatArray]:
    """The means and covariances, given all measurements, in their periods and ``steps`` more."""
    found, size = _system(model, measurements, 1, steps).smooth(), len(model.mean)
    covariances = found.smoothed_state_cov[:size, :size].transpose(2, 0, 1)
    return found.smoothed_state[:size].T + model.mean, covariances


def quarterly_factors(
    model: Autoregression, measurements: Measurements, steps: int
) -> tuple[FloatArray, FloatArray]:
    """The factors of a quarter that ends in each month, given the measurements up to that month."""
    system = _system(model, measurements, len(QUARTER), steps)
    found, size = system.filter(), len(model.mean)
    weights = np.zeros((size, system.k_states))
    weights[:, : size * len(QUARTER)] = np.kron(QUARTER, np.eye(size))
    covariances = weights @ found.filtered_state_cov.transpose(2, 0, 1) @ weights.T
    return (weights @ found.filtered_state).T, covariances


def _system(model: Autoregression, measurements: Measurements, depth: int, steps: int) -> Any:
    from scipy.linalg import solve_discrete_lyapunov
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    size, transition = len(model.mean), model.companion(depth)
    selection = np.eye(len(transition), size)
    system = KalmanSmoother(size, len(transition), size)
    estimates = np.vstack([measurements.factors - model.mean, np.full((steps, size), np.nan)])
    system.bind(np.ascontiguousarray(estimates))
    errors = np.vstack([np.nan_to_num(measurements.factors_cov), np.zeros((steps, size, size))])
    # The shock at position t leads to the state at t + 1.
    sizes = np.append(measurements.shock_sizes[1:], np.ones(steps + 1))
    system["design"], system["selection"], system["transition"] = selection.T, selection, transition
    system["obs_cov"] = np.asfortranarray(errors.transpose(1, 2, 0))
    system["state_cov"] = np.asfortranarray(model.covariance[..., None] * sizes)
    spread = solve_discrete_lyapunov(transition, selection @ model.covariance @ selection.T)
    system.initialize_known(np.zeros(len(transition)), spread * measurements.shock_sizes[0])
    return system

"""The test that a restriction holds in all units at once, however many they are.

The effects' covariance is taken as each unit's own variance plus the few directions that the
factors add, which can be inverted at any N. What else links the units' errors then enters the
distribution of the statistic, through Satterthwaite's degrees of freedom.
"""

import numpy as np

from mfmodel._core.grams import roots
from mfmodel._core.problem import cell_regressors
from mfmodel._factor.covariance.covariances import Inference
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import BoolArray, FloatArray

_FEWEST_DF = 5.0  # below this a squared t statistic has no variance


def joint_test(
    inference: Inference, contrasts: FloatArray, effects: FloatArray, tested: BoolArray
) -> tuple[float, float, float]:
    """The F statistic and its two degrees of freedom.

    ``effects`` (N, q) estimates ``contrasts`` (N, q, p) times the coefficients, less the null's
    values. Only the ``tested`` units count.
    """
    own = (contrasts @ inference.own_covariances @ contrasts.swapaxes(1, 2))[tested]
    df = np.maximum(inference.unit_df[tested], _FEWEST_DF)
    # A window's noise raises a mean square by df / (df - 2); other noise is allowed for already.
    shortening = np.where(inference.lags[tested] > 0, np.sqrt(1 - 2 / df), 1.0)
    whiten = np.linalg.inv(np.linalg.cholesky(own)) * shortening[:, None, None]
    whitened = np.zeros_like(contrasts)
    whitened[tested] = whiten @ contrasts[tested]
    values = (whiten @ effects[tested, :, None]).ravel()
    if inference.common is not None:
        exposures = inference.common.exposures(whitened)[tested].reshape(len(values), -1)
        common = exposures @ roots(inference.common.covariance)
        directions, sizes, _ = np.linalg.svd(common, full_matrices=False)
        values -= directions @ (directions.T @ values * (1 - 1 / np.hypot(1, sizes)))
    numerator = len(values) ** 2 / max(_squared_correlations(inference, whitened), len(values))
    # The variances are noisy, and share an error of order 1 / df that no N averages out.
    typical = float(1 / np.mean(1 / df)) if np.isfinite(df).all() else np.inf
    denominator = max(min(numerator * typical / 3, typical**2 / 4), typical)
    # They also share what the windows miss of the errors' persistence, taken as an AR(1)'s.
    root = np.clip(inference.autocorrelations[tested, 0], -0.9, 0.9)
    missed = max(float(np.mean(2 * root / (1 - root**2) / (inference.lags[tested] + 1))), 0.0)
    if np.isfinite(denominator):
        denominator = 1 / (1 / denominator + min(missed, 0.5) ** 2 / 2)
    return float(np.mean(values**2)), numerator, denominator


def _squared_correlations(inference: Inference, contrasts: FloatArray) -> float:
    """The sum of all squared correlations between the effects, less the sample's own noise."""
    problem, sums = inference.problem, inference.sandwich
    n_periods, n_units = problem.shape
    pulls = contrasts @ np.nan_to_num(sums.unit_bread)

    def paths(units: slice) -> FloatArray:
        regressors = cell_regressors(problem, inference.estimate, units).transpose(1, 2, 0)
        scores = sums.scores(units)[:, None]
        found = (pulls[units] @ regressors * scores).reshape(-1, n_periods)
        lengths = np.linalg.norm(found, axis=1, keepdims=True)
        return found / np.where(lengths > 0, lengths, 1.0)

    rows = np.concatenate(list(map_chunks(paths, n_units, n_periods)))
    gram = rows @ rows.T if len(rows) < n_periods else rows.T @ rows
    squares = rows**2
    return float(np.sum(gram**2) - np.sum(squares.sum(axis=0) ** 2) + np.sum(squares**2))

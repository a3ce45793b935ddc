"""The test that restrictions hold in all units at once, however many units there are.

The test is ours. The covariance of all the units' effects is taken as block diagonal, from each
unit's own errors, plus the few directions that the common errors add. That can be inverted at any
N. Whatever else links the units' errors enters the distribution of the statistic, through
Satterthwaite's degrees of freedom.
"""

import numpy as np

from mfmodel._base.equations import Restrictions
from mfmodel._base.hypotheses import WaldTest
from mfmodel._core.grams import SINGULAR, inverses, roots
from mfmodel._core.problem import cell_regressors
from mfmodel._factor.covariance.covariances import Inference
from mfmodel._factor.fit import FactorFit
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.messages import InferenceWarning, count_of, name_some, warn
from mfmodel._util.types import BoolArray, FloatArray

# A unit counts as having at least so many df. With four, a squared t statistic has no variance.
_FEWEST_DF = 5.0
# The approximation of a window's bias explodes as an autocorrelation nears 1, so both are capped.
_GREATEST_AUTOCORRELATION = 0.9
_GREATEST_WINDOW_BIAS = 0.5


def test_all_series(fit: FactorFit, restrictions: Restrictions) -> WaldTest:
    """Return the F test that the restrictions hold in all series; see ``_joint_test``.

    A series without a standard error is left out, with a warning.
    """
    hypothesis = restrictions.hypothesis
    used = fit.panel.usable.units
    hypothesis.refuse_redundancy()
    if hypothesis.matrix[:, fit.n_regressors :].any():
        raise ValueError(
            f"Cannot test {hypothesis} in all series: a factor is chosen to fit them, so it "
            "would always be significant. Pass unit= for one series, or see selection for the "
            "number of factors."
        )
    contrasts = restrictions.weights[used] @ fit.panel.terms(len(fit.terms)).matrices
    with fit.threads():
        own = contrasts @ fit.inference.own_covariances @ contrasts.swapaxes(1, 2)
    # A series that is fitted exactly has only the errors that all share. An inverse is NaN unless
    # its matrix is positive definite.
    own_beyond_rounding = own - SINGULAR * restrictions.covariances[used]
    has_own_errors = ~np.isnan(inverses(own_beyond_rounding)[:, 0, 0])
    has_covariance = ~np.isnan(restrictions.precisions[used, 0, 0])
    tested = has_own_errors & has_covariance
    title = f"{hypothesis} in {tested.sum():,} series"
    if not tested.all():
        failed = fit.panel.series[~tested]
        warn(
            f"The test leaves out {count_of(len(failed), 'series')} without a standard error: "
            f"{name_some(failed)}.",
            InferenceWarning,
        )
    if not tested.any():
        return WaldTest(title, np.nan, np.nan, np.nan)
    with fit.threads():
        distances = restrictions.distances[used]
        statistic, df_num, df_denom = _joint_test(fit.inference, contrasts, distances, tested)
    return WaldTest(title, statistic, df_num, df_denom)


def _joint_test(
    inference: Inference, contrasts: FloatArray, effects: FloatArray, tested: BoolArray
) -> tuple[float, float, float]:
    """Return the F statistic, and the degrees of freedom of its numerator and its denominator.

    ``effects`` (N, q) estimates ``contrasts`` (N, q, p) times the coefficients, less the values
    under the null. Only the ``tested`` units count. Let ``z`` stack their n effects, with each
    unit's whitened by its own covariance, and let ``U U'`` be what the common errors add to the
    covariance of ``z``. Then

        F = z' (I + U U')^-1 z / n,      df_num = n^2 / sum_jk corr(z_j, z_k)^2, at most n.
    """
    own = (contrasts @ inference.own_covariances @ contrasts.swapaxes(1, 2))[tested]
    df = np.maximum(inference.unit_df[tested], _FEWEST_DF)
    # A window's noise raises a mean square by df / (df - 2); other noise is allowed for already.
    window_corrections = np.where(inference.lags[tested] > 0, np.sqrt(1 - 2 / df), 1.0)
    whitening = np.linalg.inv(np.linalg.cholesky(own)) * window_corrections[:, None, None]
    white_contrasts = np.zeros_like(contrasts)
    white_contrasts[tested] = whitening @ contrasts[tested]
    white_effects = (whitening @ effects[tested, :, None]).ravel()
    n_effects = len(white_effects)

    if inference.common is not None:
        exposures = inference.common.exposures(white_contrasts)[tested].reshape(n_effects, -1)
        common_root = exposures @ roots(inference.common.covariance)  # U
        # (I + U U')^(-1/2) divides by sqrt(1 + d^2) along a direction of singular value d.
        directions, singular_values, _ = np.linalg.svd(common_root, full_matrices=False)
        removed_shares = 1 - 1 / np.hypot(1, singular_values)
        white_effects -= directions @ (directions.T @ white_effects * removed_shares)

    statistic = float(np.mean(white_effects**2))
    df_num = n_effects**2 / max(_squared_correlations(inference, white_contrasts), n_effects)
    return statistic, df_num, _denominator_df(inference, tested, df, df_num)


def _denominator_df(
    inference: Inference, tested: BoolArray, df: FloatArray, df_num: float
) -> float:
    """Return the denominator's degrees of freedom, from the tested units' own ``df``.

    With ``v`` their harmonic mean, the noise in the units' variances averages out to
    ``df_num * v / 3``. They also share an error of order ``1 / v`` that no N averages out, which
    caps the result at ``v^2 / 4``. It is never less than ``v``.

    Lastly they share the part ``b`` of the long-run variance that the windows miss, which adds
    ``b^2 / 2`` to the reciprocal. For an AR(1) and L lags, ``b = 2 rho / ((1 - rho^2) (L + 1))``.
    """
    if not np.isfinite(df).all():
        return np.inf
    harmonic_mean = float(1 / np.mean(1 / df))
    pooled_df = min(df_num * harmonic_mean / 3, harmonic_mean**2 / 4)
    pooled_df = max(pooled_df, harmonic_mean)

    rho = inference.autocorrelations[tested, 0]
    rho = np.clip(rho, -_GREATEST_AUTOCORRELATION, _GREATEST_AUTOCORRELATION)
    window_bias = float(np.mean(2 * rho / (1 - rho**2) / (inference.lags[tested] + 1)))
    window_bias = min(max(window_bias, 0.0), _GREATEST_WINDOW_BIAS)
    return 1 / (1 / pooled_df + window_bias**2 / 2)


def _squared_correlations(inference: Inference, contrasts: FloatArray) -> float:
    """Return the sum of all squared correlations between the effects, less the sample's noise.

    Let ``u_jt`` be the influence of period t on effect j, scaled so that ``sum_t u_jt^2 = 1``. The
    result is

        sum_jk (sum_t u_jt u_kt)^2 - sum_(j != k) sum_t u_jt^2 u_kt^2,

    where the second term is what the first would be by chance, off its diagonal.
    """
    problem, sandwich = inference.problem, inference.sandwich
    n_periods, n_units = problem.shape
    contrast_bread = contrasts @ np.nan_to_num(sandwich.unit_bread)

    def scaled_influence(units: slice) -> FloatArray:
        regressors = cell_regressors(problem, inference.estimate, units).transpose(1, 2, 0)
        scores = sandwich.scores(units)[:, None]
        influence = (contrast_bread[units] @ regressors * scores).reshape(-1, n_periods)
        lengths = np.linalg.norm(influence, axis=1, keepdims=True)
        return influence / np.where(lengths > 0, lengths, 1.0)

    rows = np.concatenate(list(map_chunks(scaled_influence, n_units, n_periods)))
    # Both Gram matrices have the same sum of squares, so the smaller serves.
    gram = rows @ rows.T if len(rows) < n_periods else rows.T @ rows
    squares = rows**2
    chance_in_all_pairs = np.sum(squares.sum(axis=0) ** 2)
    chance_on_diagonal = np.sum(squares**2)
    return float(np.sum(gram**2) - chance_in_all_pairs + chance_on_diagonal)

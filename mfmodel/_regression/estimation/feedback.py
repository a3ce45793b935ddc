"""Whether regressors respond to past errors, which biases a panel regression's slopes."""

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.problem import Problem
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._util.types import FloatArray

# A lag of the outcome has a squared partial correlation of one, but for rounding in the data.
_NEARLY_EXACT = 0.99
# With fewer cells, a regression on two variables may be nearly exact by chance.
_FEWEST_CELLS = 6


def feedback_statistics(optimum: Optimum, regressors: FloatArray) -> FloatArray:
    """Return each (K, T, N) regressor's absolute t statistic of a response to the last error.

    The test is ours. With the scores ``psi``, it tests that the mean of

        z_it = psi_i,t-1 x_it - psi_it x_i,t-1

    is zero. A lagged outcome moves with the last error and not with the next, whereas an omitted
    factor that persists moves a regressor with both alike, and cancels. The standard error is the
    larger of those clustered by unit and by period.
    """
    scores, observed = optimum.scores, optimum.problem.observed
    if len(observed) < 2:
        return np.zeros(len(regressors))
    regressors = regressors * observed
    terms = scores[:-1] * regressors[:, 1:] - scores[1:] * regressors[:, :-1]
    error_by_unit = _error_of_total(terms.sum(axis=1))
    error_by_period = _error_of_total(terms.sum(axis=2))
    standard_errors = np.maximum(error_by_unit, error_by_period)
    return np.abs(terms.sum(axis=(1, 2)) / np.maximum(standard_errors, tuning.TINY))


def is_lagged_outcome(problem: Problem, regressor: FloatArray) -> bool:
    """Return whether the (T, N) regressor is a lag of the outcome, or of the outcome's level.

    It is if, for some lead ``l``, the changes ``dy_t`` and ``dx_t+l`` have a partial correlation
    of nearly one, given ``dx_t+l-1``. In a small panel that is certain where a test is not.
    """

    def changes(values: FloatArray) -> FloatArray:
        finite = values.clip(-tuning.HUGE, tuning.HUGE)
        return np.diff(np.where(problem.observed, finite, np.nan), axis=0)

    outcome_changes = changes(problem.values)
    regressor_changes = changes(regressor)
    longest_lead = min(tuning.MEASURED_LAGS, len(outcome_changes) - 1)
    for lead in range(1, longest_lead + 1):
        variables = np.array(
            [
                outcome_changes[:-lead].ravel(),
                regressor_changes[lead:].ravel(),
                regressor_changes[lead - 1 : -1].ravel(),
            ]
        )
        variables = variables[:, ~np.isnan(variables).any(axis=0)]
        if variables.shape[1] < _FEWEST_CELLS:
            continue
        # With P the inverse of the products, the squared partial correlation is P01^2 / P00 P11.
        precision = inverses((variables @ variables.T)[None], ridged=True)[0]
        if precision[0, 1] ** 2 > _NEARLY_EXACT * precision[0, 0] * precision[1, 1]:
            return True
    return False


def _error_of_total(sums: FloatArray) -> FloatArray:
    """Return the standard error of the total of each row of (K, G) independent cluster sums."""
    return np.asarray(sums.std(axis=1) * np.sqrt(sums.shape[1]))

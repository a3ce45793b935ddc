"""Whether regressors respond to past errors, which biases a panel regression's slopes."""

import numpy as np

from mfmodel._core.grams import inverses
from mfmodel._core.problem import Problem
from mfmodel._regression import tuning
from mfmodel._regression.estimation.optimum import Optimum
from mfmodel._util.types import FloatArray


def feedback_statistics(optimum: Optimum, regressors: FloatArray) -> FloatArray:
    """For each of the (K, T, N) regressors, a t statistic of its response to the error before.

    A lagged outcome moves with the last error and not with the next. An omitted factor that
    persists moves a regressor with both alike. The variance allows for dependence along both sides.
    """
    scores, seen = optimum.derivatives[0], optimum.problem.observed
    if len(seen) < 2:
        return np.zeros(len(regressors))
    within = regressors * seen
    terms = scores[:-1] * within[:, 1:] - scores[1:] * within[:, :-1]
    spreads = [
        sums.std(axis=1) * np.sqrt(sums.shape[1]) for sums in (terms.sum(axis=1), terms.sum(axis=2))
    ]
    return np.abs(terms.sum(axis=(1, 2)) / np.maximum(np.maximum(*spreads), 1e-300))


def is_lagged_outcome(problem: Problem, regressor: FloatArray) -> bool:
    """Whether its later values give the outcome away, as a lag of it or of its level does.

    In a small panel that is certain where a test is not.
    """
    changes, moves = (
        np.diff(np.where(problem.observed, one.clip(-1e100, 1e100), np.nan), axis=0)
        for one in (problem.values, regressor)
    )
    for lead in range(1, min(tuning.MEASURED_LAGS, len(changes) - 1) + 1):
        columns = np.array(
            [one.ravel() for one in (changes[:-lead], moves[lead:], moves[lead - 1 : -1])]
        )
        columns = columns[:, ~np.isnan(columns).any(axis=0)]
        precision = inverses((columns @ columns.T)[None], ridged=True)[0]
        if columns.shape[1] > 5 and precision[0, 1] ** 2 > 0.99 * precision[0, 0] * precision[1, 1]:
            return True
    return False

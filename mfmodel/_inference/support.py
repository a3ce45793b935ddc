"""How many cells each intercept and slope rests on."""

import numpy as np

from mfmodel._core.grams import SINGULAR
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem, cell_regressors, residuals
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray

_ALONE = 0.99  # a cell of this leverage is fitted whatever its value


def effective_cells(
    problem: Problem, estimate: Estimate, loss: Loss, terms: FloatArray
) -> FloatArray:
    """(N, q): ``(sum w^2)^2 / sum w^4`` for a term ``sum w_t x_t``; one if a cell decides it.

    ``terms`` (N, q, m + k) takes each unit's coefficients on its regressors to those terms.
    """
    n_periods, n_units = problem.values.shape
    bare = Estimate.zero(problem)

    def count(units: slice) -> FloatArray:
        errors = residuals(problem, estimate, units) / problem.cell_scales.of(units)
        weights = np.where(np.isnan(errors), 0.0, loss.weights(errors) + 1e-9)
        design = (cell_regressors(problem, bare, units) * np.sqrt(weights)[..., None]).swapaxes(
            0, 1
        )
        inverses = np.linalg.pinv(design, SINGULAR)
        squares = (terms[units] @ inverses) ** 2
        squares[~terms[units].any(axis=2)] = 1.0  # a term that the unit does not have
        shares = squares / squares.sum(axis=2, keepdims=True)
        alone = np.einsum("itp,ipt->it", design, inverses) > _ALONE
        decided = np.sum(shares * alone[:, None], axis=2) > 0.5
        return np.where(decided, 1.0, np.maximum(1 / np.sum(shares**2, axis=2), 2.0))

    return np.concatenate(list(map_chunks(count, n_units, n_periods * problem.n_regressors)))

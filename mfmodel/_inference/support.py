"""How many cells each intercept and slope rests on."""

import numpy as np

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
        basis, triangle = np.linalg.qr(design)
        squares = (terms[units] @ np.linalg.pinv(triangle) @ basis.swapaxes(1, 2)) ** 2
        shares = squares / squares.sum(axis=2, keepdims=True)
        alone = np.sum(basis**2, axis=2) > _ALONE
        decided = np.sum(shares * alone[:, None], axis=2) > 0.5
        return np.where(decided, 1.0, np.maximum(1 / np.sum(shares**2, axis=2), 2.0))

    return np.concatenate(list(map_chunks(count, n_units, n_periods * problem.n_regressors)))

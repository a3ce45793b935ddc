"""Bai and Ng's (2002) criteria for the number of principal components."""

from dataclasses import replace

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.principal import fit_principal, is_closed_form
from mfmodel._core.problem import Problem
from mfmodel._util.types import FloatArray

CRITERIA = ("pcp1", "pcp2", "pcp3", "icp1", "icp2", "icp3")

_ROUNDING = 1e-20  # a mean square this small, against the panel's own, is an exact fit


def mean_squares(problem: Problem, max_factors: int) -> FloatArray:
    """``V(k)``, the mean squared residual of k factors, for k from 0 to ``max_factors``."""
    if is_closed_form(problem):
        widest = fit_principal(problem, max_factors, tuning.PRINCIPAL)
        left_out = np.cumsum([0.0, *widest.estimate.strengths[::-1]])[::-1]
        return widest.objective + left_out
    stopping = replace(tuning.PRINCIPAL, tol=tuning.COMPARED_TOL)
    counts = range(max_factors + 1)
    return np.array([fit_principal(problem, count, stopping).objective for count in counts])


def criteria(squares: FloatArray, n_periods: int, n_units: int) -> dict[str, FloatArray]:
    """``PCp = V(k) + k V(kmax) g`` and ``ICp = log V(k) + k g``, for the three penalties g."""
    squares = np.maximum(squares, max(_ROUNDING * squares[0], np.finfo(float).tiny))
    share, size = (n_periods + n_units) / (n_periods * n_units), min(n_periods, n_units)
    rates = -share * np.log(share), share * np.log(size), np.log(size) / size
    penalties = np.outer(rates, np.arange(len(squares)))
    rows = [*(squares + squares[-1] * penalties), *(np.log(squares) + penalties)]
    return dict(zip(CRITERIA, rows, strict=True))

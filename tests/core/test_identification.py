import numpy as np
from numpy.testing import assert_allclose

from mfmodel._core.cells import Cells
from mfmodel._core.identification import Identification
from mfmodel._core.problem import Estimate, Problem, fitted_values
from mfmodel._factor.covariance.covariances import common_variances


def test_an_oblique_turn_keeps_the_fit_and_its_variance():
    rng = np.random.default_rng(0)
    problem = Problem(Cells(np.zeros((9, 7))), np.ones((9, 1)), np.empty((0, 9, 7)))
    estimate = Estimate.of(problem, rng.normal(size=(9, 2)), rng.normal(size=(7, 3)))
    roots = rng.normal(size=(7, 3, 3)), rng.normal(size=(9, 2, 2))
    variances = [root @ root.transpose(0, 2, 1) for root in roots]
    turn = rng.normal(size=(2, 2))
    choice = Identification(turn, np.linalg.inv(turn).T)
    turned = choice.of_estimate(estimate)
    assert_allclose(turned.factors, estimate.factors @ turn)
    assert_allclose(fitted_values(problem, turned), fitted_values(problem, estimate))
    units, periods = choice.of_variances(*variances)
    assert_allclose(
        common_variances(turned, units[:, 1:, 1:], periods),
        common_variances(estimate, variances[0][:, 1:, 1:], variances[1]),
    )

"""Rotations that make factors easier to read. Each starts from the standard identification."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.identification import Identification
from mfmodel._core.problem import Estimate
from mfmodel._util.types import BoolArray, FloatArray

METHODS = ("varimax", "promax")
PROMAX_POWER = 4  # the usual choice
_MOST_SWEEPS = 5000  # of varimax over all pairs of factors; it is only a safeguard
_CONVERGED_ANGLE = 1e-10  # in radians; a sweep that turns no pair this far is the last
_FLAT_CRITERION = 1e-12  # if the criterion varies less with the angle, the best angle is rounding


@dataclass(frozen=True)
class Rotation:
    """A method, or the positions of the units whose loadings are to be triangular."""

    how: str | tuple[int, ...]

    @property
    def name(self) -> str:
        return self.how if isinstance(self.how, str) else "named series"

    def of(self, loadings: FloatArray, like: FloatArray | None = None) -> Identification:
        """Return the change of identification that rotates these (N, r) loadings.

        Under varimax and promax, the factors are ordered by strength, or else so that their
        loadings resemble ``like``.
        """
        if not isinstance(self.how, str):
            # If the named rows are R'Q', then turning them by Q leaves the lower triangle R'.
            orthogonal, triangle = np.linalg.qr(loadings[list(self.how)].T)
            signs = np.where(triangle.diagonal() < 0, -1.0, 1.0)
            return Identification.of(orthogonal * signs)
        of_loadings = varimax(loadings)
        if self.how == "promax":
            of_loadings = of_loadings @ _promax(loadings @ of_loadings)
        of_loadings = of_loadings @ _signed_permutation(loadings @ of_loadings, like)
        of_factors = np.asarray(np.linalg.inv(of_loadings).T)  # so that F L' stays the same
        return Identification(of_factors, of_loadings)

    def with_exact_zeros(self, estimate: Estimate) -> Estimate:
        """Return a rotated estimate without the rounding in loadings that are zero by design."""
        return replace(estimate, loadings=np.where(self.zeros(estimate), 0.0, estimate.loadings))

    def zeros(self, estimate: Estimate) -> BoolArray:
        """Return the (N, r) marks of the loadings that are zero by design."""
        zeros = np.zeros(estimate.loadings.shape, dtype=bool)
        if not isinstance(self.how, str):
            zeros[list(self.how)] = ~np.tri(len(self.how), dtype=bool)
        return zeros


def varimax(loadings: FloatArray) -> FloatArray:
    """Return the orthogonal (r, r) matrix that gives the squared loadings the greatest variance.

    This is Kaiser's (1958) method: rows are scaled to length 1, and each pair of columns is turned
    in turn. With the pair written as ``z = x + iy``, the best angle is

        arg(mean(z^4) - mean(z^2)^2) / 4.
    """
    n_factors = loadings.shape[1]
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    nonzero = lengths[:, 0] > 0
    rows = loadings[nonzero] / lengths[nonzero]
    rotation = np.eye(n_factors)
    for _ in range(_MOST_SWEEPS):
        largest_angle = 0.0
        for pair in np.column_stack(np.triu_indices(n_factors, 1)):
            squares = (rows[:, pair] @ [1, 1j]) ** 2
            moment = np.mean(squares**2) - np.mean(squares) ** 2
            angle = np.angle(moment) / 4 if abs(moment) > _FLAT_CRITERION else 0.0
            plane = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            rows[:, pair] = rows[:, pair] @ plane
            rotation[:, pair] = rotation[:, pair] @ plane
            largest_angle = max(largest_angle, abs(angle))
        if largest_angle < _CONVERGED_ANGLE:
            break
    return rotation


def _promax(loadings: FloatArray) -> FloatArray:
    """Return the oblique (r, r) matrix that takes varimax loadings to promax loadings.

    This is Hendrickson and White's method: the least-squares fit of ``sign(L) |L|^4`` on ``L``,
    with its columns scaled so that the factors keep a variance of 1.
    """
    loadings = loadings / np.abs(loadings).max()
    target = loadings * np.abs(loadings) ** (PROMAX_POWER - 1)
    transform = np.linalg.lstsq(loadings, target, rcond=None)[0]
    return np.asarray(transform * np.linalg.norm(np.linalg.inv(transform), axis=1))


def _signed_permutation(loadings: FloatArray, like: FloatArray | None) -> FloatArray:
    """Return the (r, r) matrix that orders the columns of ``loadings`` and gives them signs.

    They are matched to the columns of ``like``. Without that, the strongest comes first, and each
    column's largest loading is positive.
    """
    if like is None:
        order = np.argsort(-np.sum(loadings**2, axis=0), kind="stable")
        signs = loadings[np.abs(loadings).argmax(axis=0)[order], order]
    else:
        from scipy.optimize import linear_sum_assignment

        agreement = like.T @ loadings
        rows, order = linear_sum_assignment(np.abs(agreement), maximize=True)
        signs = agreement[rows, order]
    return np.asarray(np.eye(len(order))[:, order] * np.where(signs < 0, -1.0, 1.0))

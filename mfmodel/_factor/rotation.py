"""Rotations that make factors easier to read. Each starts from the standard identification."""

from dataclasses import dataclass, replace

import numpy as np

from mfmodel._core.identification import Identification
from mfmodel._core.problem import Estimate
from mfmodel._util.types import FloatArray

METHODS = ("varimax", "promax")
_POWER = 4
_MOST_STEPS = 5000


@dataclass(frozen=True)
class Rotation:
    """A method, or the positions of the units whose loadings are to be triangular."""

    how: str | tuple[int, ...]

    @property
    def name(self) -> str:
        return self.how if isinstance(self.how, str) else "named series"

    def of(self, loadings: FloatArray, like: FloatArray | None = None) -> Identification:
        """The move for these loadings. Factors are ordered by strength, or to resemble ``like``."""
        if not isinstance(self.how, str):
            basis, triangle = np.linalg.qr(loadings[list(self.how)].T)
            return Identification.of(basis * np.where(triangle.diagonal() < 0, -1.0, 1.0))
        counterturn = _varimax(loadings)
        if self.how == "promax":
            counterturn = counterturn @ _promax(loadings @ counterturn)
        counterturn = counterturn @ _arrangement(loadings @ counterturn, like)
        return Identification(np.asarray(np.linalg.inv(counterturn).T), counterturn)

    def with_exact_zeros(self, estimate: Estimate) -> Estimate:
        """A rotated estimate without the rounding in the loadings that are zero by design."""
        if isinstance(self.how, str):
            return estimate
        loadings = estimate.loadings.copy()
        loadings[list(self.how)] = np.tril(loadings[list(self.how)])
        return replace(estimate, loadings=loadings)


def _varimax(loadings: FloatArray) -> FloatArray:
    """Kaiser's: rows of length one, and one plane at a time, whose best angle is known."""
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    rows = (loadings / np.where(lengths > 0, lengths, 1.0))[lengths[:, 0] > 0]
    turn = np.eye(loadings.shape[1])
    for _ in range(_MOST_STEPS):
        furthest = 0.0
        for pair in np.column_stack(np.triu_indices(len(turn), 1)):
            doubled = (rows[:, pair] @ [1, 1j]) ** 2
            slope = np.mean(doubled**2) - np.mean(doubled) ** 2
            angle = np.angle(slope) / 4 if abs(slope) > 1e-12 else 0.0
            plane = [[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]]
            rows[:, pair], turn[:, pair] = rows[:, pair] @ plane, turn[:, pair] @ plane
            furthest = max(furthest, abs(angle))
        if furthest < 1e-10:
            break
    return turn


def _promax(loadings: FloatArray) -> FloatArray:
    """Hendrickson and White's: fit the loadings' fourth powers, with factors of variance one."""
    loadings = loadings / np.abs(loadings).max()
    fit = np.linalg.lstsq(loadings, loadings * np.abs(loadings) ** (_POWER - 1), rcond=None)[0]
    return np.asarray(fit * np.linalg.norm(np.linalg.inv(fit), axis=1))


def _arrangement(loadings: FloatArray, like: FloatArray | None) -> FloatArray:
    """A permutation with signs."""
    if like is None:
        order = np.argsort(-np.sum(loadings**2, axis=0), kind="stable")
        signs = loadings[np.abs(loadings).argmax(axis=0)[order], order]
    else:
        from scipy.optimize import linear_sum_assignment

        agreement = like.T @ loadings
        rows, order = linear_sum_assignment(np.abs(agreement), maximize=True)
        signs = agreement[rows, order]
    return np.asarray(np.eye(len(order))[:, order] * np.where(signs < 0, -1.0, 1.0))

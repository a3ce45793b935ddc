"""How shocks move together: their covariance, shrunk towards a diagonal one."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._util.types import FloatArray, IntArray


def components(draws: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """The eigenvalues of ``draws.T @ draws`` that are not zero, and their vectors.

    No matrix is larger than ``draws``. If there are more than ``most``, only so many leading ones
    are found, roughly.
    """
    if min(draws.shape) > most:
        rows = np.argsort(np.einsum("ti,ti->t", draws, draws))[:: -(len(draws) // most)][:most]
        draws = np.linalg.qr(draws @ draws[rows].T)[0].T @ draws
    wide = len(draws) < draws.shape[1]
    values, vectors = np.linalg.eigh(draws @ draws.T if wide else draws.T @ draws)
    kept = values > 1e-12 * values.max(initial=0.0)
    values, vectors = values[kept], vectors[:, kept]
    return values, draws.T @ (vectors / np.sqrt(values)) if wide else vectors


@dataclass(frozen=True)
class Comovement:
    """A covariance whose inverse is ``(I - basis basis') / outer(deviations, deviations)``."""

    basis: FloatArray
    deviations: FloatArray

    @classmethod
    def learn(cls, draws: FloatArray, ridges: FloatArray) -> "Comovement":
        """``draws.T @ draws + diag(ridges)``. A large panel's lesser components are taken alike."""
        most = max(tuning.COMOVEMENT_WORK // draws.size, tuning.FEWEST_COMPONENTS)
        draws = draws / np.sqrt(ridges)
        values, vectors = components(draws, most)
        left = max(np.einsum("ti,ti->", draws, draws) - values.sum(), 0)
        rest = left / max(len(ridges) - len(values), 1)
        shares = np.maximum(values - rest, 0) / (values + 1)
        return cls(vectors * np.sqrt(shares), np.sqrt(ridges * (1 + rest)))

    def solve(self, rows: FloatArray) -> FloatArray:
        """Each row times the inverse."""
        basis = self.basis / self.deviations[:, None]
        found = (basis @ (-basis.T @ rows.T)).T
        found += rows * self.deviations**-2.0
        return np.asarray(found)

    def precisions(self) -> FloatArray:
        """The inverse's diagonal."""
        return np.asarray((1 - np.sum(self.basis**2, axis=1)) / self.deviations**2)

    def shared(self, holes: IntArray) -> FloatArray:
        """``C``: given the others, these cells' covariance is ``C C' + diag(deviations^2)``."""
        left, sizes, _ = np.linalg.svd(self.basis[holes], full_matrices=False)
        return np.asarray(left * sizes / np.sqrt(1 - sizes**2) * self.deviations[holes, None])

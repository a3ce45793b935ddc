"""How shocks move together: their covariance, shrunk towards a diagonal one."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core import tuning
from mfmodel._util.types import FloatArray, IntArray

_ZERO_EIGENVALUE = 1e-12  # an eigenvalue below this share of the largest is rounding


def components(draws: FloatArray, most: int) -> tuple[FloatArray, FloatArray]:
    """Return the q nonzero eigenvalues of ``draws.T @ draws``, rising, and their (N, q) vectors.

    ``draws`` is (T, N), and no larger matrix is formed. If T and N both exceed ``most``, only
    ``most`` leading components are computed, roughly, by one step of subspace iteration.
    """
    if min(draws.shape) > most:
        # The iteration starts from rows that are spread evenly from the longest to the shortest.
        longest_first = np.argsort(np.einsum("ti,ti->t", draws, draws))[::-1]
        rows = longest_first[:: len(draws) // most][:most]
        subspace, _ = np.linalg.qr(draws @ draws[rows].T)
        draws = subspace.T @ draws
    is_wide = len(draws) < draws.shape[1]
    gram = draws @ draws.T if is_wide else draws.T @ draws
    values, vectors = np.linalg.eigh(gram)
    is_nonzero = values > _ZERO_EIGENVALUE * values.max(initial=0.0)
    values, vectors = values[is_nonzero], vectors[:, is_nonzero]
    if is_wide:  # from the left singular vectors to the right ones
        vectors = draws.T @ (vectors / np.sqrt(values))
    return values, vectors


@dataclass(frozen=True)
class Comovement:
    """An (N, N) covariance that is diagonal plus low rank, stored through its inverse.

    The inverse is ``D^-1 (I - B B') D^-1``, where ``B`` is the (N, q) ``basis`` and ``D`` the
    diagonal matrix of the (N,) ``deviations``.
    """

    basis: FloatArray
    deviations: FloatArray

    @classmethod
    def learn(cls, draws: FloatArray, ridges: FloatArray) -> "Comovement":
        """Return the covariance ``draws.T @ draws + diag(ridges)``, for (T, N) ``draws``.

        Let ``Z = draws / sqrt(ridges)``, and let ``Z'Z`` have the leading eigenvalues ``v`` and
        vectors ``V``. In a large panel the others are not computed, and each is taken to be their
        mean ``a``. Then::

            (I + Z'Z)^-1 = (I - V diag((v - a) / (v + 1)) V') / (1 + a)
        """
        most = max(tuning.COMOVEMENT_WORK // draws.size, tuning.FEWEST_COMPONENTS)
        draws = draws / np.sqrt(ridges)
        values, vectors = components(draws, most)
        sum_of_others = max(np.einsum("ti,ti->", draws, draws) - values.sum(), 0)
        mean_of_others = sum_of_others / max(len(ridges) - len(values), 1)
        shares = np.maximum(values - mean_of_others, 0) / (values + 1)
        return cls(
            basis=vectors * np.sqrt(shares), deviations=np.sqrt(ridges * (1 + mean_of_others))
        )

    def solve(self, rows: FloatArray) -> FloatArray:
        """Return the (n, N) product of ``rows`` and the inverse of the covariance."""
        basis = self.basis / self.deviations[:, None]
        product = (basis @ (-basis.T @ rows.T)).T
        product += rows * self.deviations**-2.0
        return np.asarray(product)

    def precisions(self) -> FloatArray:
        """Return the (N,) diagonal of the inverse of the covariance."""
        return np.asarray((1 - np.sum(self.basis**2, axis=1)) / self.deviations**2)

    def conditional_root(self, missing: IntArray) -> FloatArray:
        """Return the low-rank part ``C`` of the covariance of the ``missing`` series given the
        rest.

        That covariance is the inverse of their block of the inverse, which is ``C C' + D^2``. If
        their rows of the basis are ``U diag(s) V'``, then ``C = D U diag(s / sqrt(1 - s^2))``.
        """
        left, singular, _ = np.linalg.svd(self.basis[missing], full_matrices=False)
        standardised = left * singular / np.sqrt(1 - singular**2)
        return np.asarray(standardised * self.deviations[missing, None])

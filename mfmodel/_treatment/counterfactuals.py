"""The errors of counterfactuals, and of their averages."""

from dataclasses import dataclass

import numpy as np

from mfmodel._core.grams import roots
from mfmodel._core.spread import magnitudes
from mfmodel._util.types import FloatArray, IntArray


@dataclass(frozen=True)
class Counterfactuals:
    """Predictions of some cells, which are listed unit by unit, and the two parts of their errors.

    A unit's own part is like the errors of controls that were predicted in the same way:
    ``sizes`` times ``placebos[control, columns]``, which is NaN where a control has no such cell.
    The part that all share has the covariance ``replicates.T @ replicates``.
    """

    periods: IntArray
    units: IntArray
    predicted: FloatArray
    sizes: FloatArray
    columns: IntArray
    placebos: FloatArray
    replicates: FloatArray

    @property
    def n_controls(self) -> IntArray:
        """For each cell."""
        return np.asarray(np.sum(~np.isnan(self.placebos), axis=0)[self.columns])

    def errors(self, weights: FloatArray, groups: IntArray) -> tuple[FloatArray, FloatArray]:
        """The standard error of each group's weighted sum, and its degrees of freedom."""
        scale = magnitudes(self.sizes)  # over it, the variances are floats in any units
        n_groups, shares = groups.max() + 1, weights * (self.sizes / scale)
        variances = np.zeros(n_groups)
        for row in self.replicates / scale:
            variances += np.bincount(groups, weights * row) ** 2
        known: dict[bytes, FloatArray] = {}
        for cells in np.split(np.arange(len(groups)), np.flatnonzero(np.diff(self.units)) + 1):
            if (key := self.columns[cells].tobytes()) not in known:
                errors = self.placebos[:, self.columns[cells]]
                seen, errors = 1.0 - np.isnan(errors), np.nan_to_num(errors)
                known[key] = roots(errors.T @ errors / np.maximum(seen.T @ seen, 1))
            own, places = np.unique(groups[cells], return_inverse=True)
            sums = known[key] @ (shares[cells, None] * (places[:, None] == np.arange(len(own))))
            variances[own] += np.sum(sums**2, axis=0)
        free = np.where(self.n_controls > 1, self.n_controls - 1.0, np.nan)
        df = np.bincount(groups, weights) / np.bincount(groups, weights / free)
        return np.where((variances > 0) & (df > 0), scale * np.sqrt(variances), np.nan), df


def deal_units(values: FloatArray) -> IntArray:
    """Each unit's rank by its changes' size, which no order, level or change of units moves."""
    values = values[~np.isnan(values).all(axis=1)]  # an empty period counts as an absent one
    uneven = 2 + np.cos(np.arange(len(values) - 1))  # so that counts seldom tie
    sizes = uneven @ np.nan_to_num(np.abs(np.diff(values, axis=0)))
    return np.argsort(np.argsort(sizes, kind="stable"))


def sample_units(ranks: IntArray, most: int) -> IntArray:
    """So many of them, evenly by rank."""
    return np.argsort(ranks)[:: -(-len(ranks) // most)]

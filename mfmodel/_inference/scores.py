"""Every cell's signed score, from which dependence over time and across series is measured."""

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.loss import Loss, influence
from mfmodel._core.problem import EVERY, Estimate, Problem
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

_COMPACT_FROM = 2**20  # cells; correlations need few digits, and a large fit has no room for more


class Scores:
    """One pass over the panel.

    Attributes
    ----------
    autocorrelations : (N, lags) array
        Drawn towards the panel's mean by the share of their spread that is noise.
    curvatures : (N,) array
        Each unit's sum of them.
    spreads : (N,) array
        The length of each unit's scores, once every period has the same say. So a crisis cannot
        link all series by itself.
    """

    def __init__(self, problem: Problem, estimate: Estimate, loss: Loss, times: IntArray) -> None:
        self.n_periods, self.n_units = n_periods, n_units = problem.values.shape
        order = np.argsort(times) if (np.diff(times) < 0).any() else EVERY
        compact = problem.values.size > _COMPACT_FROM
        self._dtype = np.float32 if compact else np.float64
        self._cells = np.empty((n_units, n_periods), np.float16 if compact else np.float64)
        self.curvatures, sums = np.empty(n_units), np.empty((n_units, tuning.MEASURED_LAGS + 1))

        def fill(units: slice) -> FloatArray:
            score, curvature = (one.T for one in influence(problem, estimate, loss.signed, units))
            self.curvatures[units], ordered = (
                np.maximum(curvature.sum(axis=1), 0.0),
                score[:, order],
            )
            for lag in range(tuning.MEASURED_LAGS + 1):
                sums[units, lag] = np.einsum(
                    "it,it->i", ordered[:, lag:], ordered[:, : -lag or None]
                )
            self._cells[units] = score * (1 / _positive(np.sqrt(sums[units, :1])))
            return np.einsum("it,it->t", score, score)

        squares = sum(map_chunks(fill, n_units, n_periods, block=1), np.zeros(1))
        sizes = np.sqrt(squares / problem.counts[1])
        typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        self._evening = (typical / _positive(sizes)).clip(max=1e15).astype(self._dtype)
        self._lengths = np.ones(n_units)
        lengths = map_chunks(
            lambda units: np.linalg.norm(self.block(units), axis=1), n_units, n_periods
        )
        self._lengths = np.concatenate(list(lengths)).astype(float)
        self.spreads = self._lengths * np.sqrt(sums[:, 0])
        found = sums[:, 1:] / _positive(sums[:, :1])
        self.autocorrelations = _shrunk(
            found, problem.counts[0][:, None], bool(problem.shared.size)
        )

    def block(self, units: slice | IntArray, periods: slice = EVERY) -> FloatArray:
        """Part of the (N, T) table of evened scores whose rows have length one."""
        cells = np.multiply(self._cells[units, periods], self._evening[periods], dtype=self._dtype)
        cells *= (1 / _positive(self._lengths[units, None])).astype(self._dtype)
        return np.asarray(cells)


def _shrunk(found: FloatArray, counts: IntArray, centred: bool) -> FloatArray:
    noise = 1 / counts
    found = found + noise * centred  # an intercept takes about this much
    spread = np.maximum(found.var(axis=0) - noise.mean(), 0.0)
    # A series that stands far apart keeps what is beyond chance.
    limit = np.sqrt((2 * np.log(found.size) + 4) * noise)
    return np.asarray(
        found - np.clip((found - found.mean(axis=0)) * noise / (noise + spread), -limit, limit)
    )


def _positive(sizes: FloatArray) -> FloatArray:
    return np.where(sizes > 0, sizes, np.inf)

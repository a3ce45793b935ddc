"""Every cell's signed score, from which dependence over time and across series is measured."""

from collections.abc import Callable
from functools import partial

import numpy as np

from mfmodel._core.cells import EVERY
from mfmodel._core.grams import row_products
from mfmodel._core.loss import Loss
from mfmodel._core.problem import Estimate, Problem
from mfmodel._factor.covariance import tuning
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray, IntArray

_COMPACT_FROM = 2**20  # cells; correlations need few digits, and a large fit has no room for more


class Scores:
    """Two passes over the panel. The scores are not kept, but formed again when they are needed.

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
        self.n_periods, self.n_units = n_periods, n_units = problem.shape
        order = np.argsort(times) if (np.diff(times) < 0).any() else EVERY
        self._dtype = np.float32 if problem.size > _COMPACT_FROM else np.float64
        self._influence = partial(loss.signed.cell_influence, problem, estimate)
        self.curvatures, sums = np.empty(n_units), np.empty((n_units, tuning.MEASURED_LAGS + 1))

        def measure(units: slice) -> FloatArray:
            score, curvature = self._influence(units)
            self.curvatures[units], ordered = curvature.sum(axis=1).clip(0.0), score[:, order]
            for lag in range(tuning.MEASURED_LAGS + 1):
                sums[units, lag] = row_products(ordered[:, lag:], ordered[:, : -lag or None])
            return np.einsum("it,it->t", score, score)

        squares = sum(map_chunks(measure, n_units, n_periods, block=1), np.zeros(1))
        sizes = np.sqrt(squares / problem.counts[1])
        typical = np.median(sizes[sizes > 0]) if sizes.any() else 1.0
        self._evening = (typical / _positive(sizes)).clip(max=1e15)
        lengths = map_chunks(self._lengths, n_units, n_periods, block=1)
        self.spreads = np.concatenate(list(lengths))
        found = sums[:, 1:] / _positive(sums[:, :1])
        self.autocorrelations = _shrunk(
            found, problem.counts[0][:, None], bool(problem.shared.size)
        )

    def block(self, units: slice | IntArray) -> FloatArray:
        """Some rows of the (N, T) table of evened scores, each of length one."""
        cells = self._evened(units)
        cells *= 1 / _positive(self.spreads[units, None])
        return np.asarray(cells, self._dtype)

    def sum_over_periods(self, task: Callable[[FloatArray], FloatArray]) -> FloatArray:
        """The sum of ``task`` over blocks of that table's columns. This alone keeps the table."""
        dtype = np.float16 if self._dtype == np.float32 else self._dtype
        cells = np.empty((self.n_units, self.n_periods), dtype)

        def fill(units: slice) -> None:
            cells[units] = self.block(units)

        def part(periods: slice) -> FloatArray:
            return task(np.asarray(cells[:, periods], self._dtype))

        run_chunks(fill, self.n_units, self.n_periods, block=1)
        return sum(map_chunks(part, self.n_periods, self.n_units), np.zeros(1))

    def _evened(self, units: slice | IntArray) -> FloatArray:
        score = self._influence(units)[0]
        return np.multiply(score, self._evening, out=score)

    def _lengths(self, units: slice) -> FloatArray:
        cells = self._evened(units)
        return np.sqrt(row_products(cells, cells))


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

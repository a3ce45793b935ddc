"""A panel's residuals as bounded scores, in which outliers hardly count, and their components."""

import math
from collections.abc import Callable, Iterator
from copy import copy
from functools import reduce
from operator import iadd

import numpy as np

from mfmodel._core import tuning
from mfmodel._core.problem import Estimate, Problem, residual_rows
from mfmodel._core.spread import median
from mfmodel._native import loops
from mfmodel._runtime.threads import map_chunks, run_chunks
from mfmodel._util.types import FloatArray

# A score is stored as the whole number nearest to this multiple of it. Scores need little
# precision, and one byte each keeps a large fit's memory low. An irrational multiple keeps round
# numbers off the boundaries between two levels, where rounding would depend on the data's units.
_LEVELS_PER_UNIT = 40 * math.pi
_GREATEST_LEVEL = 127
GROUP = 8  # the compiled products take so many vectors at once
SINGLE = np.float32  # enough for what only decides a count


class BoundedScores:
    """The (T, N) matrix ``Z`` of scores ``u / (1 + u^2)``; zero where a cell is missing.

    Here ``u`` is a residual over 1.25 times its series' robust scale, and the function is the
    score of the Cauchy density. Under heavy tails or skew it shows a weak factor better than
    clipping does.

    With ``center``, each series' residuals lose their median first and its scores their mean
    afterwards, so that skewed errors show no constant factor. With ``scaled``, each residual is
    first divided by its cell's scale in the problem.

    Attributes
    ----------
    levels : (N, T) array of int8
        The scores as stored.
    scales, squares : (N,) arrays
        Each series' robust scale, and the sum of its squared levels.
    fingerprints : (T,) array
        Each period's sum of squared levels. Those are whole numbers, so the sums are exact
        whatever the order of the series.
    counted : (N,) array
        How much each series counts; one unless :meth:`counting` says otherwise.
    """

    def __init__(
        self, problem: Problem, estimate: Estimate, *, center: bool, scaled: bool = False
    ) -> None:
        self.n_periods, self.n_units = problem.shape
        self.levels = np.empty((self.n_units, self.n_periods), dtype=np.int8)
        self.scales = np.empty(self.n_units)
        self.squares = np.empty(self.n_units)
        self.counted = np.ones(self.n_units)

        def score(units: slice) -> FloatArray:
            rows = residual_rows(problem, estimate, units, scaled=scaled)
            self.scales[units], self.squares[units], by_period = rows.bounded_scores(
                center, tuning.SCORE_PEAK, _LEVELS_PER_UNIT, self.levels[units]
            )
            return by_period

        self.fingerprints = sum(map_chunks(score, self.n_units, self.n_periods), np.zeros(1))
        self.typical_scale = median(self.scales) or 1.0

    def counting(self, counted: FloatArray) -> "BoundedScores":
        """The same scores, with each series counting as much as ``counted`` says."""
        other = copy(self)
        other.counted = counted
        return other

    def project_out(self, problem: Problem, over_time: FloatArray, across: FloatArray) -> None:
        """Take from ``Z`` its regressions on the (T, p) ``over_time`` and the (N, r) ``across``.

        With orthonormal bases ``A`` and ``B`` of those, a complete panel's scores become
        ``(I - AA') Z (I - BB')``. Missing cells stay zero. They shrink a row's products with a
        basis by about the share of its cells that is observed, which is divided out.

        ``squares`` stays as it was. Little is left of a series that has great leverage, and that
        little is a combination of the others, which must not be scaled up again.
        """
        time_basis = np.linalg.qr(over_time)[0]
        unit_basis = np.linalg.qr(across)[0]
        by_unit, by_period = problem.counts
        # unit_parts = Z'A, and period_parts = (I - AA') Z B.
        unit_parts = self._products_with_periods(time_basis)
        period_parts = self._products_with_units(unit_basis)
        period_parts -= time_basis @ (unit_parts.T @ unit_basis)
        unit_parts *= self.n_periods / np.maximum(by_unit, 1)[:, None]
        period_parts *= self.n_units / np.maximum(by_period, 1)[:, None]
        left = np.hstack([unit_parts, unit_basis]).astype(SINGLE)
        right = np.hstack([time_basis, period_parts]).astype(SINGLE)
        is_complete = problem.n_observed == problem.size

        def subtract(units: slice) -> None:
            rest = left[units] @ right.T
            np.subtract(self.levels[units], rest, out=rest)
            np.rint(rest, out=rest)
            np.clip(rest, -_GREATEST_LEVEL, _GREATEST_LEVEL, out=rest)
            if not is_complete:
                rest *= ~np.isnan(problem.cells.stored[:, units].T)
            self.levels[units] = rest

        run_chunks(subtract, self.n_units, self.n_periods)

    def leading_factors(self, count: int, converge: bool = False) -> tuple[FloatArray, FloatArray]:
        """Approximate principal components (T, count), and their loadings in the residuals' units.

        They come from power iterations. A few of those miss most of a factor that barely rises
        above the noise, so with ``converge`` they go on until the last component gains little.
        """
        # A series counts by its variance, as in a PCA of the residuals, but only up to a limit.
        relative_scales = np.minimum(self.scales / self.typical_scale, tuning.HEAVIEST_SERIES)
        weights = relative_scales**2 * self.counted
        image = self.probe(min(count + tuning.OVERSAMPLING, self.n_periods))
        # So few iterations lose no factor to rounding, so they need no orthogonalisation.
        for _ in range(tuning.POWER_ITERATIONS):
            image = self.apply(image, weights)
        basis = np.linalg.svd(image, full_matrices=False)[0]
        if converge:
            basis = self._converged_basis(basis, count, weights)
        factors = basis[:, :count] * np.sqrt(self.n_periods)
        # The score's slope is one at zero, and about a half on average.
        residual_per_level = 2 * tuning.SCORE_PEAK * self.scales / _LEVELS_PER_UNIT
        loadings = self._products_with_periods(factors) / self.n_periods
        return factors, loadings * residual_per_level[:, None]

    def apply(self, vectors: FloatArray, weights: FloatArray) -> FloatArray:
        """``Z diag(weights) Z' vectors``, in levels and in the precision of the (T, k) vectors."""
        groups = _grouped(vectors)
        weights = weights.astype(vectors.dtype)

        def part(units: slice) -> FloatArray:
            products = loops.level_products(self.levels[units], groups, False)
            return loops.level_products(self.levels[units], products * weights[units, None], True)

        return _joined(reduce(iadd, self._map_units(part)), vectors.shape[1])

    def period_squares(self, weights: FloatArray) -> FloatArray:
        """Each period's sum of squared levels, with these weights on the series."""

        def part(units: slice) -> FloatArray:
            return loops.level_squares(self.levels[units], weights[units])

        return reduce(iadd, self._map_units(part))

    def probe(self, width: int) -> FloatArray:
        """(T, width) vectors as good as random, whose entries are a hash of each period's cells.

        So what is found from them does not depend on the order of the series or of the periods.
        """
        keys = self.fingerprints
        if len(set(keys.tolist())) <= min(self.n_periods / 2, 100 * width):  # too many ties
            keys = keys + np.arange(self.n_periods) ** 2 / math.e
        return np.cos(keys[:, None] * np.sqrt(np.arange(width) + 0.5) + 1.0)

    def _converged_basis(self, basis: FloatArray, count: int, weights: FloatArray) -> FloatArray:
        """Iterate until the first ``count`` columns explain nearly all that the next ones would."""
        for _ in range(tuning.MOST_POWER_ITERATIONS):
            image = self.apply(basis, weights)
            next_basis, sizes, _ = np.linalg.svd(image, full_matrices=False)
            least_explained = np.linalg.eigvalsh(basis[:, :count].T @ image[:, :count])[0]
            if least_explained >= tuning.POWER_CONVERGED * sizes[:count][-1]:
                break
            basis = next_basis
        return basis

    def _products_with_periods(self, vectors: FloatArray) -> FloatArray:
        """``Z' vectors`` in levels, for (T, k) vectors."""
        groups = _grouped(vectors)

        def part(units: slice) -> FloatArray:
            return loops.level_products(self.levels[units], groups, False)

        return _joined(np.hstack(list(self._map_units(part))), vectors.shape[1])

    def _products_with_units(self, vectors: FloatArray) -> FloatArray:
        """``Z vectors`` in levels, for (N, k) vectors."""

        def part(units: slice) -> FloatArray:
            return loops.level_products(self.levels[units], _grouped(vectors[units]), True)

        return _joined(reduce(iadd, self._map_units(part)), vectors.shape[1])

    def _map_units(self, task: Callable[[slice], FloatArray]) -> Iterator[FloatArray]:
        """For products, which take half the work of a pass and 24 units at a time."""
        return map_chunks(task, self.n_units, self.n_periods // 2, block=24)


def _grouped(vectors: FloatArray) -> FloatArray:
    """(groups, n, 8), as the compiled products take them; zeros fill the last group."""
    n_rows, n_vectors = vectors.shape
    groups = np.zeros((math.ceil(n_vectors / GROUP), n_rows, GROUP), vectors.dtype)
    for first, group in zip(range(0, n_vectors, GROUP), groups, strict=True):
        group[:, : n_vectors - first] = vectors[:, first : first + GROUP]
    return groups


def _joined(groups: FloatArray, count: int) -> FloatArray:
    """The inverse of :func:`_grouped`, for ``count`` vectors."""
    n_groups, n_rows, _ = groups.shape
    return groups.swapaxes(0, 1).reshape(n_rows, n_groups * GROUP)[:, :count]

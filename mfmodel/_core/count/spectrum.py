"""What the eigenvalues of a pilot's residuals say of further factors."""

import math

import numpy as np

from mfmodel._core.bounded_scores import BoundedScores
from mfmodel._core.count import tuning
from mfmodel._core.count.duplicates import MOST_SUSPECTS, NearDuplicates
from mfmodel._core.count.eigenvalues import leading_eigenvalues
from mfmodel._core.problem import Problem
from mfmodel._util.types import BoolArray, FloatArray

_MOST_PAIRED = 256  # series; their pairs measure how pervasive some components are
_TINY = 1e-12


def rank(problem: Problem) -> int:
    """The rank of the panel's residuals about its regressors, or about its centres."""
    n_periods, n_units = problem.shape
    return min(n_periods - max(problem.n_regressors, 1), n_units)


class Spectrum:
    """The principal components of the ``scores`` that a pilot with ``n_factors`` leaves.

    Only the marked ``periods`` count. A component's position counts from zero. Several rules ask
    the same of one spectrum, so it keeps what it has computed.
    """

    def __init__(
        self, problem: Problem, scores: BoundedScores, periods: BoolArray, n_factors: int
    ) -> None:
        self.n_factors = n_factors
        self._problem = problem
        self._scores = scores
        self._periods = periods
        self._n_periods = int(np.count_nonzero(periods))
        self._shares: dict[int, FloatArray] = {}
        self._components: dict[int, tuple[FloatArray, FloatArray]] = {}
        self._before_eigengap: dict[int, int] = {}
        self._duplicates: dict[int, NearDuplicates] = {}
        self._without_duplicates: dict[bytes, Spectrum] = {}

    @property
    def usual_depth(self) -> int:
        """The number of components among which an eigengap is sought."""
        return max(tuning.EIGENGAP_DEPTH - self.n_factors, 1)

    def shares(self, depth: int | None = None) -> FloatArray:
        """The leading eigenvalues over their sum: as many as a search down to ``depth`` needs."""
        wanted = (depth or self.usual_depth) + tuning.FURTHER_DEPTH + tuning.EDGE_LENGTH
        count = min(wanted, rank(self._problem) - self.n_factors)
        if count not in self._shares:
            self._shares[count] = leading_eigenvalues(self._scores, self._periods, count)
        return self._shares[count]

    def components(self, count: int) -> tuple[FloatArray, FloatArray]:
        """The first ``count`` components (T, count), and their loadings (N, count)."""
        if count not in self._components:
            self._components[count] = self._scores.leading_factors(count, converge=True)
        return self._components[count]

    def gain(self, position: int = 0) -> float:
        """What a component takes from the log of the sum of squares, over the penalty of ICp2.

        For a component with the share ``s`` of what those before it leave, that is
        ``-log(1 - s) / ((1 / T + 1 / N) log min(T, N))``, where each side is less the factors
        before it. Bai and Ng's (2002) criterion takes a factor whose gain exceeds one.
        """
        n_periods, n_units = self._sides(position)
        edge = _white_edge(n_periods, n_units)
        # Missing cells dilute the part of a share that lies above the noise.
        observed = self._problem.n_observed / self._problem.size
        share = edge + (self._share_of_rest(position) - edge) / observed
        penalty = (1 / n_periods + 1 / n_units) * math.log(min(n_periods, n_units))
        return float(-math.log(max(1 - share, _TINY)) / penalty)

    def is_white(self, position: int = 0) -> bool:
        """Whether the components from this one on could be those of independent errors."""
        edge = _white_edge(*self._sides(position))
        return self._share_of_rest(position) < tuning.WHITE_EDGE * edge

    def stands_out(self) -> bool:
        """Whether the first eigenvalue is further above the next few than weak dependence puts it.

        The test is ``log(first / mean of the fourth to seventh) > a + b d``. Here ``d`` is Tracy
        and Widom's deviation of the largest eigenvalue of noise, over that eigenvalue.
        """
        shares = self.shares()
        if len(shares) < 7:
            return False
        roots = np.sqrt(self._sides(0))
        deviation = np.sum(1 / roots) ** (1 / 3) / roots.sum()
        limit = tuning.PROMINENCE_CONSTANT + tuning.PROMINENCE_DEVIATIONS * deviation
        return bool(shares[0] > math.exp(limit) * shares[3:7].mean())

    def before_eigengap(self, depth: int) -> int:
        """The number of components before a clear eigengap, if they are factors; or else zero."""
        if depth not in self._before_eigengap:
            count = self._count_before_eigengap(depth)
            is_real = count and self._exceeds_pilots_error(count - 1) and self._are_pervasive(count)
            self._before_eigengap[depth] = count if is_real else 0
        return self._before_eigengap[depth]

    def without_duplicates(
        self, count: int, largest_part: float, keep_one: bool
    ) -> "Spectrum | None":
        """This spectrum as :meth:`NearDuplicates.counted` weighs it; None if that changes nothing.

        In a wide panel, only the series that load most on the first ``count`` components are
        searched, as only they can have made those components.
        """
        is_wide = self._scores.n_units > MOST_SUSPECTS
        search = count if is_wide else 0
        if search not in self._duplicates:
            suspects = np.arange(self._scores.n_units)
            if is_wide:
                sizes = np.linalg.norm(self._standard_loadings(count), axis=1)
                suspects = np.argsort(sizes)[-MOST_SUSPECTS:]
            self._duplicates[search] = NearDuplicates(self._scores, suspects)
        counted = self._duplicates[search].counted(largest_part, keep_one)
        if counted is None:
            return None
        key = counted.tobytes()
        if key not in self._without_duplicates:
            scores = self._scores.counting(counted)
            other = Spectrum(self._problem, scores, self._periods, self.n_factors)
            self._without_duplicates[key] = other
        return self._without_duplicates[key]

    def _count_before_eigengap(self, depth: int) -> int:
        shares = self.shares(depth)
        size = rank(self._problem)
        # A factor's eigengap grows with the panel and a chance one does not. So the threshold may
        # grow slowly, which makes chance eigengaps ever rarer.
        growth = max(size / tuning.EIGENGAP_THRESHOLD_SIZE, 1.0) ** 0.25
        threshold = tuning.EIGENGAP_THRESHOLD * growth
        count = _before_widest_eigengap(shares, depth, threshold, size)
        if not count:
            # More factors than `depth` would pass for a steep edge, but show in a later eigengap.
            threshold *= tuning.DECISIVE_EIGENGAP
            count = _before_widest_eigengap(shares, depth + tuning.FURTHER_DEPTH, threshold, size)
        return count

    def _exceeds_pilots_error(self, position: int) -> bool:
        """Whether a component lies further above the noise than the pilot's own error puts one.

        The projection removes the error in the pilot's loadings to first order, and leaves a share
        of order ``1 / T^2``. That would show among very many series, where the edge is sharp.
        """
        n_periods, n_units = self._sides(position)
        excess = self._share_of_rest(position) - _white_edge(n_periods, n_units)
        return not self.n_factors or excess > tuning.PILOTS_ERROR / n_periods**2

    def _are_pervasive(self, count: int) -> bool:
        """Whether the first components are more than the shocks of so many separate groups.

        Let ``c`` be the cosine between two series' loadings on them. Then
        ``mean(c^2)^2 / mean(c^4)`` is the effective share of the pairs that are related. It is
        ``1 / count`` for separate groups of one size, and over a third for normal loadings.
        """
        if count * tuning.LEAST_RELATED <= 1:
            return True
        loadings = np.linalg.qr(self._standard_loadings(count))[0]
        by_length = np.argsort(np.linalg.norm(loadings, axis=1))  # not by the columns' order
        loadings = loadings[by_length[:: max(len(loadings) // _MOST_PAIRED, 1)]]
        directions = loadings / np.maximum(np.linalg.norm(loadings, axis=1), _TINY)[:, None]
        cosines = (directions @ directions.T)[np.triu_indices(len(directions), 1)]
        return bool(np.mean(cosines**2) ** 2 > tuning.LEAST_RELATED * np.mean(cosines**4))

    def _standard_loadings(self, count: int) -> FloatArray:
        """The loadings on the first components, each series' over its own scale."""
        scales = self._scores.scales
        loadings = self.components(count)[1]
        return loadings / np.where(scales > 0, scales, 1.0)[:, None]

    def _sides(self, position: int) -> tuple[int, int]:
        """T and N, each less the pilot's factors and the components before this one."""
        used = self.n_factors + position
        return max(self._n_periods - used, 2), max(self._scores.n_units - used, 2)

    def _share_of_rest(self, position: int) -> float:
        """A component's share of what those before it leave."""
        shares = self.shares()
        return float(shares[position] / max(1 - shares[:position].sum(), _TINY))


def _white_edge(n_periods: int, n_units: int) -> float:
    """``(T^-1/2 + N^-1/2)^2``: Marchenko and Pastur's largest share, for independent errors."""
    return float((n_periods**-0.5 + n_units**-0.5) ** 2)


def _before_widest_eigengap(
    eigenvalues: FloatArray, depth: int, threshold: float, size: int
) -> int:
    """The number of eigenvalues before the widest eigengap, if any of the first ``depth`` is wide.

    The test follows Onatski (2010). At the edge of their bulk, eigenvalues of noise fall linearly
    in ``j^(2/3)``. An eigengap is wide if it exceeds ``threshold`` times that slope.

    A bounded score bends strong factors into weak spurious ones, so the components beyond the
    widest eigengap must show again after a refit.
    """
    depth = min(depth, len(eigenvalues) // 2, len(eigenvalues) - 2)
    eigengaps = -np.diff(eigenvalues[: depth + 1])
    for _ in range(2):  # the second time, the edge is measured just behind the last wide eigengap
        if depth < 1:
            return 0
        least_slope = tuning.LEAST_EDGE_SLOPE * eigenvalues[depth] * size ** (-2 / 3)
        slope = max(_edge_slope(eigenvalues, depth), least_slope)
        wide = np.flatnonzero(eigengaps > threshold * slope)
        depth = wide[-1] + 1 if len(wide) else 0
    return int(eigengaps.argmax()) + 1 if depth else 0


def _edge_slope(eigenvalues: FloatArray, first: int) -> float:
    """Minus the least-squares slope of eigenvalue ``j`` on ``j^(2/3)``, from ``j = first`` on."""
    edge = eigenvalues[first : first + tuning.EDGE_LENGTH]
    positions = np.arange(first, first + len(edge)) ** (2 / 3)
    positions -= positions.sum() / len(edge)
    return float(-positions @ edge / (positions @ positions))

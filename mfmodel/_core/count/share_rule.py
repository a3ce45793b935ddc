"""The automatic factor count: add a factor while it explains much, or stands before a gap.

Real spectra decay smoothly, so a gap in one is often chance, and a count that rests on it jumps
between samples. The share that a factor explains does not. But a share that dependent errors
cannot reach misses weak factors, which a gap shows. So a gap counts too, if the factor before it
explains a fair share or the errors behind it are clean. And a panel whose series clearly move
together gets one factor at least.

The paper's design D3, whose errors are correlated over time and across series, bounds the bars
from below. Within those bounds they were set with ten public panels in view.
"""

import math

import numpy as np

from mfmodel._core.count import tuning
from mfmodel._core.count.eigengap_rule import (
    FactorTest,
    NestedPilot,
    before_eigengap,
    build_up,
    leading_eigenvalues,
    rank,
)
from mfmodel._core.problem import Problem
from mfmodel._core.scales import with_outlying_periods_scaled
from mfmodel._core.spectrum import BoundedScores
from mfmodel._core.start import Pilot
from mfmodel._util.types import FloatArray


def count_by_shares(base: NestedPilot, max_factors: int) -> Pilot:
    """A pilot fit with as many factors as the rule finds, up to ``max_factors``."""
    problem = base.problem
    most_weak = max(int(tuning.SMALL_PART * rank(problem)), 2)

    def by_gap(tamed: BoundedScores, n_factors: int) -> int:
        spectrum = _Spectrum(problem, tamed, n_factors)
        count = before_eigengap(problem, spectrum.eigenvalues, spectrum.depth)
        if not (
            count
            and (spectrum.explains(tuning.NOTABLE_SHARE, count - 1) or spectrum.is_white(count))
        ):
            return 0
        return min(count, max(most_weak - n_factors, 0))

    def by_share(tamed: BoundedScores, n_factors: int) -> int:
        spectrum = _Spectrum(problem, tamed, n_factors)
        return int(
            spectrum.explains(tuning.ENOUGH_SHARE) or (n_factors == 0 and spectrum.stands_out())
        )

    tests = [
        FactorTest(by_gap, tuning.SMALL_PART),
        FactorTest(by_share, tuning.SMALL_PART, keep_one=True),
    ]
    scaled = with_outlying_periods_scaled(problem)
    return build_up(base if scaled is problem else NestedPilot(scaled), max_factors, tests)


class _Spectrum:
    """The eigenvalues of what ``n_factors`` leave. Positions count from zero."""

    def __init__(self, problem: Problem, tamed: BoundedScores, n_factors: int) -> None:
        self.depth = max(tuning.EIGENGAP_DEPTH - n_factors, 1)
        self.eigenvalues = leading_eigenvalues(problem, tamed, n_factors, self.depth)
        self._total = tamed.n_counted_periods
        self._free = np.array([tamed.n_counted_periods, tamed.n_units]) - n_factors
        self._observed = problem.n_observed / problem.size

    def explains(self, multiple: float, position: int = 0) -> bool:
        """Whether a component would lower ICp2 with this multiple of its penalty."""
        share, edge, shape = self._share(position)
        share = edge + (share - edge) / self._observed  # holes dilute what lies above the noise
        return bool(share > -math.expm1(-multiple * np.sum(1 / shape) * math.log(shape.min())))

    def is_white(self, position: int) -> bool:
        """Whether the components from here on could be those of independent errors."""
        share, edge, _ = self._share(position)
        return share < tuning.WHITE_EDGE * edge

    def stands_out(self) -> bool:
        """Whether the first eigenvalue is further above the next few than D3's errors put it."""
        if len(self.eigenvalues) < 7:
            return False
        roots = np.sqrt(np.maximum(self._free, 2))
        deviation = np.sum(1 / roots) ** (1 / 3) / roots.sum()
        ratio = math.exp(tuning.PROMINENCE[0] + tuning.PROMINENCE[1] * deviation)
        return bool(self.eigenvalues[0] > ratio * self.eigenvalues[3:7].mean())

    def _share(self, position: int) -> tuple[float, float, FloatArray]:
        """A component's share of what those before it leave, that of pure noise, and the shape."""
        shape = np.maximum(self._free - position, 2.0)
        rest = max(self._total - self.eigenvalues[:position].sum(), 1e-12)
        return float(self.eigenvalues[position] / rest), float(np.sum(shape**-0.5) ** 2), shape

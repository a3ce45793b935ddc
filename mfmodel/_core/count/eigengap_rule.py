"""The rule "gap": add factors while the residuals' eigenvalues show an eigengap."""

from mfmodel._core.count import tuning
from mfmodel._core.count.persistent_errors import count_without_persistence
from mfmodel._core.count.pilots import FactorTest, NestedPilot, build_up
from mfmodel._core.count.spectrum import Spectrum


def count_by_eigengaps(base: NestedPilot, max_factors: int) -> NestedPilot:
    """The pilot with as many factors as the rule finds, up to ``max_factors``."""

    def before_eigengap(spectrum: Spectrum) -> int:
        # A low max_factors must not hide an eigengap that lies beyond it.
        depth = max(max_factors, tuning.EIGENGAP_DEPTH) - spectrum.n_factors
        return spectrum.before_eigengap(depth)

    test = FactorTest(before_eigengap, tuning.DUPLICATES_PART)
    return count_without_persistence(
        base, max_factors, test, lambda start: build_up(start, max_factors, [test])
    )

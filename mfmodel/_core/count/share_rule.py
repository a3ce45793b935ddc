"""The automatic count: add a factor while it explains much, or stands before an eigengap.

Real spectra decay smoothly, so an eigengap in one is often chance, and a count that rests on it
jumps between samples. The share that a factor explains does not. But a bar that dependent errors
cannot reach misses weak factors, which an eigengap shows. So the rule takes:

1. the components before an eigengap, if they explain much or only white noise lies behind them;
2. a component that explains much, or a first one that stands out;
3. once only, the components before an eigengap that explain a fair share.

The paper's design D3, whose errors are correlated across series, bounds the bars from below.
Within those bounds they were set with ten public panels in view.
"""

from mfmodel._core.count import tuning
from mfmodel._core.count.persistent_errors import count_without_persistence
from mfmodel._core.count.pilots import (
    FactorTest,
    NestedPilot,
    add_once,
    build_up,
)
from mfmodel._core.count.spectrum import Spectrum, rank


def count_by_shares(base: NestedPilot, max_factors: int) -> NestedPilot:
    """The pilot with as many factors as the rule finds, up to ``max_factors``."""
    # An eigengap needs a bulk of eigenvalues behind it.
    most_by_eigengaps = max(int(tuning.SMALL_PART * rank(base.problem)), 2)

    def limited(spectrum: Spectrum, count: int) -> int:
        return max(min(count, most_by_eigengaps - spectrum.n_factors), 0)

    def before_clear_eigengap(spectrum: Spectrum) -> int:
        count = spectrum.before_eigengap(spectrum.usual_depth)
        if count and (spectrum.gain(count - 1) > tuning.ENOUGH_GAIN or spectrum.is_white(count)):
            return limited(spectrum, count)
        return 0

    def before_notable_eigengap(spectrum: Spectrum) -> int:
        count = spectrum.before_eigengap(spectrum.usual_depth)
        if count and spectrum.gain(count - 1) > tuning.NOTABLE_GAIN:
            return limited(spectrum, count)
        return 0

    def explaining_much(spectrum: Spectrum) -> int:
        if spectrum.gain() > tuning.ENOUGH_GAIN:
            return 1
        return int(spectrum.n_factors == 0 and spectrum.stands_out())

    clear = FactorTest(before_clear_eigengap, tuning.SMALL_PART)
    large = FactorTest(explaining_much, tuning.SMALL_PART, keep_one=True)
    notable = FactorTest(before_notable_eigengap, tuning.SMALL_PART)

    def rule(start: NestedPilot) -> NestedPilot:
        nested = build_up(start, max_factors, [clear, large])
        larger = add_once(nested, max_factors, [notable])
        return nested if larger is nested else build_up(larger, max_factors, [clear, large])

    return count_without_persistence(base, max_factors, clear, rule)

"""The counts that do about as well as a chosen one, where the spectrum has no clear eigengap."""

from collections.abc import Sequence

from mfmodel._core.count import tuning
from mfmodel._core.count.pilots import NestedPilot


def range_of_gains(gains: Sequence[float], count: int) -> tuple[int, int]:
    """Return the fewest and the most factors that do about as well as ``count``.

    ``gains`` has each factor's gain in units of ICp2's penalty, those beyond the count included.
    The count is clear if its last factor gains twice as much as the next would. Otherwise the
    range has the counts that a bar of 2 and a bar of 0.7 would give.
    """
    if count == len(gains) or (count and gains[count - 1] > tuning.CLEAR_DROP * gains[count]):
        return count, count
    fewest = most = count
    while fewest > 1 and gains[fewest - 1] < tuning.CERTAIN_GAIN:
        fewest -= 1
    while most < len(gains) and gains[most] > tuning.NOTABLE_GAIN:
        most += 1
    return fewest, most


def range_of_counts(nested: NestedPilot, max_factors: int) -> tuple[int, int]:
    """Return :func:`range_of_gains` for a rule's pilot. White noise behind it leaves no doubt."""
    count = nested.n_factors
    if count >= max_factors or nested.is_exact:
        return count, count
    spectrum = nested.spectrum
    if not spectrum.is_white():
        spectrum = spectrum.without_duplicates(1, tuning.SMALL_PART, keep_one=True) or spectrum
    if spectrum.is_white():
        return count, count
    n_further = min(max_factors - count, len(spectrum.shares()))
    further_gains = [spectrum.gain(position) for position in range(n_further)]
    return range_of_gains([*nested.gains, *further_gains], count)

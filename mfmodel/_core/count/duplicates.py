"""Small groups of nearly equal series.

No factor removes what near-duplicates share: what it leaves of them is as alike as before. They
would add factors for ever, so a factor must show without them too.
"""

from functools import reduce
from operator import iadd

import numpy as np

from mfmodel._core.bounded_scores import SINGLE, BoundedScores
from mfmodel._core.count import tuning
from mfmodel._runtime.threads import map_chunks
from mfmodel._util.types import FloatArray, IntArray

MOST_SUSPECTS = 256  # series; the search compares every pair of them


class NearDuplicates:
    """The pairs among the ``suspects`` whose scores have a correlation beyond 0.8 in size."""

    def __init__(self, scores: BoundedScores, suspects: IntArray) -> None:
        def products(periods: slice) -> FloatArray:
            rows = scores.levels[suspects, periods].astype(SINGLE)
            return np.asarray(rows @ rows.T)

        gram = reduce(iadd, map_chunks(products, scores.n_periods, len(suspects)))
        roots = np.sqrt(tuning.DUPLICATE_CORRELATION * gram.diagonal())
        alike = np.abs(gram) > roots[:, None] * roots
        group_sizes = np.count_nonzero(alike, axis=1)  # each series is like itself
        paired = group_sizes > 1
        self._n_units = scores.n_units
        self._units = suspects[paired]
        self._alike = alike[paired][:, paired]
        self._group_sizes = group_sizes[paired]

    def counted(self, largest_part: float, keep_one: bool) -> FloatArray | None:
        """How much each series counts without the small groups; None if there are none.

        A small group has two series, or at most five and at most ``largest_part`` of all. It
        counts as one series with ``keep_one``, and otherwise not at all.
        """
        largest = min(max(self._n_units * largest_part, 2), tuning.MOST_DUPLICATES)
        in_small_group = self._group_sizes <= largest
        while True:  # a series that is like one of a larger group belongs to that group
            on_fringe = in_small_group & self._alike[:, ~in_small_group].any(axis=1)
            if not on_fringe.any():
                break
            in_small_group &= ~on_fringe
        # If most series have a duplicate, they are the bulk of the spectrum and make no eigengap.
        if not 0 < in_small_group.sum() <= self._n_units / 2:
            return None
        counted = np.ones(self._n_units)
        counted[self._units[in_small_group]] = 0.0
        if keep_one:
            counted[self._units[in_small_group]] = 1 / self._group_sizes[in_small_group]
        return counted

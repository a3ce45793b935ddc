"""A panel's cells in standard units, without a copy of the panel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mfmodel._runtime.threads import run_chunks
from mfmodel._util.types import FloatArray, IntArray

EVERY = slice(None)


@dataclass(frozen=True)
class Cells:
    """The (T, N) values ``(stored - centre) * factor``; NaN marks a missing cell.

    ``standards`` (N, 2) has each unit's centre and factor. Without it, the values are as stored.
    The compiled loops standardise as they read, so a modal fit never forms ``values``.
    """

    stored: FloatArray
    standards: FloatArray | None = None

    def part(
        self, units: slice | IntArray = EVERY, periods: slice | IntArray = EVERY
    ) -> FloatArray:
        """Return the standardised (periods, units) block. It may be a view, so do not change it."""
        cells = self.stored[periods, units]
        if self.standards is None:
            return cells
        cells = cells - self.standards[units, 0]
        cells *= self.standards[units, 1]
        return cells

    @cached_property
    def values(self) -> FloatArray:
        """All (T, N) standardised values. Standardising them makes a copy, which is then kept."""
        if self.standards is None:
            return self.stored
        n_periods, n_units = self.stored.shape
        values = np.empty((n_periods, n_units), order="F")
        run_chunks(lambda units: np.copyto(values[:, units], self.part(units)), n_units, n_periods)
        return values

"""What only a quantile fit has: its quantile."""

from typing import cast

from mfmodel._estimation.quantile import QuantileLoss
from mfmodel._results.results import FactorResults


class QuantileFactorResults(FactorResults):
    """The results of :class:`QuantileFactorModel`. Its ``objective`` is the mean check loss."""

    @property
    def quantile(self) -> float:
        """The quantile that was fitted."""
        return cast(QuantileLoss, self._fit.loss).quantile

    def _facts(self) -> dict[str, object]:
        return {"Quantile": f"{self.quantile:g}"}

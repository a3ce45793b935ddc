"""What only a quantile fit has: its quantile, and tails too thin for standard errors."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

from mfmodel._estimation.quantile import QuantileLoss, shortest_regression
from mfmodel._inference.sandwich import Covariances
from mfmodel._messages import InferenceWarning, warn
from mfmodel._results.fit import Fit
from mfmodel._results.results import FactorResults

if TYPE_CHECKING:
    from mfmodel._models.base import FactorModel

_FEWEST_IN_TAIL = 5


class QuantileFactorResults(FactorResults):
    """The results of :class:`QuantileFactorModel`. Its ``objective`` is the mean check loss."""

    def __init__(self, model: "FactorModel", fit: Fit) -> None:
        self._loss = replace(cast(QuantileLoss, fit.loss), serial=fit.cov_options.maxlags > 0)
        super().__init__(model, replace(fit, loss=self._loss))

    @property
    def quantile(self) -> float:
        """The quantile that was fitted."""
        return self._loss.quantile

    def _facts(self) -> dict[str, object]:
        return {"Quantile": f"{self.quantile:g}"}

    @cached_property
    def _covariances(self) -> Covariances:
        size = shortest_regression(self._panel.problem, self._estimate)
        in_tail = round(size * min(self.quantile, 1 - self.quantile), 6)
        if in_tail < _FEWEST_IN_TAIL:
            warn(
                f"At quantile={self.quantile:g}, a regression on {size:,} cells has about "
                f"{in_tail:.2g} in its tail, so the standard errors are unreliable and likely "
                "too small. Use a larger panel or a more central quantile.",
                InferenceWarning,
            )
        return super()._covariances

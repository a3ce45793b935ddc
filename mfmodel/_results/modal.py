"""What only a modal fit has: a bandwidth."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd

from mfmodel._arguments import check_float
from mfmodel._estimation.ascent import ascend
from mfmodel._estimation.modal import DEFAULT_STOPPING, ModalLoss
from mfmodel._estimation.problem import normalize
from mfmodel._results.fit import Fit
from mfmodel._results.results import FactorResults
from mfmodel._threads import use_threads

if TYPE_CHECKING:
    from mfmodel._models.modal import ModalFactorModel


class ModalFactorResults(FactorResults):
    """The results of :class:`ModalFactorModel`. Its ``objective`` is the mean of ``K_h(resid)``."""

    model: "ModalFactorModel"

    def __init__(self, model: "ModalFactorModel", fit: Fit, method: str) -> None:
        super().__init__(model, fit)
        self._loss = cast(ModalLoss, fit.loss)
        self._method = method

    @property
    def bandwidth(self) -> float:
        """The bandwidth, in the units of the panel as standardised."""
        return self._loss.bandwidth

    def bandwidth_sensitivity(
        self, multiples: Iterable[float] = (0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
    ) -> pd.DataFrame:
        """Refit from this estimate at several multiples of its bandwidth.

        Returns
        -------
        DataFrame
            For each multiple: the ``bandwidth``, the ``objective``, the cells' ``mean_weight``,
            the ``trace_ratio`` (the share of these factors that the refit's span), the
            ``loadings_change`` (the part of the standardised loadings that the refit's leave
            unexplained, as a share of their norm) and whether the refit ``converged``.
        """
        problem, estimate, kernel = self._panel.problem, self._estimate, self._loss.kernel
        rows = {}
        with use_threads(self._fit.n_threads, problem.values.size):
            for multiple in [check_float(multiple, "Each multiple") for multiple in multiples]:
                bandwidth = multiple * self.bandwidth
                solution = ascend(problem, estimate, kernel, bandwidth, DEFAULT_STOPPING)
                refit = normalize(problem, solution.estimate)
                rows[multiple] = {
                    "bandwidth": bandwidth,
                    "objective": solution.objective,
                    "mean_weight": solution.objective * bandwidth / kernel.peak,
                    "trace_ratio": 1 - _unexplained(estimate.factors, refit.factors) ** 2,
                    "loadings_change": _unexplained(estimate.loadings, refit.loadings),
                    "converged": solution.converged,
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("multiple")

    def _facts(self) -> dict[str, object]:
        rule = self.model._bandwidth if isinstance(self.model._bandwidth, str) else "given"
        return {
            "Kernel": self.model._kernel,
            "Bandwidth": f"{self.bandwidth:.4g} ({rule})",
            "Method": self._method,
        }


def _unexplained(target: np.ndarray, basis: np.ndarray) -> float:
    if not target.any():
        return np.nan
    rest = target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
    return float(np.linalg.norm(rest) / np.linalg.norm(target))

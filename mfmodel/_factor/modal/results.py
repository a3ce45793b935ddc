"""What only a modal fit has: a bandwidth, and a noise scale for each series and period."""

from collections.abc import Iterable
from typing import Any, cast

import numpy as np
import pandas as pd

from mfmodel._core import tuning
from mfmodel._core.ascent import ascend
from mfmodel._core.bandwidth import rescale_prior
from mfmodel._core.identification import normalize
from mfmodel._core.modal import ModalLoss
from mfmodel._core.noise import Noise
from mfmodel._core.problem import scaled_residuals
from mfmodel._factor.plots.scales import plot_scales
from mfmodel._factor.results import FactorResults
from mfmodel._util.arguments import check_float
from mfmodel._util.types import Figure, FloatArray


class ModalFactorResults(FactorResults):
    """The results of :class:`ModalFactorModel`.

    Its ``objective`` is the mean of ``K_h(resid / scale)``, less the prior's penalty.
    """

    @property
    def _loss(self) -> ModalLoss:
        return cast(ModalLoss, self._fit.loss)

    @property
    def bandwidth(self) -> float:
        """The bandwidth of a typical cell, in the units of the panel as standardised."""
        return self._loss.bandwidth

    @property
    def unit_scales(self) -> pd.Series:
        """N: each series' robust error deviation in a median period, in the data's units."""
        values = self._standard_unit_scales() * self._fit.scales
        return pd.Series(values, self._fit.panel.data.table.columns, name="unit_scale")

    @property
    def period_scales(self) -> pd.Series:
        """T: what multiplies ``unit_scales`` in each period. The median is one."""
        values = self._fit.panel.all_periods(self._fit.problem.cell_scales.periods)
        return pd.Series(values, self._fit.panel.data.table.index, name="period_scale", copy=True)

    def plot_scales(self, *, ax: Any = None) -> Figure:
        """Plot ``period_scales``, and the least and most noisy series on the standardised scale.

        Parameters
        ----------
        ax : Axes or pair of Axes, optional
            One for each panel. A single one gets the periods.

        Returns
        -------
        matplotlib.figure.Figure
        """
        units = pd.Series(self._standard_unit_scales(), self._fit.panel.data.table.columns)
        return plot_scales(self.period_scales, units, ax)

    def bandwidth_sensitivity(
        self, multiples: Iterable[float] = (0.5, 0.75, 1.0, 1.5, 2.0, 4.0)
    ) -> pd.DataFrame:
        """Refit from this estimate at multiples of its bandwidth, with its scales and prior.

        Parameters
        ----------
        multiples : iterable of float
            What ``bandwidth`` is multiplied by in each refit.

        Returns
        -------
        DataFrame
            For each multiple: the ``bandwidth``, the ``objective``, the cells' ``mean_weight``,
            the ``trace_ratio`` (the share of these factors that the refit's span), the
            ``loadings_change`` (the part of the standardised loadings that the refit's leave
            unexplained, as a share of their norm) and whether the refit ``converged``.
        """
        multiples = [check_float(multiple, "Each multiple") for multiple in multiples]
        problem = self._fit.problem
        kernel = self._loss.kernel
        estimate = self._fit.inference.estimate
        rows = {}
        with self._fit.threads():
            for multiple in multiples:
                bandwidth = multiple * self.bandwidth
                tuned = rescale_prior(problem, estimate, kernel, self.bandwidth, bandwidth)
                solution = ascend(tuned, estimate, kernel, bandwidth, tuning.MODAL)
                refit = normalize(problem, solution.estimate)
                kernel_values = kernel.terms(scaled_residuals(problem, refit) / bandwidth)[0]
                rows[multiple] = {
                    "bandwidth": bandwidth,
                    "objective": solution.objective,
                    "mean_weight": kernel_values.sum() / problem.n_observed,
                    "trace_ratio": 1 - _unexplained(estimate.factors, refit.factors) ** 2,
                    "loadings_change": _unexplained(estimate.loadings, refit.loadings),
                    "converged": solution.converged,
                }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("multiple")

    def _facts(self) -> dict[str, object]:
        settings, solution = self._fit.request.settings, self._fit.solution
        rule = settings["bandwidth"] if isinstance(settings["bandwidth"], str) else "given"
        return {
            "Kernel": settings["kernel"],
            "Bandwidth": f"{self.bandwidth:.4g} ({rule})",
            "Scales": "local" if solution.scales else "common",
            "Shrinkage": "yes" if solution.prior else "no",
            "Method": self._fit.tuning["method"],
        }

    def _notes(self) -> list[str]:
        """Return a note on each "auto" that stood for the paper's choice, if any did."""
        settings = self._fit.request.settings
        by_amem = self._fit.tuning["method"] == "amem"
        if not (by_amem or settings["auto_as_paper"]):
            return []
        effects = []
        if settings["scale"] == "auto":
            effects.append("one scale for all cells (scale='local' restores theirs)")
        if settings["shrinkage"] == "auto":
            effects.append("no shrinkage (shrinkage=True restores it)")
        if settings["n_factors"] == "auto":
            effects.append("the count by 'gap', which often takes fewer (give n_factors)")
        if not effects:
            return []
        cause = "method='amem'" if by_amem else "A number for bandwidth"
        return [f"{cause} also means {'; '.join(effects)}."]

    def _counts_table(self) -> tuple[pd.DataFrame, list[str]]:
        table, notes = super()._counts_table()
        note = (
            "'plain obj.' is the objective with one scale, no shrinkage, and the same bandwidth at "
            "every count. 'Objective' at the top is this fit's own."
        )
        return table.rename(columns={"objective": "plain obj."}), [note, *notes]

    def _standard_unit_scales(self) -> FloatArray:
        """Return the (N,) values of ``unit_scales`` for the standardised series."""
        problem = self._fit.problem
        with self._fit.threads():
            typical = Noise.of(problem, self._fit.estimate).scale
        return self._fit.panel.all_units(typical * problem.cell_scales.units)


def _unexplained(target: np.ndarray, basis: np.ndarray) -> float:
    """Return the norm of ``target``'s residuals on the columns of ``basis``, over its own norm."""
    if not target.any():
        return np.nan
    rest = target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]
    return float(np.linalg.norm(rest) / np.linalg.norm(target))

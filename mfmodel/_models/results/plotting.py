"""The plots of a fit: what each shows. Drawing is the business of ``mfmodel._output.plots``."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from mfmodel._core.modal import ModalLoss
from mfmodel._core.problem import scaled_residuals
from mfmodel._data.panel.data import factor_names
from mfmodel._models.results.estimates import Estimates
from mfmodel._models.results.tables import center_and_spread
from mfmodel._output.plots.factors import plot_factors
from mfmodel._output.plots.loadings import plot_loadings
from mfmodel._output.plots.residuals import KernelCurve, plot_residuals
from mfmodel._output.plots.weights import plot_weights
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import name_some
from mfmodel._util.types import Figure


class PlottedEstimates(Estimates):
    """Estimates with their plots, which need matplotlib."""

    def plot_factors(
        self, factors: str | Iterable[str] | None = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Figure:
        """Plot the factors over time, with pointwise confidence bands.

        Parameters
        ----------
        factors : str or list of str, optional
            Which to draw, such as ``"F1"``; by default all.
        alpha : float
            The bands have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each factor, or one for all of them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names = self._chosen_factors(factors)
        lower, upper = self.factors_conf_int(alpha)
        return plot_factors(self.factors[names], lower, upper, 1 - alpha, ax)

    def plot_loadings(
        self,
        factors: str | Iterable[str] | None = None,
        *,
        n_series: int = 12,
        alpha: float = 0.05,
        ax: Any = None,
    ) -> Figure:
        """Plot each factor's largest standardised loadings, with confidence intervals.

        Parameters
        ----------
        factors : str or list of str, optional
            Which to draw, such as ``"F1"``; by default all.
        n_series : int
            How many series to show for each factor.
        alpha : float
            The intervals have the level ``1 - alpha``.
        ax : Axes or sequence of Axes, optional
            One for each factor, or one for all of them.

        Returns
        -------
        matplotlib.figure.Figure
        """
        names, n_series = self._chosen_factors(factors), check_int(n_series, "n_series", 1)
        lower, upper = (bound.div(self._scales, axis=0) for bound in self.conf_int(alpha))
        return plot_loadings(self.std_loadings[names], lower, upper, n_series, 1 - alpha, ax)

    def plot_residuals(self, *, ax: Any = None) -> Figure:
        """Plot the density of all standardised residuals, its mode and a modal fit's kernel.

        Where cells have their own scales, each residual is taken to that of a typical cell.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        residuals = scaled_residuals(self._fit.problem, self._estimate).ravel("K")
        residuals = residuals[~np.isnan(residuals)]
        center, spread = (value.item() for value in center_and_spread(residuals[:, None]))
        loss = self._fit.loss
        kernel = KernelCurve(loss.weights, loss.bandwidth) if isinstance(loss, ModalLoss) else None
        return plot_residuals(residuals, center, spread or 1.0, kernel, ax)

    def plot_weights(self, *, ax: Any = None) -> Figure:
        """Plot ``weights`` as a map of periods by series, on which discounted cells are dark.

        Beyond 800 periods or 500 series, the map shows the means of blocks of cells.

        Parameters
        ----------
        ax : Axes, optional

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_weights(self.weights, ax)

    def _chosen_factors(self, factors: str | Iterable[str] | None) -> list[str]:
        known = factor_names(self.n_factors).tolist()
        if factors is None:
            return known
        is_many = isinstance(factors, Iterable) and not isinstance(factors, str)
        names: list[Any] = list(factors) if is_many else [factors]
        if not names or not all(isinstance(name, str) and name in known for name in names):
            raise ValueError(
                f"factors must be one of the model's factors ({name_some(known) or 'it has none'}) "
                f"or a list of them; got {factors!r}. Leave it out to draw all."
            )
        return list(dict.fromkeys(names))

"""What the dynamics have learnt from a fit, and a panel as they read it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mfmodel._core import tuning as core_tuning
from mfmodel._core.new_periods import bound_periods
from mfmodel._data.panel.data import Data
from mfmodel._data.panel.usable import fewest_observations
from mfmodel._factor.dynamics import tuning
from mfmodel._factor.dynamics.autoregression import Autoregression, fit_autoregression, usable_rows
from mfmodel._factor.dynamics.checks import warn_of_random_walks, warn_of_strays
from mfmodel._factor.dynamics.measurement_error import MeasurementError
from mfmodel._factor.dynamics.ridge import RidgeFit
from mfmodel._factor.dynamics.series import Filtered, SeriesFilter, SeriesParameters, recent_sizes
from mfmodel._factor.dynamics.state_space import Measurements
from mfmodel._factor.fit import FactorFit
from mfmodel._time.spacing import check_regular
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import count_of
from mfmodel._util.types import BoolArray, FloatArray

_MOST_STATES = 500  # lags times factors; the filter keeps a square matrix of these for each period


@dataclass(frozen=True)
class Observed:
    """A panel: its factors' estimates, and its usable series with their regressors' terms.

    Dynamics with independent errors need no series, and save none.
    """

    periods: pd.Index
    measurements: Measurements
    values: FloatArray
    offsets: FloatArray


@dataclass(frozen=True)
class State:
    """The parameters. Without those of the ``series``, the errors are independent."""

    fit: FactorFit
    var: Autoregression
    error: MeasurementError
    measurements: Measurements
    series: SeriesParameters | None = None

    @classmethod
    def learn(cls, fit: FactorFit, lags: int | None, persistent: bool) -> "State":
        """Check the fit, and estimate the VAR and the precision of a period's factors."""
        panel, size = fit.panel, fit.estimate.n_factors
        if not size:
            raise ValueError(
                "The fit has no factors, and so no dynamics. Give n_factors as a number."
            )
        check_regular(panel.data.table.index, "The panel")
        residuals = fit.std_resid()[:, panel.usable.units]
        factors = panel.all_periods(fit.estimate.factors).copy()
        thin = _is_thin(residuals, size)
        factors[thin] = residuals[thin] = np.nan
        order = 1 if lags is None else check_int(lags, "lags", 1, _MOST_STATES // size)
        if (n_rows := usable_rows(factors, order)) < (needed := 2 * (order + 1) * size + 2):
            raise ValueError(
                f"A VAR with {count_of(size, 'factor')} and {count_of(order, 'lag')} needs "
                f"{needed} periods with all those lags; there are {n_rows}. Use fewer lags or "
                "factors."
            )
        var = fit_autoregression(factors, lags and order)
        covariances = panel.all_periods(fit.covariances.periods).copy()
        covariances[thin] = np.nan
        error = MeasurementError.of(fit.estimate.loadings, residuals, covariances)
        state = cls(fit, var, error, observe(fit, var, error, panel.data, factors).measurements)
        if not persistent:
            return state
        values, noise = state.cleaned(state.fitted), state.measurements.noise
        found = SeriesFilter.learn(var, fit.estimate.loadings, error.scales, values, noise)
        warn_of_random_walks(found.parameters.partials[1, 0], len(values))
        return replace(state, series=found.parameters)

    @cached_property
    def fitted(self) -> Observed:
        data = self.fit.panel.data
        return Observed(data.table.index, self.measurements, *_usable_cells(self.fit, data))

    @cached_property
    def filter(self) -> SeriesFilter:
        assert self.series is not None
        return SeriesFilter(self.var, self.fit.estimate.loadings, self.error.scales, self.series)

    @cached_property
    def filtered(self) -> Filtered:
        """The fitted panel, cleaned and filled."""
        return self.filter.run(self.cleaned(self.fitted))

    @cached_property
    def error_ratios(self) -> FloatArray:
        """The fitted panel's one-step errors over the sizes that were expected of them."""
        errors = self.standardized(self.fitted) - self.filtered.predictions
        sizes = recent_sizes(errors, self.filter.parameters.sizes)[:-1]
        ratios = np.abs(errors / sizes)[self.filter.parameters.partials.shape[1] :]
        return np.asarray(ratios[~np.isnan(ratios)])

    @cached_property
    def regressions(self) -> dict[bytes, RidgeFit]:
        """Those of the targets so far, since every vintage's nowcast needs the same one."""
        return {}

    def standardized(self, panel: Observed) -> FloatArray:
        return (panel.values - panel.offsets) / self.fit.panel.scaling.scale

    def cleaned(self, panel: Observed) -> FloatArray:
        """Each cell held near zero, or as far out as the other series or its last error lead.

        A noisy period widens the limit, but less for a cell that moves against the others.
        """
        found, values = panel.measurements, self.standardized(panel)
        common = found.factors @ self.fit.estimate.loadings.T
        noise = np.maximum(found.noise, 1)[:, None]
        noise = np.where(values * common > 0, noise, np.sqrt(noise))
        limits = tuning.ERROR_CLIP * noise * self.error.scales
        last = np.nan_to_num(np.vstack([0 * values[:1], (values - common)[:-1]]))
        last = last.clip(-tuning.BORNE_OUT * limits, tuning.BORNE_OUT * limits)
        lowest, highest = common + last.clip(max=0), common + last.clip(0)
        return np.asarray(values.clip(lowest.clip(max=0) - limits, highest.clip(0) + limits))


def observe(
    fit: FactorFit, var: Autoregression, error: MeasurementError, data: Data, factors: FloatArray
) -> Observed:
    """A panel with these factors. Where it has too few series for them, each counts by itself."""
    loadings, (values, offsets) = fit.estimate.loadings, _usable_cells(fit, data)
    net, factors = (values - offsets) / fit.panel.scaling.scale, factors.copy()
    thin = _is_thin(net, loadings.shape[1])
    factors[thin] = np.nan
    covariances, noise = error.measure(loadings, net - factors @ loadings.T)
    thin &= ~np.isnan(net).all(axis=1) & (fit.request.settings["missing"] != "drop-thin")
    typical = np.hypot(np.linalg.norm(loadings, axis=1), error.scales)
    large, bounded = bound_periods(net, typical)
    if data is not fit.panel.data:
        warn_of_strays(fit, data.table.index, net / typical, bounded / typical)
    factors[thin], covariances[thin] = error.from_few(loadings, bounded[thin])
    # A crisis makes the estimate noisy, but its shock is large too, and must not be smoothed away.
    sizes = np.maximum(var.shock_sizes(factors, covariances), noise**2)
    # A few series' residuals understate how little a model is worth in a crisis.
    noise = np.maximum(noise, core_tuning.LARGE_PERIOD * (large - 1))
    measurements = Measurements(factors, covariances, sizes, noise)
    return Observed(data.table.index, measurements, values, offsets)


def _usable_cells(fit: FactorFit, data: Data) -> tuple[FloatArray, FloatArray]:
    units = fit.panel.usable.units
    return data.table.values[:, units], fit.regression_part(data)[:, units]


def _is_thin(values: FloatArray, n_factors: int) -> BoolArray:
    fewest = fewest_observations(n_factors, values.shape[1])
    return np.asarray(np.sum(~np.isnan(values), axis=1) < fewest)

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
from mfmodel._factor.dynamics.checks import warn_of_outlying_series, warn_of_random_walks
from mfmodel._factor.dynamics.measurement_error import MeasurementError
from mfmodel._factor.dynamics.ridge import RidgeFit
from mfmodel._factor.dynamics.series import Filtered, SeriesFilter, SeriesParameters, volatilities
from mfmodel._factor.dynamics.state_space import Measurements
from mfmodel._factor.fit import FactorFit
from mfmodel._time.spacing import check_regular
from mfmodel._util.arguments import check_int
from mfmodel._util.messages import count_of
from mfmodel._util.types import BoolArray, FloatArray

_MOST_STATES = 500  # lags times factors; the filter keeps a square matrix of these for each period


@dataclass(frozen=True)
class Observed:
    """A panel as the dynamics read it, with the ``measurements`` of its factors.

    ``values`` (T, N) are the usable series in their own units, and ``offsets`` (T, N) their
    intercepts and covariates' terms. Dynamics with independent errors need neither, and save
    neither.
    """

    periods: pd.Index
    measurements: Measurements
    values: FloatArray
    offsets: FloatArray


@dataclass(frozen=True)
class State:
    """The parameters of the dynamics, and the ``measurements`` of the fitted sample's factors.

    ``series`` is None if the series' errors are taken as independent.
    """

    fit: FactorFit
    var: Autoregression
    error: MeasurementError
    measurements: Measurements
    series: SeriesParameters | None = None

    @classmethod
    def learn(cls, fit: FactorFit, lags: int | None, persistent: bool) -> "State":
        """Return the VAR, the factors' precision and, if ``persistent``, the series' filter."""
        panel = fit.panel
        n_factors = fit.estimate.n_factors
        if not n_factors:
            raise ValueError(
                "The fit has no factors, and so no dynamics. Give n_factors as a number."
            )
        check_regular(panel.data.table.index, "The panel")
        residuals = fit.std_resid()[:, panel.usable.units]
        factors = panel.all_periods(fit.estimate.factors).copy()
        thin = _is_thin(residuals, n_factors)
        factors[thin] = np.nan
        residuals[thin] = np.nan
        if lags is not None:
            lags = check_int(lags, "lags", 1, _MOST_STATES // n_factors)
        _check_enough_periods(factors, 1 if lags is None else lags)
        var = fit_autoregression(factors, lags)

        covariances = panel.all_periods(fit.covariances.periods).copy()
        covariances[thin] = np.nan
        error = MeasurementError.learn(fit.estimate.loadings, residuals, covariances)
        measurements = observe(fit, var, error, panel.data, factors).measurements
        state = cls(fit, var, error, measurements)
        if not persistent:
            return state

        values = state.cleaned(state.fitted)
        parameters = SeriesFilter.learn(
            var, fit.estimate.loadings, error.scales, values, measurements.noise
        ).parameters
        own_autocorrelations = parameters.partials[1, 0]  # of the series themselves, at lag one
        warn_of_random_walks(own_autocorrelations, len(values))
        return replace(state, series=parameters)

    @cached_property
    def fitted(self) -> Observed:
        """The fitted panel."""
        data = self.fit.panel.data
        values, offsets = _values_and_offsets(self.fit, data)
        return Observed(data.table.index, self.measurements, values, offsets)

    @cached_property
    def filter(self) -> SeriesFilter:
        """The filter of the series, which only dynamics with persistent errors have."""
        assert self.series is not None
        return SeriesFilter(self.var, self.fit.estimate.loadings, self.error.scales, self.series)

    @cached_property
    def filtered(self) -> Filtered:
        """The fitted panel, cleaned and filled."""
        return self.filter.run(self.cleaned(self.fitted))

    @cached_property
    def error_ratios(self) -> FloatArray:
        """The fitted panel's absolute one-step errors over their volatilities, as one vector."""
        parameters = self.filter.parameters
        errors = self.standardized(self.fitted) - self.filtered.predictions
        expected_sizes = volatilities(errors, parameters.sizes)[:-1]
        own_lags = parameters.partials.shape[1]
        ratios = np.abs(errors / expected_sizes)[own_lags:]
        return np.asarray(ratios[~np.isnan(ratios)])

    @cached_property
    def regressions(self) -> dict[bytes, RidgeFit]:
        """A cache of the targets' regressions, since every vintage's nowcast needs the same one."""
        return {}

    def standardized(self, panel: Observed) -> FloatArray:
        """Return the (T, N) values net of their offsets, on the fit's standardised scale."""
        return (panel.values - panel.offsets) / self.fit.panel.scaling.scale

    def cleaned(self, panel: Observed) -> FloatArray:
        """Return the (T, N) standardised values, winsorised.

        A value may lie between zero and its common component, extended by its series' last error,
        or up to ``ERROR_CLIP`` scales beyond. So a large value stands if other series or its own
        past bear it out. A noisy period widens that margin by its noise, or by the root of its
        noise for a value whose sign is not that of its common component.
        """
        values = self.standardized(panel)
        common = panel.measurements.factors @ self.fit.estimate.loadings.T
        widening = np.maximum(panel.measurements.noise, 1)[:, None]
        widening = np.where(values * common > 0, widening, np.sqrt(widening))
        margins = tuning.ERROR_CLIP * widening * self.error.scales

        last_errors = np.zeros_like(values)
        last_errors[1:] = np.nan_to_num((values - common)[:-1])
        last_errors = last_errors.clip(
            -tuning.MOST_CARRIED_OVER * margins, tuning.MOST_CARRIED_OVER * margins
        )
        lowest = (common + last_errors.clip(max=0)).clip(max=0) - margins
        highest = (common + last_errors.clip(min=0)).clip(min=0) + margins
        return np.asarray(values.clip(lowest, highest))


def observe(
    fit: FactorFit, var: Autoregression, error: MeasurementError, data: Data, factors: FloatArray
) -> Observed:
    """Return a panel with the measurements of its factors, whose (T, r) estimates are ``factors``.

    In a period with too few series for a robust estimate, the factors are those of least squares on
    the winsorised values, so that even one series informs the filter.
    """
    loadings = fit.estimate.loadings
    values, offsets = _values_and_offsets(fit, data)
    standardized = (values - offsets) / fit.panel.scaling.scale
    thin = _is_thin(standardized, loadings.shape[1])
    factors = factors.copy()
    factors[thin] = np.nan
    covariances, noise = error.measure(loadings, standardized - factors @ loadings.T)

    spreads = np.hypot(np.linalg.norm(loadings, axis=1), error.scales)
    period_sizes, bounded = bound_periods(standardized, spreads)
    if data is not fit.panel.data:
        warn_of_outlying_series(fit, data, standardized / spreads, bounded / spreads)
    uses_thin_periods = fit.request.settings["missing"] != "drop-thin"
    has_few = thin & ~np.isnan(standardized).all(axis=1) & uses_thin_periods
    factors[has_few], covariances[has_few] = error.least_squares(loadings, bounded[has_few])

    # A crisis makes the estimate noisy, but its shock is large too, and must not be smoothed away.
    shock_sizes = np.maximum(var.shock_sizes(factors, covariances), noise**2)
    # The residuals of a few series understate the noise of a crisis, so a period whose values are
    # large as a whole counts as noisy too.
    noise = np.maximum(noise, core_tuning.LARGE_PERIOD * (period_sizes - 1))
    measurements = Measurements(
        factors=factors, factors_cov=covariances, shock_sizes=shock_sizes, noise=noise
    )
    return Observed(data.table.index, measurements, values, offsets)


def _check_enough_periods(factors: FloatArray, lags: int) -> None:
    """Raise a ValueError if the (T, r) factors have too few complete periods for such a VAR."""
    n_factors = factors.shape[1]
    n_rows = usable_rows(factors, lags)
    # Twice the parameters of one equation: its slopes, its constant and its shock's covariances.
    needed = 2 * (lags * n_factors + 1 + n_factors)
    if n_rows < needed:
        raise ValueError(
            f"A VAR with {count_of(n_factors, 'factor')} and {count_of(lags, 'lag')} needs "
            f"{needed} periods with all those lags; there are {n_rows}. Use fewer lags or "
            "factors."
        )


def _values_and_offsets(fit: FactorFit, data: Data) -> tuple[FloatArray, FloatArray]:
    """Return the usable series' values, and their intercepts and covariates' terms; (T, N) each."""
    units = fit.panel.usable.units
    return data.table.values[:, units], fit.regression_part(data)[:, units]


def _is_thin(values: FloatArray, n_factors: int) -> BoolArray:
    """Return the (T,) mask of the periods with too few observed series for their factors."""
    fewest = fewest_observations(n_factors, values.shape[1])
    return np.asarray(np.sum(~np.isnan(values), axis=1) < fewest)

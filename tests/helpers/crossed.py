"""Designs that cross every kind of trouble at random, and panels with a known truth from them."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

SMALLEST_SIDE, LARGEST_SIDE = 10, 1000
MOST_FACTORS = 5
AXES = {
    "strength": ("strong", "uneven", "weak"),
    "persistent": (False, True),
    "errors": ("normal", "t3", "cauchy", "gamma", "lognormal"),
    "scales": ("equal", "series", "period", "both", "level"),
    "dependence": ("none", "ar", "groups"),
    "missing": ("none", "scattered", "late", "groups"),
}
ROOT = 0.8  # of persistent factors and of autoregressive errors
LOG_SCALE_DEVIATION = 0.6
GROUP_CORRELATION = 0.5
MISSING_SHARE = 0.15
BURN_IN = 50


@dataclass(frozen=True)
class Design:
    """One value on every axis. Its ``repr`` is the code that makes it again."""

    n_periods: int
    n_units: int
    n_factors: int
    strength: str = "strong"
    persistent: bool = False
    errors: str = "normal"
    scales: str = "equal"
    dependence: str = "none"
    missing: str = "none"
    group_size: int = 5
    seed: int = 0

    @property
    def has_scale_factor(self):
        """Skewed errors have their mode, median and mean apart, by a multiple of their scale.

        If that scale changes over time, it therefore moves two of the three as a factor would.
        """
        return self.errors in ("gamma", "lognormal") and self.scales in ("period", "both")

    @property
    def is_sound(self):
        """Whether a fit has no reason to warn: the factors are clear, and no side is short."""
        clear = self.n_factors == 0 or self.strength != "weak"
        return clear and min(self.n_periods, self.n_units) >= 60

    def draw(self, replication=0):
        """A panel ``X[t, i] = a_i + l_i'f_t + s_i c_t e[t, i]``."""
        rng = np.random.default_rng([self.seed, replication])
        shocks = rng.standard_normal((self.n_periods + BURN_IN, self.n_factors))
        factors = _autoregress(shocks, ROOT * self.persistent)
        loadings = rng.standard_normal((self.n_units, self.n_factors)) * self._strengths()
        levels = rng.standard_normal(self.n_units)
        groups = rng.permutation(self.n_units) // self.group_size
        unit_scales, period_scales = self._scales(levels, rng)
        errors = self._errors(groups, rng) * np.outer(period_scales, unit_scales)
        data = levels + factors @ loadings.T + errors
        data[self._missing(groups, rng)] = np.nan
        return DrawnPanel(data, factors, loadings, unit_scales, period_scales)

    def _strengths(self):
        """The deviation of each factor's loadings, beside errors whose scale is one."""
        if self.strength == "strong":
            return np.ones(self.n_factors)
        if self.strength == "uneven":
            return np.geomspace(3, 0.5, self.n_factors)
        # Three times the least that a PCA could detect among independent normal errors.
        return np.full(self.n_factors, 3 * (self.n_periods * self.n_units) ** -0.25)

    def _scales(self, levels, rng):
        by_unit = levels if self.scales == "level" else rng.standard_normal(self.n_units)
        shocks = rng.standard_normal(self.n_periods + BURN_IN)
        by_period = _autoregress(shocks, ROOT * self.persistent)
        by_unit = by_unit * (self.scales in ("series", "both", "level"))
        by_period = by_period * (self.scales in ("period", "both"))
        return np.exp(LOG_SCALE_DEVIATION * by_unit), np.exp(LOG_SCALE_DEVIATION * by_period)

    def _errors(self, groups, rng):
        shape = self.n_periods + BURN_IN, self.n_units
        errors = _innovations(self.errors, shape, rng)
        if self.dependence == "groups":
            shared = _innovations(self.errors, shape, rng)[:, groups]
            errors = np.sqrt(1 - GROUP_CORRELATION) * errors + np.sqrt(GROUP_CORRELATION) * shared
        return _autoregress(errors, ROOT * (self.dependence == "ar"))

    def _missing(self, groups, rng):
        shape = self.n_periods, self.n_units
        if self.missing == "scattered":
            return rng.random(shape) < MISSING_SHARE
        if self.missing == "groups":
            return (rng.random(shape) < MISSING_SHARE)[:, groups]
        if self.missing == "late":  # half of the series start somewhere in the first half
            starts = rng.integers(-self.n_periods // 2, self.n_periods // 2, self.n_units)
            return np.arange(self.n_periods)[:, None] < starts
        return np.zeros(shape, dtype=bool)


@dataclass(frozen=True)
class DrawnPanel:
    """The (T, N) data, and the truth behind it."""

    data: np.ndarray
    factors: np.ndarray
    loadings: np.ndarray
    unit_scales: np.ndarray
    period_scales: np.ndarray


def draw_design(seed, smallest_side=SMALLEST_SIDE, largest_side=LARGEST_SIDE):
    """Choose one value on every axis, each with equal chances, and the sides evenly in logs."""
    rng = np.random.default_rng(seed)
    log_sides = rng.uniform(np.log(smallest_side), np.log(largest_side), 2)
    n_periods, n_units = np.exp(log_sides).round().astype(int).tolist()
    choices = {axis: values[rng.integers(len(values))] for axis, values in AXES.items()}
    # A group that is more than a tenth of the panel would be a factor.
    group_size = min(int(rng.integers(3, 11)), max(n_units // 10, 2))
    return Design(
        n_periods,
        n_units,
        n_factors=int(rng.integers(MOST_FACTORS + 1)),
        group_size=group_size,
        seed=int(rng.integers(2**32)),
        **choices,
    )


def _innovations(family, shape, rng):
    """Independent errors. Those that have a mean have the mean zero."""
    if family == "normal":
        return rng.standard_normal(shape)
    if family == "t3":
        return rng.standard_t(3, shape)
    if family == "cauchy":
        return rng.standard_cauchy(shape)
    if family == "gamma":
        return rng.gamma(2, size=shape) - 2
    return rng.lognormal(size=shape) - np.exp(0.5)


def _autoregress(shocks, root):
    """An AR(1) with the shocks' variance, less its first periods."""
    return np.sqrt(1 - root**2) * lfilter([1], [1, -root], shocks, axis=0)[BURN_IN:]

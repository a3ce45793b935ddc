"""All the forecasts made at one origin, from nothing but that origin's window."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mfmodel._data.panel.data import factor_names
from mfmodel._data.timeline import as_floats, as_frame, is_labelled
from mfmodel._forecast.density import DensityForecast
from mfmodel._forecast.regression import fit_by_bic
from mfmodel._forecast.sample import build_sample
from mfmodel._runtime.recording import Recorded, record_warnings
from mfmodel._runtime.threads import use_threads
from mfmodel._util.messages import name_some, show

Extractor = Callable[[pd.DataFrame], Any]


@dataclass(frozen=True)
class Plan:
    """What to do in every window; ``models`` lists positions in ``extractors``."""

    extractors: Sequence[Extractor]
    models: Mapping[str, Sequence[int]]
    max_lags: int
    density: bool
    robust: bool


@dataclass(frozen=True)
class Window:
    """The data up to an origin (its position in all of y), and each horizon's target."""

    origin: int
    y: pd.Series
    panel: pd.DataFrame
    targets: Mapping[int, Hashable]


@dataclass
class Attempt:
    """One model's forecast at one horizon, as far as it got."""

    model: str
    horizon: int
    origin: int
    forecast: float = np.nan
    n_lags: int | None = None
    n_factors: int | None = None
    density: DensityForecast | None = None
    error: str | None = None
    warnings: Recorded = field(default_factory=list)


@dataclass(frozen=True)
class _Extraction:
    """What an extractor gave in one window: its factors, or the text of its exception."""

    factors: pd.DataFrame | None
    error: str | None
    warnings: Recorded


def forecast_window(plan: Plan, window: Window) -> list[Attempt]:
    """Run each extractor once, then each model at each horizon."""
    attempts = []
    # Workers get fewer BLAS threads than the main process; one for all keeps the digits the same.
    with use_threads(1, 0):
        extractions = [_extract(extractor, window.panel) for extractor in plan.extractors]
        for model, positions in plan.models.items():
            parts = [extractions[position] for position in positions]
            error = next((part.error for part in parts if part.error), None)
            factors = _join(parts, window.y.index)
            for horizon in window.targets:
                attempt = Attempt(model, horizon, window.origin, error=error)
                attempt.warnings = [warning for part in parts for warning in part.warnings]
                if error is None:
                    _forecast(attempt, plan, window, factors)
                attempts.append(attempt)
    return attempts


def _extract(extractor: Extractor, panel: pd.DataFrame) -> _Extraction:
    """Run an extractor on a window, and record its warnings and any exception."""
    with record_warnings() as recorded:
        try:
            # The copy lets an extractor scale its window in place without touching the others.
            factors = _as_factors(extractor(panel.copy()), panel.index)
        except Exception as error:
            return _Extraction(factors=None, error=_describe(error), warnings=recorded)
    return _Extraction(factors=factors, error=None, warnings=recorded)


def _as_factors(output: Any, periods: pd.Index) -> pd.DataFrame:
    """Return an extractor's output as floats, with a row for each of the window's periods."""
    name = "the extractor's output"
    frame = as_frame(output, name)
    if is_labelled(output) and (periods.get_indexer(frame.index) >= 0).all():
        frame = frame.reindex(periods)
    elif frame.index.equals(pd.RangeIndex(len(periods))):
        frame.index = periods
    else:
        raise ValueError(
            f"The extractor must return one row for each of the window's {len(periods)} periods, "
            f"{show(periods[0])} to {show(periods[-1])}; got shape {frame.shape}, with rows "
            f"{name_some(frame.index, 2)}."
        )
    if not is_labelled(output):
        frame.columns = factor_names(frame.shape[1])
    return as_floats(frame, name)


def _join(parts: Sequence[_Extraction], periods: pd.Index) -> pd.DataFrame:
    """Return the extractions' factors side by side; without any, the table has no columns."""
    frames = [part.factors for part in parts if part.factors is not None]
    values = np.hstack([np.empty((len(periods), 0)), *(frame.to_numpy() for frame in frames)])
    names = [str(name) for frame in frames for name in frame.columns]
    return pd.DataFrame(values, periods, names)


def _forecast(attempt: Attempt, plan: Plan, window: Window, factors: pd.DataFrame) -> None:
    """Fill in ``attempt``; a density that fails leaves the point forecast standing."""
    with record_warnings() as recorded:
        try:
            sample = build_sample(window.y, factors, attempt.horizon, plan.max_lags, plan.robust)
            if sample.origin != len(window.y) - 1:
                raise ValueError(
                    "y, one of its lags or a factor is missing at the origin. "
                    "Fill the missing values to forecast from there."
                )
            sample.warn()
            fit = fit_by_bic(sample.outcome, sample.regressors, plan.max_lags, plan.robust)
            attempt.forecast = sample.scale * float(sample.latest[fit.columns] @ fit.params)
            attempt.n_lags = fit.n_lags
            attempt.n_factors = len(fit.columns) - 1 - fit.n_lags
            if plan.density:
                attempt.density = DensityForecast(sample, window.targets[attempt.horizon])
        except Exception as error:
            attempt.error = _describe(error)
    attempt.warnings += recorded


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"

"""The backtest: its arguments, its windows, and the report of what went wrong in them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from itertools import chain, islice
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mfmodel._data.timeline import align
from mfmodel._forecast.backtest.evaluation import BENCHMARK, BacktestResults
from mfmodel._forecast.backtest.window import Attempt, Extractor, Plan, Window, forecast_window
from mfmodel._forecast.regression import ESTIMATORS
from mfmodel._runtime.jobs import run_jobs
from mfmodel._runtime.recording import repeat_warning
from mfmodel._util.arguments import MOST_LAGS, check_bool, check_choice, check_int
from mfmodel._util.messages import DataWarning, count_of, name_some, show, warn
from mfmodel._util.types import TableLike


def backtest(
    y: pd.Series | ArrayLike,
    panel: TableLike,
    models: Mapping[str, Extractor | Sequence[Extractor]],
    *,
    horizons: int | Iterable[int],
    window: int = 120,
    expanding: bool = False,
    max_lags: int = 4,
    estimator: Literal["least-squares", "robust"] = "least-squares",
    density: bool = False,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> BacktestResults:
    """Compare factor-augmented forecasts with an autoregression, out of sample.

    At each origin the factors, the lag length and the coefficients are estimated from the window
    that ends there, as in :class:`FactorAugmentedRegression`. The first window starts at the
    first period of ``panel`` in which ``y`` is observed.

    Parameters
    ----------
    y : Series or array, shape (T,)
        The series to forecast.
    panel : DataFrame or array, shape (T, N)
        Aligned with ``y`` by label if both are pandas objects. Pass it unscaled, and let the
        extractors scale each window: a scale taken from the whole sample leaks the future.
    models : dict
        Maps each name to an extractor, or to a list of extractors whose factors are joined. An
        extractor takes a window of the panel, as a DataFrame, and returns its factors as a
        DataFrame or an array, shape (window, r). One that several models share runs once per
        window. The benchmark ``"AR"`` is always added.
    horizons : int or iterable of int
        An integer stands for that horizon alone.
    window : int
        The periods in each window, or in the first if ``expanding``.
    expanding : bool
        Keep the start of the windows fixed.
    max_lags : int
        The most values of y that BIC may keep, counting ``y[t]`` as the first.
    estimator : "least-squares" or "robust"
        That of every model's regression, and of the benchmark's.
    density : bool
        Also forecast and score densities.
    n_jobs : int, optional
        Workers over which the windows are spread; -1 for all, None for what
        ``joblib.parallel_config`` sets. Results do not depend on it.
    progress : bool, optional
        Show a bar; by default only on a terminal, when the run proves long.

    Returns
    -------
    BacktestResults
        A forecast that fails is NaN and is listed in ``failures``; the others are kept.

    Warns
    -----
    DataWarning
        If some forecasts fail. Each category of warning that arose in the windows is also given
        once, and ``warnings`` lists them all.

    Examples
    --------
    >>> import numpy as np, mfmodel as mf
    >>> rng = np.random.default_rng(0)
    >>> factor = rng.normal(size=100)
    >>> panel = factor[:, None] + rng.normal(size=(100, 20))
    >>> y = np.r_[0, factor[:-1]] + 0.5 * rng.normal(size=100)
    >>> run = mf.backtest(y, panel, {"mean": lambda w: w.mean(axis=1)}, horizons=[1], window=60)
    >>> bool(run.relative_mse().loc[1, "mean"] < 0.5)
    True
    """
    extractors, positions = _share_extractors(models)
    plan = Plan(
        extractors=extractors,
        models=positions,
        max_lags=check_int(max_lags, "max_lags", 0, MOST_LAGS),
        density=check_bool(density, "density"),
        robust=check_choice(estimator, "estimator", ESTIMATORS) == "robust",
    )
    steps = _check_horizons(horizons)
    window = check_int(window, "window", 1)
    expanding = check_bool(expanding, "expanding")
    series, frame = align(y, panel, "panel")
    _check_window(window, steps[-1], plan.max_lags)
    windows = _cut_windows(series, frame, steps, window, expanding)

    task = partial(forecast_window, plan)
    outcomes = run_jobs(task, windows, n_jobs=n_jobs, progress=progress, label="Backtest")
    attempts = list(chain.from_iterable(outcomes))
    description = f"expanding from {window}" if expanding else f"rolling, {window} periods"
    if plan.robust:
        description += "; robust regressions"
    run = BacktestResults(series, attempts, description, plan.density)
    _report_failures(run)
    _repeat_warnings(attempts, series.index)
    return run


def _share_extractors(models: Any) -> tuple[list[Extractor], dict[str, list[int]]]:
    """Return the distinct extractors, and the positions among them of each model's."""
    if not isinstance(models, Mapping):
        raise TypeError(
            "models must be a dict of names and functions, such as {'PCA': extract}; "
            f"got {type(models).__name__}."
        )
    if BENCHMARK in models:
        raise ValueError(f"{BENCHMARK!r} names the benchmark, which is always added. Rename yours.")
    extractors: list[Extractor] = []
    positions: dict[str, list[int]] = {BENCHMARK: []}
    for name, model in models.items():
        if not isinstance(name, str):
            raise TypeError(f"The names in models must be text; got {name!r}.")
        parts = model if isinstance(model, list | tuple) else [model]
        for part in parts:
            if not callable(part):
                raise TypeError(
                    f"Model {name!r} must be a function from a window of the panel to its "
                    f"factors, or a list of such functions; got {type(part).__name__}."
                )
            if part not in extractors:
                extractors.append(part)
        positions[name] = [extractors.index(part) for part in parts]
    return extractors, positions


def _check_horizons(horizons: int | Iterable[int]) -> list[int]:
    """Return the distinct horizons in ascending order."""
    # The slice stops an endless iterable just past the limit.
    listed = list(islice(horizons, MOST_LAGS + 1)) if isinstance(horizons, Iterable) else [horizons]
    check_int(len(listed), "The number of horizons", 0, MOST_LAGS)
    checked = sorted({check_int(horizon, "Each of horizons", 1) for horizon in listed})
    if not checked:
        raise ValueError("horizons is empty. Give at least one, as in horizons=[1, 4].")
    return checked


def _check_window(window: int, horizon: int, max_lags: int) -> None:
    """Raise a ValueError unless a window leaves the benchmark more rows than coefficients."""
    rows_lost = horizon + max(max_lags - 1, 0)
    n_coefficients = 1 + max_lags
    needed = rows_lost + n_coefficients + 1
    if window < needed:
        raise ValueError(
            f"window must be at least {needed}, plus one for each factor, with horizon {horizon} "
            f"and max_lags={max_lags}; got {window}."
        )


def _cut_windows(
    y: pd.Series, panel: pd.DataFrame, horizons: list[int], size: int, expanding: bool
) -> list[Window]:
    """Return a window for each origin that has a target within y, which may outlast the panel.

    ``horizons`` ascend. Positions are in y, and ``rows`` maps them to the panel's, or to -1.
    """
    rows = panel.index.get_indexer(y.index)
    is_observed = y.notna().to_numpy()
    shared = np.flatnonzero((rows >= 0) & is_observed)
    last_target = np.flatnonzero(is_observed)[-1]
    if len(shared) < 1 or min(shared[-1], last_target - horizons[-1]) < shared[0] + size - 1:
        raise ValueError(
            f"y and panel share {count_of(len(shared), 'observed period')}, too few for "
            f"window={size} and a target at horizon {horizons[-1]}. Shorten the window."
        )
    first = int(shared[0])  # where the first window starts
    last = int(min(shared[-1], last_target - horizons[0]))  # the last origin
    absent = y.index[first : last + 1][rows[first : last + 1] < 0]
    if len(absent):
        raise ValueError(
            f"panel lacks periods that lie inside y: {name_some(absent)}. "
            "Bring them to one frequency, or add the rows with reindex."
        )
    panel = panel.iloc[rows[first : last + 1]]
    windows = []
    for origin in range(first + size - 1, last + 1):
        start = first if expanding else origin + 1 - size
        reachable = [horizon for horizon in horizons if origin + horizon <= last_target]
        window = Window(
            origin=origin,
            y=y.iloc[start : origin + 1],
            panel=panel.iloc[start - first : origin + 1 - first],
            targets={horizon: y.index[origin + horizon] for horizon in reachable},
        )
        windows.append(window)
    return windows


def _report_failures(run: BacktestResults) -> None:
    """Warn if some forecasts failed, and raise a ValueError if all did."""
    failures = run.failures
    if failures.empty:
        return
    first = failures.iloc[0]
    cause = f"{first['model']!r} at {show(first['origin'])} gave {first['error']}"
    if run.forecasts["forecast"].isna().all():
        raise ValueError(f"Every forecast failed. {cause}")
    origins = failures["origin"].unique()
    warn(
        f"{count_of(len(failures), 'forecast')} of {name_some(failures['model'].unique())} "
        f"failed, in {count_of(len(origins), 'window')} ending {name_some(origins)}. "
        f"The others are kept, and .failures has every cause. {cause}",
        DataWarning,
    )


def _repeat_warnings(attempts: list[Attempt], periods: pd.Index) -> None:
    """Give one warning for each category, so that the user's filters still apply."""
    by_category: dict[type[Warning], list[tuple[int, str, str]]] = {}
    for attempt in attempts:
        for category, message in attempt.warnings:
            by_category.setdefault(category, []).append((attempt.origin, attempt.model, message))
    for category, cases in by_category.items():
        origins, models, messages = zip(*cases, strict=True)
        text = (
            f"{category.__name__} in {count_of(len(set(origins)), 'window')} of "
            f"{name_some(dict.fromkeys(models))}; .warnings lists them all. "
            f"The first, at {show(periods[origins[0]])}: {messages[0]}"
        )
        repeat_warning(text, category)

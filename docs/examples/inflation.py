"""Forecast US inflation with modal, principal and quantile factors (Sun and Tu, section 5).

    python inflation.py FRED-QD.csv

prints the relative mean squared errors and the mean predictive scores of every model.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mfmodel as mf

FIRST_QUARTER = "1960Q1"
WINDOW = 120
HORIZONS = (1, 2, 3, 4)
PERIODS = {
    "pre-crisis": (None, "2007Q2"),
    "crisis-recovery": ("2007Q3", "2019Q2"),
    "after 2019Q2": ("2019Q3", None),
    "full": (None, None),
}
# Like the paper, z-score each series and fit no intercept.
PAPER: dict[str, Any] = {"intercept": False, "standardize": "zscore"}


def modal(window: pd.DataFrame, c: float) -> pd.DataFrame:
    bandwidth = mf.paper_bandwidth(*window.shape, c=c)
    return mf.ModalFactorModel(window, "ic", bandwidth=bandwidth, **PAPER).fit().factors


def principal(window: pd.DataFrame, n_factors: int | str = "pcp1") -> pd.DataFrame:
    return mf.PrincipalFactorModel(window, n_factors, **PAPER).fit().factors


def principal_at_modal_count(window: pd.DataFrame) -> pd.DataFrame:
    bandwidth = mf.paper_bandwidth(*window.shape, c=5)
    selection = mf.ModalFactorModel(window, "ic", bandwidth=bandwidth, **PAPER).select_n_factors()
    return principal(window, selection.n_factors)


def quantile(window: pd.DataFrame, level: float) -> pd.DataFrame:
    return mf.QuantileFactorModel(window, "rank", level, **PAPER).fit().factors


def default(window: pd.DataFrame, model: Callable[[pd.DataFrame], Any]) -> pd.DataFrame:
    return model(window).fit().factors


PAPER_MODELS: dict[str, Any] = {
    "modal c=3": partial(modal, c=3),
    "modal c=5": partial(modal, c=5),
    "modal c=7": partial(modal, c=7),
    "PCA": principal,
    "median": partial(quantile, level=0.5),
    "PCA+q90": [principal, partial(quantile, level=0.9)],
    "PCA+q99": [principal, partial(quantile, level=0.99)],
    "PCA, modal count": principal_at_modal_count,
}
DEFAULT_MODELS: dict[str, Any] = {
    "modal": partial(default, model=mf.ModalFactorModel),
    "PCA": partial(default, model=mf.PrincipalFactorModel),
    "median": partial(default, model=mf.QuantileFactorModel),
}


def read_data(path: Path, end: str | None) -> tuple[pd.Series, pd.DataFrame]:
    """Inflation over four quarters, in percent, and the transformed series."""
    prices = mf.read_fred(path, transform=False)["CPIAUCSL"]
    inflation = 100 * prices.apply(np.log).diff(4).rename("inflation")
    return inflation.loc[:end].dropna(), mf.read_fred(path).loc[FIRST_QUARTER:end]


def complete_series(panel: pd.DataFrame) -> pd.DataFrame:
    """The series without a missing value, apart from the ragged end of the file."""
    counts = panel.count(axis=1)
    last = counts[counts >= 0.95 * counts.max()].index[-1]
    return panel.loc[:, panel.loc[:last].notna().all()]


def by_period(measure: Callable[..., pd.DataFrame], targets: pd.Series) -> pd.DataFrame:
    """A row for each horizon, in each period that the forecasts reach."""
    tables = {
        name: measure(start=start, end=end)
        for name, (start, end) in PERIODS.items()
        if start is None or (targets >= start).any()
    }
    table = pd.concat(tables, names=["period"]).swaplevel()
    return table.sort_index(level=0, sort_remaining=False, kind="stable")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", type=Path, help="a FRED-QD file, as downloaded")
    parser.add_argument("--end", help="the last quarter to forecast, such as 1992Q4")
    parser.add_argument(
        "--defaults",
        action="store_true",
        help="give every series to each model with its default settings, not the paper's",
    )
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default one a core")
    arguments = parser.parse_args()

    started = time.perf_counter()
    inflation, panel = read_data(arguments.file, arguments.end)
    if not arguments.defaults:
        panel = complete_series(panel)
    run = mf.backtest(
        inflation,
        panel,
        DEFAULT_MODELS if arguments.defaults else PAPER_MODELS,
        horizons=HORIZONS,
        window=WINDOW,
        density=True,
        n_jobs=arguments.jobs,
    )
    forecasts = run.forecasts
    targets = forecasts["target"]
    counts = forecasts.groupby("model", sort=False)["n_factors"].mean().to_frame("factors").T
    print(f"{panel.shape[1]} series; targets {targets.min()} to {targets.max()}")
    for title, table in {
        "Relative MSE": by_period(run.relative_mse, targets),
        "Predictive score": by_period(run.predictive_score, targets),
        "Diebold-Mariano p-value against AR": run.diebold_mariano(),
        "Mean number of factors": counts,
    }.items():
        print(f"\n{title}\n{table.to_string(float_format='{:.3f}'.format)}")
    print(f"\n{len(run.failures)} failed forecasts; {time.perf_counter() - started:.0f} seconds")


if __name__ == "__main__":
    main()

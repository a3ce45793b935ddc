"""Public panels, and the score of a method that fills their hidden cells."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mfmodel as mf

HIDDEN_SHARE = 0.1
MODELS = {
    "PCA": mf.PrincipalFactorModel,
    "default": mf.ModalFactorModel,
    "cv": lambda data: mf.ModalFactorModel(data, "cv"),
    "plain": lambda data: mf.ModalFactorModel(data, "gap", scale="common", shrinkage=False),
    "median": mf.QuantileFactorModel,
}

# FRED-MD's releases, each as its first and its last column.
RELEASES = {
    "Consumer prices": ("CPIAUCSL", "CUSR0000SA0L5"),
    "Labour": ("CLF16OV", "AWHMAN"),
    "Housing": ("HOUST", "PERMITW"),
    "Production": ("INDPRO", "CUMFNS"),
    "Interest rates": ("FEDFUNDS", "T10YFFM"),
}


def log_growth(levels):
    return 100 * np.log(levels).diff()


def read_panels(folder):
    """The panels by name; `folder` holds the publishers' files in `data` and `panels`."""
    data, ready = Path(folder, "data"), Path(folder, "panels")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.DataWarning)
        output = mf.read_panel(data / "pwt100.dta", value="rgdpna")
        jobless = mf.read_panel(data / "oecd_monthly_unemployment_rate.csv").diff().iloc[-240:]
        return {
            "FRED-QD 2019": mf.read_fred(data / "FRED-QD_2019m09.csv").loc["1960Q1":],
            "FRED-QD 2026": mf.read_fred(data / "2026-02-QD.csv").loc["1960Q1":"2025Q3"],
            "FRED-MD": mf.read_fred(data / "FRED-MD_2019-01.csv").loc["1960-01":],
            "49 industries": mf.read_panel(data / "49_Industry_Portfolios.CSV").loc["1970-01":],
            "GDP growth": log_growth(output).loc["1971":].dropna(axis=1),
            "Unemployment": jobless.loc[:, jobless.count() > 120],
            "Commodities": mf.read_panel(ready / "commodities_monthly.csv"),
            "Exchange rates": mf.read_panel(ready / "fx_ecb_weekly.csv"),
            "Consumer prices": mf.read_panel(ready / "pce_prices_monthly.csv"),
            "Jobless claims": mf.read_panel(ready / "ui_claims_state_weekly.csv"),
        }


def read_other_panels(folder):
    """Panels that played no part in the design of the defaults."""
    from sklearn.datasets import load_breast_cancer
    from statsmodels.datasets import fertility

    rates = fertility.load_pandas().data.set_index("Country Name").loc[:, "1960":"2011"]
    sales = pd.read_csv(Path(folder, "regression", "cigar.csv"))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.DataWarning)
        euro = mf.read_panel(Path(folder, "data", "EAdata.xlsx"))
    return {
        "Fertility": log_growth(rates.dropna().T.astype(float)).iloc[1:],
        "Cigarette sales": sales.pivot(index="year", columns="state", values="lsales")
        .diff()
        .iloc[1:],
        "Euro area, monthly": euro.loc[:, euro.count() > 250].diff().iloc[1:],
        "Tumour measurements": pd.DataFrame(load_breast_cancer().data),
    }


def read_ragged_panels(folder):
    """Growth rates with all their missing values: many series start late."""
    data = Path(folder, "data")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mf.DataWarning)
        return {
            "Penn World Table": log_growth(mf.read_panel(data / "pwt100.dta", value="rgdpna")),
            "World Bank": mf.read_panel(data / "API_NY.GDP.MKTP.KD.ZG_DS2_en_csv_v2.csv"),
        }


def subsample(panel, seed, share=0.95):
    """A random share of the rows and of the columns, in their order."""
    rng = np.random.default_rng(seed)
    rows, columns = (np.sort(rng.permutation(n)[: round(share * n)]) for n in panel.shape)
    return panel.iloc[rows, columns]


def hide(panel, seed):
    """The panel without a random tenth of its cells."""
    return panel.mask(np.random.default_rng(seed).random(panel.shape) < HIDDEN_SHARE)


def hide_runs(panel, seed, length=6):
    """The same share, in runs of consecutive periods."""
    rng, (n_periods, n_units) = np.random.default_rng(seed), panel.shape
    runs = rng.random((n_periods // length + 2, n_units)) < HIDDEN_SHARE
    rows = np.arange(n_periods)[:, None] + rng.integers(0, length, n_units)
    return panel.mask(runs[rows // length, np.arange(n_units)])


def hide_together(panel, series, pattern, seed):
    """The panel without these series in some periods: "scattered", in "runs" or at the "start"."""
    rng, periods = np.random.default_rng(seed), np.arange(len(panel))
    if pattern == "scattered":
        hidden = rng.random(len(panel)) < HIDDEN_SHARE
    elif pattern == "runs":
        hidden = (periods + rng.integers(60)) % 60 < 6
    else:
        hidden = periods < rng.uniform(0.2, 0.5) * len(panel)
    return panel.mask(np.outer(hidden, panel.columns.isin(series)))


def share_inside(panel, shown, bounds):
    """The share of each series' hidden cells that lie within their bounds."""
    lower, upper = bounds
    inside = ((lower <= panel) & (panel <= upper)).astype(float)
    return inside.where(shown.isna() & panel.notna() & lower.notna()).mean().dropna()


def hidden_error(panel, shown, filled):
    """The mean absolute error in the hidden cells, each over its series' median deviation.

    A series without such a deviation does not count. A cell left empty gets its series' median.
    """
    spread = (panel - panel.median()).abs().median()
    filled = pd.DataFrame(np.asarray(filled), panel.index, panel.columns).fillna(shown.median())
    errors = (filled - panel).abs().where(shown.isna()) / spread.where(spread > 0)
    return float(np.nanmean(errors))


def score_models(panel, seed, names):
    shown, row = hide(panel, seed), {}
    for name in names:
        results = MODELS[name](shown).fit()
        row[name] = hidden_error(panel, shown, results.impute("factors"))
        row[f"{name}: factors"] = results.n_factors
    return row


def score_intervals(panel, seed, alpha=0.1):
    shown = hide(panel, seed)
    results = mf.ModalFactorModel(shown).fit()
    lower, upper = results.prediction_intervals(alpha)
    hidden = (shown.isna() & panel.notna() & lower.notna()).to_numpy()
    below, above = (np.mean(one.to_numpy()[hidden]) for one in (panel < lower, panel > upper))
    plain = results.prediction_intervals(alpha, method="factors")
    length = np.mean(((upper - lower) / (plain[1] - plain[0])).to_numpy()[hidden])
    return {"inside": 1 - below - above, "below": below, "above": above, "length": length}

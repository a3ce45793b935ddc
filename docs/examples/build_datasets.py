"""Rebuild the files of ``mfmodel.datasets`` from their publishers' files.

    python docs/examples/build_datasets.py --fred-md 2026-02-MD.csv --fred-qd 2026-02-QD.csv \\
        --ecb eurofxref-hist.zip --california california.csv

Only the data sets whose source is named are rebuilt. The loaders' docstrings say where each source
is published; update them if the vintage changes.
"""

import argparse
from pathlib import Path

import pandas as pd

PACKAGE_FOLDER = Path(__file__).resolve().parents[2] / "mfmodel" / "datasets"

# These series of FRED-MD are, or are built from, data that private firms and institutions own.
PROPRIETARY_SERIES = [
    "S&P 500", "S&P div yield", "S&P PE ratio", "AAA", "BAA", "AAAFFM", "BAAFFM",
    "UMCSENTx", "VIXCLSx", "HWI", "HWIURATIO", "OILPRICEx",
]  # fmt: skip

# The pegged lev, and currencies that went unquoted for long before 2022, are left out.
CURRENCIES = [
    "USD", "JPY", "CZK", "DKK", "GBP", "HUF", "PLN", "RON", "SEK", "CHF",
    "NOK", "HRK", "RUB", "TRY", "AUD", "BRL", "CAD", "CNY", "HKD", "IDR",
    "ILS", "INR", "KRW", "MXN", "MYR", "NZD", "PHP", "SGD", "THB", "ZAR",
]  # fmt: skip
FIRST_WEEK, LAST_WEEK = "2011-01-07", "2025-12-26"


def fred_md(path):
    """The file as published, digit for digit, less the series that we may not pass on."""
    return pd.read_csv(path, dtype=str).drop(columns=PROPRIETARY_SERIES)


def us_gdp(path):
    """The dates and real GDP of a FRED-QD file, with its transformation code."""
    return pd.read_csv(path, dtype=str)[["sasdate", "GDPC1"]]


def exchange_rates(path):
    """Each week's last reference rate, labelled by that week's Friday."""
    daily = pd.read_csv(path, index_col="Date", parse_dates=True).sort_index()
    weekly = daily[CURRENCIES].resample("W-FRI").last()
    return weekly.loc[FIRST_WEEK:LAST_WEEK].rename_axis("week").reset_index()


def california(path):
    """A file's four columns (state, year, packs a head, treatment), under our names."""
    table = pd.read_csv(path, sep="[,;]", engine="python", dtype=str)
    return table.set_axis(["state", "year", "sales", "treated"], axis="columns")


def main():
    builders = {
        "fred_md": fred_md,
        "fred_qd": us_gdp,
        "ecb": exchange_rates,
        "california": california,
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fred-md", help="a vintage of FRED-MD")
    parser.add_argument("--fred-qd", help="the same vintage of FRED-QD")
    parser.add_argument("--ecb", help="the European Central Bank's history of reference rates")
    parser.add_argument("--california", help="the cigarette sales, with a row for a state's year")
    parser.add_argument("--out", type=Path, default=PACKAGE_FOLDER, help="the folder to write in")
    options = parser.parse_args()
    for source, build in builders.items():
        path = getattr(options, source)
        if path is not None:
            build(path).to_csv(
                options.out / f"{build.__name__}.csv.gz",
                index=False,
                lineterminator="\n",
                compression={"method": "gzip", "mtime": 0},  # the same data gives the same bytes
            )


if __name__ == "__main__":
    main()

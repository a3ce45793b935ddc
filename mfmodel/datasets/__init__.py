"""Public data that is installed with the package, for examples and first trials."""

from mfmodel.datasets._loaders import (
    load_california,
    load_exchange_rates,
    load_fred_md,
    load_us_gdp,
)

__all__ = ["load_california", "load_exchange_rates", "load_fred_md", "load_us_gdp"]

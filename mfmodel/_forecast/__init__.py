"""The factor-augmented forecasting regression, its densities and its backtests."""

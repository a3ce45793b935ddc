"""Forecasting regressions, densities and tests. Arrays in, arrays out."""

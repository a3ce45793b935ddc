"""Forecasts from rolling or growing windows, and their record."""

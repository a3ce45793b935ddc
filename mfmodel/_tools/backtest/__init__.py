"""Forecasts evaluated out of sample."""

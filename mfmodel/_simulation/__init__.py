"""Simulated panels and Monte Carlo studies."""

from mfmodel._simulation.accuracy import trace_ratio
from mfmodel._simulation.designs import simulate
from mfmodel._simulation.study import monte_carlo

__all__ = ["monte_carlo", "simulate", "trace_ratio"]

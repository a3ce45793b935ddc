"""Simulated panels and Monte Carlo studies."""

from mfmodel._simulation.accuracy import trace_ratio
from mfmodel._simulation.designs import simulate

__all__ = ["simulate", "trace_ratio"]

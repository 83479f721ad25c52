"""Simulated data with a known truth, for checking size and power."""

from mscrt_core.testing._designs import DESIGNS, Simulation, simulate

__all__ = ["DESIGNS", "Simulation", "simulate"]

"""Conformance checks for plugins, and simulated data with a known truth."""

from mscrt_core.testing._conformance import check_family, check_procedure, check_statistic, parametrize_with_checks
from mscrt_core.testing._designs import DESIGNS, Simulation, simulate

__all__ = [
    "DESIGNS",
    "Simulation",
    "check_family",
    "check_procedure",
    "check_statistic",
    "parametrize_with_checks",
    "simulate",
]

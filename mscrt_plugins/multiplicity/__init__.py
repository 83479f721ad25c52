"""Procedures that select among many p-values."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.multiplicity._procedures import (
    BenjaminiHochberg,
    BenjaminiYekutieli,
    BoostedEValues,
    Holm,
    RandomizedBenjaminiYekutieli,
)


@hookimpl
def mscrt_register_procedures(register: Register) -> None:
    register("bh", BenjaminiHochberg)
    register("by", BenjaminiYekutieli)
    register("ebh", BoostedEValues)
    register("holm", Holm)
    register("rby", RandomizedBenjaminiYekutieli)

"""Array operations that families and statistics share. None depends on a column's units or offset."""

from mscrt_core._contract.arrays import COLLINEAR, Floats, Ints, independent_columns, kernel, span, strata, unit_length
from mscrt_core._contract.memory import require_memory

__all__ = [
    "COLLINEAR",
    "Floats",
    "Ints",
    "independent_columns",
    "kernel",
    "require_memory",
    "span",
    "strata",
    "unit_length",
]

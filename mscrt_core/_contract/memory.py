"""Refusing work that would not fit in memory, before it starts."""

import os
from pathlib import Path

from mscrt_core._contract.errors import InputError


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that must hold `numbers` floats at once, if they would not fit in memory.

    Args:
        numbers: how many.
        what: the work, as the subject of a sentence.
        remedy: a sentence on what to do instead.

    Raises:
        InputError: if they would take more than 80% of the machine's or the container's memory.

    Examples:
        >>> from mscrt_core.arrays import require_memory
        >>> require_memory(1000**2, "A matrix of 1,000 columns", "Use fewer.")
    """
    needed = 8 * numbers
    available = _memory()
    if needed > 0.8 * available:
        raise InputError(
            f"{what} would take about {needed / 1e9:,.1f} GB, and this machine has {available / 1e9:,.1f} GB. {remedy}"
        )


def _memory() -> float:
    try:
        physical = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        # Windows has no sysconf. A generous guess still stops what no workstation could hold.
        return 128e9
    try:
        return min(physical, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
        return physical

"""Checks of scalar options, and the limits past which work is refused before it starts."""

import os
import secrets
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from mscrt_core._contract.errors import InputError

MAX_COPIES = 10_000_000
MAX_SWEEPS = 1_000
MAX_LEVELS = 1_000

RandomLike = int | np.random.Generator | np.random.SeedSequence | None


def whole_number(name: str, value: object, most: int, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, not {value!r}.")
    return int(value)


def proportion(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {value!r}.")
    return float(value)


def switch(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def job_count(n_jobs: object) -> int | None:
    if n_jobs is None:
        return None
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise InputError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
    return int(n_jobs)


def seed_from(rng: RandomLike) -> int:
    """Reduce any source of randomness to one integer that repeats the run."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence):
        # Larger integers lose digits in many readers of JSON.
        return int(np.random.default_rng(rng).integers(2**53))
    if isinstance(rng, bool) or not isinstance(rng, Integral | np.integer) or rng < 0:
        raise InputError(f"rng must be a seed of 0 or more, a numpy Generator or None, not {rng!r}.")
    return int(rng)


def require_memory(numbers: float, what: str, remedy: str) -> None:
    """Refuse work that must hold `numbers` floats at once, if they would not fit in memory."""
    needed, available = 8 * numbers, _memory()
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

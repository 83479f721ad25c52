"""What a selection asks of its procedure: how many copies it needs, and which groups to select."""

import math

import numpy as np
from attrs import evolve

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.procedure import Procedure
from mscrt_core._data.checks import MAX_COPIES
from mscrt_core._engine.settings import Settings
from mscrt_core._registry import capabilities
from mscrt_core._registry.chosen import Chosen

# The smallest p-value lies this many times below the procedure's smallest threshold.
_HEADROOM = 5


def size_copies(
    settings: Settings, procedure: Chosen[Procedure], groups: int, level: float, *, automatic: bool
) -> tuple[Settings, list[str]]:
    with procedure.running():
        threshold = procedure.plugin.smallest_threshold(groups, level)
    if not 0 < threshold <= 1:
        raise procedure.fault(f"gave the smallest threshold {threshold!r}, which must lie in (0, 1].")
    ample = max(999, math.ceil(_HEADROOM / threshold))
    if automatic and ample > MAX_COPIES:
        raise InputError(
            f"{groups:,} groups at level {level:g} need {ample:,} copies each, and the limit is {MAX_COPIES:,}. "
            "Use fewer groups or a higher level."
        )
    if automatic:
        return evolve(settings, copies=ample), []
    if (settings.copies + 1) * threshold >= 1 - 1e-9:
        return settings, []
    return settings, [
        f"{settings.copies:,} copies are too few: a lone discovery must reach p = {threshold:.2g}, which takes "
        f"at least {math.ceil(1 / threshold - 1e-9) - 1} copies. copies='auto' uses {ample}."
    ]


def select_with(procedure: Chosen[Procedure], pvalues: list[float], level: float) -> list[bool]:
    with procedure.running():
        mask = np.asarray(procedure.plugin.select(np.array(pvalues), level))
    if mask.shape != (len(pvalues),) or mask.dtype != bool:
        raise procedure.fault(f"returned {mask.dtype} of shape {mask.shape}, not one boolean for each p-value.")
    return mask.tolist()


def adjust_with(procedure: Chosen[Procedure], pvalues: list[float], level: float) -> tuple[float, ...] | None:
    """The adjusted p-values, where the procedure has them."""
    if (adjusted := capabilities.adjusted_pvalues(procedure, np.array(pvalues))) is None:
        return None
    if (((adjusted <= level) != select_with(procedure, pvalues, level)) & ~np.isclose(adjusted, level)).any():
        raise procedure.fault(f"has adjusted_pvalues that disagree with what it selects at level {level:g}.")
    return tuple(adjusted.tolist())

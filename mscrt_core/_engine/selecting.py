"""What a selection asks of its procedure: how many copies it needs, and which groups to select."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.procedure import Procedure
from mscrt_core._data.checks import MAX_COPIES
from mscrt_core._engine.settings import Settings
from mscrt_core._registry import capabilities
from mscrt_core._registry.chosen import Chosen
from mscrt_core._results.tails import FEWEST_COPIES

# The smallest p-value lies this many times below the procedure's smallest threshold.
_HEADROOM = 5
_USUAL = 999
_CHANCE = 0.5


def size_copies(
    settings: Settings, procedure: Chosen[Procedure], groups: int, level: float, *, automatic: bool, tail: bool
) -> tuple[Settings, list[str]]:
    """With `tail`, the copies need only be enough to fit one."""
    if tail and (automatic or settings.copies >= FEWEST_COPIES):
        return evolve(settings, copies=_USUAL) if automatic else settings, []
    with procedure.running():
        threshold = procedure.plugin.smallest_threshold(groups, level)
    if not 0 < threshold <= 1:
        raise procedure.fault(f"gave the smallest threshold {threshold!r}, which must lie in (0, 1].")
    ample = max(_USUAL, math.ceil(_HEADROOM / threshold))
    if automatic and ample > MAX_COPIES:
        raise InputError(
            f"{groups:,} groups at level {level:g} need {ample:,} copies each, and the limit is {MAX_COPIES:,}. "
            "Use fewer groups, a higher level, or tail=True (--tail)."
        )
    if automatic:
        return evolve(settings, copies=ample), []
    if (settings.copies + 1) * threshold >= 1 - 1e-9:
        return settings, []
    return settings, [
        f"{settings.copies:,} copies are too few: a lone discovery must reach p = {threshold:.2g}, which takes "
        f"at least {math.ceil(1 / threshold - 1e-9) - 1} copies. copies='auto' uses {_USUAL if tail else ample}."
    ]


def withheld_warnings(names: Sequence[object], tests: int, settings: Settings) -> Iterator[str]:
    """`names` are of those that no copy reached, that no tail fits, and that were not selected.

    Among many `tests`, some nulls are always among them. Only more than chance would give are worth a warning.
    """
    from scipy.special import bdtrc

    if names and settings.copies >= FEWEST_COPIES and bdtrc(len(names) - 1, tests, 1 / (settings.copies + 1)) < _CHANCE:
        yield (
            f"No copy reached {listing(names)}, but no tail fits their scores, so p stays at "
            f"{1 / (settings.copies + 1):.2g}, which is not selected. Test them with more copies (copies=, --copies)."
        )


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

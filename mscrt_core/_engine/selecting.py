"""What a study of many tests asks of its procedure: how many copies it needs, and which tests to select."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from attrs import evolve
from numpy.typing import ArrayLike, NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.procedure import Procedure
from mscrt_core._data.options import MAX_COPIES
from mscrt_core._engine.options import USUAL_COPIES, Options
from mscrt_core._registry import capabilities
from mscrt_core._registry.choice import resolve
from mscrt_core._registry.chosen import Chosen
from mscrt_core._results.tails import FEWEST_COPIES

# The smallest p-value lies this many times below the procedure's smallest threshold.
_HEADROOM = 5
_CHANCE = 0.5


class Selector:
    """A procedure, put to a number of tests.

    Args:
        procedure: a registered name, or an object.
        options: their `level`, `tail` and `copies` count.
        tests: how many there will be.

    Attributes:
        name (str): the procedure's.
        guarantee (str): which error rate it controls.
        options (Options): those to run the tests with, in which "auto" copies are enough for a lone discovery.
        warnings (list[str]): of too few copies and, after `select`, of tails that were withheld.

    Examples:
        >>> from mscrt_core.engine import Options, Selector
        >>> Selector("holm", Options.of({"copies": "auto", "level": 0.05}), 100).options.copies
        10000
    """

    def __init__(self, procedure: str | Procedure, options: Options, tests: int) -> None:
        self._chosen: Chosen[Procedure] = resolve("procedure", procedure, options.registry)
        self.name = self._chosen.name
        self.guarantee = self._chosen.plugin.guarantee
        self.options = options
        self.warnings: list[str] = []
        # With a tail, the copies need only be enough to fit one.
        if not options.tail or options.copies < FEWEST_COPIES:
            self._size_copies(tests)

    def select(self, plain: Floats, randomized: Floats, tails: Floats, name: Callable[[int], object]) -> pd.DataFrame:
        """Select among the tests, from their three p-values. `name(position)` is what a message calls one.

        Each gets a row: the `pvalue` that the procedure was given, whether that comes from a `tail`, whether it is
        `selected` and, if the procedure has one, its `adjusted_pvalue`.
        """
        options = self.options
        extrapolated = options.tail & (tails < plain)
        pvalues = np.where(extrapolated, tails, randomized if self._chosen.plugin.randomized else plain)
        selected = select_with(self._chosen, pvalues, options.level)
        table = pd.DataFrame({"pvalue": pvalues, "selected": selected, "tail": extrapolated})
        if options.tail and options.copies >= FEWEST_COPIES:
            unreached = plain * (options.copies + 1) < 1 + 1e-9
            self.warnings += self._withheld(np.flatnonzero(unreached & ~extrapolated & ~selected), len(plain), name)
        adjusted = adjust_with(self._chosen, pvalues, options.level, selected)
        return table if adjusted is None else table.assign(adjusted_pvalue=adjusted)

    def _size_copies(self, tests: int) -> None:
        options, procedure = self.options, self._chosen
        with procedure.running():
            threshold = procedure.plugin.smallest_threshold(tests, options.level)
        if not 0 < threshold <= 1:
            raise procedure.fault(f"gave the smallest threshold {threshold!r}, which must lie in (0, 1].")
        ample = max(USUAL_COPIES, math.ceil(_HEADROOM / threshold))
        if options.auto_copies and ample > MAX_COPIES:
            raise InputError(
                f"{tests:,} groups at level {options.level:g} need {ample:,} copies each, and the limit is "
                f"{MAX_COPIES:,}. Use fewer groups, a higher level, or tail=True (--tail)."
            )
        if options.auto_copies:
            self.options = evolve(options, copies=ample)
        elif (options.copies + 1) * threshold < 1 - 1e-9:
            self.warnings.append(
                f"{options.copies:,} copies are too few: a lone discovery must reach p = {threshold:.2g}, which "
                f"takes at least {math.ceil(1 / threshold - 1e-9) - 1} copies. copies='auto' uses "
                f"{USUAL_COPIES if options.tail else ample}."
            )

    def _withheld(self, positions: Ints, tests: int, name: Callable[[int], object]) -> Iterator[str]:
        """`positions` are of the tests that no copy reached, that no tail fits, and that were not selected.

        Each null is among them with a chance of 1 / (copies + 1). Only more than that gives are worth a warning.
        """
        from scipy.special import bdtrc

        floor = 1 / (self.options.copies + 1)
        if positions.size and bdtrc(positions.size - 1, tests, floor) < _CHANCE:
            yield (
                f"No copy reached {listing(map(name, positions.tolist()))}, but no tail fits their scores, so p stays "
                f"at {floor:.2g}, which is not selected. Test them with more copies (copies=, --copies)."
            )


def select_with(procedure: Chosen[Procedure], pvalues: ArrayLike, level: float) -> NDArray[np.bool_]:
    with procedure.running():
        mask = np.asarray(procedure.plugin.select(np.array(pvalues), level))
    if mask.shape != np.shape(pvalues) or mask.dtype != bool:
        raise procedure.fault(f"returned {mask.dtype} of shape {mask.shape}, not one boolean for each p-value.")
    return mask


def adjust_with(
    procedure: Chosen[Procedure], pvalues: Floats, level: float, selected: NDArray[np.bool_]
) -> Floats | None:
    """The adjusted p-values, where the procedure has them. They must agree with what it has `selected`."""
    adjusted = capabilities.adjusted_pvalues(procedure, np.array(pvalues))
    if adjusted is not None and (((adjusted <= level) != selected) & ~np.isclose(adjusted, level)).any():
        raise procedure.fault(f"has adjusted_pvalues that disagree with what it selects at level {level:g}.")
    return adjusted

"""What a study of many tests asks of its procedure: how many copies it needs, and which tests to select."""

import math
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd
from attrs import evolve

from mscrt_core import InputError
from mscrt_core.arrays import Floats, Ints
from mscrt_core.display import listing
from mscrt_core.engine import Options, select_with
from mscrt_core.hookspecs import Procedure

# The smallest p-value lies this many times below the procedure's smallest threshold.
_HEADROOM = 5
_CHANCE = 0.5
_USUAL_COPIES = 999
_MOST_COPIES = 10_000_000
# Fewer bear no fit of a tail.
COPIES_FOR_A_TAIL = 499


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
        self._chosen = options.entry("procedure", procedure)
        self.name = self._chosen.name
        self.guarantee = self._chosen.plugin.guarantee
        self.options = options
        self.warnings: list[str] = []
        # With a tail, the copies need only be enough to fit one.
        if not options.tail or options.copies < COPIES_FOR_A_TAIL:
            self._size_copies(tests)

    def select(self, plain: Floats, randomized: Floats, tails: Floats, name: Callable[[int], object]) -> pd.DataFrame:
        """Select among the tests, from their three p-values. `name(position)` is what a message calls one.

        Each gets a row: the `pvalue` that the procedure was given, whether that comes from a `tail`, whether it is
        `selected` and, if the procedure has one, its `adjusted_pvalue`.
        """
        options = self.options
        extrapolated = options.tail & (tails < plain)
        pvalues = np.where(extrapolated, tails, randomized if self._chosen.plugin.randomized else plain)
        selected, adjusted = select_with(self._chosen, pvalues, options.level)
        table = pd.DataFrame({"pvalue": pvalues, "selected": selected, "tail": extrapolated})
        if options.tail and options.copies >= COPIES_FOR_A_TAIL:
            unreached = plain * (options.copies + 1) < 1 + 1e-9
            self.warnings += self._withheld(np.flatnonzero(unreached & ~extrapolated & ~selected), len(plain), name)
        return table if adjusted is None else table.assign(adjusted_pvalue=adjusted)

    def _size_copies(self, tests: int) -> None:
        options = self.options
        procedure = self._chosen
        with procedure.running():
            threshold = procedure.plugin.smallest_threshold(tests, options.level)
        if not 0 < threshold <= 1:
            raise procedure.fault(f"gave the smallest threshold {threshold!r}, which must lie in (0, 1].")
        ample = max(_USUAL_COPIES, math.ceil(_HEADROOM / threshold))
        if options.auto_copies and ample > _MOST_COPIES:
            raise InputError(
                f"{tests:,} groups at level {options.level:g} need {ample:,} copies each, and the limit is "
                f"{_MOST_COPIES:,}. Use fewer groups, a higher level, or tail=True (--tail)."
            )
        if options.auto_copies:
            self.options = evolve(options, copies=ample)
        elif (options.copies + 1) * threshold < 1 - 1e-9:
            self.warnings.append(
                f"{options.copies:,} copies are too few: to be the only one selected, a test must reach p = "
                f"{threshold:.2g}, which takes at least {math.ceil(1 / threshold - 1e-9) - 1} copies. copies='auto' "
                f"uses {_USUAL_COPIES if options.tail else ample}."
            )

    def _withheld(self, positions: Ints, tests: int, name: Callable[[int], object]) -> Iterator[str]:
        """`positions` are of the tests that no copy reached, that no tail fits, and that were not selected.

        Each null is among them with a chance of 1 / (copies + 1). Only more than that gives are worth a warning.
        """
        from scipy.special import bdtrc

        floor = 1 / (self.options.copies + 1)
        if positions.size and bdtrc(positions.size - 1, tests, floor) < _CHANCE:
            yield (
                f"The p-values of {listing(map(name, positions.tolist()))} are the smallest that the copies can give, "
                f"and could not be extrapolated, so p stays at {floor:.2g}, which is not selected. Test them with "
                "more copies (copies=, --copies)."
            )

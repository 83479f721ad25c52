"""Targets that are null by design: which rows they give to compare with, and whether their p-values are calibrated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen

from mscrt_core import InputError, Note
from mscrt_core.arrays import Ints
from mscrt_plugins.screening._members import Members

# Targets exclude each other if they meet in a row less than this share as often as by chance, and chance would have
# them meet so many times.
_EXCLUSIVE = 0.5
_FEWEST_MEETINGS = 16
# With more meetings than this for each row, the rest need not be read.
_MOST_MEETINGS = 2
# The controls are badly calibrated if a level rejects twice its share of them, and chance does that so rarely.
_LEVELS = (0.05, 0.01, 1e-3, 1e-4, 1e-5, 1e-6)
_EXCESS = 2.0
_FALSE_ALARM = 1e-3

NO_CONTROLS = (
    "The targets exclude each other, as with one guide to a cell. Each is then compared with the carriers of all the "
    "others, so where some have an effect, the rest seem to have the opposite one. Name those that are null by design "
    "in controls= (--controls)."
)


@frozen(eq=False)
class Exclusive:
    """Each row of the table carries `others` (rows,) targets that are no controls, and some `controls`."""

    others: Ints
    controls: Ints

    @classmethod
    def of(cls, targets: Members, is_control: Any) -> "Exclusive | None":
        """None unless the targets exclude each other. A row carries a target if any of its columns is above 0."""
        rows = targets.table.rows
        counts = np.zeros((2, rows), dtype=np.intp)
        squares = 0.0
        for numbers in targets.batches(np.arange(len(targets.names))):
            encoded, widths = targets.encode(numbers)
            if (encoded.values < 0).any() or any(len(levels) > 2 for levels in encoded.labels.values()):
                return None
            carried = carriers(encoded.values, widths)
            counts += [carried[:, is_control[numbers] == side].sum(axis=1) for side in (False, True)]
            squares += np.square(carried.sum(axis=0, dtype=float)).sum()
            total = counts.sum(axis=0)
            if (meetings := total @ (total - 1) / 2) > _MOST_MEETINGS * rows:
                return None
        by_chance = (float(total.sum()) ** 2 - squares) / rows / 2
        return cls(*counts) if by_chance >= _FEWEST_MEETINGS and meetings < _EXCLUSIVE * by_chance else None

    def compared(self, carried: Any, is_control: Any) -> Any:
        """Map (t, rows) to the rows of each target's test: its carriers and the controls', with no other target."""
        alone = self.others == carried * ~is_control[:, None]
        return alone & (carried | (self.controls > 0))

    def note(self) -> Note:
        if not (rows := np.count_nonzero((self.others == 0) & (self.controls > 0))):
            raise InputError("The targets exclude each other, but no row carries controls alone. Name other controls.")
        return Note(
            f"The targets exclude each other, so each was compared with the {rows:,} rows of the controls alone."
        )


def carriers(values: Any, widths: Ints) -> Any:
    """Map the columns (rows, Σ widths) of some targets to whether each row carries each one."""
    carried = values > 0
    return carried if widths.max() == 1 else np.logical_or.reduceat(carried, np.cumsum(widths) - widths, axis=1)


def control_warnings(table: pd.DataFrame) -> Iterator[str]:
    from scipy.special import bdtrc

    if "control" not in table or not table["control"].any():
        return
    pvalues = table.loc[table["control"], "pvalue"].to_numpy()
    levels = np.array(_LEVELS)
    rejected = (pvalues[:, None] <= levels).sum(axis=0)
    chances = np.where(rejected > _EXCESS * levels * len(pvalues), bdtrc(rejected - 1, len(pvalues), levels), 1)
    if chances[worst := chances.argmin()] < _FALSE_ALARM:
        yield (
            f"The controls are badly calibrated: {rejected[worst]:,} of their {len(pvalues):,} pairs have "
            f"p ≤ {levels[worst]:g}, where {levels[worst] * len(pvalues):.2g} should. So other p-values may be too "
            "small too. Add what confounds them, such as a batch or the depth, to given= (--given), declare any "
            "clusters= (--clusters), or drop a control that is not null."
        )

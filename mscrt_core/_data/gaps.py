"""The missing cells of a study that was loaded with missing="impute", and the values that were drawn for them."""

from collections.abc import Hashable

import numpy as np
from attrs import evolve, field, frozen
from numpy.typing import NDArray

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._data.encoding import Encoded


@frozen(eq=False)
class Gaps:
    """Where the k columns of a study's table lack values.

    Attributes:
        absent: (rows, k), true in the missing cells.
        without_response: (r, k) more rows, which lack the response and so are in no test. NaN marks their gaps.
        draws: (m, absent.sum()) the values of `table.values[absent]` in each of the m completed tables.
        assumption: what those rest on, as a sentence.
    """

    absent: NDArray[np.bool_]
    without_response: Floats
    draws: Floats = field(factory=lambda: np.empty((0, 0)))
    assumption: str = ""

    def counts(self, table: Columns) -> dict[Hashable, int]:
        """The number of missing cells in each column that has any."""
        return {table[j].name: count for j, count in enumerate(self.absent.sum(axis=0).tolist()) if count}

    def fill(self, table: Columns, number: int) -> Columns:
        """The completed table of this `number`."""
        values = np.array(table._values[:, table._positions], order="F")
        values[self.absent] = self.draws[number]
        return Columns(values, table.columns)

    def _take_rows(self, rows: Ints) -> "Gaps":
        cells = np.cumsum(self.absent).reshape(self.absent.shape)[rows] - 1
        absent = self.absent[rows]
        return evolve(self, absent=absent, draws=self.draws[:, cells[absent]] if self.draws.size else self.draws)


def with_gaps(encoded: Encoded, keep: Ints, others: Ints) -> tuple[Columns, Gaps | None]:
    """The columns in the rows to `keep`, where a missing cell holds a placeholder. The `others` lack the response."""
    part = evolve(encoded, values=np.asfortranarray(encoded.values[keep], dtype=float))
    absent = np.isnan(part.values)
    for j in np.flatnonzero(absent.all(axis=0)).tolist():
        raise InputError(
            f"Column {encoded.names[j]!r} has no value in the rows that can be tested, so it cannot be imputed. "
            "Leave it out with exclude= (--exclude)."
        )
    part.fill()
    more = np.array(encoded.values[others], dtype=float)
    for j in encoded.labels:
        # Only the levels of the kept rows get a code.
        seen = np.unique(part.values[:, j])
        more[:, j] = np.where(np.isin(more[:, j], seen), np.searchsorted(seen, more[:, j]), np.nan)
    return part.to_columns(), Gaps(absent, more) if absent.any() else None

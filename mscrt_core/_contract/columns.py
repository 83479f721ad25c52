"""Columns as plugins see them: numbers, with a name and a kind for each."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
from attrs import frozen
from numpy.typing import ArrayLike

from mscrt_core._contract.arrays import Floats, Ints, unit_length
from mscrt_core._contract.saved import Saved


@frozen(getstate_setstate=False)
class Column(Saved):
    """A column's name and kind.

    Attributes:
        name: its label in the user's frame, or its position in an array.
        kind: "continuous", "discrete" (at most 10 distinct numbers, such as 0/1/2), or "categorical" (its values
            are codes 0, 1, ... into `levels`).
        levels: the numbers of a discrete column, or the unordered levels of a categorical one. Otherwise empty.
        position: its place among the columns in use, in the order of the user's table.
        counts: whether it holds whole numbers of 0 or more, be they few or many. False for a categorical one.
    """

    name: Hashable
    kind: Literal["continuous", "discrete", "categorical"] = "continuous"
    levels: tuple[Hashable, ...] = ()
    position: int = 0
    counts: bool = False

    @property
    def width(self) -> int:
        """The number of columns that `one_hot` makes of this one."""
        return len(self.levels) if self.kind == "categorical" and len(self.levels) > 2 else 1


def one_hot(values: Floats, columns: Sequence[Column]) -> Floats:
    """Expand each categorical column into one indicator for each of its levels.

    No level is dropped as a reference, so the result does not favour one, and the indicators are collinear
    with the intercept. Columns with two levels, and numeric ones, stay as they are.

    Args:
        values: (..., k), such as a batch of candidates.
        columns: the k columns, such as `layout.target`.

    Returns:
        (..., sum of the columns' widths).

    Examples:
        >>> import numpy as np
        >>> import mscrt_core as mscrt
        >>> colour = mscrt.Column("colour", "categorical", ("blue", "green", "red"))
        >>> mscrt.one_hot(np.array([[2.0, 1.7]]), [colour, mscrt.Column("height")]).tolist()
        [[0.0, 0.0, 1.0, 1.7]]
    """
    if all(column.width == 1 for column in columns):
        return values
    parts = [
        values[..., [j]] if column.width == 1 else values[..., [j]] == np.arange(column.width)
        for j, column in enumerate(columns)
    ]
    return np.concatenate(parts, axis=-1, dtype=float)


def rank_bound(columns: Iterable[Column]) -> int:
    """Count the terms that some columns bring to a regression with an intercept, without seeing their values.

    Args:
        columns: such as `layout.given`.

    Returns:
        The most that they can add to its rank.

    Examples:
        >>> import mscrt_core as mscrt
        >>> colour = mscrt.Column("colour", "categorical", ("blue", "green", "red"))
        >>> mscrt.rank_bound([colour, mscrt.Column("height")])
        3
    """
    return sum(max(1, column.width - 1) for column in columns if len(column.levels) != 1)


def read_only(values: Floats) -> Floats:
    view = values.view()
    view.flags.writeable = False
    return view


class Columns:
    """Some columns with their values: a sequence of `Column`, with `len`, indexing and iteration.

    Values are gathered on first use, so `take` is cheap on a wide table.

    Args:
        values: (n, k).
        columns: the k columns. Default: continuous ones, named by position.

    Examples:
        >>> import numpy as np
        >>> import mscrt_core as mscrt
        >>> second = mscrt.Columns(np.array([[1.0, 10.0], [2.0, 30.0]])).take([1])
        >>> second[0].name, second.values.tolist(), second.matrix.round(6).tolist()
        (1, [[10.0], [30.0]], [[-1.0], [1.0]])
    """

    def __init__(self, values: Floats, columns: Sequence[Column] | None = None, _positions: Ints | None = None) -> None:
        self._values = values
        self._columns = [Column(j) for j in range(values.shape[1])] if columns is None else columns
        self._positions = np.arange(values.shape[1]) if _positions is None else _positions

    def __len__(self) -> int:
        return len(self._positions)

    def __getitem__(self, position: int | np.integer) -> Column:
        return self._columns[self._positions[position]]

    def __iter__(self) -> Iterator[Column]:
        return iter(self.columns)

    @property
    def rows(self) -> int:
        """The number of rows, n."""
        return len(self._values)

    @cached_property
    def columns(self) -> tuple[Column, ...]:
        """The name and kind of each column."""
        return tuple(map(self._columns.__getitem__, self._positions.tolist()))

    @cached_property
    def values(self) -> Floats:
        """(n, k), in the data's own units, with categorical columns as codes."""
        return read_only(self._values[:, self._positions])

    @cached_property
    def matrix(self) -> Floats:
        """(n, sum of widths): `one_hot` of the values, with mean 0 and variance 1. Constant columns are 0."""
        matrix = unit_length(one_hot(self._values[:, self._positions], self.columns))
        matrix *= np.sqrt(self.rows)
        return read_only(matrix)

    def take(self, positions: ArrayLike) -> "Columns":
        """The columns at `positions`."""
        wanted = self._positions[np.asarray(positions, dtype=np.intp)]
        if np.array_equal(wanted, self._positions):
            return self
        # The last large part is kept, so that a test, its checks and its estimates share what they compute of it.
        if (last := vars(self).get("_last_part")) is not None and np.array_equal(wanted, last._positions):
            return cast(Columns, last)
        part = Columns(self._values, self._columns, wanted)
        if 2 * len(wanted) >= len(self):
            self._last_part = part
        return part

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_last_part"}

    def _take_rows(self, rows: slice | Ints) -> "Columns":
        values = self._values[rows]
        # A view would be pickled as a second copy of the table.
        whole = isinstance(rows, slice) and len(values) == self.rows
        return self if whole else Columns(values, self._columns, self._positions)

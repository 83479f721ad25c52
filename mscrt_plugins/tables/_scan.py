"""The pass over all cells, in blocks. Arrow converts the columns of plain numbers; the rest stay text."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import InputError
from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.tables._numbers import MISSING, Notation
from mscrt_plugins.tables._rows import SEPARATOR, Row, tidy
from mscrt_plugins.tables._source import check_cells

Mask = NDArray[np.bool_]

_BLOCK_CHARACTERS = 1 << 20
_PLAIN = r"^-?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?$"


@frozen(eq=False)
class Scan:
    """A table's cells: `numbers` (n, k) in the columns that `plain` marks, and in the others `codes`
    (n, width - k), which point into `words`. `lines` (n,) says where each row stands."""

    lines: Ints
    plain: Mask
    numbers: Floats
    codes: NDArray[np.int32]
    words: NDArray[np.object_]

    def column(self, j: int) -> NDArray[Any]:
        place = int(np.count_nonzero(self.plain[:j] == self.plain[j]))
        return self.numbers[:, place] if self.plain[j] else self.words[self.codes[:, place]]


def scan(rows: Callable[[], Iterable[Row]], plain: Mask, notation: Notation) -> Scan:
    """Read all rows. `plain` marks the columns that may hold plain numbers; if some do not, read again."""
    plain = plain.copy()
    lines: list[int] = []
    numbers = []
    texts = []
    settled = True
    for block in _blocks(rows()):
        check_cells((len(lines) + len(block)) * len(plain))
        cells = pc.split_pattern(pa.array([row.text for row in block], pa.large_string()), SEPARATOR).flatten()
        while not isinstance(values := _convert(_columns(cells, plain), notation), np.ndarray):
            passed = values.to_numpy(zero_copy_only=False).reshape(len(block), -1).all(axis=0)
            # Should Arrow refuse a number that looks plain, no column is left to it.
            plain[plain] = False if passed.all() else passed
            settled = not lines
        lines += [row.line for row in block]
        if settled:
            numbers.append(values.reshape(len(block), -1))
            texts.append(_columns(cells, ~plain).dictionary_encode())
        else:
            numbers = []
            texts = []
    if not lines:
        raise InputError("there are no rows of data under the header.")
    if not settled:
        return scan(rows, plain, notation)
    codes, words = encoded(pa.chunked_array(texts))
    return Scan(np.array(lines), plain, np.concatenate(numbers), codes.reshape(len(lines), -1), words)


def encoded(cells: Any) -> tuple[NDArray[np.int32], NDArray[np.object_]]:
    """Codes into tidied words, for a chunked Arrow array of dictionary type with no nulls."""
    whole = cells.unify_dictionaries().combine_chunks()
    return whole.indices.to_numpy(), np.array([tidy(word) for word in whole.dictionary.to_pylist()], object)


def _blocks(rows: Iterable[Row]) -> Iterator[list[Row]]:
    block: list[Row] = []
    size = 0
    for row in rows:
        block.append(row)
        size += len(row.text)
        if size > _BLOCK_CHARACTERS:
            yield block
            block = []
            size = 0
    if block:
        yield block


def _columns(cells: Any, chosen: Mask) -> Any:
    """Of cells that are listed row by row, those in the `chosen` columns."""
    return cells if chosen.all() else cells.filter(pa.array(np.tile(chosen, len(cells) // len(chosen))))


def _convert(cells: Any, notation: Notation) -> Any:
    """The cells as numpy floats or, if not all are plain numbers, Arrow's mask of those that are."""
    for mark in notation.doubtful + "." * (notation.decimal == ","):
        cells = pc.replace_substring(cells, mark, "?")
    if notation.decimal == ",":
        cells = pc.replace_substring(cells, ",", ".")
    # Arrow is slow to fail on many cells, so it is tried on a few first.
    with suppress(pa.ArrowInvalid):
        cells[:2000].cast(pa.float64())
        return cells.cast(pa.float64()).to_numpy()
    cells = pc.ascii_trim_whitespace(cells)
    cells = pc.if_else(pc.is_in(cells, pa.array(sorted(MISSING), cells.type)), pa.scalar(None, cells.type), cells)
    with suppress(pa.ArrowInvalid):
        cells[:2000].cast(pa.float64())
        return cells.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return pc.match_substring_regex(cells, _PLAIN).fill_null(True)

"""Compiled building blocks of the forest: a random stream, and sorting by a bit set."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from mscrt_core.arrays import kernel

Words = NDArray[np.uint64]
Indices = NDArray[np.uint32]
"""Unsigned, so that compiled code need not check for an index that counts from the end."""

ONE = np.uint64(1)
signed = cast(Callable[[Any], int], np.int64)
"""Compiled, `int` would leave an unsigned number unsigned."""


@kernel
def below(stream: Words, bound: int) -> int:
    """Advance the SplitMix64 state `stream` (1,), and return a whole number from 0 to `bound` - 1."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return signed(((bits >> np.uint64(32)) * np.uint64(bound)) >> np.uint64(32))


def _count_trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, True))

    return types.uint64(types.uint64), generate


_lowest_bit = intrinsic(_count_trailing_zeros)


@kernel
def sort_rows(
    rows: Indices, start: int, stop: int, places: Indices, column: int, marks: Words, slots: Indices, out: Indices
) -> None:
    """Write `rows[start:stop]` to `out` in order of `places[column]`, which are distinct and below n.

    Each row sets the bit of its place, and the bits are read back in order. A second level of bits, one for
    each word, skips the empty words, so the cost is linear in the rows. `marks` is all 0 before and after.
    """
    upper = np.uint64(len(slots) // 64 + 1)
    for i in range(start, stop):
        row = rows[np.uint64(i)]
        place = np.uint64(places[column, row])
        slots[place] = row
        marks[place >> np.uint64(6)] |= ONE << (place & np.uint64(63))
        marks[upper + (place >> np.uint64(12))] |= ONE << ((place >> np.uint64(6)) & np.uint64(63))
    count = np.uint64(0)
    for block in range(upper, len(marks)):
        words = marks[block]
        marks[block] = 0
        while words:
            word = ((np.uint64(block) - upper) << np.uint64(6)) + _lowest_bit(words)
            words &= words - ONE
            bits = marks[word]
            marks[word] = 0
            while bits:
                out[count] = slots[(word << np.uint64(6)) + _lowest_bit(bits)]
                bits &= bits - ONE
                count += ONE

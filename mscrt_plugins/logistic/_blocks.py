"""Which discrete target columns move together, as the levels of one factor."""

from collections.abc import Sequence

import numpy as np
from attrs import frozen

from mscrt_core import Column, one_hot
from mscrt_core.arrays import Floats, Ints, strata, unit_length

# The fit takes time in proportion to the patterns, so unrelated columns are joined only up to this many.
_MOST_PATTERNS = 48


@frozen(eq=False)
class Block:
    """Row i holds `patterns[codes[i]]` in the target's `columns`.

    `features` (patterns, w) are what the log-odds are linear in: each column's standard score, or the indicators
    of its levels, and then the indicators of the values of each graded column.
    """

    columns: tuple[int, ...]
    patterns: Floats
    codes: Ints
    features: Floats

    def codes_of(self, state: Floats) -> Ints:
        """Map states (batch, n, t) to (batch, n)."""
        from mscrt_plugins.logistic._kernels import find_patterns

        return find_patterns(np.ascontiguousarray(state.mT[:, self.columns]), self.patterns)


def find_blocks(target: Floats, columns: Sequence[Column], positions: Sequence[int]) -> list[Block]:
    """Join each column to the block that it adds the fewest patterns to, if they stay few.

    Indicators of one factor, or a factor and a coarser one, pin each other when moved apart. They add about one
    pattern each, and so are always joined.
    """
    groups: list[tuple[list[int], Ints]] = []
    for j in positions:
        own = strata(target[:, [j]])
        joined = [strata(np.column_stack([codes, own])) for _, codes in groups]
        added = [both.max() - max(codes.max(), own.max()) for both, (_, codes) in zip(joined, groups, strict=True)]
        open_ = [k for k, both in enumerate(joined) if added[k] <= 1 or both.max() < _MOST_PATTERNS]
        if open_:
            k = min(open_, key=added.__getitem__)
            groups[k] = ([*groups[k][0], j], joined[k])
        else:
            groups.append(([j], own))
    return [_block(target[:, members], [columns[j] for j in members], members, codes) for members, codes in groups]


def _block(values: Floats, columns: Sequence[Column], positions: Sequence[int], codes: Ints) -> Block:
    # The commonest patterns come first, where a search finds them soonest.
    order = np.argsort(-np.bincount(codes), kind="stable")
    first = np.unique(codes, return_index=True)[1][order]
    codes = np.argsort(order)[codes]
    graded = [
        each[:, None] == np.unique(each)
        for each, column in zip(values.T, columns, strict=True)
        if column.kind == "discrete" and len(column.levels) > 2
    ]
    features = unit_length(np.hstack([one_hot(values, columns), *graded])) * np.sqrt(len(values))
    return Block(tuple(positions), np.ascontiguousarray(values[first]), codes, features[first])

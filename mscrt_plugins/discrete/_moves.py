"""Finding the exchanges that keep a column's table with each of its neighbours.

Call two tuples of rows alike if each neighbour takes the same values in both, in any order. If a column is
constant on each of two alike tuples, exchanging its two values changes no table. For single rows this is the
permutation within strata. Alike pairs and triples are still plentiful long after all rows differ.
"""

from math import comb

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.discrete._permutation import by_column

_BLOCK_ROWS = 1500
"""All pairs within a block of rows are examined, so blocks keep the work linear in the rows."""
_TRIPLE_ROWS = 700
"""In a larger block, a sample of triples holds fewer alike ones than the pairs do."""
_FEW_ROWS = 30
"""So few rows can be locked against every exchange of pairs, as a Latin square is."""
_TRIPLES = 2_000_000
_PER_ROW = 64
"""Tuples kept for each row. Few are constant in any one state, so a row needs dozens to keep moving."""


@frozen(eq=False)
class Moves:
    """Groups of disjoint, alike tuples: group g is `tuples[bounds[g]:bounds[g + 1]]`.

    `tuples` is (m, 3) rows, of which a pair's last is -1.
    """

    tuples: Ints
    bounds: Ints


def find_moves(neighbours: Floats) -> Moves:
    """Search the values (n, k) of the given neighbours. The column that is to move plays no part."""
    from mscrt_plugins.discrete._swaps import fingerprints

    rng = np.random.default_rng(0)  # Any fixed choice of moves is valid.
    codes: Floats = np.empty(neighbours.shape)
    for j, column in enumerate(neighbours.T):
        codes[:, j] = np.unique(column, return_inverse=True)[1]
    prints = fingerprints(by_column(codes[None])[0], np.arange(codes.shape[1]))
    # Sorted rows share their first neighbours within a block, which makes more of their tuples alike.
    order = np.lexsort((rng.random(len(codes)), *codes.T))
    found = []
    for block in np.array_split(order, -(-len(order) // _BLOCK_ROWS)):
        room = _PER_ROW * len(block)
        pairs = block[np.column_stack(np.triu_indices(len(block), 1))]
        # A small block's pairs are dealt several times, so that each meets different others in its groups.
        pairs = np.tile(pairs, (max(1, 10_000 // max(len(pairs), 1)), 1))
        found.append(_group(pairs[rng.permutation(len(pairs))], prints, room, rng))
        if len(block) <= (_TRIPLE_ROWS if len(found[-1][0]) < room / 2 else _FEW_ROWS):
            triples = rng.choice(block, size=(min(_TRIPLES, 10_000 + 2 * comb(len(block), 3)), 3))
            found.append(_group(triples, prints, room, rng))
    tuples, sizes = (np.concatenate(part) for part in zip(*found, strict=True))
    return Moves(tuples, np.concatenate([[0], np.cumsum(sizes)]))


def _group(tuples: Ints, prints: Ints, room: int, rng: Generator) -> tuple[Ints, Ints]:
    """Return about `room` of the `tuples` (m, 2 or 3) as (kept, 3), group by group, and the groups' sizes."""
    from mscrt_plugins.discrete._swaps import disjoint_groups

    keys = prints[tuples].sum(axis=1)
    order = np.argsort(keys, kind="stable")
    labels = disjoint_groups(tuples[order], keys[order], len(prints))
    sizes = np.bincount(labels[labels >= 0])
    chance = room / max(sizes[sizes > 1].sum(), 1)
    wanted = (sizes > 1) & (rng.random(len(sizes)) < chance)
    kept = order[labels >= 0][wanted[labels[labels >= 0]]]
    return np.pad(tuples[kept], ((0, 0), (0, 3 - tuples.shape[1])), constant_values=-1), sizes[wanted]

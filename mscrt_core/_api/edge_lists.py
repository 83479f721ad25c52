"""Graphs of simple shapes, as edge-list frames."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations

import pandas as pd

from mscrt_core._contract.errors import InputError
from mscrt_core._data.frames import is_name
from mscrt_core._data.options import whole_number


def edge_list(nodes: Iterable[Hashable], pairs: Iterable[tuple[Hashable, Hashable]]) -> pd.DataFrame:
    """A frame (source, target), in which a node with no edges has a row with no target."""
    rows = list(dict.fromkeys(pairs))
    joined = {node for pair in rows for node in pair}
    rows += [(node, None) for node in dict.fromkeys(nodes) if node not in joined]
    return pd.DataFrame(rows, columns=["source", "target"], dtype=object)


def band_graph(columns: int | Sequence[Hashable], width: int) -> pd.DataFrame:
    """Join each column to the `width` that follow it, as for markers along a chromosome or lags of a series.

    Args:
        columns: the names in order, or the number of columns of an array.
        width: how far apart two joined columns may be.

    Returns:
        An edge list with the columns source and target, to pass as `graph`.

    Examples:
        >>> import mscrt_core as mscrt
        >>> mscrt.band_graph(["a", "b", "c"], 1).to_numpy().tolist()
        [['a', 'b'], ['b', 'c']]
    """
    names = list(range(whole_number("columns", columns, 10**7)) if is_name(columns) else columns)  # type: ignore[arg-type]
    width = whole_number("width", width, 10**7, least=0)
    return edge_list(names, ((name, later) for j, name in enumerate(names) for later in names[j + 1 : j + 1 + width]))


def block_graph(blocks: Mapping[Hashable, Sequence[Hashable]] | Iterable[Sequence[Hashable]]) -> pd.DataFrame:
    """Join all columns within each block, and none between blocks.

    Args:
        blocks: {name: columns}, or a list of lists.

    Returns:
        An edge list with the columns source and target. A column with no edges has a row with no target.

    Examples:
        >>> import mscrt_core as mscrt
        >>> mscrt.block_graph({"body": ["height", "weight"], "mind": ["score"]}).to_numpy().tolist()
        [['height', 'weight'], ['score', None]]
    """
    members = list(blocks.values() if isinstance(blocks, Mapping) else blocks)
    if any(map(is_name, members)):
        raise InputError("Each block must be a list of column names.")
    pairs = (pair for block in members for pair in combinations(block, 2))
    return edge_list((name for block in members for name in block), pairs)

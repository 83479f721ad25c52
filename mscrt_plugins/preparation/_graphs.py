"""Graphs of simple shapes, as edge-list frames."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import combinations
from numbers import Integral

import pandas as pd
from pandas.api.types import is_list_like

from mscrt_core import InputError


def _edge_list(nodes: Iterable[Hashable], pairs: Iterable[tuple[Hashable, Hashable]]) -> pd.DataFrame:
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
    names = list(columns if is_list_like(columns) else range(_whole("columns", columns, 1)))  # type: ignore[arg-type]
    width = _whole("width", width, 0)
    return _edge_list(names, ((name, later) for j, name in enumerate(names) for later in names[j + 1 : j + 1 + width]))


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
    if not all(map(is_list_like, members)):
        raise InputError("Each block must be a list of column names.")
    pairs = (pair for block in members for pair in combinations(block, 2))
    return _edge_list((name for block in members for name in block), pairs)


def _whole(name: str, value: object, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= 10**7:
        raise InputError(f"{name} must be a whole number from {least} to {10**7:,}, not {value!r}.")
    return int(value)

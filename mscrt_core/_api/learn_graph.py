"""Estimating a graph for later tests."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.errors import InputError
from mscrt_core._data.frames import find_columns
from mscrt_core._data.loading import load_study
from mscrt_core._data.options import DataOptions
from mscrt_core._data.provenance import MARK, mark_of
from mscrt_core._engine.learning import learn_edges
from mscrt_core._engine.parallel import single_threaded_blas
from mscrt_core._registry.choice import FamilyLike
from mscrt_core._registry.registry import Registry


def learn_graph(
    X: Any,
    *,
    penalty: float | None = None,
    blocks: Any = None,
    family: FamilyLike = "auto",
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    missing_codes: Any = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> pd.DataFrame:
    """Estimate which columns depend on which, erring towards too many edges.

    A test is not exact on the rows that its graph was learned from, and says so if it is given this very frame.
    Learn from others, or pass `graph="learn"` to the test, which sets rows aside. The other options are as in `crt`.

    Args:
        X: a frame or 2-D array, without the response.
        penalty: larger gives fewer edges. Its scale is that of the family's learner.
        blocks: {name: columns} or a list of lists, such as sectors. Edges within a block are not penalized.
        family: whose learner to use; by default, the one for the columns' kinds.

    Returns:
        An edge list with the columns source and target, to pass as `graph`.

    Examples:
        >>> import numpy as np
        >>> import mscrt_core as mscrt
        >>> walk = np.random.default_rng(0).normal(size=(200, 3)).cumsum(axis=1)
        >>> edges = mscrt.learn_graph(walk).to_numpy().tolist()
        >>> [0, 1] in edges and [1, 2] in edges
        True
    """
    if penalty is not None and (not isinstance(penalty, Real) or not 0 < penalty < np.inf):
        raise InputError(f"penalty must be a positive number, not {penalty!r}.")
    options = DataOptions(exclude=exclude, categorical=categorical, missing=missing, missing_codes=missing_codes)
    table = load_study(X, ..., None, options).table
    names = [column.name for column in table]
    members = blocks.values() if isinstance(blocks, Mapping) else () if blocks is None else blocks
    labels = pd.Index(names)
    positions = [np.array(find_columns(block, labels, "blocks"), dtype=np.intp) for block in members]
    with single_threaded_blas():
        edges = learn_edges(table, family, registry or Registry.default(), positions, penalty, progress)
    pairs = dict.fromkeys((names[i], names[j]) for i, j in edges.tolist())
    lone = [(names[j], None) for j in np.setdiff1d(np.arange(len(names)), edges)]
    graph = pd.DataFrame([*pairs, *lone], columns=["source", "target"], dtype=object)
    graph.attrs[MARK] = mark_of(table)
    return graph

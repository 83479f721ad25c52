"""Learning a graph, from rows that no test will use."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from attrs import evolve
from numpy.random import Generator

from mscrt_core._choice import Chosen, FamilyLike, is_auto, objection, resolve
from mscrt_core._columns import Columns
from mscrt_core._edge_lists import edge_list
from mscrt_core._errors import InputError
from mscrt_core._frames import find_columns
from mscrt_core._graph import build_graph
from mscrt_core._parallel import single_threaded_blas
from mscrt_core._registry import Registry
from mscrt_core._response import Response
from mscrt_core._study import NO_RESPONSE, Study, load_study
from mscrt_core.arrays import Ints

_FEWEST_ROWS = 10


def learn_graph(
    X: Any,
    *,
    penalty: float | None = None,
    blocks: Any = None,
    family: FamilyLike = "auto",
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    registry: Registry | None = None,
) -> pd.DataFrame:
    """Estimate which columns depend on which, leaning towards too many edges. Returns an edge-list frame.

    A test is not valid on the rows that its graph was learned from. Learn from others, or pass
    `graph="learn"` to the test, which sets rows aside.

    Args:
        penalty: larger gives fewer edges. For numeric columns, that of the graphical lasso on correlations.
        blocks: {name: columns} or a list of lists, such as sectors. Edges within a block are not penalized.
        family: whose learner to use; by default, the one for the columns' kinds.
    """
    if penalty is not None and (not isinstance(penalty, Real) or not 0 < penalty < np.inf):
        raise InputError(f"penalty must be a positive number, not {penalty!r}.")
    table = load_study(X, NO_RESPONSE, None, exclude=exclude, categorical=categorical, missing=missing).table
    names = [column.name for column in table]
    members = blocks.values() if isinstance(blocks, Mapping) else () if blocks is None else blocks
    labels = pd.Index(names)
    positions = [np.array(find_columns(block, labels, "blocks"), dtype=np.intp) for block in members]
    with single_threaded_blas:
        edges = _learn(table, family, registry or Registry.default(), positions, penalty)
    return edge_list(names, ((names[i], names[j]) for i, j in edges))


def wants_learning(graph: object) -> bool:
    return isinstance(graph, str) and graph == "learn"


def with_learned_graph(study: Study, registry: Registry, rng: Generator) -> Study:
    """Learn from the unlabeled rows, or else from a random third of the rows; the test keeps the others."""
    total = study.table.rows
    if total > study.labelled:
        testing, learning = np.arange(study.labelled), np.arange(study.labelled, total)
        source = f"the {len(learning):,} unlabeled rows"
    else:
        learning, testing = (np.sort(part) for part in np.split(rng.permutation(total), [total // 3]))
        source = f"a random {len(learning):,} of the {total:,} rows"
    if len(learning) < _FEWEST_ROWS:
        raise InputError(
            f"graph='learn' would learn from {source}, and needs at least {_FEWEST_ROWS}. "
            "Pass a graph, or more unlabeled rows."
        )
    edges = _learn(study.table._take_rows(learning), "auto", registry, [], None)
    everything = range(len(study.table))
    return evolve(
        study,
        table=study.table._take_rows(testing),
        labelled=len(testing),
        response=study.response and _take_rows(study.response, testing),
        graph=build_graph(edges, np.ones(len(everything), dtype=bool), everything),
    ).warn(
        f"The graph ({len(edges):,} edges) was learned from {source}, which the test leaves out. "
        "The guarantee rests on the learned graph holding every true edge."
    )


def _take_rows(response: Response, rows: Ints) -> Response:
    kept = evolve(
        response, values=response.values[rows], event=None if response.event is None else response.event[rows]
    )
    if not np.ptp(kept.matrix, axis=0).any():
        raise InputError("The response is constant in the rows that graph='learn' leaves. Pass a graph.")
    return kept


def _learn(
    table: Columns, family: FamilyLike, registry: Registry, blocks: Sequence[Ints], penalty: float | None
) -> Ints:
    learner = _learner(table, family, registry)
    with learner.running():
        edges = learner.plugin.learn_graph(table, blocks=blocks, penalty=penalty)
        return np.asarray(edges, dtype=np.intp).reshape(-1, 2)


def _learner(table: Columns, family: FamilyLike, registry: Registry) -> Chosen[Any]:
    """The best family that has a learner and could redraw these columns, were the graph known."""
    size = len(table)
    empty = build_graph(np.empty((0, 2), dtype=np.intp), np.ones(size, dtype=bool), range(size))
    layout = Study(table, table.rows, (), graph=empty).covariates(np.arange(size), registry).layout
    if is_auto(family):
        wanted: list[FamilyLike] = [
            entry.name for entry in registry._ranked("family") if not entry.auto or entry.auto(layout) is not None
        ]
    else:
        wanted = [family]
    reason = "no family that suits the columns has a learner"
    for chosen in (resolve("family", each, registry) for each in wanted):
        if hasattr(chosen.plugin, "learn_graph") and not (reason := objection(chosen, layout) or ""):
            return chosen
    raise InputError(f"Cannot learn a graph: {reason.rstrip('.')}.{registry._absent()}")

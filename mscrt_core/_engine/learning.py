"""Learning a graph, from rows that no test will use."""

import inspect
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.errors import InputError
from mscrt_core._data.graph import build_graph
from mscrt_core._data.study import Study
from mscrt_core._engine.options import SPLIT, Options
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.choice import FamilyLike, is_auto, objection, resolve
from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry

_FEWEST_ROWS = 10


def with_learned_graph(study: Study, options: Options) -> Study:
    """Learn from the unlabeled rows, or else from a random third of the rows; the test keeps the others."""
    total = study.table.rows
    if total > study.labelled:
        testing, learning = np.split(np.arange(total), [study.labelled])
        source = f"the {len(learning):,} unlabeled rows"
    else:
        learning, testing = map(np.sort, np.split(options.stream(SPLIT).permutation(total), [total // 3]))
        source = f"a random {len(learning):,} of the {total:,} rows"
    if len(learning) < _FEWEST_ROWS:
        raise InputError(
            f"graph='learn' would learn from {source}, and needs at least {_FEWEST_ROWS}. "
            "Pass a graph, or more unlabeled rows."
        )
    edges = learn_edges(study.table._take_rows(learning), "auto", options.registry, [], None, options.progress)
    study = study.take_rows(testing)
    if study.response is not None and not np.ptp(study.response.matrix, axis=0).any():
        raise InputError("The response is constant in the rows that graph='learn' leaves. Pass a graph.")
    size = len(study.table)
    warning = (
        f"The graph ({len(edges):,} edges) was learned from {source}, which the test leaves out. The p-value is exact "
        "only if that graph misses no true edge."
    )
    return evolve(study, graph=build_graph(edges, np.ones(size, dtype=bool), range(size))).remark([warning])


def learn_edges(
    table: Columns,
    family: FamilyLike,
    registry: Registry,
    blocks: Sequence[Ints],
    penalty: float | None,
    progress: bool | None,
) -> Ints:
    learner = Members(_learner(table, family, registry))
    with learner.chosen.running():
        named = inspect.signature(learner.method("learn_graph")).parameters
        offered = {name: value for name, value in {"registry": registry, "progress": progress}.items() if name in named}
        edges = np.reshape(learner.call("learn_graph", table, blocks=blocks, penalty=penalty, **offered), (-1, 2))
    return learner.array("learn_graph returned", edges, (None, 2), len(table) - 1).astype(np.intp)


def _learner(table: Columns, family: FamilyLike, registry: Registry) -> Chosen[Any]:
    """The best family that has a learner and could redraw these columns, were the graph known."""
    size = len(table)
    empty = build_graph(np.empty((0, 2), dtype=np.intp), np.ones(size, dtype=bool), range(size))
    layout = Study(table, table.rows, graph=empty)._covariates(np.arange(size), registry).layout
    if is_auto(family):
        wanted: list[FamilyLike] = [
            entry.name for entry in registry._ranked("family") if not entry.auto or entry.auto(layout) is not None
        ]
    else:
        wanted = [family]
    reason = "no family that suits the columns has a learner"
    for chosen in (resolve("family", each, registry) for each in wanted):
        if Members(chosen).method("learn_graph") and not (reason := objection(chosen, layout) or ""):
            return chosen
    raise InputError(f"Cannot learn a graph: {reason.rstrip('.')}.{registry._absent()}")

"""The discrete graphical model (Lin, Xie, Tian and Huang, section 4.2)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Columns, Covariates, InputError, Layout
from mscrt_core.arrays import Ints
from mscrt_plugins.discrete._kinds import involved, needs_discrete, surrounding
from mscrt_plugins.discrete._learning import learn_graph
from mscrt_plugins.discrete._permutation import Permutation, permutation
from mscrt_plugins.discrete._room import USEFUL_ROOM, room

if TYPE_CHECKING:
    import pandas as pd

_MARKOV = "each target column depends on the other columns only through its neighbours in the graph"
_BLOCK = "the target depends on the given columns only through its neighbours in the graph"
_FREE = "no model of the target is needed"
_ANY_LAW = "the target may have any distribution"


def _all_given_serve(covariates: Covariates) -> bool:
    layout = covariates.layout
    everything = np.arange(len(layout.given))
    return (
        not needs_discrete(layout.given) and room(covariates, layout.movable, everything[:0], everything) >= USEFUL_ROOM
    )


def _check_joint(_family: object, _attribute: object, joint: object) -> None:
    if not isinstance(joint, bool | np.bool_) and not (isinstance(joint, str) and joint == "auto"):
        raise InputError(f"The option joint of the family 'discrete' must be True, False or 'auto', not {joint!r}.")


@frozen
class Discrete:
    """Permutes discrete columns among the rows that agree on their neighbours.

    With a graph, each target column moves in turn. Without one, or with `joint=True`, the target's rows move
    as a whole; `joint=True` also admits continuous target columns, as only their neighbours form the strata.
    `joint="auto"` conditions on as much as leaves strata of useful size: all given columns, or else the
    target's neighbours, or else each column's own.
    """

    name: ClassVar[str] = "discrete"
    weighted: ClassVar[bool] = True
    assumption: ClassVar[str] = _MARKOV
    joint: bool | str = field(default=False, validator=_check_joint)

    def unsupported(self, layout: Layout) -> str | None:
        return needs_discrete(surrounding(layout) if self.joint else involved(layout))

    def declines(self, covariates: Covariates) -> str | None:
        layout = covariates.layout
        blocks = [[j] for j in layout.movable] if self._one_by_one(covariates) else [layout.movable]
        if all(room(covariates, block, *layout.outside(block)) >= USEFUL_ROOM for block in blocks):
            return None
        return "too few rows agree on all given columns for a permutation test"

    def updates(self, covariates: Covariates) -> list[Permutation]:
        layout = covariates.layout
        if self._one_by_one(covariates):
            return [permutation(covariates, [j], _MARKOV) for j in layout.movable]
        target, given = layout.outside(layout.movable)
        if self.joint == "auto" and len(given) < len(layout.given) and _all_given_serve(covariates):
            given = np.arange(len(layout.given))
        free = len(given) == len(layout.given) and all(len(layout.target[j].levels) == 1 for j in target)
        assumption = _BLOCK if not free else _FREE if layout.given else _ANY_LAW
        return [permutation(covariates, layout.movable, assumption, given=given, model_free=free)]

    def _one_by_one(self, covariates: Covariates) -> bool:
        layout = covariates.layout
        if not layout.has_graph or self.joint != "auto":
            return layout.has_graph and not self.joint
        roomy = room(covariates, layout.movable, *layout.outside(layout.movable)) >= USEFUL_ROOM
        return not roomy and not needs_discrete(involved(layout))

    def learn_graph(self, columns: Columns, *, blocks: Sequence[Ints] = (), penalty: float | None = None) -> Ints:
        """Return edges (m, 2): all pairs within `blocks`, and each column's best predictors.

        `penalty` is the weakest dependence to keep, on the scale of a partial correlation.
        """
        return learn_graph(columns, blocks, penalty)

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        """A Markov chain c - a - b - d of text, 0/1/2 and boolean columns."""
        import pandas as pd

        def follow(parent: Ints, levels: int) -> Ints:
            return np.where(rng.random(rows) < 0.4, parent % levels, rng.integers(levels, size=rows))

        c = rng.integers(2, size=rows)
        a = follow(c, 3)
        b = follow(a, 3)
        table = {"a": np.array(["red", "green", "blue"])[a], "b": b, "c": c, "d": follow(b, 2) == 1}
        return pd.DataFrame(table), [("c", "a"), ("a", "b"), ("b", "d")]

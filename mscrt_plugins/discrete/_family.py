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

if TYPE_CHECKING:
    import pandas as pd

_MARKOV = "each target column depends on the other columns only through its neighbours in the graph"
_BLOCK = "the target depends on the given columns only through its neighbours in the graph"
_FREE = "the target may depend on the given columns in any way"


def _check_joint(_family: object, _attribute: object, joint: object) -> None:
    if not isinstance(joint, bool | np.bool_):
        raise InputError(f"The option joint of the family 'discrete' must be True or False, not {joint!r}.")


@frozen
class Discrete:
    """Permutes discrete columns among the rows that agree on their neighbours.

    With a graph, each target column moves in turn. Without one, or with `joint=True`, the target's rows move
    as a whole; `joint=True` also admits continuous target columns, as only their neighbours form the strata.
    """

    name: ClassVar[str] = "discrete"
    assumption: ClassVar[str] = _MARKOV
    joint: bool = field(default=False, validator=_check_joint)

    def unsupported(self, layout: Layout) -> str | None:
        return needs_discrete(surrounding(layout) if self.joint else involved(layout))

    def updates(self, covariates: Covariates) -> list[Permutation]:
        layout = covariates.layout
        if layout.has_graph and not self.joint:
            return [permutation(covariates, [j], _MARKOV) for j in layout.movable]
        return [permutation(covariates, layout.movable, _BLOCK if layout.has_graph else _FREE)]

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

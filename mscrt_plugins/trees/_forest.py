"""The random forest statistic (Breiman 2001), with the defaults of R's randomForest."""

from __future__ import annotations

from collections.abc import Sequence
from math import isqrt
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Context, Layout, Response
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.trees._outputs import CLASSES, AtLeast, Outputs

if TYPE_CHECKING:
    from mscrt_plugins.trees._bits import Words
    from mscrt_plugins.trees._tree import Ranked

MOST_GIVEN = 2000
_CELLS_PER_CALL = 2_000_000


def refuse_wide(name: str, layout: Layout) -> str | None:
    if len(layout.given) <= MOST_GIVEN:
        return None
    return (
        f"it refits the given columns for every copy, so it takes {MOST_GIVEN:,}, not {len(layout.given):,}; "
        f"{name}-d and {name}-rr fit them once"
    )


@frozen
class Forest:
    """Out-of-bag permutation importance of the target's columns in a random forest.

    The score is the sum of the importances that are positive.
    """

    name: ClassVar[str] = "rf"
    responses: ClassVar[tuple[str, ...]] = INDEPENDENT_FORMS
    trees: int = field(default=100, validator=AtLeast(1))

    def unsupported(self, layout: Layout) -> str | None:
        return refuse_wide(self.name, layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        from mscrt_plugins.trees._tree import Ranked

        target = context.layout.target
        given = ranked_given(context.given)
        plan = Plan.draw(context.response, self.trees, rng, classify=context.response.kind in CLASSES)

        def score(candidate: Floats) -> float:
            data = Ranked(*map(np.concatenate, zip(ranked(candidate, target), given, strict=True)))
            return np.maximum(plan.fit(data, len(target))[0], 0).sum()

        return lambda candidates: np.array([score(candidate) for candidate in candidates])


@frozen
class ForestStage:
    """A first stage: out-of-bag predictions of the response, by regression unless `classify`."""

    trees: int
    classify: bool

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Floats:
        plan = Plan.draw(response, self.trees, rng, classify=self.classify and response.kind in CLASSES)
        data = ranked_given(given)
        return plan.outputs.restore(plan.fit(data, 0)[1] if len(data.levels) else 0 * plan.outputs.values)


@frozen(eq=False)
class Plan:
    """All of a forest but its columns: what it predicts, and one seed for each tree."""

    outputs: Outputs
    seeds: Words
    classify: bool

    @classmethod
    def draw(cls, response: Response, trees: int, rng: Generator, *, classify: bool) -> Plan:
        return cls(Outputs.of(response), rng.integers(2**64, size=trees, dtype=np.uint64), classify)

    def fit(self, data: Ranked, targets: int) -> tuple[Floats, Floats]:
        """The importances (targets,) of the first columns, and the out-of-bag predictions (n, k).

        A row that every tree drew is predicted by the mean, which is 0.
        """
        from mscrt_plugins.trees._bagging import bag

        width = len(data.levels)
        values = self.outputs.values
        tries, node_size = (isqrt(width), 1) if self.classify else (max(width // 3, 1), 5)
        rises = np.zeros(targets)
        totals = np.zeros(values.shape)
        votes = np.zeros(len(values))
        # Compiled code cannot be interrupted, so a large forest comes back to Python now and then.
        step = max(_CELLS_PER_CALL // (len(values) * tries), 1)
        for start in range(0, len(self.seeds), step):
            bag(data, values, self.seeds[start : start + step], tries, node_size, rises, totals, votes)
        return rises / len(self.seeds), totals / np.maximum(votes, 1)[:, None]


def ranked(values: Floats, columns: Sequence[Column]) -> Ranked:
    """Rank `values` (n, p). A forest that sees only ranks cannot depend on units."""
    from mscrt_plugins.trees._tree import Ranked

    ranks, places = np.zeros((2, *values.T.shape), np.uint32)
    levels = np.array([len(c.levels) if c.kind == "categorical" else 0 for c in columns], np.uint32)
    for j, column in enumerate(values.T):
        if levels[j]:
            ranks[j] = column
            continue
        order = column.argsort(kind="stable")
        ordered = column[order]
        places[j, order] = np.arange(len(order))
        ranks[j, order[1:]] = (ordered[1:] != ordered[:-1]).cumsum()
    return Ranked(ranks, places, levels)


def ranked_given(given: Columns) -> Ranked:
    """Constant columns are left out, as they would only use up a node's tries."""
    varying = given.take(np.flatnonzero(np.ptp(given.values, axis=0) > 0))
    return ranked(varying.values, varying.columns)

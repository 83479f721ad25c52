"""The Poisson graphical model: each count is Poisson, with a log mean that is linear in its neighbours."""

from collections import defaultdict

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.random import Generator
from scipy.special import gammaln, softmax

from mscrt_core import Covariates, InputError, Layout
from mscrt_core.arrays import Floats, Ints


@frozen(eq=False)
class MoveUnits:
    columns: tuple[int]
    moving: Ints  # the neighbours in the target, which differ from state to state
    fixed: Floats  # the values (n, k) of the given neighbours
    stuck = "no two pairs of rows have equal sums of its neighbours"

    def neighbours(self, state: Floats) -> Floats:
        return np.hstack([state[:, self.moving], self.fixed])

    def sufficient_statistic(self, state: Floats) -> Floats:
        counts = state[:, :, self.columns[0]]
        return np.array([[x.sum(), *x @ self.neighbours(each)] for x, each in zip(counts, state, strict=True)])

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        moved = [move_units(each[:, self.columns[0]], self.neighbours(each), rng) for each in state]
        return np.array(moved, dtype=float)[:, :, None]


def move_units(counts: Floats, neighbours: Floats, rng: Generator) -> Ints:
    """Move two units at a time, from the rows a and b to rows c and d whose neighbours have the same sums."""
    units = np.repeat(np.arange(len(counts)), counts.astype(int)).tolist()
    keys = [tuple(row) for row in neighbours.tolist()]
    rows_with = defaultdict(list)
    for row, key in enumerate(keys):
        rows_with[key].append(row)
    for u, v, w, x, y in rng.random((len(units), 5)).tolist():
        i, j, c = int(u * len(units)), int(v * len(units)), int(w * len(keys))
        a, b = units[i], units[j]
        matches = rows_with.get(tuple(p + q - r for p, q, r in zip(keys[a], keys[b], keys[c], strict=True)))
        # Metropolis: d is one of `matches`, and the way back would pick b among the rows like it.
        if i != j and matches and x < len(matches) / len(rows_with[keys[b]]):
            units[i], units[j] = c, matches[int(y * len(matches))]
    return np.bincount(units, minlength=len(counts))


@frozen
class Poisson:
    """Moves counts between rows, keeping their total and their product with each neighbour."""

    assumption = "each target column is Poisson, with a log mean that is linear in its neighbours"

    def unsupported(self, layout: Layout) -> str | None:
        for j in layout.movable:
            for column in (layout.target[j], *layout.around(j)):
                if column.kind == "categorical":
                    return f"{column.name!r} is categorical, not a count. Use family='auto'"
        return None

    def updates(self, covariates: Covariates) -> list[MoveUnits]:
        updates = []
        for j in covariates.layout.movable:
            near, counts = covariates.layout.neighbours[j], covariates.target[:, j]
            fixed = covariates.given.take(near.given).values
            if counts.min() < 0 or (counts % 1).any() or (fixed % 1).any():
                raise InputError(f"{covariates.layout.target[j].name!r} and its neighbours must hold counts.")
            updates.append(MoveUnits((j,), near.target, fixed))
        return updates

    def simulate(self, rows: int, rng: Generator) -> tuple[pd.DataFrame, list[tuple[str, str]]]:
        """A chain of three counts that inhibit each other. Counts above 15 have a chance below 1e-9."""
        grid = np.indices((16, 16, 16)).reshape(3, -1).T
        log_chance = (0.7 * grid - gammaln(grid + 1)).sum(axis=1) - 0.3 * (grid[:, 1:] * grid[:, :-1]).sum(axis=1)
        table = pd.DataFrame(rng.choice(grid, size=rows, p=softmax(log_chance)), columns=["a", "b", "c"])
        return table, [("a", "b"), ("b", "c")]

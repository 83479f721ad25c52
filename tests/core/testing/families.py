"""Two small correct families, built so that a subclass can get one thing wrong."""

from itertools import pairwise

import numpy as np
import pandas as pd

from mscrt_core.arrays import span, strata


class Update:
    """Hands its work to the family, and takes on the family's `claims`."""

    def __init__(self, family, covariates, position):
        self.family, self.columns = family, (position,)
        self.moving, self.fixed = family.neighbours(covariates, position)
        vars(self).update(family.claims)

    def parts(self, state):
        return [(each[:, self.columns[0]], np.hstack([each[:, self.moving], self.fixed])) for each in state]

    def sufficient_statistic(self, state):
        return np.array([self.family.kept(*part) for part in self.parts(state)])

    def redraw(self, state, rng):
        return np.array([self.family.move(*part, rng) for part in self.parts(state)])[:, :, None]


class ColumnByColumn:
    update = Update

    def __init__(self, **claims):
        self.claims = claims

    def neighbours(self, covariates, position):
        near = covariates.layout.neighbours[position]
        return near.target, covariates.given.values[:, near.given]

    def updates(self, covariates):
        return [self.update(self, covariates, j) for j in covariates.layout.movable]


class Rotate(ColumnByColumn):
    """Turns each Gaussian column's residual on its neighbours in a random direction."""

    def kept(self, x, near):
        return [x.sum(), x @ x, *x @ near]

    def move(self, x, near, rng):
        basis = span(near)
        fitted, noise = basis @ (basis.T @ x), self.noise(len(x), rng)
        noise -= basis @ (basis.T @ noise)
        return fitted + noise * np.linalg.norm(x - fitted) / np.linalg.norm(noise)

    def noise(self, rows, rng):
        return rng.standard_normal(rows)

    def simulate(self, rows, rng):
        return pd.DataFrame(rng.standard_normal((rows, 3)).cumsum(axis=1), columns=list("abc")), list(pairwise("abc"))


class Permute(ColumnByColumn):
    """Shuffles each discrete column among the rows that agree on its neighbours."""

    def kept(self, x, near):
        return np.sort(x)

    def move(self, x, near, rng):
        labels, moved = strata(near), x.copy()
        moved[np.argsort(labels, kind="stable")] = x[np.lexsort((rng.random(len(x)), labels))]
        return moved

    def simulate(self, rows, rng):
        flips = rng.random((rows, 3)) < [0.5, 0.2, 0.2]
        return pd.DataFrame(flips.cumsum(axis=1) % 2, columns=list("abc")), list(pairwise("abc"))

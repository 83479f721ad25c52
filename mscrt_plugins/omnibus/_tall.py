"""The nonlinear alternatives on a tall table.

A Bayes factor needs each shape's product with the residual, and the shapes' information. The first is the evidence,
and takes all rows. The second costs far more, but is an average of bounded terms, which a sample of the rows gives.
"""

from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.polynomial.chebyshev import cheb2poly
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins.omnibus._bayes import soften
from mscrt_plugins.omnibus._nonlinear import DEGREES, WAVE_SCALE, Curves, Interactions
from mscrt_plugins.omnibus._nuisance import Nuisance

# So many rows give the information to about 3%. With fewer than four times as many, a sample saves little.
_SAMPLE, _WORTHWHILE = 2048, 4
# All rows are taken in runs of this many, whose shapes fit in the processor's cache.
_RUN = 4096
# The waves, as sums of powers.
_CHEBYSHEV = np.array([np.pad(cheb2poly([0] * k + [1]), (0, DEGREES - k))[1:] for k in range(1, DEGREES + 1)])
_Singles = NDArray[np.float32]


@frozen(eq=False)
class Tall:
    """`curves` and `interactions` see the `sample`. The rest holds all rows, in single precision.

    That is the `residual` (k, n), the features' `mean` (w, n), and each modifier times each residual (n, m * k).
    """

    curves: Curves
    interactions: Interactions
    sample: Ints
    residual: _Singles
    mean: _Singles
    modified: _Singles

    def __call__(self, features: Floats) -> dict[str, Floats]:
        """Map features (batch, w, n) to log Bayes factors (batch,)."""
        (batch, width, _), sampled = features.shape, features[..., self.sample]
        waves, paired, modified = (np.array(each) for each in zip(*map(self._products, features), strict=True))
        products = np.concatenate([waves, paired[:, :, *self.curves.pairs].mT], axis=1)
        modified = np.square(modified).reshape(batch, width, -1, len(self.residual)).sum(axis=3)
        return self.curves(sampled, products) | self.interactions(sampled, np.square(paired).sum(axis=1), modified)

    def _products(self, features: Floats) -> tuple[Floats, Floats, Floats]:
        """With the residual: of the waves (degrees * w, k), the pairs (k, w, w) and the modified (w, m * k)."""
        (width, rows), outputs = features.shape, len(self.residual)
        waves, paired = np.zeros((DEGREES * width, outputs)), np.zeros((outputs, width, width))
        modified = np.zeros((width, self.modified.shape[1]))
        for run in (slice(start, start + _RUN) for start in range(0, rows, _RUN)):
            own: Any = features[:, run].astype(np.float32)
            residual = self.residual[:, run]
            powers = np.empty((DEGREES, *own.shape), dtype=np.float32)
            np.tanh(WAVE_SCALE * own, out=powers[0])
            for k in range(1, DEGREES):
                np.multiply(powers[k - 1], powers[0], out=powers[k])
            waves += powers.reshape(len(waves), -1) @ residual.T
            soft = soften(own)
            paired += (soft * residual[:, None]) @ soft.T
            modified += soften(own - self.mean[:, run]) @ self.modified[run]
        # The residual has mean 0, so the polynomials' constants add nothing.
        return (_CHEBYSHEV @ waves.reshape(DEGREES, -1)).reshape(waves.shape), paired, modified


def is_tall(nuisance: Nuisance) -> bool:
    """With uneven weights, a few rows may hold much of the information."""
    weights = nuisance.weights
    return len(weights) >= _WORTHWHILE * _SAMPLE and bool(np.mean(weights**2) < _WORTHWHILE * weights.mean() ** 2)


def on_a_sample(curves: Curves, interactions: Interactions, rng: Generator) -> Tall:
    """For features that are all continuous. A sample could miss the few carriers of a discrete one."""
    whole, rows = curves.nuisance, len(curves.nuisance.weights)
    sample = np.sort(rng.choice(rows, _SAMPLE, replace=False))
    weights, unweighted = whole.weights[sample] * rows / _SAMPLE, whole.basis / np.sqrt(whole.weights)[:, None]
    # The basis is made orthogonal anew, or a shape that it explains could be left with less than no information.
    basis = np.sqrt(weights)[:, None] * np.linalg.qr(unweighted[sample])[0] * np.linalg.norm(unweighted, axis=0)
    nuisance = evolve(
        whole,
        residual=whole.residual[sample],
        weights=weights,
        basis=basis,
        diagonal=whole.diagonal[sample] * rows / _SAMPLE,
        modifiers=whole.modifiers[:, sample],
    )
    modified = (whole.modifiers.T[:, :, None] * whole.residual[:, None]).reshape(rows, -1)
    return Tall(
        evolve(curves, nuisance=nuisance),
        evolve(interactions, nuisance=nuisance, mean=interactions.mean[:, sample]),
        sample,
        *(np.ascontiguousarray(each, dtype=np.float32) for each in (whole.residual.T, interactions.mean, modified)),
    )

"""An approximate family for numeric targets whose residuals are not Gaussian."""

from collections.abc import Sequence

import numpy as np
from attrs import Attribute, field, frozen
from numpy.random import Generator

from mscrt_core import Covariates, InputError, Layout
from mscrt_core.arrays import Floats
from mscrt_plugins.gaussian._basis import check_basis
from mscrt_plugins.gaussian._mvn import BlockRotation, block_rotation, unsupported_block
from mscrt_plugins.gaussian._simulation import simulate_chain

_ASSUMPTIONS = {
    "permute": "the target is a mean that is {} plus noise that has one distribution, of any shape",
    "flip": "the target is a mean that is {} plus symmetric noise, of any spread",
}


@frozen(eq=False)
class ResidualDraw:
    """The block rotation, with the data's own residuals `pool` (r, n) in place of Gaussian noise."""

    rotation: BlockRotation
    pool: Floats
    scheme: str
    columns: tuple[int, ...]
    assumption: str
    exact = False
    independent = True
    stuck = BlockRotation.stuck

    def sufficient_statistic(self, state: Floats) -> Floats:
        return self.rotation.sufficient_statistic(state)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        shape = (len(state), self.pool.shape[1])
        if self.scheme == "flip":
            noise = self.pool * rng.choice([-1.0, 1.0], shape)[:, None]
        else:
            order = rng.permuted(np.broadcast_to(np.arange(shape[1]), shape), axis=1)
            noise = np.ascontiguousarray(self.pool[:, order].transpose(1, 0, 2))
        # A shuffle of few distinct values can fall in the span of the basis, which would leave no direction.
        noise += 1e-4 / np.sqrt(shape[1]) * rng.standard_normal(noise.shape)
        return self.rotation.align(noise, rng)


def _check_scheme(instance: object, attribute: "Attribute[str]", value: object) -> None:
    if value not in tuple(_ASSUMPTIONS):
        raise InputError(f"scheme must be 'permute' or 'flip', not {value!r}.")


@frozen
class Residual:
    """Reshuffles a numeric target's own residuals, for noise that is not Gaussian. Approximate.

    `scheme="permute"` moves them between rows, for skewed or heavy-tailed noise. `scheme="flip"` changes their
    signs in place, for noise whose spread varies.
    """

    scheme: str = field(default="permute", validator=_check_scheme)
    basis: str = field(default="curved", validator=check_basis)
    name = "residual"

    def unsupported(self, layout: Layout) -> str | None:
        return unsupported_block(layout)

    def updates(self, covariates: Covariates) -> Sequence[ResidualDraw]:
        rotation, frame = block_rotation(covariates, self.basis)
        # A row's residual is shrunk by its leverage, and will be shrunk again where it lands.
        spread = np.sqrt(np.maximum(1 - np.square(rotation.basis).sum(axis=1), 1e-6))
        pool = np.ascontiguousarray(frame.T / spread)
        return [
            ResidualDraw(rotation, pool, self.scheme, rotation.columns, _ASSUMPTIONS[self.scheme].format(rotation.mean))
        ]

    simulate = staticmethod(simulate_chain)

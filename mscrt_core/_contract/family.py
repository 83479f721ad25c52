"""What draws the copies."""

from collections.abc import Sequence
from typing import Protocol

from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.layout import Covariates


class LocalUpdate(Protocol):
    """Redraws some target columns, reversibly for their law given the sufficient statistic."""

    @property
    def columns(self) -> tuple[int, ...]:
        """Positions in the target that this update owns."""

    def sufficient_statistic(self, state: Floats) -> Floats:
        """State what `redraw` keeps, for the conformance checks to verify.

        Args:
            state: a batch (batch, n, t) of values of the whole target.

        Returns:
            (batch, k) numbers.
        """

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        """Draw new values of this update's columns, independently for each state.

        Args:
            state: a read-only batch (batch, n, t) of values of the whole target.
            rng: the only source of random numbers.

        Returns:
            A new array (batch, n, len(columns)).
        """


class Family(Protocol):
    """A model of the target given the other columns. It never sees the response's values.

    Examples:
        >>> import numpy as np
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> class Shuffle:
        ...     def __init__(self, columns):
        ...         self.columns = columns
        ...     def sufficient_statistic(self, state):
        ...         return np.sort(state[:, :, self.columns], axis=1).reshape(len(state), -1)
        ...     def redraw(self, state, rng):
        ...         return np.stack([rng.permutation(each) for each in state[:, :, self.columns]])
        >>> class Unconditional:
        ...     def unsupported(self, layout):
        ...         return "it takes no given columns. Pass given=[]" if layout.given else None
        ...     def updates(self, covariates):
        ...         return [Shuffle(covariates.layout.movable)]
        >>> mscrt.crt(data.X, data.y, "x1", given=[], family=Unconditional(), statistic="maxcor").family
        'Unconditional'
    """

    def updates(self, covariates: Covariates) -> Sequence[LocalUpdate]:
        """Plan one sweep over the columns `covariates.layout.movable`.

        Args:
            covariates: the target, the given columns and their layout.

        Returns:
            The updates, in the order in which they are to be applied.
        """

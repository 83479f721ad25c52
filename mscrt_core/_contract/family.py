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
        """Map states (batch, n, t) to (batch, k) numbers that `redraw` keeps."""

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        """Map states (batch, n, t) to new values (batch, n, len(columns)), independently for each state."""


class Family(Protocol):
    """A model of the target given the other columns. It never sees the response."""

    def updates(self, covariates: Covariates) -> Sequence[LocalUpdate]:
        """Return the updates of one sweep over the columns `covariates.layout.movable`."""

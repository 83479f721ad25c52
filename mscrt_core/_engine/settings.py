"""The checked options of a test, and its streams of random numbers."""

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core._data.checks import MAX_COPIES, MAX_SWEEPS, whole_number
from mscrt_core._registry.choice import FamilyLike, StatisticLike
from mscrt_core._registry.registry import Registry

# Each use of randomness has a stream of its own, so that none shifts the numbers of another.
HUB, PREPARE, BLOCKS, PROBE, TIES, SHARED, SPLIT, TAIL, PILOTS = range(9)


def _registry_or_default(registry: Registry | None) -> Registry:
    return Registry.default() if registry is None else registry


def _copies(value: object) -> int:
    return whole_number("copies", value, MAX_COPIES)


def _sweeps(value: object) -> int:
    return whole_number("sweeps", value, MAX_SWEEPS)


def _early_stop(value: object) -> int | None:
    return None if value is None else whole_number("early_stop", value, MAX_COPIES)


@frozen
class Settings:
    """The checked options of a test. `group` separates the random numbers of the tests in a selection."""

    seed: int
    family: FamilyLike
    statistic: StatisticLike
    copies: int = field(converter=_copies)
    sweeps: int = field(converter=_sweeps)
    early_stop: int | None = field(converter=_early_stop)
    registry: Registry = field(converter=_registry_or_default)
    group: int = 0

    def stream(self, purpose: int, number: int = 0) -> Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.group, purpose, number)))

"""The entry under test."""

from typing import Any

from attrs import frozen

from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry

# The most often that the statistical checks of one entry, taken together, fail it although it is correct.
FALSE_ALARM = 1e-3
# Standardized numbers that differ by less are equal: the bound that `arrays.COLLINEAR` puts on rounding.
ROUNDING = 1e-7


@frozen(eq=False)
class Subject:
    chosen: Chosen[Any]
    registry: Registry

    @property
    def plugin(self) -> Any:
        return self.chosen.plugin

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise self.chosen.fault(problem)

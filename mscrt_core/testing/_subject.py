"""The entry under test."""

from typing import Any

from attrs import frozen

from mscrt_core._registry.chosen import Chosen
from mscrt_core._registry.registry import Registry

FALSE_ALARM = 1e-3


@frozen
class Subject:
    chosen: Chosen[Any]
    registry: Registry

    @property
    def plugin(self) -> Any:
        return self.chosen.plugin

    def require(self, condition: object, problem: str) -> None:
        if not condition:
            raise self.chosen.fault(problem)

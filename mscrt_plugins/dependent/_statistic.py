"""The default statistic under the name that says what it does with dependent rows."""

from typing import ClassVar

from attrs import field, frozen, validators
from numpy.random import Generator

from mscrt_core import Context
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS


@frozen
class Whitened:
    """`omnibus`, whose fit takes any dependence of the rows out. `strict=True` gives `omnibus-strict`."""

    strict: bool = field(default=False, validator=validators.instance_of(bool))
    name: ClassVar[str] = "whitened"
    responses: ClassVar[tuple[str, ...]] = INDEPENDENT_FORMS

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        return context.layout.registry.statistic("omnibus-strict" if self.strict else "omnibus").prepare(context, rng)

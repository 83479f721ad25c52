"""The default statistic: a mixture of Bayes factors for linear, curved, sparse and interacting effects."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.omnibus._statistic import Omnibus, StrictOmnibus

__all__ = ["Omnibus"]


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("omnibus", Omnibus, priority=100)
    register("omnibus-strict", StrictOmnibus)

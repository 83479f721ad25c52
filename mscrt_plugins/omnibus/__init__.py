"""The default statistic: a mixture of Bayes factors for linear, curved, sparse and interacting effects."""

from mscrt_core import hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.omnibus._statistic import Omnibus, StrictOmnibus

__all__ = ["Omnibus"]

_DEFAULT = {
    "no adjustment": "statistic='auto'",
    "unequal variance": "statistic='auto', which allows for that",
    "censoring": "statistic='auto', which scores the residuals of a Cox model",
}


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("omnibus", Omnibus, priority=100, advice=_DEFAULT)
    register(
        "omnibus-strict", StrictOmnibus, advice=dict.fromkeys(("confounding", "size"), "statistic='omnibus-strict'")
    )

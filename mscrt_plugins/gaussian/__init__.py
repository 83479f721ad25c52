"""Families for numeric columns, and the statistics that check a Gaussian graph."""

from mscrt_core import Layout, hookimpl
from mscrt_core.hookspecs import Register
from mscrt_plugins.gaussian._fit import Erc, FMax, FSum, GlrL1, Prc
from mscrt_plugins.gaussian._mvn import GaussianBlock, MultivariateNormal
from mscrt_plugins.gaussian._residual import Residual
from mscrt_plugins.gaussian._rotation import GaussianGraph
from mscrt_plugins.gaussian._transforms import BoxCox, RankNormal


def _auto_graphical(layout: Layout) -> dict[str, str] | None:
    if any(layout.target[j].kind != "continuous" for j in layout.movable):
        return None
    # With every column in the target there is nothing given to curve, so goodness of fit is unaffected.
    return {"basis": "curved"}


def _auto_mvn(layout: Layout) -> dict[str, str] | None:
    return None if layout.has_graph or _auto_graphical(layout) is None else {"basis": "needed"}


def _auto_block(layout: Layout) -> dict[str, str] | None:
    return _auto_graphical(layout) if layout.has_graph and not layout.checks_graph else None


@hookimpl
def mscrt_register_families(register: Register) -> None:
    register("mvn", MultivariateNormal, priority=40, auto=_auto_mvn)
    register("gaussian", GaussianGraph, priority=30, auto=_auto_graphical)
    register("gaussian-block", GaussianBlock, priority=25, auto=_auto_block)
    register("residual", Residual, advice={"size": "the family 'residual' with scheme='flip'"})


@hookimpl
def mscrt_register_statistics(register: Register) -> None:
    register("f-sum", FSum, priority=5)
    register("f-max", FMax)
    register("prc", Prc)
    register("erc", Erc)
    register("glr-l1", GlrL1)


@hookimpl
def mscrt_register_transforms(register: Register) -> None:
    register("rank-normal", RankNormal)
    register("box-cox", BoxCox)

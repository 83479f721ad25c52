"""The context in which a statistic is prepared, with the engine's services handed in as functions."""

from collections.abc import Callable
from functools import partial

from numpy.random import Generator

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.layout import Covariates, Layout
from mscrt_core._contract.response import Response
from mscrt_core._contract.statistic import Context, Scorer, Statistic
from mscrt_core._data.study import Study
from mscrt_core._engine.chain import Chain
from mscrt_core._engine.scoring import prepare_scorer
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._registry.choice import first_fitting
from mscrt_core._registry.registry import Registry


def statistic_context(
    study: Study, covariates: Covariates, chain: Chain, shared: SharedFits, registry: Registry
) -> Context:
    given, draw = covariates.given._take_rows(slice(study.labelled)), partial(_pilots, chain, study.labelled)
    layout = study.labelled_layout(covariates)
    summarize = chain.summarize if study.labelled == covariates.layout.rows else None
    return Context(layout, given, study.response, draw, shared, partial(delegate, registry), summarize)


def _pilots(chain: Chain, rows: int, count: int, rng: Generator) -> Floats:
    return chain.draw(count, rng)[:, :rows]


def delegate(
    registry: Registry,
    statistic: str | Statistic,
    layout: Layout,
    given: Columns,
    response: Response,
    draw: Callable[[int, Generator], Floats],
    rng: Generator,
) -> Scorer:
    shared = SharedFits(given, response, int(rng.integers(2**63)))
    inner = Context(layout, given, response, draw, shared, partial(delegate, registry))
    return prepare_scorer(first_fitting("statistic", statistic, layout, registry), inner, rng)

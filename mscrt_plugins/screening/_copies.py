"""The copies of one target of a screen, which serve all its responses."""

from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from mscrt_core.arrays import Floats
from mscrt_core.engine import Target
from mscrt_core.hookspecs import Summaries, Summarize, SummaryScorer

# Below this share of cells that are not 0, a sum over lists of rows is quicker than a dense product.
_SPARSE = 0.1
_PILOTS = 100


class ScreenTarget(Target):
    """Does once what the responses share, and nothing that would cost more than their tests."""

    def _probes(self) -> Floats:
        return self._chain.hub[None]

    def _short_form(self, scorer: Any) -> SummaryScorer | None:
        # Summaries of whole copies also pay where many responses share them.
        return scorer.summary_scorer

    def _pilot_summaries(self, count: int, rng: Generator) -> Summarize:
        shared = vars(self).setdefault("_shared_pilots", {})
        if count not in shared:
            shared[count] = self._summarizer()(count, self._options.stream(_PILOTS, count))
        return shared[count]

    def _summarizer(self) -> Any:
        hub = self._chain.hub
        dense = self._chain.short or np.count_nonzero(hub) > _SPARSE * hub.size
        return super()._summarizer() if dense else partial(_sparse_summaries, self)

    def _with_tail(self, ranking: Any, test: Any) -> Any:
        return super()._with_tail(ranking, test) if self._options.tail else ranking


def _sparse_summaries(target: Target, count: int, rng: Generator) -> Summarize:
    """A mostly empty target is kept as lists of rows, so that many directions can be put to it quickly."""
    from scipy import sparse

    rows, width = target.observed.shape
    lists = []
    products = []
    for copies in target.blocks(count, rng):
        lists.append(sparse.csr_array(copies.mT.reshape(-1, rows)))
        products.append(copies.mT @ copies)
    flat = sparse.vstack(lists, format="csr")
    means = flat.sum(axis=1).reshape(count, 1, width) / rows
    centred = np.concatenate(products) - rows * means.mT @ means

    def summarize(directions: Floats) -> Summaries:
        sums = (flat @ directions).reshape(count, width, -1).mT
        return Summaries(sums - directions.sum(axis=0)[:, None] * means, centred)

    return summarize

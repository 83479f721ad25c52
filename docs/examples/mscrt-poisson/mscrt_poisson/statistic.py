import numpy as np
from attrs import frozen
from numpy.random import Generator
from scipy.stats import rankdata

from mscrt_core import Context, one_hot
from mscrt_core.arrays import Floats, unit_length
from mscrt_core.hookspecs import Scorer


@frozen
class Spearman:
    """Sum of the squared rank correlations between the response and the target columns."""

    responses = ("continuous", "binary", "count")

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        response = unit_length(rankdata(context.response.values))

        def score(candidates: Floats) -> Floats:
            ranks = rankdata(one_hot(candidates, context.layout.target), axis=1)
            return np.square(response @ unit_length(ranks, axis=1)).sum(axis=1)

        return score

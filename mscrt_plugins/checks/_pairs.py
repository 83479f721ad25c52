"""The checks of a finished test, at a cost that the many pairs of a screen can afford."""

from collections.abc import Iterator

from attrs import evolve

from mscrt_core import one_hot
from mscrt_core.engine import FinishedTest
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import given_limit, shown_terms
from mscrt_plugins.checks._model import ModelCheck


class ModelOrPairCheck:
    """Confounding that the copies miss, unequal variances, censoring, and rows that depend on each other."""

    def check_test(self, test: FinishedTest) -> Iterator[str]:
        """Where p is small, the response is searched for the finest shapes that it shares with the target.

        That takes seconds on a tall table. A screen's target that follows nothing beyond the linear terms shares none,
        and is checked as if p were large.
        """
        target = test.target.covariates
        if target.layout.screens and len(target.given) <= given_limit(target.layout, target.layout.rows):
            dictionary, values = Dictionary.of(target.given), one_hot(target.target, target.layout.target)
            if shown_terms(dictionary, values).shape == dictionary.tamed.shape:
                test = evolve(test, result=evolve(test.result, pvalue=1.0))
        return ModelCheck().check_test(test)

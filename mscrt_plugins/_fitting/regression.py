"""The maximum-likelihood fit on all the linear terms, and on those that the search finds."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.likelihoods import Gaussian, Likelihood
from mscrt_plugins._fitting.search import search
from mscrt_plugins._fitting.solver import Estimate, maximize

# The prior precision of a standardized coefficient in `regress`. It only keeps a rare outcome's fit finite.
_RIDGE = 0.5
# A row counts in a search with at least this share of the mean weight, or one surprise would be a term to itself.
_LEAST_WEIGHT = 0.1
# The weights change with the terms, so a search that has moved the link by more than this is repeated once.
_SEARCHES, _SAME_LINK = 2, 0.3


@frozen(eq=False)
class Regression:
    """The `estimate` on `design` (n, d), whose columns are orthogonal with mean square 1, the intercept first.

    Its last columns span the `terms` that the search added.
    """

    design: Floats
    terms: Floats
    estimate: Estimate


def regress(
    dictionary: Dictionary, likelihood: Likelihood, design: Floats | None = None, *, level: float | None = None
) -> Regression:
    """Fit on `design`, by default all linear terms, and on the terms that `search` finds in the working response.

    A `design` of the caller's may hold the target, so no curve of its fit is taken.
    """
    index = design is None
    design = dictionary.design if design is None else design
    width, root = design.shape[1], np.sqrt(dictionary.rows)
    gaussian = isinstance(likelihood, Gaussian)
    coefficients, found = np.zeros(width), design[:, :0]
    link = np.zeros(len(design))
    for number in range(_SEARCHES + 1):
        precision = np.append(1e-6, np.full(design.shape[1] - 1, _RIDGE)) * (not gaussian)
        estimate = maximize(
            likelihood,
            design,
            offset=likelihood.intercept,
            precision=precision,
            start=np.pad(coefficients, (0, design.shape[1] - len(coefficients))),
            tolerance=1e-12 if gaussian else 0.01,
            overdispersed=True,
        )
        if number and (gaussian or number == _SEARCHES or np.std(estimate.link - link) < _SAME_LINK):
            break
        link = estimate.link
        weights = np.maximum(estimate.variances, _LEAST_WEIGHT * estimate.variances.mean())
        outcome = estimate.link + estimate.scores / weights
        start = LeastSquares.of(outcome[:, None], weights).adding(design[:, 1:])
        terms = search(dictionary, start, level, index=index).terms
        if not terms.size:
            break
        added = LeastSquares.of(outcome[:, None]).along(design[:, 1:] / root).beyond(terms)
        design = np.hstack([design, root * added])
        found = np.hstack([found, terms])
        coefficients = estimate.coefficients
    return Regression(design, found, estimate)

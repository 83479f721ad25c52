"""The few functions of many given columns on which a wide target is modelled."""

import numpy as np

from mscrt_core import Columns, Covariates, one_hot
from mscrt_core.arrays import Floats, independent_columns
from mscrt_plugins._fitting.lasso import Factors
from mscrt_plugins._fitting.scaling import leading_components

# A group is followed along one principal component for so many rows, and at most the second number.
_ROWS_PER_COMPONENT = 16
_MOST_COMPONENTS = 10
# Modules of the nearest columns have sizes from the first number to the second share of all, on a log scale.
_SMALLEST_MODULE = 2.5
_LARGEST_SHARE = 1 / 3


def confounders(covariates: Covariates) -> Columns:
    """By double selection (Belloni, Chernozhukov and Hansen 2014) beside factors (Guo, Ćevid and Bühlmann 2022).

    They are the given columns' principal components, what the response follows, and what the target follows. In that
    order they take at most two thirds of the rows.
    """
    layout = covariates.layout
    given = covariates.given
    factors = Factors.of(given)
    parts = [factors.basis, given.take(covariates.followed_columns()).matrix, covariates.followed_terms()]
    features = one_hot(covariates.target[:, layout.movable], [layout.target[j] for j in layout.movable])
    count = int(np.clip(layout.rows // _ROWS_PER_COMPONENT, 1, _MOST_COMPONENTS))
    components = leading_components(features, count).T[::-1]
    # The components share the steps, and each takes the middle of its own.
    steps = max(max(count, 3) // max(len(components), 1), 2)
    sizes = np.geomspace(_SMALLEST_MODULE, _LARGEST_SHARE * factors.terms.shape[1], 2 * steps + 1)[1::2]
    for component in components:
        parts += [_neighbours_mean(factors.terms, component, round(size)) for size in sizes]
        parts.append(factors.terms[:, factors.select(component, for_response=False)])
    terms = np.hstack(parts)
    return Columns(terms[:, independent_columns(terms)[: 2 * layout.rows // 3]])


def _neighbours_mean(terms: Floats, values: Floats, count: int) -> Floats:
    """(n, 1): the `count` terms that correlate most with `values`, each weighted by how far it passes the next.

    A lasso takes a few of a module of correlated columns, and leaves the target correlated with all the rest, in one
    direction. A response that follows the whole module would add that up.
    """
    correlations = values @ terms
    cut = np.sort(np.abs(correlations))[::-1][count:][:1].sum()
    return terms @ (correlations - correlations.clip(-cut, cut))[:, None]

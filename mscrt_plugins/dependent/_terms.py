"""What the target is regressed on, as arrays (d, n). Nothing here looks at the target."""

import numpy as np

from mscrt_core import Columns, Covariates
from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter
from mscrt_plugins._fitting.components import shared_times
from mscrt_plugins._fitting.covariance import absorbing, factors_of, fixed_levels
from mscrt_plugins._fitting.projection import ClusterTerm, Term
from mscrt_plugins._fitting.terms import curved_terms

# A trend gains a degree with so many times, up to a cubic.
_TIMES_PER_DEGREE, _HIGHEST_DEGREE = 60, 3
# Curved terms take at most an eighth of the degrees of freedom, and a fortieth once all squares and products are in.
_FREEDOM_PER_NEEDED, _FREEDOM_PER_SPARE = 8, 40


def _listed(*parts: str) -> str:
    """Join the parts that are not empty, as in "a, b and c"."""
    *first, last = [part for part in parts if part] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def trends(structure: Structure) -> tuple[Floats, str]:
    """The polynomial of time that a series may follow, and its name, or that of the `levels` that replace it."""
    nothing = np.empty((0, len(structure.clusters)))
    if structure.time is None:
        return nothing, ""
    if shared_times(structure):
        return nothing, "a level for each time"
    degree = min(1 + len(np.unique(structure.time)) // _TIMES_PER_DEGREE, _HIGHEST_DEGREE)
    scaled = unit_length(structure.time) * np.sqrt(len(structure.time))
    return scaled ** np.arange(1, degree + 1)[:, None], f"a {('linear', 'quadratic', 'cubic')[degree - 1]} trend"


def is_crossed(structure: Structure) -> bool:
    """Whether there are levels that those of the clusters do not hold: of a further factor, or of a panel's times."""
    further = (structure.varies_within(each[:, None].astype(float))[0] for each in structure.factors)
    return any(further) or shared_times(structure) is not None


def levels(structure: Structure, rows: Ints | None = None, first: Filter | None = None) -> Term:
    """A fixed level for each cluster, each further factor and each time of a panel.

    They are those of some `rows`, or what they become under the filter `first`.
    """
    if not is_crossed(structure):
        return (
            first.intercepts(structure) if first else ClusterTerm.of(structure.clusters[... if rows is None else rows])
        )
    if rows is None and first is None:
        return fixed_levels(structure)
    return absorbing([each if rows is None else each.take(rows) for each in factors_of(structure, first)])


def with_followed(covariates: Covariates, given: Columns, freedom: int, uses: int = 1) -> tuple[Floats, str]:
    """`with_curves`, and the terms that the response follows. `freedom` has the linear terms still to pay."""
    terms, words = with_curves(given, freedom - given.matrix.shape[1], uses)
    followed = covariates.followed_terms().T
    # They were chosen with the clusters unseen. Beyond half the freedom, the statistic's own fit has to serve.
    followed = followed[: 0 if 2 * len(followed) > freedom else None]
    return np.vstack([terms, followed]), words + " and the terms that the response follows" * bool(len(followed))


def with_curves(given: Columns, freedom: int, uses: int = 1) -> tuple[Floats, str]:
    """The given columns and those curved terms that `freedom` affords, if each is to enter `uses` times."""
    width = given.matrix.shape[1]
    wanted = max(width * (width + 3) // 2, freedom // _FREEDOM_PER_SPARE // uses)
    affordable = min(freedom // _FREEDOM_PER_NEEDED, 10_000_000 // given.rows) // uses
    term_sets = dict(curved_terms(given, min(wanted, affordable), local=False))
    words = "the given columns" + f" (with their {_listed(*term_sets)})" * bool(term_sets)
    return np.vstack([given.matrix.T, *(terms.T for terms in term_sets.values())]), words

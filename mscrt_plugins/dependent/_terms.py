"""What the target is regressed on, as arrays (d, n). Nothing here looks at the target."""

import numpy as np

from mscrt_core import Columns, Covariates
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.terms import curved_terms

# Curved terms take at most an eighth of the degrees of freedom, and a fortieth once all squares and products are in.
_FREEDOM_PER_NEEDED = 8
_FREEDOM_PER_SPARE = 40


def _listed(*parts: str) -> str:
    """Join the parts that are not empty, as in "a, b and c"."""
    *first, last = [part for part in parts if part] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def with_followed(covariates: Covariates, given: Columns, freedom: int, uses: int = 1) -> tuple[Floats, str]:
    """`with_curves`, and the terms that the response follows. `freedom` has the linear terms still to pay."""
    terms, words = with_curves(given, freedom - given.matrix.shape[1], uses)
    followed = covariates.followed_terms().T
    # Beyond half the freedom, the statistic's own fit has to serve.
    followed = followed[: 0 if 2 * len(followed) > freedom else None]
    return np.vstack([terms, followed]), words + " and the terms that predict the response" * bool(len(followed))


def with_curves(given: Columns, freedom: int, uses: int = 1) -> tuple[Floats, str]:
    """The given columns and those curved terms that `freedom` affords, if each is to enter `uses` times."""
    width = given.matrix.shape[1]
    wanted = max(width * (width + 3) // 2, freedom // _FREEDOM_PER_SPARE // uses)
    affordable = min(freedom // _FREEDOM_PER_NEEDED, 10_000_000 // given.rows) // uses
    term_sets = dict(curved_terms(given, min(wanted, affordable), local=False))
    words = "the given columns" + f" (with their {_listed(*term_sets)})" * bool(term_sets)
    return np.vstack([given.matrix.T, *(terms.T for terms in term_sets.values())]), words

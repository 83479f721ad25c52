"""What the target is regressed on, as arrays (d, n). Nothing here looks at the target."""

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.terms import curved_terms

# A trend gains a degree with so many times, up to a cubic.
_TIMES_PER_DEGREE, _HIGHEST_DEGREE = 60, 3
# A panel has a level for each time if they cost at most a quarter of its rows. The other bound is on time and memory.
_ROWS_PER_TIME, _MOST_TIMES = 4, 120
# Curved terms take at most an eighth of the degrees of freedom, and a fortieth once all squares and products are in.
_FREEDOM_PER_NEEDED, _FREEDOM_PER_SPARE = 8, 40


def _listed(*parts: str) -> str:
    """Join the parts that are not empty, as in "a, b and c"."""
    *first, last = [part for part in parts if part] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def moments(structure: Structure) -> Ints:
    """(n,) labels of the distinct times, in order."""
    assert structure.time is not None
    return np.unique(structure.time, return_inverse=True)[1]


def trends(structure: Structure) -> tuple[Floats, str]:
    """The functions of time that a series may follow, and their name."""
    if structure.time is None:
        return np.empty((0, len(structure.clusters))), ""
    labels = moments(structure)
    count = int(labels.max()) + 1
    if count <= min(len(labels) / _ROWS_PER_TIME, _MOST_TIMES):
        return (labels == np.arange(count)[:, None]).astype(float), "a level for each time"
    degree = min(1 + count // _TIMES_PER_DEGREE, _HIGHEST_DEGREE)
    scaled = unit_length(structure.time) * np.sqrt(len(labels))
    return scaled ** np.arange(1, degree + 1)[:, None], f"a {('linear', 'quadratic', 'cubic')[degree - 1]} trend"


def with_curves(given: Columns, freedom: int, uses: int = 1) -> tuple[Floats, str]:
    """The given columns and those curved terms that `freedom` affords, if each is to enter `uses` times."""
    width = given.matrix.shape[1]
    wanted = max(width * (width + 3) // 2, freedom // _FREEDOM_PER_SPARE // uses)
    affordable = min(freedom // _FREEDOM_PER_NEEDED, 10_000_000 // given.rows) // uses
    term_sets = dict(curved_terms(given, min(wanted, affordable), local=False))
    words = "the given columns" + f" (with their {_listed(*term_sets)})" * bool(term_sets)
    return np.vstack([given.matrix.T, *(terms.T for terms in term_sets.values())]), words

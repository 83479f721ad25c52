"""The functions of the given columns that a target is regressed on.

Curved terms depend on the given columns alone, so the model only grows and the test stays exact. Each term
costs the copies one degree of freedom, which is why the rows set a budget.
"""

from collections.abc import Sequence

import numpy as np
from attrs import Attribute

from mscrt_core import Columns, InputError
from mscrt_core.arrays import Floats, span
from mscrt_plugins._fitting.terms import curved_terms

# A smaller table has no degree of freedom to spare.
ROWS_RESERVED = 50
_ROWS_PER_TERM = 4
_MOST_CELLS = 20_000_000
FOLLOWED = "nonlinear terms that predict the response"


def check_basis(instance: object, attribute: "Attribute[str]", value: object) -> None:
    if value not in ("linear", "curved", "adaptive", "learned", "needed"):
        raise InputError(f"basis must be 'linear', 'curved', 'adaptive', 'learned' or 'needed', not {value!r}.")


def given_basis(given: Columns, basis: str, followed: Floats, bases_held: int = 1) -> tuple[Floats, list[str]]:
    """Return an orthonormal basis (n, rank), intercept first, and the names of its sets of further terms."""
    linear = span(given.matrix)
    budget = (given.rows - ROWS_RESERVED - linear.shape[1] + 1 - followed.shape[1]) // _ROWS_PER_TERM
    limit = 0 if basis == "linear" else min(budget, _MOST_CELLS // (given.rows * bases_held))
    term_sets = dict(curved_terms(given, limit, local=False)) | ({FOLLOWED: followed} if followed.size else {})
    if not term_sets:
        return linear, []
    matrix = np.column_stack([given.matrix, *term_sets.values()])
    names = list(term_sets)
    # At 100,000 rows each of these takes hundreds of megabytes.
    del linear, term_sets
    return span(matrix), names


def describe_mean(columns: str, term_sets: Sequence[str]) -> str:
    """What the mean may be, in words that claim no term that the basis lacks."""
    if not term_sets:
        return f"linear in {columns}"
    term_sets = sorted(term_sets, key=lambda name: name == FOLLOWED)
    listed = f"{', '.join(term_sets[:-1])} and {term_sets[-1]}" if len(term_sets) > 1 else term_sets[0]
    return f"linear in {columns} and in their {listed}"

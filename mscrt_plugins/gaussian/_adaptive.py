"""Choosing the curved terms by looking at the target, and staying exact.

Take the target's coefficients on an orthonormal basis of many terms. Where the true mean has no part in a term,
the coefficient's sign is a fair coin, independent of all the sizes. So the copies keep every size, and the choice
is made from the sizes alone, which the data and the copies then share. The terms that are chosen keep their signs
too, which costs a degree of freedom each. The others get random signs, which costs next to nothing.

A direction of that basis only stands in for a term, and part of the term lies along the others. So a set is held
whole or not at all, and its basis is Löwdin's, the nearest to its terms, which does not depend on their order.
"""

from typing import NamedTuple

import numpy as np

from mscrt_core import Columns, rank_bound
from mscrt_core.arrays import COLLINEAR, Floats, independent_columns, span, unit_length
from mscrt_plugins._fitting.blocks import Trial
from mscrt_plugins._fitting.confounding import fit_target
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.terms import curved_terms
from mscrt_plugins.gaussian._basis import FOLLOWED, ROWS_RESERVED

# Terms are held unseen while they take at most this share of the rows, as the power lost is then negligible.
_HELD_ANYWAY = 0.02
# Holding a term set in vain costs some power, and missing one costs validity, so its level is lenient.
_SET_LEVEL = 0.05
_TERM_LEVEL = 0.01
# What a set can hide from its test grows with its terms, and between these numbers of them so does the level.
_USUAL_WIDTHS = (25, 75)
# Every copy is projected on the curved terms twice. With more numbers than this, that would take most of a test's time.
_MOST_CELLS = 2**20
# A target that follows the exact basis is taken to follow more about this rarely.
_REFUTED = 1e-4


class Basis(NamedTuple):
    """Orthonormal `directions` (n, rank), of which the first `held` span the linear terms and those that are `named`.

    It is not `exact` if the observed target chose terms that a copy might not choose.
    """

    directions: Floats
    held: int
    named: list[str]
    exact: bool = True


def adaptive_basis(given: Columns, followed: Floats, target: Floats) -> Basis:
    """For the centred `target` (n, t). The terms `followed` (n, d) are held in any case."""
    room = given.rows - ROWS_RESERVED - 1 - rank_bound(given) - followed.shape[1]
    limit = min(room, _MOST_CELLS // given.rows)
    term_sets = {"": given.matrix, FOLLOWED: followed} | dict(curved_terms(given, limit, local=False))
    names = np.repeat(list(term_sets), [terms.shape[1] for terms in term_sets.values()])
    matrix = np.hstack(list(term_sets.values())) if len(names) > given.matrix.shape[1] else given.matrix
    del term_sets
    basis = span(matrix)
    kept = np.arange(len(names)) if basis.shape[1] > len(names) else independent_columns(matrix)
    names = np.append("", names[kept])
    held = first = int(np.isin(names, ["", FOLLOWED]).sum())
    sets = [np.flatnonzero(names == name) for name in dict.fromkeys(names[first:].tolist())]
    for own in sets:
        left, _, right = np.linalg.svd(basis[:, own].T @ unit_length(matrix[:, kept[own - 1]]))
        basis[:, own] = basis[:, own] @ (left @ right)
    coefficients = basis.T @ target
    freedom = given.rows - basis.shape[1]
    sizes, degrees = _sizes(coefficients, target - basis @ coefficients, np.linalg.norm(target, axis=0))
    for own in sets:
        if own[-1] - first < _HELD_ANYWAY * given.rows or _needed(sizes[own], degrees, freedom):
            # The basis is orthogonal, so it spans a term set only together with those before it.
            held = own[-1] + 1
    return Basis(basis, held, [name for name in dict.fromkeys(names[:held].tolist()) if name])


def learned_basis(given: Columns, followed: Floats, target: Floats) -> Basis:
    """The adaptive basis or, where the target plainly follows terms that it does not hold, those of its own fit."""
    basis = adaptive_basis(given, followed, target)
    held = basis.directions[:, : basis.held]
    if not len(given) or not (own := fit_target(target, Dictionary.of(given), Rows())).clear:
        return basis
    beside = LeastSquares.of(own.squares.outcome).along(held[:, 1:])
    if not Trial.of(beside, own.nonlinear).passes(-np.log(_REFUTED)):
        return basis
    directions = span(np.hstack([given.matrix, followed, own.nonlinear]))
    shown = [f"{kind} that the target follows" for kind in own.kinds]
    return Basis(directions, directions.shape[1], [FOLLOWED] * bool(followed.size) + shown, exact=False)


def _sizes(coefficients: Floats, residuals: Floats, lengths: Floats) -> tuple[Floats, float]:
    """Each term's mean squared coefficient in units of the noise, and the independent columns that it averages."""
    noise = np.maximum(np.linalg.norm(residuals, axis=0), COLLINEAR * lengths)
    correlation = (residuals / noise).T @ (residuals / noise)
    degrees = np.trace(correlation) ** 2 / max(np.square(correlation).sum(), COLLINEAR)
    return np.square(coefficients / noise).mean(axis=1) * (len(residuals) - len(coefficients)), max(degrees, 1)


def _needed(sizes: Floats, degrees: float, freedom: int) -> bool:
    """Whether the terms of a set are too large together, or one of them is alone, by F-tests."""
    from scipy.special import fdtrc

    together = fdtrc(degrees * len(sizes), degrees * freedom, sizes.mean())
    alone = fdtrc(degrees, degrees * freedom, sizes.max())
    level = _SET_LEVEL * np.clip(len(sizes), *_USUAL_WIDTHS) / _USUAL_WIDTHS[0]
    return bool(together < level or alone * len(sizes) < _TERM_LEVEL)

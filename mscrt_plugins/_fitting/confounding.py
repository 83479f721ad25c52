"""Widening the response's fit by what the target follows too, where that fit leaves a need.

A term that is too weak to find in the response still misleads if it is strong in the target. But whatever is fitted
is lost as evidence, and a real target follows the given columns in many ways that have no bearing on the response. So
its terms join only if the response is clearly not linear, or follows them more than the target's effect would explain.
Terms that are chosen on the observed target make a test approximate.
"""

from collections.abc import Callable

import numpy as np
from attrs import evolve

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats, span, unit_length
from mscrt_plugins._fitting.blocks import Trial
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import Fit, fit
from mscrt_plugins._fitting.lasso import Factors, lasso
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence, whitening
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.scaling import leading_components
from mscrt_plugins._fitting.scan import scanned_factors
from mscrt_plugins._fitting.search import CLEAR, TREE_FACTORS, search
from mscrt_plugins._fitting.tall import thinned
from mscrt_plugins._fitting.trees import Tree, indicators

NOT_LINEAR = "the target is curved in the given columns, and the curves were estimated from these rows"
SHARED = (
    "the target and the response depend on the given columns through the same curves or steps, which were "
    "estimated from these rows"
)
# The level at which the response is taken to follow the target's terms. Too low a level costs size, and too high power.
_NEED = 0.1
# The level for what neither side has shown alone. A test that the model would make exact is called approximate about
# five times this often.
_UNSEEN = 0.001
# A tree on one side, which the other may follow, has a leaf for so many rows, and at most so many.
_ROWS_PER_PROBE = 20
_MOST_PROBES = 48
# A tree that sees the target has this share of the degrees of freedom as leaves, and without need at most so many.
# Its cuts follow the noise that the two sides share by chance, so a larger one takes up a true effect.
_JOINT_SHARE = 0.06
_MOST_JOINT = 32
# Each tree on the response alone has this share, and all trees together at most the second.
_TREE_SHARE = 0.05
_MOST_SPENT = 0.5
# These bound the time of each copy: all leaves, and their cells where whitening makes them dense.
_MOST_LEAVES = 2400
_MOST_CELLS = 2**22
# A split of the response is clear if it gains so much, and 2 for each outcome. The fewer rows there are for each, the
# more weak ones hide beside it. With the second number of rows a tree needs one leaf for each, and with half, two.
_CLEAR_SPLIT = 10.0
_ROWS_PER_CLEAR = 130
# So many lassos run on both sides, at this share of the universal penalty.
_LASSOS = 4
_GENEROUS = 0.7


def fit_target(target: Floats, dictionary: Dictionary, rows: Rows, level: float | None = None) -> Fit:
    """The fit of a binary column, or else of the leading components of the target's features (n, w).

    The `dictionary` keeps the last one, which the test, its estimates and its simulations all ask for.
    """
    for known, values, kept in dictionary.last_fit[:]:
        if known == (rows, level) and np.array_equal(values, target):
            return evolve(kept, dictionary=dictionary)
    found = _fit_target(target, dictionary, rows, level)
    # With a bare copy of the dictionary, as a cycle would hold the memory of both until it is collected.
    dictionary.last_fit[:] = [((rows, level), target, evolve(found, dictionary=evolve(dictionary)))]
    return found


def _fit_target(target: Floats, dictionary: Dictionary, rows: Rows, level: float | None) -> Fit:
    values = leading_components(target)
    if values.shape[1] == 1 and len(np.unique(target[:, 0])) == 2:
        column = Response((target[:, 0] > target[:, 0].min()).astype(float), "binary")
    else:
        column = Response(values[:, 0]) if values.shape[1] == 1 else Response(values, "multivariate")
    # The first term must be clear, or a target that follows its exact model would often seem not to.
    first_level = min(level or CLEAR, CLEAR)
    return fit(column, dictionary, rows.collapse(), level=level, first_level=first_level, robust=False)


def with_target_terms(
    response: Fit,
    target: Fit,
    features: Floats,
    predict: Callable[[Response], Floats] | None = None,
    *,
    always: bool = False,
) -> Fit:
    """The fit of the `response`, with what it needs of the `target`'s, whose `features` are (n, w).

    `predict` is that of a user's learner. With `always`, the target's terms join whether there is a need or not, as a
    far tail must not rest on a test.
    """
    if response.searched or target.searched or not response.residual.size or not target.residual.size:
        return response
    values = target.column.matrix
    if predict and Trial.of(target.squares, predicted := predict(target.column)).passes(-np.log(CLEAR)):
        target = evolve(target.adding(predicted), kinds=(*target.kinds, "predictions"))
    if target.kinds:
        own = target.nonlinear[:, target.dictionary.outlier_terms.shape[1] :]
        if not (always or response.clear) and not _follows(response, values, own):
            return evolve(response, doubt=NOT_LINEAR * target.clear)
        part, strength = _fitted_part(response, features, own)
        if strength > -np.log(CLEAR):
            # The target's fit on its terms leaves the same residual of it as they would, and costs fewer rows.
            own = part if features.shape[1] < own.shape[1] else own
            fitted = own[:, :0] if target.squares.whiten else target.squares.fitted
            response = evolve(response.adding(own), doubt=SHARED, of_target=np.hstack([own, fitted]))
        if response.rough or target.rough:
            return _with_trees(response, values)
    both = _both(response, values)
    shared = both and search(response.dictionary, both, _UNSEEN, share=response.share, index=False)
    if shared and shared.kinds:
        response = evolve(response.adding(shared.terms), doubt=SHARED)
    return _with_trees(response, values) if (shared and shared.rough) or _share_leaves(target, response) else response


def with_shared_columns(response: Fit, given: Columns, features: Floats) -> Fit:
    """Where the `given` columns are too many to fit, add those that a lasso takes for both sides together.

    A lasso misses weak columns beside the strong ones that it shrinks, so it starts anew from each free fit.
    """
    terms = Factors.of(given).terms
    values = leading_components(features)
    for _ in range(_LASSOS):
        if (both := _both(response, values)) is None or 2 * both.freedom < len(terms):
            break
        penalty = _GENEROUS * np.sqrt(2 * np.log(terms.shape[1]) / both.freedom)
        if not (taken := lasso(both.left(terms).T, unit_length(both.residual)[:, 0], penalty, scaled=True)).size:
            break
        response = response.adding(terms[:, taken])
    return response


def _both(response: Fit, values: Floats) -> LeastSquares | None:
    """The fit of the sum of both residuals, with the signs under which they correlate. None if a side has nothing left.

    A term that is too weak to find on either side has twice the deviance there.
    """
    left = span(response.adjust(values.T).T)[:, 1:]
    if not left.size or not response.residual.size or response.rows.units is not None or response.rows.common:
        return None
    errors = response.residual / np.linalg.norm(response.residual, axis=0)
    one, _, other = np.linalg.svd(left.T @ errors)
    both = left @ one[:, :1] + errors @ other.T[:, :1]
    both -= response.squares.basis @ (response.squares.basis.T @ both)
    return evolve(response.squares, outcome=both, residual=both)


def _fitted_part(response: Fit, values: Floats, terms: Floats) -> tuple[Floats, float]:
    """What the `terms` add (n, w) to the fit of the target's `values` on the response's terms, and its -log p."""
    left = response.squares.left(terms)
    own = response.adjust(values.T).T
    axes = whitening(left @ left.T)
    along = axes.T @ (left @ own)
    lengths = np.sqrt(np.square(response.squares.roots[:, 0]) @ np.square(terms)).clip(1e-300)
    target = evolve(response.squares, outcome=own, residual=own)
    width = min(axes.shape[1], target.freedom - 1)
    deviance = target.exact_deviance(np.square(along).sum(), width) if width > 0 else 0.0
    return terms @ (axes @ along / lengths[:, None]), float(evidence(deviance, width * own.shape[1]))


def _follows(response: Fit, values: Floats, terms: Floats) -> bool:
    """Whether the response's slope on the fitted part of the target differs from that on the rest (Hausman 1978)."""
    return Trial.of(response.squares.adding(values), _fitted_part(response, values, terms)[0]).passes(-np.log(_NEED))


def _share_leaves(target: Fit, response: Fit) -> bool:
    """Whether each side follows a tree on the other, beyond the other itself and the terms of both.

    Either alone may not show a tree whose first splits are weak. Under a Gaussian linear model each is linear in the
    other and the given columns, so the two F-tests, whose evidence is added, hold their level whatever the effect.
    """
    count = min(int(min(target.freedom, response.freedom)) // _ROWS_PER_PROBE, _MOST_PROBES)
    if count < 2 or not response.dictionary.factors.size or response.rows.periods:
        return False
    deviance = degrees = 0.0
    for one, other in ((target, response), (response, target)):
        labels = _tree(other, other.squares.outcome / other.squares.residual.std(axis=0)).best(count, 1.0)
        rows, squares = thinned(one.squares)
        beside = squares.adding(np.hstack([other.nonlinear[rows], other.column.matrix[rows]]))
        trial = Trial.of(beside, indicators(labels[rows]))
        deviance += trial.robust_deviance / trial.unevenness
        degrees += trial.degrees / trial.unevenness
    return bool(evidence(deviance, degrees) > -np.log(_UNSEEN))


def _tree(response: Fit, outcome: Floats) -> Tree:
    """On the weighted `outcome` (n, k), whose noise has variance 1."""
    dictionary = response.dictionary
    squares = response.squares
    factors = scanned_factors(dictionary, evolve(squares, outcome=outcome), TREE_FACTORS)
    return Tree.of(dictionary, factors, outcome, squares.roots, 1.0)


def _with_trees(response: Fit, values: Floats) -> Fit:
    """Fit both sides too closely on purpose, with the leaves of more trees than a prediction would take.

    A tree on both sides finds a shared cut twice as clearly. One is grown on both, one on what their linear terms
    leave, and one on the target alone. Two larger ones are grown on the response, before and after its linear terms.
    """
    squares = response.squares
    most = int(min(_MOST_SPENT * response.freedom, _MOST_CELLS / len(values) if squares.whiten else _MOST_LEAVES))
    leaves = int(min(_TREE_SHARE * response.freedom, most / 3))
    joint = int(min(_JOINT_SHARE * response.freedom, _MOST_JOINT))
    noise = response.adjust(values.T).std(axis=1)
    moving = noise > COLLINEAR * values.std(axis=0)
    # Leaves that fit single subjects would carry one start-stop row's outcome into the score of the next.
    if joint < 2 or not moving.any() or response.rows.periods:
        return evolve(response, doubt=SHARED)
    values = (values - values.mean(axis=0))[:, moving] / noise[moving]
    raw = np.hstack([squares.transform(values.T).T, squares.outcome / squares.residual.std(axis=0)])
    bent = evolve(squares, outcome=raw).restarted(response.dictionary.linear).residual
    width = values.shape[1]
    trees = [_tree(response, each) for each in (raw, bent, raw[:, :width], raw[:, width:], bent[:, width:])]
    clear = min(tree.pruned(_CLEAR_SPLIT + 2 * squares.outcome.shape[1]).max() for tree in trees[-2:])
    wanted = int(_ROWS_PER_CLEAR * clear**2 / response.freedom)
    joint = max(joint, min(wanted, most // len(trees)))
    sizes = joint, joint, joint, max(leaves, joint), leaves - joint
    found = response.adding_trees([tree.best(size, 1.0) for tree, size in zip(trees, sizes, strict=True) if size > 1])
    return evolve(found, doubt=SHARED, unresolved=wanted > 2 * joint)

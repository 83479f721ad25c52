"""One column, fitted on the given ones: the response, the size of its errors, or the target.

A score Σ r e is biased by the product of what the fits of both sides miss, while the noise that they absorb costs only
degrees of freedom. So whatever is fitted is fitted freely: the residual is orthogonal to every term, for any kind of
column. Only linear terms that the rows cannot afford, or that a graph or a trial makes harmless, are shrunk.
"""

from collections.abc import Sequence

import numpy as np
from attrs import Factory, evolve, field, frozen

from mscrt_core import Response
from mscrt_core.arrays import COLLINEAR, Floats, Ints, span, unit_length
from mscrt_plugins._fitting import working
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.keeping import kept_property
from mscrt_plugins._fitting.lasso import leaves_room
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE, LeastSquares, leverage
from mscrt_plugins._fitting.likelihoods import event_count, likelihood_of
from mscrt_plugins._fitting.rows import Rows, absorbing_levels
from mscrt_plugins._fitting.scan import MODIFIERS, scanned_factors
from mscrt_plugins._fitting.search import Found, search
from mscrt_plugins._fitting.shrinkage import Shrinkage
from mscrt_plugins._fitting.solver import Estimate
from mscrt_plugins._fitting.tall import Sample, sample_of
from mscrt_plugins._fitting.trees import Leaves, indicators
from mscrt_plugins._fitting.whitening import by_time, levels
from mscrt_plugins._fitting.within import Groups

ROWS_PER_TERM = 4
"""With fewer rows or events for each coefficient, maximum likelihood fits some of them one by one."""
# The search is repeated if new weights and limits leave the residual correlated with the old one by less than this.
_SAME_RESIDUAL = 0.995
# The terms of the spread take at most this share of the degrees of freedom, as the copies must hold them too.
_SPREAD_SHARE = 0.12
# Of terms that are shrunk, one is fitted freely on what Kass and Raftery (1995) call strong evidence.
_FREE_ODDS = 20.0


@frozen(eq=False, slots=False)
class Fit:
    """The generalized least `squares` of the `column`, or of the working response of its regression, the `estimate`.

    The `design` (n, d) has all its dense terms, of which `nonlinear` (n, m) are those beyond the linear ones. `kinds`,
    `rough` and `clear` are as in `Found`. The leaves of the `trees`, as labels (n,), are fitted too. If `searched` is
    not 0, the design lacks most linear terms: they are the best of so many, and are shrunk. `spread` is the fit of
    the size of a continuous column's errors. `doubt` says why a test on this fit is approximate, if it is. `share` is
    that of the degrees of freedom which a search may take. `unresolved` says that the trees had too few leaves, and
    `of_target` (n, k) are the terms that were taken from the target's fit.
    """

    column: Response
    dictionary: Dictionary
    rows: Rows
    squares: LeastSquares
    design: Floats
    nonlinear: Floats
    searched: float = 0.0
    share: float = 0.5
    kinds: tuple[str, ...] = ()
    rough: bool = False
    clear: bool = False
    estimate: Estimate | None = None
    spread: "Fit | None" = None
    trees: tuple[Ints, ...] = ()
    doubt: str = ""
    unresolved: bool = False
    of_target: Floats = field(default=Factory(lambda self: self.design[:, :0], takes_self=True))

    def adding(self, terms: Floats) -> "Fit":
        """With more `terms` (n, d), under the same weights."""
        design = np.hstack([self.design, terms])
        nonlinear = np.hstack([self.nonlinear, terms])
        return evolve(self, squares=self.squares.adding(terms), design=design, nonlinear=nonlinear)

    def adding_trees(self, trees: Sequence[Ints]) -> "Fit":
        """With their leaves, which stay sparse unless the rows are whitened."""
        if self.squares.whiten:
            return self.adding(np.hstack([indicators(labels) for labels in trees]))
        return evolve(self, trees=(*self.trees, *trees))

    def on_own_scale(self, outcome: Floats) -> "Fit":
        """The least squares of `outcome` (n, k) on the same terms and fixed levels, under sampling weights alone."""
        rows = self.rows
        squares = LeastSquares.of(outcome, rows.weights)
        if rows.levels:
            squares = squares.whitened(absorbing_levels(rows.levels, squares.roots[:, 0]))
        return evolve(self, squares=squares.adding(self.design), estimate=None)

    def adjust(self, values: Floats, *, roughly: bool = False) -> Floats:
        """Map (..., n) to what the fit leaves of them, weighted and whitened as the `residual` is.

        Done `roughly`, it keeps the part along the leaves. A score is then the same, and its variance errs upwards.
        """
        white = self.squares.transform(values)
        flat = white.reshape(-1, white.shape[-1])
        basis = self.squares.basis
        flat -= (flat @ basis) @ basis.T
        further = None if roughly and self.trees else self._further
        return (further(flat) if further else flat).reshape(white.shape)

    @kept_property
    def residual(self) -> Floats:
        """(n, k), in units in which the errors are uncorrelated and have variance 1. k is 0 if nothing is left."""
        squares = self.squares
        further = self._further
        left = further(squares.residual.T).T if further else squares.residual
        # Shrinking is no projection, so a score reads the residual through it once more.
        read = further(left.T).T if isinstance(further, Shrinkage) else left
        strength, axes = np.linalg.eigh(read.T @ read)
        kept = (strength > (10 * COLLINEAR) ** 2 * np.square(squares.outcome).sum()) & (self.freedom >= 1)
        turn = np.ones((1, kept.sum())) if len(axes) == 1 else axes[:, kept]
        return left @ turn * np.sqrt(max(self.freedom, 1) / strength[kept])

    @property
    def weighted_residual(self) -> Floats:
        """(n, k): the `residual` times the roots of the weights, or one column of 0."""
        return self.squares.roots * (self.residual if self.residual.size else 0)

    @property
    def weights(self) -> Floats:
        """(n,), of mean 1."""
        return self.squares.roots[:, 0] ** 2

    @property
    def freedom(self) -> float:
        return self.squares.freedom - (self._further.rank if self._further else 0)

    @kept_property
    def leverage(self) -> Floats:
        """(n,): the share of each row's own noise that the fit takes up."""
        basis = self.squares.basis
        structure = self.rows.structure
        free = 1 - np.vecdot(basis, basis)
        free *= 1 - (self._further.leverage if self._further else 0)
        if structure is not None and self.rows.held and not self.rows.constant:
            free *= 1 - 1 / structure.sizes[structure.clusters]
        return 1 - free

    @kept_property
    def errors(self) -> Floats:
        """(n, k): the `residual` over the root of 1 less each row's leverage, with a weighted mean square of 1."""
        free = 1 - self.leverage
        scale = np.sqrt(free.sum() / np.square(self.residual).sum(axis=0))
        return self.residual * scale / np.sqrt(free.clip(1 - MOST_LEVERAGE))[:, None]

    @kept_property
    def noise(self) -> Floats | float:
        """(n,): the modelled variance of the `errors`. It is 1 unless the rows have sampling weights."""
        counts = self.rows.counts * np.ones(len(self.errors))
        return self.rows.noise(np.sqrt(counts * np.square(self.errors).mean(axis=1)), counts)

    @property
    def terms(self) -> Floats:
        """(n, d): what copies should hold beyond the linear terms. The fitted values stand for very many."""
        terms = np.hstack([self.nonlinear, *([self.spread.nonlinear] if self.spread else [])])
        if not self.trees and ROWS_PER_TERM * terms.shape[1] <= self.squares.rows:
            return terms
        squares = self.squares
        if squares.whiten:
            # What is whitened cannot be taken back, so the slopes are applied to the terms themselves.
            fitted = self.design @ np.linalg.lstsq(squares.transform(self.design.T).T, squares.outcome, rcond=1e-9)[0]
        else:
            fitted = (squares.outcome - self.adjust((squares.outcome / squares.roots).T).T) / squares.roots
        return np.hstack([self.dictionary.outlier_terms, fitted, self.of_target])

    def dense(self, target: Floats) -> Floats:
        """(n, d): the nonlinear terms for a regression on the `target` (n, t), whose own fit stands for the `trees`."""
        if not self.trees:
            return self.nonlinear
        return np.hstack([self.nonlinear, target - self.adjust(target.T).T / self.squares.roots])

    @kept_property
    def _further(self) -> Leaves | Shrinkage | None:
        squares = self.squares
        if self.searched and not squares.exact and squares.freedom > 0:
            return Shrinkage.of(squares, self.dictionary.linear, self.searched)
        return Leaves.of(self.trees, squares.roots[:, 0], squares.basis) if self.trees else None


def fit(
    column: Response,
    dictionary: Dictionary,
    rows: Rows,
    *,
    terms: Floats | None = None,
    held: Floats | None = None,
    searched: float = 0.0,
    level: float | None = None,
    first_level: float | None = None,
    robust: bool = True,
    share: float = 0.5,
) -> Fit:
    """Fit the `column` on the linear terms, on `terms` (n, d), and on the further ones that `search` finds.

    `held` (n, m) are regressors that are no functions of the given columns, such as the target of an estimate. The
    result is then the fit of the column less their effect.
    `searched` asks for the linear terms to be shrunk, as in `Fit`. The levels and the `share` are those of `search`.
    If `robust`, a continuous column has its outlying errors limited, and its rows weighted where the noise varies.
    """
    outcome = _outcome(column)
    nothing = outcome[:, :0]
    terms = nothing if terms is None else terms
    fixed = np.hstack([nothing if held is None else held, rows.terms(dictionary.linear), terms])
    linear = dictionary.linear
    outlier_terms = dictionary.outlier_terms
    plain = LeastSquares.of(outcome, rows.weights)
    if searched or not leaves_room(_freedom(rows, len(outcome)), linear.shape[1] + fixed.shape[1]):
        searched = max(searched, linear.shape[1])
        start = plain.adding(fixed)
        linear, outlier_terms = (
            each[:, start.select(each, start.bic(searched, _FREE_ODDS))[0]] for each in (linear, outlier_terms)
        )
    drivers = dictionary.factors[:, scanned_factors(dictionary, plain, MODIFIERS)] if rows.structure else nothing
    events = outcome.shape[1] == 1 and column.kind in ("binary", "ordinal", "count", "survival")
    count = len(outcome) if column.values.ndim > 1 else event_count(likelihood_of(column), len(outcome))
    share = min(share, _share(count, dictionary, rows))
    # With few events for each term, the link holds each row's own outcome, and a curve of it would find that again.
    index = held is None and not (events and count < 2 * ROWS_PER_TERM * linear.shape[1])

    def refitted(found: Fit) -> tuple[Fit, Sample | None]:
        """With the link, the weights and the rows' covariance fitted anew. Also a sample's, if they whiten it."""
        values = outcome
        weights = None
        estimate = None
        if events:
            groups = Groups.of(rows.held[0]) if rows.conditional and column.kind == "count" else None
            estimate = working.regress(column, found.design, groups, rows.weights)
            response, weights = working.for_events(column, estimate, found.design, rows)
            values = response[:, None]
        found = evolve(found, squares=rows.least_squares(values, weights, found.design, drivers), estimate=estimate)
        # What is compared between clusters or relatives has too few of them to spare any.
        between = rows.structure is None or rows.structure.kinship or rows.constant or rows.common
        if between or (at := sample_of(found.squares)) is None:
            return found, None
        weights = None if weights is None else weights[at]
        return found, (at, rows.take(at).least_squares(values[at], weights, found.design[at], drivers[at]))

    def searched_further(found: Fit, sample: Sample | None = None) -> Fit:
        opening = None if found.kinds else first_level
        start = _by_subject(found.squares, rows)
        taken = found.nonlinear.shape[1] - outlier_terms.shape[1] - terms.shape[1]
        more = search(
            dictionary, start, level, first_level=opening, share=share, taken=taken, index=index, sample=sample
        )
        return _with(found, more)

    found = Fit(
        column, dictionary, rows, plain, np.hstack([fixed, linear]), np.hstack([outlier_terms, terms]), searched, share
    )
    if not outcome.size:
        return found
    found = searched_further(*refitted(found))
    if found.kinds and (events or rows.structure is not None):
        # A curve that was left in the residuals has hidden part of the link, and of their correlation.
        found = searched_further(*refitted(found))
    if robust and not events and outcome.shape[1] == 1 and found.residual.size:
        found, changed = _made_robust(found)
        found = searched_further(found) if changed else found
    return found if held is None else _less_effect(found, held.shape[1])


def _less_effect(found: Fit, count: int) -> Fit:
    """The fit of what the first `count` terms of the design leave of the outcome, on the other terms."""
    held, design = np.hsplit(found.design, [count])
    narrow = found.squares.restarted(design)
    white = narrow.transform(held.T).T
    slopes = np.linalg.lstsq(white - narrow.basis @ (narrow.basis.T @ white), narrow.residual, rcond=COLLINEAR)[0]
    outcome = narrow.outcome - (white - narrow.basis[:, :1] @ (narrow.basis[:, :1].T @ white)) @ slopes
    squares = evolve(narrow, outcome=outcome, residual=outcome - narrow.basis @ (narrow.basis.T @ outcome))
    return evolve(found, squares=squares, design=design)


def _outcome(column: Response) -> Floats:
    """(n, k) orthonormal numbers that stand for a column of any kind."""
    rough = working.rough_outcome(column)
    outcome = span(rough)[:, 1:]
    # A basis vector has an arbitrary sign.
    return unit_length(rough[:, [np.ptp(rough, axis=0).argmax()]]) if outcome.shape[1] == 1 else outcome


def _freedom(rows: Rows, count: int) -> int:
    """The rows that are left beside any fixed levels."""
    if rows.common and rows.structure is not None:
        return len(by_time(rows.structure)[1])
    if rows.collapsed and rows.units is not None:
        return int(rows.units.max()) + 1
    return count - (levels(rows.structure).rank if rows.structure and rows.held and not rows.constant else 0)


def _share(count: float, dictionary: Dictionary, rows: Rows) -> float:
    """Of the rows, that a search may take: a term for each of the `count` events, as more would fit each apart.

    Among many columns, some product singles out almost any few events, so there a term takes several. It also takes
    several of the units that a target is compared between.
    """
    if _between_units(rows) and not rows.collapsed:
        return min(count, len(np.unique(np.asarray(rows.units)))) / ROWS_PER_TERM / dictionary.rows
    many = count < dictionary.rows < ROWS_PER_TERM * dictionary.linear.shape[1]
    return count / dictionary.rows / (ROWS_PER_TERM if many else 1)


def _between_units(rows: Rows) -> bool:
    return rows.units is not None and (rows.sampled is None or bool(rows.constant))


def _by_subject(squares: LeastSquares, rows: Rows) -> LeastSquares:
    """With rows that are not whitened divided by their design effect, so that a search counts each unit once."""
    if not _between_units(rows) or squares.whiten:
        return squares
    effect = np.square(rows.sum_by_unit(squares.residual.T)).sum() / max(squares.squares, 1e-300)
    return evolve(squares, rows=max(int(squares.rows / max(effect, 1)), min(squares.basis.shape[1] + 2, squares.rows)))


def _with(before: Fit, more: Found) -> Fit:
    return evolve(
        before,
        squares=evolve(more.fit, rows=before.squares.rows, reserve=before.squares.reserve),
        design=np.hstack([before.design, more.terms]),
        nonlinear=np.hstack([before.nonlinear, more.terms]),
        kinds=tuple(dict.fromkeys(before.kinds + more.kinds)),
        rough=before.rough or more.rough,
        clear=before.clear or more.clear,
    )


def _made_robust(found: Fit) -> tuple[Fit, bool]:
    """Huber's step, with weights from the fit of the errors' size. Also whether that has changed the residual."""
    squares = found.squares
    dictionary = found.dictionary
    roots = squares.roots[:, 0]
    root = working.root_size(found.errors[:, 0] / roots)
    spread = fit(
        Response(root[:, 0]), dictionary, found.rows, searched=found.searched, robust=False, share=_SPREAD_SHARE
    )
    found = evolve(found, spread=spread if spread.residual.size else None)
    if squares.whiten:
        # Weights would not fit the covariance of dependent rows.
        residual = squares.roots * working.limited(squares.residual / squares.roots)
        residual = residual - squares.basis @ (squares.basis.T @ residual)
        return evolve(found, squares=evolve(squares, residual=residual)), False
    # Predictions are made without the row itself, so that a row's noise does not set its weight.
    errors = squares.residual[:, 0] / roots / (1 - leverage(squares.basis))
    outcome = squares.outcome[:, 0] / roots
    predicted = outcome - errors
    sizes = working.fitted_spread(dictionary, root, predicted, spread.nonlinear)
    values, weights = working.for_numbers(outcome, predicted, sizes)
    if unit_length(errors) @ unit_length((values - predicted) * weights) > _SAME_RESIDUAL:
        return found, False
    squares = LeastSquares.of(values[:, None], weights * found.rows.counts)
    return evolve(found, squares=squares.adding(found.design)), True

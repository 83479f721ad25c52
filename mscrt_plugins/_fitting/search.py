"""Choosing the terms of the given columns that an outcome follows: splines, products, surfaces and trees' leaves.

Each round scans the residual, and tries its leads by least squares, the best first, until a block of terms joins. A
block joins if its test passes the level, which is shared among all the blocks of its kind that were scanned. A spline
takes the number of pieces that the AIC prefers, and in the end one step more: too fine costs a few degrees of freedom,
and too coarse a bias that grows with the rows. A tall table is searched in a sample of its rows.
"""

from collections.abc import Hashable
from functools import partial
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting import scan
from mscrt_plugins._fitting.blocks import PIECES, Trial, best_resolution, least_sandwich_score
from mscrt_plugins._fitting.dictionary import Curve, Dictionary, oriented, size_of
from mscrt_plugins._fitting.least_squares import FEWEST_LEFT, LeastSquares, evidence
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.scan import CurveLead, ProductLead, Shape, SurfaceLead
from mscrt_plugins._fitting.tall import Builder, Sample, fitted_part, thinned
from mscrt_plugins._fitting.trees import Tree, indicators

CLEAR = 0.01
"""The level of a search whose fit must not follow the noise."""
TREE_FACTORS = 48
"""A tree may split on so many factors: those that the outcome follows most."""
# These bound the time: the rounds, the cells of the smooth terms (but for so many terms in any case), and the leaves
# of one tree.
_ROUNDS = 30
_MOST_CELLS = 2**19
_FEWEST_TERMS = 48
_MOST_LEAVES = 32
# The curve that uses up those terms may still have so many pieces.
_LAST_PIECES = 19
# A false term costs power where the rows are few, and time where they are many. In between, the level is highest.
_HIGHEST_LEVEL = 0.1
_FEW_ROWS = 200
_MANY_ROWS = 2000
_OF_THE_FIT = "curves of the fit"
# A curve of the fit counts as one of so many.
_INDICES = 25
# A lead that did not join is tried again once the scan gives it so much more evidence.
_MORE_EVIDENCE = 2.0
# The F ratio from which a fit serves as an index.
_INDEX_RATIO = 8.0
# A curve that has joined is tried again once the squares that are left have fallen to this share.
_LESS_NOISE = 0.8
# A split that gains less than this share of its penalty is not followed up.
_PROMISING = 0.4
# The fit holds part of each step, so a split gains only about this share in the residual of what it gains in the fit.
_UNDERSTATED = 0.8
# A tree on what the linear terms leave joins the smooth blocks if its splits keep this share of their penalty.
_BESIDE = 0.5
# A tree shows steps if it gains this deviance beyond its penalty.
_CLEAR_STEPS = 6.0
# A surface goes first only with so many times the evidence of any other lead.
_SURFACE_COST = 5
# So many interactions suggest a surface that no few of them can follow.
_MANY_INTERACTIONS = 2
# A spline is too coarse if the next resolution passes this level, as at a jump.
_TOO_COARSE = 0.02
# A set of so many products has the whole level, and one with this margin of evidence stands out from its set.
_WIDE_SET = 60
_STANDS_OUT = 4.0
# A set that is missed hides many terms at once, so even a strict search takes it at this level.
_LEAST_SET_LEVEL = 0.03


class _Block(NamedTuple):
    """`terms` are in the rows that are searched. `final` builds those that stand in for them in the end, if any can."""

    kind: str
    terms: Floats
    final: Builder | None = None


@frozen(eq=False)
class Found:
    """The `terms` (n, d) that the outcome follows beyond the linear ones, and the `kinds` among them, in words.

    `fit` has them and the terms that it started with. It is `rough` if it needed a tree or several interactions, or
    if a spline did not converge. Such a fit misses more of the outcome's mean than its residual shows. The terms are
    `clear` if no search would find as much in noise.
    """

    terms: Floats
    kinds: tuple[str, ...]
    fit: LeastSquares
    rough: bool
    clear: bool


def usual_level(rows: int) -> float:
    return _HIGHEST_LEVEL * min(rows / _FEW_ROWS, 1, _MANY_ROWS / max(rows, 1))


def level_beside_another_fit(rows: int, level: float = _HIGHEST_LEVEL) -> float:
    """For a search whose errors matter only as far as the fit of the other side shares them.

    A term that both miss, with deviances G and H, shifts a score by √(G H / n). So on a tall table each may miss one of
    up to √n / 4, whose evidence is half that.
    """
    return min(level, usual_level(rows), float(np.exp(-np.sqrt(rows) / 8)))


def search(
    dictionary: Dictionary,
    start: LeastSquares,
    level: float | None = None,
    *,
    first_level: float | None = None,
    share: float = 0.5,
    taken: int = 0,
    index: bool = True,
    sample: Sample | None = None,
) -> Found:
    """Find the curves, products and leaves that the residual of `start`, which has the linear terms, follows.

    `level` is about the chance, for each kind, of taking a term in vain, and `first_level` holds until one has joined.
    The terms take at most the `share` of the degrees of freedom, so that they cannot use up the rows. The
    `taken` ones of an earlier search count towards the bound on time. If `start` holds
    more than given columns, `index` must be False, or a curve of the fit would hold it too. A `sample` stands in
    for that of `thinned`.
    """
    whole = evolve(start, reserve=max(FEWEST_LEFT, int((1 - share) * start.freedom)))
    rows, start = sample or thinned(whole)
    start = evolve(start, reserve=min(whole.reserve, int((1 - share) * start.freedom))) if start is not whole else start
    level = level or usual_level(start.rows)
    state = _Search(dictionary, rows, start, first_level or level)
    state.room = max(_MOST_CELLS // len(start.roots), _FEWEST_TERMS) - taken
    for _ in range(_ROUNDS if dictionary.factors.size else 0):
        if not state.round(index=index):
            break
        state.level = level
    cut_short = state.left <= 0 and len(state.blocks) + bool(taken) > 1
    if state.blocks:
        # Splines blur a step, and what they leave of it may no longer show where it is.
        state.try_tree(start)
    if dictionary.factors.size:
        state.try_tree(state.fit)
    blocks = list(state.blocks.values())
    terms = np.hstack([start.basis[:, :0], *(block.final(rows) if block.final else block.terms for block in blocks)])
    fit = start.adding(terms) if terms.shape[1] != sum(block.terms.shape[1] for block in blocks) else state.fit
    if fit.freedom < min(0.8 * start.reserve, state.fit.freedom) or (state.fit.exact and not fit.exact):
        terms = np.hstack([block.terms for block in blocks])
        fit = start.adding(terms)
    kinds = [block.kind for block in blocks]
    interactions = len(kinds) - kinds.count("curves") - kinds.count("steps") + kinds.count("surfaces")
    rough = cut_short or state.stepped or interactions >= _MANY_INTERACTIONS
    rough = rough or Trial.of(state.fit, terms).passes(-np.log(_TOO_COARSE))
    # Twice the evidence that one of all the squares, products and curves needs.
    clear = bool(_gain(start, state.fit) > 2 * np.log((dictionary.factors.shape[1] ** 2 + _INDICES) / CLEAR))
    if start is not whole:
        terms = _in_all_rows(dictionary, whole, blocks)
        fit = whole.adding(terms)
    return Found(terms, tuple(dict.fromkeys(kinds)), fit, rough, clear)


def _in_all_rows(dictionary: Dictionary, start: LeastSquares, blocks: list[_Block]) -> Floats:
    """A few terms (n, d) that stand for the `blocks` of a sample. Its trees and its curve of the fit are made anew."""
    kinds = {block.kind for block in blocks}
    builders = [block.final for block in blocks if block.final and block.kind != _OF_THE_FIT]
    if "steps" in kinds:
        factors = scan.scanned_factors(dictionary, start, TREE_FACTORS)
        noise = start.squares / start.freedom
        labels = Tree.of(dictionary, factors, start.residual, start.roots, _CLEAR_STEPS * noise).best(
            _MOST_LEAVES, noise
        )
        leaves = np.eye(labels.max() + 1)
        builders.append(lambda rows: leaves[labels[rows]])
    terms = fitted_part(start, builders) if builders else start.basis[:, :0]
    if _OF_THE_FIT in kinds:
        curve = Curve(standardized(start.adding(terms).fitted[:, 0]))
        terms = fitted_part(start, [*builders, partial(curve.spline, PIECES[6])])
    return terms


def _gain(narrow: LeastSquares, wide: LeastSquares) -> float:
    """-log p of the likelihood-ratio test between two nested fits."""
    width = narrow.freedom - wide.freedom
    deviance = narrow.deviance(narrow.squares - wide.squares, width)
    return float(evidence(deviance, width * narrow.outcome.shape[1])) if width > 0 else 0.0


class _Search:
    """The `blocks` that have joined so far, and their `fit`. A block replaces an earlier one with the same key.

    The search sees the `dictionary` of some `rows` of the `whole` one.
    """

    def __init__(self, whole: Dictionary, rows: Ints | slice, start: LeastSquares, level: float) -> None:
        self.whole = whole
        self.rows = rows
        self.dictionary = whole.take(rows)
        self.fit = start
        self.level = level
        self.blocks: dict[Hashable, _Block] = {}
        self.stepped = False
        self.room = 0
        self._freedom = start.freedom
        # The fit without the last products that barely joined, which count as evidence for all the others.
        self._settled = start
        # For each curve that has joined: its pieces, and the squares that were left at its last try.
        self._tried: dict[Shape, tuple[int, float]] = {}
        # The margins of the leads that did not join.
        self._refused: dict[Shape, float] = {}

    @property
    def left(self) -> int:
        """How many more smooth terms the time allows."""
        return self.room - (self._freedom - self.fit.freedom)

    def round(self, *, index: bool) -> bool:
        """Whether a smooth block joined."""
        before = self.fit
        if before.exact or before.freedom <= FEWEST_LEFT or self.left <= 0:
            return False
        self._try_smooth(index=index)
        return self.fit is not before

    def try_tree(self, fit: LeastSquares) -> None:
        """One that is grown on the residual of this `fit`, and pruned to the splits that pass the level."""
        from scipy.special import chdtri

        if self.fit.exact or self.fit.freedom <= self.fit.reserve:
            return
        factors = scan.scanned_factors(self.dictionary, fit, TREE_FACTORS)
        outputs = fit.outcome.shape[1]
        # The cuts of a column count as 2 log n independent ones.
        penalty = chdtri(outputs, self.level / (2 * len(factors) * np.log(self.dictionary.rows)))
        squares = penalty * fit.squares / fit.freedom / outputs
        tree = Tree.of(self.dictionary, factors, fit.residual, fit.roots, _PROMISING * squares)
        leaves = indicators(tree.best(min(_MOST_LEAVES, self.fit.freedom - self.fit.reserve), _UNDERSTATED * squares))
        trial = Trial.of(self.fit, leaves)
        surplus = trial.robust_deviance - (leaves.shape[1] - 1) * penalty * (1 if fit is self.fit else _BESIDE)
        if surplus > 0:
            self.stepped |= bool(surplus > _CLEAR_STEPS)
            self.blocks[len(self.blocks)] = _Block("steps", leaves)
            self.fit = self.fit.along(trial.directions)

    def _try_smooth(self, *, index: bool) -> None:
        before = self.fit
        leads: list[CurveLead | ProductLead | SurfaceLead] = [*scan.product_leads(self.dictionary, before, self.level)]
        if before.freedom > before.reserve:
            curves = {lead.shape: lead for lead in scan.curve_leads(self.dictionary, before, self.level)}
            # With less noise left, a curve that has joined may need more pieces than the scan can see.
            for shape, (pieces, squares) in self._tried.items():
                if before.squares < _LESS_NOISE * squares:
                    curves.setdefault(shape, CurveLead(shape, 0.0, pieces + 3, 0.0))
            leads += [*curves.values(), *scan.surface_leads(self.dictionary, before, self.level)]
        # A surface would also fit a curve times a column, with several times the terms, so it waits.
        for lead in sorted(
            leads, key=lambda lead: -round(lead.margin / (_SURFACE_COST if isinstance(lead, SurfaceLead) else 1), 5)
        ):
            if isinstance(lead, ProductLead):
                self._try_products(lead)
            elif isinstance(lead, SurfaceLead):
                self._try_surface(lead)
            elif lead.margin > self._refused.get(lead.shape, -np.inf) + _MORE_EVIDENCE:
                self._try_curve(lead)
            if self.fit is not before:
                if not isinstance(lead, ProductLead) or lead.margin > _STANDS_OUT:
                    self._settled = self.fit
                return
        if index:
            self._try_index()
        if self.fit is before:
            self._try_all_products()
        self._settled = self.fit

    def _offer(self, key: Hashable, block: _Block, bar: float = -np.inf) -> None:
        """Take the block if its evidence exceeds `bar`."""
        if (trial := Trial.of(self.fit, block.terms)).passes(bar):
            self.blocks[key] = block
            self.fit = self.fit.along(trial.directions)

    def _bar(self, searched: float) -> float:
        return float(np.log(searched / self.level))

    def _try_products(self, lead: ProductLead) -> None:
        from scipy.special import chdtri

        terms = np.column_stack([self.dictionary.factors[:, each].prod(axis=1) for each in lead.factors])
        penalty = chdtri(self.fit.outcome.shape[1], np.exp(-lead.bar))
        sandwich = least_sandwich_score(self.fit, penalty)
        most = self.fit.freedom - self.fit.reserve
        chosen, self.fit = self.fit.select(terms, penalty, sandwich=sandwich, most=max(most, not self.blocks))
        for factors, term in zip(lead.factors[chosen].tolist(), terms.T[chosen, :, None], strict=True):
            if len(set(factors)) == 1:
                self.blocks[len(self.blocks)] = _Block("curves", term, partial(self._spline, Shape(factors[0]), 1))
                self._tried.setdefault(Shape(factors[0]), (0, np.inf))
            else:
                self.blocks[len(self.blocks)] = _Block("products", term, partial(self._product, factors))

    def _product(self, factors: list[int], rows: Ints | slice) -> Floats:
        return np.prod([self.whole.factors[rows, each, None] for each in factors], axis=0)

    def _spline(self, shape: Shape, pieces: int, rows: Ints | slice) -> Floats:
        terms = self.whole.curves[shape.factor].spline(pieces, rows)
        if shape.modifier is None:
            return terms
        other = self.whole.factors[rows, shape.modifier, None]
        return (size_of(other) if shape.even else other) * terms

    def _surface(self, pair: tuple[int, ...], pieces: int, rows: Ints | slice) -> Floats:
        one, other = (self._spline(Shape(factor), pieces, rows).T for factor in pair)
        return (one[:, None] * other).reshape(-1, one.shape[1]).T

    def _try_curve(self, lead: CurveLead) -> None:
        shape = lead.shape
        before = self.fit
        # A curve that has joined was not searched for, and may grow finer for a few rows in its tail.
        new = shape not in self._tried
        taken = self._tried.get(shape, (-1, 0.0))[0]
        # A spline with far fewer pieces than the scan's cosines would only take time.
        coarsest = lead.frequency // 4 - 2
        finest = min(1.5 * self.dictionary.distinct[shape.factor], max(taken, 0) + max(self.left, _LAST_PIECES))
        ladder = [pieces for pieces in PIECES[:-1] if min(coarsest, finest / 2) <= pieces < finest and pieces > taken]
        # The cosines are of the rank, and so finer in the bulk of a column than as many pieces.
        least = lead.frequency * (3 if lead.margin > 0 else 1)
        bar = lead.bar if new else self._bar(1)
        pieces = best_resolution(before, partial(self._spline, shape, rows=self.rows), ladder, least, bar, new=new)
        if pieces is not None:
            finer = partial(self._spline, shape, PIECES[PIECES.index(pieces) + 1])
            kind = "curves" if shape.modifier is None else "products"
            self._offer(shape, _Block(kind, self._spline(shape, pieces, self.rows), finer))
            self._tried[shape] = pieces, np.inf if new else self.fit.squares
        elif new:
            self._refused[shape] = lead.margin
        else:
            self._tried[shape] = taken, before.squares

    def _try_surface(self, lead: SurfaceLead) -> None:
        """The products of two splines. A wave along a diagonal shows in neither column alone, nor to a tree."""
        surface = partial(self._surface, lead.pair, rows=self.rows)
        ladder = [pieces for pieces in PIECES[1:5] if (pieces + 3) ** 2 <= self.left and lead.pair not in self.blocks]
        if (pieces := best_resolution(self.fit, surface, ladder, PIECES[3], lead.bar)) is not None:
            self._offer(lead.pair, _Block("surfaces", surface(pieces), partial(self._surface, lead.pair, pieces)))

    def _try_index(self) -> None:
        """A curve g of the fit so far: a function of one index would otherwise need products of every order.

        The index is itself estimated, so in the end g' times each column joins too, as in a step of Gauss and Newton.
        """
        fit = self.fit
        dictionary = self.dictionary
        if fit.outcome.shape[1] > 1 or dictionary.factors.shape[1] == 1 or fit.whiten:
            return
        # A fit holds some of each row's own outcome, and a curve would find that again if the fit is mostly noise.
        explained = np.square(fit.outcome - fit.residual).sum()
        if explained * fit.freedom < _INDEX_RATIO * fit.squares * (fit.basis.shape[1] - 1):
            return
        curve = Curve(oriented(standardized(fit.fitted[:, 0])))
        if (pieces := best_resolution(fit, curve.spline, PIECES[:6], 1, self._bar(_INDICES))) is None:
            return
        terms = curve.spline(pieces)

        def with_tangents(rows: Ints | slice) -> Floats:
            """It has only the rows that are searched."""
            bend = np.empty(len(curve.distinct))
            bend[curve.level] = terms @ np.linalg.lstsq(fit.roots * terms, fit.residual[:, 0], rcond=1e-9)[0]
            slope = standardized(np.gradient(bend, curve.distinct)[curve.level, None])
            factors = dictionary.factors[:, scan.scanned_factors(dictionary, fit, scan.MODIFIERS)]
            return np.hstack([terms, slope * factors])

        self._offer(len(self.blocks), _Block(_OF_THE_FIT, terms, with_tangents))

    def _try_all_products(self) -> None:
        """All squares and products, which the outcome may follow together though no one of them stands out."""
        terms = self.dictionary.quadratic
        fit = self._settled
        # The set may take more than half of the rows, but not more than a smaller share that few events or units set.
        reserve = FEWEST_LEFT if 2 * fit.reserve <= self._freedom else fit.reserve
        if "quadratic" in self.blocks or not terms.size or self.fit.freedom - terms.shape[1] < reserve:
            return
        # What a set can hide from its test grows with its terms, and so a small one has a small part of the level.
        bar = 3 * np.log(max(_WIDE_SET / terms.shape[1], 1)) - np.log(max(self.level, _LEAST_SET_LEVEL))
        explained = np.square(fit.scores.T @ terms).sum()
        rough = evidence(fit.exact_deviance(explained, terms.shape[1]), terms.shape[1] * fit.outcome.shape[1])
        if rough > bar / 2 and Trial.of(evolve(fit, reserve=FEWEST_LEFT), terms).passes(bar):
            self.blocks["quadratic"] = _Block(
                "products", terms, None if self.whole is self.dictionary else self.whole.products
            )
            self.fit = self.fit.adding(terms)

"""Choosing the terms of the given columns that an outcome follows, at the resolution that the data earn.

Each round scans the residual, and tries its leads by least squares, the best first, until a block of terms joins: if
its likelihood-ratio test passes the level, shared among all the blocks of its kind that were scanned. A spline takes
the number of pieces that the AIC prefers, and in the end one step more: too fine costs a few degrees of freedom, and
too coarse a bias that grows with the rows.
"""

from collections.abc import Callable, Hashable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_plugins._fitting import scan
from mscrt_plugins._fitting.blocks import (
    PIECES,
    Trial,
    best_resolution,
    corner,
    least_sandwich_score,
    staircase,
    thin_plate,
)
from mscrt_plugins._fitting.dictionary import Curve, Dictionary, oriented, size_of
from mscrt_plugins._fitting.least_squares import FEWEST_LEFT, LeastSquares, evidence
from mscrt_plugins._fitting.scaling import standardized
from mscrt_plugins._fitting.scan import CurveLead, ProductLead, Shape, SurfaceLead

# These bound the time: the rounds, the pairs that are tried for a corner or a surface, and a surface's columns.
_ROUNDS, _PAIRS, _SURFACE_COLUMNS = 60, 8, 6
# A false term costs power where the rows are few, and time where they are many. In between, the level is highest.
_HIGHEST_LEVEL, _FEW_ROWS, _MANY_ROWS = 0.1, 200, 2000
# A false set costs many degrees of freedom, so its level is lower by this factor. But what a set of d products can
# hide from its test grows with d, so that holds up to 16 of them, and then rises with the cube of d up to 1.
_SET_FACTOR, _USUAL_WIDTH = 0.02, 16
# A curve of the fit counts as one of so many.
_INDICES = 25
# The level of a surface is this times the square of the number of blocks of interaction, up to a bound.
_LEVEL_PER_PATCH, _LEVEL_ON_PATCHWORK = 0.004, 0.3
# What an earlier search found stays if it passes this level.
_LEVEL_TO_STAY = 0.3
# A lead that did not join is tried again once the scan gives it so much more evidence.
_MORE_EVIDENCE = 2.0
# A weak smooth curve can pass for steps, so a spline joins them if it is worth this share of them.
_CLOSE = 0.5
# The F ratio from which a fit serves as an index.
_INDEX_RATIO = 8.0
_FEW_VALUES, _VALUES_SEEN = 10, 10_000
# A curve that has joined is tried again once the squares that are left have fallen to this share.
_LESS_NOISE = 0.8


class _Block(NamedTuple):
    """`finer` builds the terms that stand in for these in the end."""

    kind: str
    terms: Floats
    finer: Callable[[], Floats] | None = None


@frozen(eq=False)
class Found:
    """The `terms` (n, d) that the outcome follows beyond the linear ones, and the `kinds` among them, in words.

    `fit` has them and the terms that it started with. `resolved` is False for a patchwork, a surface, or terms that
    take a third of the rows: the fit then leaves more of the outcome's mean than its residual shows.
    """

    terms: Floats
    kinds: tuple[str, ...]
    fit: LeastSquares
    resolved: bool
    blocks: dict[Hashable, _Block]


def usual_level(rows: int) -> float:
    return _HIGHEST_LEVEL * min(rows / _FEW_ROWS, 1, _MANY_ROWS / rows)


def level_beside_another_fit(rows: int, level: float = _HIGHEST_LEVEL) -> float:
    """For a search whose errors matter only as far as the fit of the other side shares them.

    A term that both miss, with deviances G and H, shifts a score by √(G H / n). So on a tall table each may miss one of
    up to √n / 4, whose evidence is half that.
    """
    return min(level, usual_level(rows), float(np.exp(-np.sqrt(rows) / 8)))


def with_linear(dictionary: Dictionary, fit: LeastSquares) -> LeastSquares:
    """Add all the linear terms or, if they would take most of the rows, those that stand out."""
    if 3 * dictionary.linear.shape[1] <= 2 * fit.freedom:
        return fit.adding(dictionary.linear)
    return fit.select(dictionary.linear, fit.bic(dictionary.linear.shape[1]))[1]


def search(
    dictionary: Dictionary,
    start: LeastSquares,
    level: float | None = None,
    *,
    strict: bool = False,
    share: float = 0.5,
    index: bool = True,
    earlier: Found | None = None,
) -> Found:
    """Find the curves, steps, products and surfaces that the residual of `start` follows.

    `start` has the linear terms. `level` is about the chance, for each kind, of taking a term in vain. If `strict`,
    every set of terms that the rows allow is taken, needed or not. Other blocks than the set of all products take at
    most the `share` of the degrees of freedom, so that a search that follows the noise cannot use up the rows.
    If `start` holds more than given columns, `index` must be False, or a curve of the fit would hold it too.
    What an `earlier` search of the same response found, on another scale or with other weights, needs slight evidence.
    """
    start = _counting_repeats_once(dictionary, start)
    start = evolve(start, reserve=max(FEWEST_LEFT, int((1 - share) * start.freedom)))
    state = _Search(dictionary, start, level or usual_level(start.rows))
    if earlier and earlier.blocks:
        state.keep(earlier.blocks)
    for _ in range(_ROUNDS if dictionary.factors.size else 0):
        if not state.round(index=index):
            break
    state.try_surfaces()
    state.fit = evolve(state.fit, reserve=FEWEST_LEFT)
    for kind, terms in dictionary.unions(fine=True).items() if strict else ():
        state.offer(kind, _Block(kind, terms))
    blocks = list(state.blocks.values())
    terms = np.hstack([start.basis[:, :0], *(block.finer() if block.finer else block.terms for block in blocks)])
    fit = start.adding(terms) if any(block.finer for block in blocks) else state.fit
    if fit.freedom < min(max(FEWEST_LEFT, 0.8 * start.reserve), state.fit.freedom) or (
        state.fit.exact and not fit.exact
    ):
        terms = np.hstack([block.terms for block in blocks])
        fit = start.adding(terms)
    kinds = tuple(dict.fromkeys(block.kind for block in blocks))
    rough = len(kinds) > 4 or "surfaces" in kinds or "local shapes" in kinds or 3 * fit.freedom < 2 * start.freedom
    return Found(terms, kinds, fit, strict or not rough, state.blocks)


def _counting_repeats_once(dictionary: Dictionary, fit: LeastSquares) -> LeastSquares:
    """The fit with no more `rows` than a column has values, if rows that share its value always share the outcome.

    Those are one subject's rows, as in start-stop data. A spline of the column with a piece for each subject would
    fit them exactly, and seem to leave the repeats as degrees of freedom that prove it right.
    """
    if fit.whiten or not fit.roots.all() or not fit.outcome.size:
        return fit
    outcome, rows = fit.outcome[:, 0] / fit.roots[:, 0], fit.rows
    rounding = COLLINEAR * np.abs(outcome).max()
    if (np.diff(np.sort(outcome)) > rounding).all():
        return fit

    def determines(factor: int, part: slice) -> bool:
        _, first, level = np.unique(dictionary.factors[part, factor], return_index=True, return_inverse=True)
        return bool(np.abs(outcome[part] - outcome[first[level]]).max() <= rounding)

    for factor, distinct in dictionary.identifying.items():
        # The first rows rule out most columns, and spare a tall table the sorting.
        if determines(factor, slice(_VALUES_SEEN)) and determines(factor, slice(None)):
            rows = min(rows, max(distinct, fit.basis.shape[1] + FEWEST_LEFT))
    return evolve(fit, rows=rows)


class _Search:
    """The `blocks` that have joined so far, and their `fit`. A block replaces an earlier one with the same key."""

    def __init__(self, dictionary: Dictionary, start: LeastSquares, level: float) -> None:
        self.dictionary = dictionary
        self.fit = start
        self.level = level
        self.blocks: dict[Hashable, _Block] = {}
        self._freedom = start.freedom
        self._curves: dict[int, Curve] = {}
        # For each curve that has joined: its pieces, and the squares that were left at its last try.
        self._tried: dict[Shape, tuple[int, float]] = {}
        # The margins of the leads that did not join.
        self._refused: dict[Shape, float] = {}
        # The pairs of factors that have shown some interaction, each with whether it has been tried for a corner.
        self._pairs: dict[tuple[int, int], bool] = {}
        # The pairs that have been tried for a surface of their own.
        self._surfaces: set[tuple[int, int]] = set()
        # The deviances of the single products that barely passed.
        self._marginal: list[float] = []

    def round(self, *, index: bool) -> bool:
        """Whether anything joined."""
        before = self.fit
        if before.exact:
            return False
        leads: list[CurveLead | ProductLead | SurfaceLead] = list(
            scan.product_leads(self.dictionary, before, self.level)
        )
        if before.freedom > before.reserve:
            curves = {lead.shape: lead for lead in scan.curve_leads(self.dictionary, before, self.level)}
            # With less noise left, a curve that has joined may earn more than the scan can see.
            for shape, (pieces, squares) in self._tried.items():
                if before.squares < _LESS_NOISE * squares:
                    curves.setdefault(shape, CurveLead(shape, 0.0, pieces + 3, 0.0))
            leads += curves.values()
            leads += scan.surface_leads(self.dictionary, before, self.level)
        for lead in sorted(leads, key=lambda lead: -round(lead.margin, 5)):
            if isinstance(lead, ProductLead):
                self._try_products(lead)
            elif isinstance(lead, SurfaceLead):
                self._try_surface(lead)
            elif lead.margin > self._refused.get(lead.shape, -np.inf) + _MORE_EVIDENCE:
                self._try_curve(lead)
            if self.fit is not before:
                return True
        for attempt in [self._try_index] * index + [self._try_sets, self._try_corners]:
            if self.fit is before:
                attempt()
        return self.fit is not before

    def offer(self, key: Hashable, block: _Block, bar: float = -np.inf) -> None:
        """Take the block if its evidence exceeds `bar`. With the key None, it replaces no other."""
        if block.terms.size and not self.fit.exact and (trial := Trial.of(self.fit, block.terms)).passes(bar):
            self.blocks[len(self.blocks) if key is None else key] = block
            self.fit = self.fit.along(trial.directions)

    def keep(self, blocks: dict[Hashable, _Block]) -> None:
        """Start from the `blocks` of an earlier search, if they still explain something."""
        trial = Trial.of(evolve(self.fit, reserve=FEWEST_LEFT), np.hstack([block.terms for block in blocks.values()]))
        if trial.passes(-np.log(_LEVEL_TO_STAY)):
            self.blocks = dict(blocks)
            self.fit = self.fit.along(trial.directions)

    def _bar(self, searched: float) -> float:
        return float(np.log(searched / self.level))

    def _curve(self, factor: int) -> Curve:
        if factor not in self._curves:
            self._curves[factor] = Curve(self.dictionary.values(factor))
        return self._curves[factor]

    def _try_products(self, lead: ProductLead) -> None:
        from scipy.special import chdtri

        before, outputs = self.fit, self.fit.outcome.shape[1]
        terms = np.column_stack([self.dictionary.factors[:, each].prod(axis=1) for each in lead.factors])
        penalty = chdtri(outputs, np.exp(-lead.bar))
        chosen, self.fit = before.select(terms, penalty, sandwich=least_sandwich_score(before))
        explained = np.square(self.fit.basis[:, before.basis.shape[1] :].T @ before.residual).sum(axis=1)
        deviances = explained / max(self.fit.squares, 1e-300) * self.fit.freedom * outputs
        self._marginal += deviances[deviances < 2 * penalty].tolist()
        for factors, term in zip(lead.factors[chosen].tolist(), terms.T[chosen, :, None], strict=True):
            if len(set(factors)) == 1:
                self.blocks[len(self.blocks)] = _Block("curves", term, self._spline(Shape(factors[0]), 1))
                self._tried.setdefault(Shape(factors[0]), (0, np.inf))
            else:
                self.blocks[len(self.blocks)] = _Block("products", term)
                for pair in pairwise(factors):
                    # The product of two indicators is all the interaction that they can have.
                    if np.isin(pair, self.dictionary.bendable).any():
                        self._pairs.setdefault(pair, False)

    def _multiplier(self, shape: Shape) -> Floats:
        if shape.modifier is None:
            return np.ones((self.dictionary.rows, 1))
        other = self.dictionary.factors[:, [shape.modifier]]
        return size_of(other) if shape.even else other

    def _spline(self, shape: Shape, pieces: int) -> Callable[[], Floats]:
        curve, multiplier = self._curve(shape.factor), self._multiplier(shape)
        return lambda: multiplier * curve.spline(pieces)

    def _try_curve(self, lead: CurveLead) -> None:
        """Take a spline or a staircase, whichever the AIC prefers, and both where steps win by little."""
        shape, curve, before = lead.shape, self._curve(lead.shape.factor), self.fit
        # A curve that has joined was not searched for, and may grow finer for a few rows in its tail.
        new = shape not in self._tried
        bar = lead.bar if new else self._bar(1)
        taken = self._tried.get(shape, (-1, 0.0))[0]
        # A spline with far fewer pieces than the scan's cosines would only take time.
        coarsest = max(taken + 1, lead.frequency // 4 - 2)
        ladder = [pieces for pieces in PIECES[:-1] if coarsest <= pieces < 1.5 * len(curve.distinct)]
        # The cosines are of the rank, and so finer in the bulk of a column than as many pieces.
        least = lead.frequency * (3 if lead.margin > 0 else 1)
        pieces, worth = best_resolution(before, lambda count: self._spline(shape, count)(), ladder, least, bar, new=new)
        steps, steps_worth = staircase(before, curve, self._multiplier(shape), bar)
        if steps_worth > worth:
            self.offer(None, _Block("steps" if shape.modifier is None else "corners", steps))
        if worth > _CLOSE * steps_worth:
            kind, taken = "curves" if shape.modifier is None else "products", pieces
            finer = self._spline(shape, PIECES[PIECES.index(pieces) + 1])
            self.offer(shape, _Block(kind, self._spline(shape, pieces)(), finer))
        if self.fit is not before:
            self._tried[shape] = taken, np.inf if steps_worth > worth or new else self.fit.squares
            if shape.modifier is not None:
                self._pairs.setdefault((shape.factor, shape.modifier), False)
        elif new:
            self._refused[shape] = lead.margin
        else:
            self._tried[shape] = taken, before.squares

    def _try_surface(self, lead: SurfaceLead) -> None:
        """Take a corner or a thin-plate spline, whichever the AIC prefers. After a corner, the pair may lead again."""
        if lead.pair in self._surfaces:
            return
        smooth = thin_plate(self.fit, self.dictionary.factors[:, lead.pair], lead.bar)
        sharp = corner(self.fit, [self._curve(factor) for factor in lead.pair]) if smooth.size else smooth
        if Trial.of(self.fit, sharp).worth() > max(Trial.of(self.fit, smooth).worth(), 2 * lead.bar):
            self.offer(None, _Block("corners", sharp))
        else:
            self._surfaces.add(lead.pair)
            self.offer(None, _Block("surfaces in two columns", smooth))
        if smooth.size:
            self._pairs.setdefault(lead.pair, False)

    def _try_corners(self) -> None:
        for pair, tried in list(self._pairs.items())[:_PAIRS]:
            if not tried and not self.fit.exact:
                self._pairs[pair] = True
                terms = corner(self.fit, [self._curve(factor) for factor in pair])
                self.offer(None, _Block("corners", terms), self._bar(self.fit.rows))

    def _try_index(self) -> None:
        """A curve g of the fit so far: a function of one index would otherwise need products of every order.

        The index is itself estimated, so in the end g' times each column joins too, as in a step of Gauss and Newton.
        """
        fit, dictionary = self.fit, self.dictionary
        if fit.outcome.shape[1] > 1 or dictionary.factors.shape[1] == 1 or fit.exact or fit.whiten:
            return
        # A fit holds some of each row's own outcome. A curve would find that again if the fit is mostly noise, or if
        # the outcome has so few values that the fit need only be rounded.
        explained = np.square(fit.outcome - fit.residual).sum()
        if explained * fit.freedom < _INDEX_RATIO * fit.squares * (fit.basis.shape[1] - 1):
            return
        if len(np.unique((fit.outcome / fit.roots / np.sqrt(fit.squares))[:_VALUES_SEEN].round(9))) <= _FEW_VALUES:
            return
        curve = Curve(oriented(standardized(fit.fitted[:, 0])))
        pieces, worth = best_resolution(fit, curve.spline, PIECES, 1, self._bar(_INDICES))
        if not worth:
            return
        terms = curve.spline(pieces)

        def with_tangents() -> Floats:
            bend = np.empty(len(curve.distinct))
            bend[curve.level] = terms @ np.linalg.lstsq(fit.roots * terms, fit.residual[:, 0], rcond=1e-9)[0]
            slope = standardized(np.gradient(bend, curve.distinct)[curve.level, None])
            factors = dictionary.factors[:, scan.scanned_factors(dictionary, fit, scan.MODIFIERS)]
            return np.hstack([terms, slope * factors])

        self.offer(None, _Block("curves of the fit", terms, with_tangents))
        for pair in pairwise(dict.fromkeys(shape.factor for shape in self._tried)):
            self._pairs.setdefault(pair, False)

    def _try_sets(self) -> None:
        """Sets of terms that the outcome follows together, though no one of them stands out."""
        for kind, (terms, _, whitening) in self.dictionary.term_sets.items():
            if kind in self.blocks or self.fit.exact:
                continue
            fit, scores, products = self.fit, self.fit.scores, kind == "products"
            bar = self._bar(1 / np.clip(_SET_FACTOR * products * (terms.shape[1] / _USUAL_WIDTH) ** 3, _SET_FACTOR, 1))
            # Single products that barely passed are what such a set would show first, and so count towards it.
            credit, credited = products * sum(self._marginal), products * len(self._marginal) * scores.shape[1]
            # A quick look takes the terms that have joined for members of the set, which errs towards trying it.
            width = max(whitening.shape[1] - (self._freedom - fit.freedom), 1)
            explained = np.square(scores.T @ terms @ whitening).sum() * fit.squares / np.square(scores).sum()
            rough = evidence(fit.deviance(explained, width) + credit, width * scores.shape[1] + credited)
            if rough > bar - scan.BENEFIT_OF_DOUBT:
                trial = Trial.of(evolve(fit, reserve=FEWEST_LEFT) if products else fit, terms)
                if trial.degrees and trial.robust_evidence(credit, credited) > bar:
                    self.blocks[kind] = _Block(kind, terms)
                    self.fit = fit.along(trial.directions)

    def try_surfaces(self) -> None:
        """A thin-plate spline in each group of columns that interact.

        A patchwork of curves and products can leave much of a surface, spread too thinly to stand out. So where one
        has grown, slight evidence is enough.
        """
        groups: list[set[int]] = []
        for pair in map(set, self._pairs):
            linked = [group for group in groups if group & pair and len(group | pair) <= _SURFACE_COLUMNS]
            groups = [group for group in groups if group not in linked] + [pair.union(*linked)]
        groups = sorted(groups, key=len, reverse=True)[:_PAIRS]
        # A column that bends may be part of the same surface, though none of its products stood out.
        everything = set[int]().union(*groups, (shape.factor for shape in self._tried))
        if groups and len(groups[0]) < len(everything) <= _SURFACE_COLUMNS:
            groups.insert(0, everything)
        patches = sum(block.kind in ("products", "corners", "curves of the fit") for block in self.blocks.values())
        level = min(patches**2 * _LEVEL_PER_PATCH, _LEVEL_ON_PATCHWORK)
        level *= self.level / usual_level(max(self.fit.rows, _FEW_ROWS))
        covered: set[int] = set()
        # A search for clear terms alone has no use for slight evidence, and is spared the time.
        for group in groups if level > _LEVEL_PER_PATCH / 5 else ():
            if not self.fit.exact and not group <= covered:
                terms = thin_plate(self.fit, self.dictionary.factors[:, sorted(group)], -np.log(level))
                self.offer(None, _Block("surfaces", terms))
                covered |= group if terms.size else set()

"""The terms of an imputation's regressions, and their choice.

The search's scans and tests choose them. Its own terms exist only at the rows' values, whereas an imputation must
weigh other values for a cell. So these are functions: quadratic splines, and products of up to three columns.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from operator import mul

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Column, Columns
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting import scan
from mscrt_plugins._fitting.blocks import PIECES, Trial, best_resolution, least_sandwich_score
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import FEWEST_LEFT, LeastSquares
from mscrt_plugins.imputation._scales import NormalScores, Scale, Standard

# Each round adds a curve or some products. Their number, and a spline's pieces, bound the time.
_ROUNDS = 12
_LADDER = tuple(pieces for pieces in PIECES if pieces <= 60)
# A sweep's time goes by the square of a regression's terms.
_MOST_TERMS = 128
_COARSE = 3
# A spline has at most one piece for so many rows.
_ROWS_PER_PIECE = 12

Values = Callable[[int], Floats]
"""From a column's position to its working values. Those of different columns broadcast against each other."""


@frozen
class Feature:
    """A column on its working scale, or else the indicator of its `level`, or its values in the user's own `units`."""

    column: int
    level: int | None = None
    units: tuple[NormalScores, Standard] | None = None

    @classmethod
    def of(cls, position: int, column: Column, scale: Scale, values: Floats) -> Iterator["Feature"]:
        """Those of one column, whose `values` (n,) are in the user's units."""
        if column.width > 1:
            yield from (cls(position, level) for level in range(1, column.width))
            return
        yield cls(position)
        if isinstance(scale, NormalScores):
            yield cls(position, units=(scale, Standard.of(values)))

    def __call__(self, values: Values) -> Floats:
        own = values(self.column)
        if self.level is not None:
            return (own == self.level).astype(float)
        return own if self.units is None else self.units[1].forward(self.units[0].back(own))


@frozen(eq=False)
class Term:
    """The product of some features. With `knots`, the first is replaced by a spline.

    That has a function (u - κ) |u - κ| for each knot κ but the last. Beyond the outer knots a coarse one keeps
    its mean curvature, and a fine one follows its tangent.
    """

    features: tuple[Feature, ...]
    knots: Floats | None = None

    @property
    def width(self) -> int:
        return 1 if self.knots is None else len(self.knots) - 1

    @property
    def columns(self) -> set[int]:
        return {each.column for each in self.features}

    @property
    def linear(self) -> bool:
        """Whether it is a column's working value itself."""
        return self.knots is None and self.features == (Feature(self.features[0].column),)

    def __call__(self, values: Values) -> Floats:
        """(..., width)."""
        first, *others = (each(values)[..., None] for each in self.features)
        if self.knots is not None:
            inside = first.clip(self.knots[0], self.knots[-1])
            knots = self.knots[:-1]
            spline = np.abs(inside - knots) * (2 * first - inside - knots)
            if self.width <= _COARSE:
                spline[..., :1] = np.square(first - knots[0])
            first = spline
        return reduce(mul, others, first)


def design_of(terms: Sequence[Term], values: Values, rows: int) -> Floats:
    """(rows, d), the intercept first."""
    return np.hstack([np.ones((rows, 1)), *(term(values) for term in terms)])


def curved_terms(
    start: LeastSquares, linear: Sequence[Term], features: Sequence[Feature], values: Values, level: float
) -> list[Term]:
    """Those in `features` that the outcome of `start` follows beyond the `linear` ones, at `search`'s `level`."""
    from scipy.special import chdtri

    matrix = np.column_stack([each(values) for each in features])
    fit = plain = start.adding(design_of(linear, values, len(matrix)))
    held = {term.features[0] for term in linear}.issuperset(features)
    units, fit = (np.arange(0), fit) if held else fit.select(matrix, fit.bic(1))
    fit = evolve(fit, reserve=max(FEWEST_LEFT, fit.freedom // 2, fit.freedom - _MOST_TERMS))
    dictionary = Dictionary.of(Columns(matrix))
    factors = [features[j] for j in dictionary.owners]
    products = list[Term]()
    curves: dict[tuple[Feature, ...], int] = {}

    def spline(members: tuple[Feature, ...], pieces: int) -> Term:
        return Term(members, _knots(members[0](values), pieces))

    def block(members: tuple[Feature, ...], pieces: int) -> Floats:
        return np.hstack([Term(members)(values), spline(members, pieces)(values)])

    def finer(members: tuple[Feature, ...]) -> list[int]:
        return [pieces for pieces in _LADDER if curves.get(members, 0) < pieces <= fit.rows / _ROWS_PER_PIECE]

    for _ in range(_ROUNDS if factors else 0):
        if fit.exact or fit.freedom <= fit.reserve:
            break
        before = fit
        leads: list[scan.ProductLead | scan.CurveLead] = list(scan.product_leads(dictionary, fit, level))
        leads += scan.curve_leads(dictionary, fit, level)
        for lead in sorted(leads, key=lambda lead: -round(lead.margin, 5)):
            if isinstance(lead, scan.ProductLead):
                terms = [Term(tuple(factors[j] for j in each)) for each in lead.factors]
                penalty = chdtri(fit.outcome.shape[1], np.exp(-lead.bar))
                offered = design_of(terms, values, len(matrix))[:, 1:]
                chosen, fit = fit.select(offered, penalty, sandwich=least_sandwich_score(fit, penalty))
                for term in (terms[j] for j in chosen):
                    if term.features == term.features[:1] * 2:
                        curves.setdefault(term.features[:1], 1)
                    else:
                        products.append(term)
            elif not lead.shape.even:
                members = tuple(factors[j] for j in lead.shape[:2] if j is not None)
                build = partial(block, members)
                if pieces := best_resolution(fit, build, finer(members), 2 * lead.frequency, lead.bar):
                    curves[members] = pieces
                    fit = fit.adding(build(pieces))
            if fit is not before:
                break
        if fit is before:
            break
    # A column that follows the same curve, as the target does, may have stood in for it until that was found.
    blocks: dict[object, Floats] = {term: term(values) for term in products}
    blocks |= {members: block(members, pieces) for members, pieces in curves.items()}
    for key, own in list(blocks.items()) if len(blocks) > 1 else ():
        others = np.hstack([matrix[:, units], *(each for other, each in blocks.items() if other != key)])
        if not Trial.of(plain.adding(others), own).passes(np.log(len(features) / level)):
            del blocks[key]
    products = [*(Term((features[j],)) for j in units), *(term for term in products if term in blocks)]
    curves = {members: pieces for members, pieces in curves.items() if members in blocks}
    # Too fine a curve costs a few degrees of freedom, and too coarse a one leaves confounding in the imputed rows.
    for members in curves:
        pieces = best_resolution(fit, partial(block, members), finer(members), 0, 0.0, new=False)
        curves[members] = pieces or curves[members]
        if curves[members] > 1 and fit.freedom > fit.reserve:
            curves[members] = min(finer(members), default=curves[members])
    splines = [spline(members, pieces) for members, pieces in curves.items()]
    return [*products, *splines, *(evolve(each, knots=None) for each in splines if len(each.features) > 1)]


def _knots(values: Floats, pieces: int) -> Floats:
    """Halfway between quantiles and an even grid, as the search has them."""
    distinct = np.unique(values)
    places = ((distinct - distinct[0]) / max(np.ptp(distinct), 1e-300) + np.linspace(0, 1, len(distinct))) / 2
    return np.interp(np.linspace(0, 1, max(min(pieces, len(distinct) - 2), 1) + 1), places, distinct)

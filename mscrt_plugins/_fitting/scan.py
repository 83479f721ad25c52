"""A quick look at a residual, for the curves and products that are worth a fit. It takes a few passes over the rows.

Each score is judged as if its term had no part in the fit. That understates a
term that has, so a lead needs somewhat less evidence than the fit will ask of it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.scaling import standardized, strongest

EVIDENCE_SLACK = 1.0
"""The evidence, in logarithms, that a lead may lack."""

# So many columns are scanned for products, and so many for modifying a curve. They are chosen anew in each scan.
FACTORS = 300
MODIFIERS = 8
# Surfaces and products of three get this share of the level.
_RARE_SHARE = 0.1
# So many columns are scanned for them. With many rows the residual's size shows which, so fewer will do.
_RARE_FACTORS = (12, 32)
_RARE_CELLS = 2**17
# The most leads of each kind that one scan gives.
_CURVES = 8
_PRODUCTS = 40
# The first so many cosines of a column are tested together.
_FREQUENCIES = np.array([2, 3, 5, 8, 12, 20, 32, 50, 80, 128, 255])
_SURFACE_FREQUENCIES = np.array([3, 5])


class Shape(NamedTuple):
    """A curve in the `factor`, alone or times the factor `modifier`: its value or, if `even`, its size."""

    factor: int
    modifier: int | None = None
    even: bool = False


class CurveLead(NamedTuple):
    """`margin` is the scan's evidence beyond the `bar` that the fit must pass, and `frequency` the finest it saw."""

    shape: Shape
    margin: float
    frequency: int
    bar: float


class ProductLead(NamedTuple):
    """The `factors` (m, 2 or 3) of m products, a square's being equal. `margin` is that of the best."""

    factors: Ints
    margin: float
    bar: float


class SurfaceLead(NamedTuple):
    """A function of a `pair` of factors that is no sum of two curves."""

    pair: tuple[int, ...]
    margin: float
    bar: float


def scanned_factors(dictionary: Dictionary, fit: LeastSquares, count: int) -> Ints:
    """The `count` factors that the outcome follows most, or whose size the residual's does, as with a product."""
    factors = dictionary.factors
    if factors.shape[1] <= count:
        return np.arange(factors.shape[1])
    size = standardized(np.linalg.norm(fit.residual, axis=1))
    linear = np.square(standardized(fit.outcome).T @ factors).mean(axis=0)
    even = np.sum([size[run] @ np.abs(factors[run]) for run in dictionary.runs(factors.shape[1])], axis=0)
    # Both are about n z². The root keeps the columns of a strong linear fit from taking every place.
    return strongest(np.sqrt(linear * dictionary.rows) + 4 * np.square(even), count)


def product_leads(dictionary: Dictionary, fit: LeastSquares, level: float) -> Iterator[ProductLead]:
    """One lead of squares and pairs, and one of products of three."""
    scores = fit.scores
    factors = scanned_factors(dictionary, fit, FACTORS)
    bar = np.log(max(len(factors) * (len(factors) + 1) / 2, 1) / level)
    # A product is cheap to try, and those of correlated columns lie mostly in the fit, so half the evidence will do.
    yield from _best_products(dictionary.product_scores(scores, factors), scores, factors, bar, bar / 2)
    if (count := math.comb(len(factors), 3)) > 0:
        factors = _for_rare_shapes(dictionary, fit)
        bar = np.log(count / level / _RARE_SHARE)
        explained = dictionary.triple_scores(scores, factors)
        yield from _best_products(explained, scores, factors, bar, bar - EVIDENCE_SLACK)


def surface_leads(dictionary: Dictionary, fit: LeastSquares, level: float) -> Iterator[SurfaceLead]:
    """The pair whose products of cosines explain most."""
    columns = np.flatnonzero(np.isin(dictionary.many_valued, _for_rare_shapes(dictionary, fit)))
    if len(columns) < 2:
        return
    scores = standardized(fit.scores)
    finest = _SURFACE_FREQUENCIES - 1
    explained = dictionary.surface_scores(scores, columns, finest.max() + 1).cumsum(axis=2).cumsum(axis=3)
    strength = evidence(explained[:, :, finest, finest], scores.shape[1] * _SURFACE_FREQUENCIES**2).max(axis=2)
    if strength.max() > (bar := np.log(math.comb(len(columns), 2) / level / _RARE_SHARE)):
        pair = dictionary.many_valued[columns[[*np.unravel_index(strength.round(3).argmax(), strength.shape)]]]
        yield SurfaceLead(tuple(pair.tolist()), strength.max() - bar, bar)


def _for_rare_shapes(dictionary: Dictionary, fit: LeastSquares) -> Ints:
    return scanned_factors(dictionary, fit, int(np.clip(_RARE_CELLS // dictionary.rows, *_RARE_FACTORS)))


def _best_products(explained: Floats, scores: Floats, factors: Ints, bar: float, least: float) -> list[ProductLead]:
    best = strongest(explained.ravel(), _PRODUCTS)
    strength = evidence(explained.ravel()[best] / np.square(scores).mean(), scores.shape[1])
    members = factors[np.transpose(np.unravel_index(best[strength > least], explained.shape))]
    return [ProductLead(members, strength.max() - bar, bar)] if members.size else []


def curve_leads(dictionary: Dictionary, fit: LeastSquares, level: float) -> list[CurveLead]:
    if not len(dictionary.many_valued):
        return []
    modifiers = scanned_factors(dictionary, fit, MODIFIERS)
    multipliers = [(None, False), *((factor, even) for even in (False, True) for factor in modifiers.tolist())]
    sums, squares = dictionary.bin_sums(fit.scores, modifiers)
    strength, finest = _cosine_evidence(dictionary, sums, squares)
    strength[:, 1:][dictionary.many_valued[:, None] == np.tile(modifiers, 2)] = 0
    # Half of the level goes to the plain curves, and a small part to those with a multiplier.
    bars = np.full(len(multipliers), np.log(2 * len(dictionary.many_valued) / level))
    bars[1:] += 2 * np.log(len(multipliers))
    margins = strength - bars
    best = zip(*np.divmod(strongest(margins.ravel() + EVIDENCE_SLACK, _CURVES), len(multipliers)), strict=True)
    return [
        CurveLead(Shape(int(dictionary.many_valued[j]), *multipliers[q]), margins[j, q], finest[j, q], bars[q])
        for j, q in best
    ]


def _cosine_evidence(dictionary: Dictionary, sums: Floats, squares: Floats) -> tuple[Floats, Ints]:
    """(many_valued, multipliers): that of Neyman's smooth test with the best number of cosines, and that number."""
    filled = np.count_nonzero(dictionary.counts, axis=1)[:, None]
    counts = np.minimum(_FREQUENCIES, filled - 1)
    totals = np.cumsum(dictionary.cosine_scores(sums, squares)[:, 1:], axis=1)
    deviances = np.take_along_axis(totals, counts[:, :, None] - 1, axis=1)
    # Where the variance v changes along the column, the scores count as fewer by mean(v²) / mean(v)² (Satterthwaite).
    # Products of neighbouring bins estimate v² without the noise of each.
    variances = squares / np.maximum(dictionary.counts, 1)[:, :, None]
    neighbours = (variances[:, 1:] * variances[:, :-1]).sum(axis=1)
    unevenness = filled * neighbours / np.square(variances.sum(axis=1)).clip(1e-300)
    unevenness = np.maximum(unevenness, 1)[:, None]
    # The first cosine is nearly the column itself, which the fit has.
    deviances = deviances / unevenness
    degrees = np.maximum(sums.shape[3] * (counts[:, :, None] - 1) / unevenness, 1)
    # Wilson and Hilferty's z-score picks the best, at a tenth of the cost of the tails.
    variances = 2 / (9 * degrees)
    best = ((np.cbrt(deviances / degrees) - 1 + variances) / np.sqrt(variances)).round(5).argmax(axis=1)
    strength = evidence(*(np.take_along_axis(each, best[:, None], axis=1)[:, 0] for each in (deviances, degrees)))
    return strength, np.take_along_axis(counts, best, axis=1)

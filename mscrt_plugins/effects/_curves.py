"""What `plot(column=)` draws: the adjusted response along one column, or a treatment's effect since its adoption."""

from collections.abc import Callable, Hashable

import numpy as np

from mscrt_core import Column
from mscrt_core.arrays import Floats, Ints, span
from mscrt_plugins._fitting.adoption import Adoption
from mscrt_plugins._fitting.blocks import PIECES, best_resolution
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.dictionary import Curve
from mscrt_plugins._fitting.likelihoods import Logistic, NegativeBinomial, likelihood_of
from mscrt_plugins._fitting.rows import outermost
from mscrt_plugins._fitting.scaling import standardized, within_fences
from mscrt_plugins._fitting.search import CLEAR
from mscrt_plugins._fitting.solver import maximize
from mscrt_plugins._fitting.wald import error_of_sum
from mscrt_plugins.effects._explanation import Relation

# A curve is drawn between these quantiles of its column, through so many points, with at most so many pieces.
_QUANTILES = (0.01, 0.99)
_POINTS = 80
_MOST_PIECES = 18
# Gelman, Jakulin, Pittau and Su (2008): this prior on a log ratio keeps a stretch with no event finite.
_PRIOR_PRECISION = 2.5**-2
# The rows' links are rounded to so many decimals before they are averaged over.
_DECIMALS = 3
# The steps before and after adoption are each gathered into at most so many periods.
_PERIODS_BEFORE = 8
_PERIODS_AFTER = 16
_MEASURES = {"continuous": "mean", "binary": "risk", "count": "mean", "rate": "rate", "ordinal": "common odds ratio"}

Mean = Callable[[Floats], Floats]


def adjusted_curve(
    adjustment: Adjustment, column: Column, values: Floats, order: Ints, level: float
) -> Relation | None:
    """The mean response if every row had each value of the column (n,), with a pointwise confidence band.

    With the column's term f(x) in the link η, that is the mean over the rows of μ(η - f(x_i) + f(x)). A time or a grade
    has no such mean, and gets the ratio exp(f(x) - f(x₀)) to the median or to the first level in `order`.
    """
    from scipy.special import stdtrit

    response = adjustment.response
    rows = adjustment.fit.rows
    basis, at, places = _basis(adjustment, column, values, order)
    equations, units = adjustment.solved(basis, prior=_PRIOR_PRECISION * (response.kind != "continuous"))
    (found,) = equations.wald([np.diag(units)])
    if np.isnan(found.values).any():
        return None
    if response.kind in ("ordinal", "survival"):
        median = np.argsort(values)[len(values) // 2]
        centre = basis[median if column.kind == "continuous" else at[0]]
        centre_error = 0.0
        mean: Mean = np.exp
    else:
        link = adjustment.fit.column.values if response.kind == "continuous" else equations.link
        assert link is not None
        centre, centre_error, mean = _standardization(adjustment, link, basis, found.values)
    contrasts = basis[at] - centre
    errors = np.sqrt(np.vecdot(contrasts @ found.covariance, contrasts) + centre_error**2)
    effects = contrasts @ found.values
    margins = stdtrit(found.freedom, 1 - level / 2) * errors
    measure = _MEASURES.get(response.form, "hazard ratio")
    ratio = measure.endswith("ratio")
    curve, lower, upper = (mean(effects + side * margins) for side in (0, -1, 1))
    weighted = " in the population" * (rows.weights is not None)
    return Relation(
        column.kind, places, curve, lower, upper, f"adjusted {measure}{weighted}", 1.0 if ratio else None, "confidence"
    )


def _basis(
    adjustment: Adjustment, column: Column, values: Floats, order: Ints
) -> tuple[Floats, Ints, tuple[Hashable, ...]]:
    """The terms (n, m) of f, the rows at which it is drawn, and their values or levels."""
    distinct, first = np.unique(values, return_index=True)
    if column.kind != "continuous":
        first = first[np.searchsorted(distinct, order[np.isin(order, distinct)])] if len(order) else first
        places = [column.levels[int(each)] if len(order) else each for each in values[first].tolist()]
        return np.asarray(values[:, None] == values[first[1:]], dtype=float), first, tuple(places)
    curve = Curve(standardized(within_fences(values)).round(7))
    start = adjustment.fit.squares.adding(values[:, None])
    ladder = [pieces for pieces in PIECES[:-1] if pieces <= _MOST_PIECES]
    pieces = best_resolution(start, curve.spline, ladder, PIECES[3], -np.log(CLEAR)) or 0
    # One step finer than the data ask for keeps the bias well within the band.
    terms = curve.spline(PIECES[PIECES.index(pieces) + 1])
    low, high = np.quantile(values, _QUANTILES, method="inverted_cdf")
    at = first[np.unique(np.searchsorted(distinct, np.linspace(low, high, _POINTS)))]
    return span(terms)[:, 1:], at, tuple(values[at].tolist())


def _standardization(adjustment: Adjustment, link: Floats, basis: Floats, slopes: Floats) -> tuple[Floats, float, Mean]:
    """The `basis`'s centre (m,), at which f is uncorrelated with its slopes; the error of the link there; and μ."""
    response = adjustment.fit.column
    rows = adjustment.fit.rows
    likelihood = likelihood_of(response, rows.counts)
    ones = np.ones((len(link), 1))
    # A conditional likelihood leaves the link's level open.
    fitted = maximize(likelihood, ones, offset=link)
    centre = np.average(basis, axis=0, weights=fitted.variances)
    rest = fitted.link - (basis - centre) @ slopes
    counts = rows.counts * ones[:, 0] / len(link)
    if not isinstance(likelihood, Logistic | NegativeBinomial):
        error = error_of_sum(counts * (rest - counts @ rest), outermost(rows.groupings))[0]
        return centre, error, lambda effects: counts @ rest + effects
    unit = type(likelihood)(response.values)
    exposure = np.ones(len(link)) if response.exposure is None else response.exposure
    shares = counts * exposure / (counts @ exposure)
    means = unit.mean(rest)
    parts = fitted.scores / len(link) / (counts @ exposure) + shares * (means - shares @ means)
    error = error_of_sum(parts, outermost(rows.groupings))[0] / float(shares @ unit.derivatives(rest).variances)
    links, bins = np.unique(rest.round(_DECIMALS), return_inverse=True)
    return centre, error, lambda effects: unit.mean(effects[:, None] + links) @ np.bincount(bins, shares)


def event_study(adoption: Adoption, level: float, measure: str, *, difference: bool) -> Relation:
    """The effect in each period since adoption. A period before it is left out of the fit, and taken for treated."""
    since = adoption.since
    treated = adoption.counted(adoption.treated)
    width = np.ceil((since[treated].max() + 1) / _PERIODS_AFTER)
    periods = np.floor(since.round() / width)
    after = np.unique(periods[treated])
    ones = np.ones((len(since), 1))
    found = {}
    for period in range(-_PERIODS_BEFORE, 0):
        if adoption.counted(among := periods == period).any():
            (found[period],) = adoption.estimate(ones, [np.eye(1)], difference=difference, among=among)
    basis = np.asarray(periods[:, None] == after, dtype=float)
    found |= zip(after, adoption.estimate(basis, list(np.eye(len(after))[:, None]), difference=difference), strict=True)
    ends = np.array([each.interval(level) for each in found.values()]).T * abs(adoption.step)
    ratio = measure.endswith("ratio")
    measure = measure.replace("slope", "mean difference")
    places = tuple(float(period * width) for period in found)
    curve, lower, upper = np.exp(ends) if ratio else ends
    return Relation("adoption", places, curve, lower, upper, measure, float(ratio), "confidence")

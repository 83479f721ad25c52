"""Linear maps under which the response's noise is nearly independent and alike. Rows are the last axis.

They are fitted to the response and the given columns alone, so whatever they find, the test stays valid.
"""

from collections.abc import Callable

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import COLLINEAR, Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from mscrt_plugins._fitting.covariance import fit_covariance
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares
from mscrt_plugins._fitting.projection import ClusterTerm, Projection
from mscrt_plugins._fitting.search import search
from mscrt_plugins.dependent._terms import is_crossed, levels, trends

# A season or slope is taken out if chance would show one so rarely. Each costs power where it is not needed.
_LEVEL = 0.01
# So many waves follow a season's shape. A longer series that is mostly gaps is not searched.
_MOST_WAVES, _MOST_SPAN = 4, 8
# Padding the series so many times over places a frequency well enough to take out 99.7% of its wave.
_PADDING = 16
# The autoregression reaches a year of months, and a quarter of the length of a series.
_MOST_ORDER, _ROWS_PER_ORDER = 13, 4
# Each cluster's own slopes are sought on so many given columns. They leave a share of the freedom.
_MOST_SLOPES, _LEAST_LEFT = 8, 0.4

Map = Callable[[Floats], Floats]


@frozen(eq=False)
class Innovations:
    """The `first` filter, and then an autoregression on what it leaves. `weights` (p, n) are 0 across a gap."""

    first: Filter
    weights: Floats

    def __call__(self, values: Floats) -> Floats:
        filtered = self.first(values)
        left = filtered.copy() if len(self.weights) else filtered
        for lag, weights in enumerate(self.weights, start=1):
            left[..., lag:] -= weights[lag:] * filtered[..., :-lag]
        return left


@frozen(eq=False)
class Within:
    """What rows hold beyond their own past, level and trend, in the `rows` that hold any.

    The `maps` come first, in turn: they absorb crossed levels, filter a series, or whiten by a mixed model.
    """

    maps: tuple[Map, ...]
    projection: Projection
    rows: Ints | slice

    def __call__(self, values: Floats) -> Floats:
        return self.projection(_mapped(self.maps, values))[..., self.rows]


@frozen(eq=False)
class Between:
    """The clusters' means, each weighted by its precision. `roots` (clusters,) has length 1."""

    structure: Structure
    roots: Floats

    def __call__(self, values: Floats) -> Floats:
        weighted = np.add.reduceat(values, self.structure.starts, axis=-1) * (self.roots / self.structure.sizes)
        return weighted - (weighted @ self.roots)[..., None] * self.roots


def fit_between(structure: Structure, response: Floats, given: Floats) -> Between:
    """By moments, from `response` (k, n) and `given` (d, n)."""
    sizes, count = structure.sizes, len(structure.sizes)
    even, inside = (
        Between(structure, np.full(count, count**-0.5)),
        Projection.of((ClusterTerm.of(structure.clusters),), given),
    )
    outside = Projection.of((ClusterTerm.of(np.zeros(count, dtype=np.intp)),), _visible(even, given)[: count // 4])
    noise = np.square(inside(response)).sum() / max(inside.freedom, 1)
    total = count * np.square(outside(even(response))).sum() / max(outside.freedom, 1)
    roots = (max(total - noise * np.mean(1 / sizes), COLLINEAR) + noise / sizes) ** -0.5
    return Between(structure, roots / np.linalg.norm(roots))


def _visible(whitener: Within | Between, values: Floats) -> Floats:
    images = whitener(values)
    return images[survive(values, images)]


def survive(values: Floats, images: Floats) -> Ints:
    """Positions of the `values` (d, n) whose `images` are more than rounding error."""
    return np.flatnonzero(np.linalg.norm(images, axis=1) > COLLINEAR * np.linalg.norm(values, axis=1))


def fit_within(
    structure: Structure, response: Floats, given: Floats, dictionary: Dictionary | None, *, strict: bool, pooled: bool
) -> Within:
    """From `response` (k, n) and the `given` columns (d, n). With `pooled`, the clusters' levels are only shrunk.

    The map also takes out the terms of the `dictionary` that the response follows. `strict` is the learner's option.
    """
    curved = given[:0]
    maps, terms, fixed = _fit_dependence(structure, response, given, pooled=pooled)
    if dictionary is not None:
        fit = Projection.of(terms, np.vstack([fixed, _mapped(maps, given)]))
        absorbed = 0 if pooled else levels(structure).rank - len(structure.sizes)
        curved = _followed(fit, fit.freedom - absorbed, _mapped(maps, response), dictionary, maps, strict=strict)
    if (pooled or structure.time is not None) and len(curved):
        # A curve that was left in the residuals has hidden part of their correlation.
        maps, terms, fixed = _fit_dependence(structure, response, np.vstack([given, curved]), pooled=pooled)
    if pooled and structure.groupings:
        # Slopes that differ are sought within the clusters, and are orthogonal to their levels.
        within = (
            _mapped(_absorbing(structure), each)
            for each in (response, given[:_MOST_SLOPES], np.vstack([curved, given]))
        )
        terms += _with_slopes(structure, (ClusterTerm.of(structure.clusters),), *within)[1:]
    response, given, curved = (_mapped(maps, each) for each in (response, given, curved))
    fixed = np.vstack([fixed, curved])
    if structure.kind != "time" and not pooled:
        terms = _with_slopes(structure, terms, response, given[:_MOST_SLOPES], np.vstack([fixed, given]))
    rows = np.flatnonzero(sum(term.unit**2 for term in terms) < 1 - COLLINEAR)
    return Within(maps, Projection.of(terms, fixed), slice(None) if len(rows) == fixed.shape[1] else rows)


def _absorbing(structure: Structure) -> tuple[Map, ...]:
    return (levels(structure).remove,) if is_crossed(structure) else ()


def _fit_dependence(
    structure: Structure, response: Floats, given: Floats, *, pooled: bool
) -> tuple[tuple[Map, ...], tuple[ClusterTerm, ...], Floats]:
    """The maps of `Within` and, after them, each cluster's own terms and the functions of time (d, n)."""
    fixed, ones = trends(structure)[0], np.ones(len(structure.clusters))
    if pooled:
        whiten = fit_covariance(structure, response, given).whiten
        return (whiten,), (ClusterTerm.of(np.zeros_like(structure.clusters), whiten(ones)),), fixed
    maps = _absorbing(structure)
    if structure.time is None:
        return maps, (ClusterTerm.of(structure.clusters),), fixed
    innovations, fixed, growing = _fit_in_time(structure, *(_mapped(maps, each) for each in (response, given, fixed)))
    terms: tuple[ClusterTerm, ...] = (ClusterTerm.of(structure.clusters, innovations(ones)),)
    if growing:
        terms += (ClusterTerm.of(structure.clusters, terms[0].remove(innovations(structure.time))),)
    return (*maps, innovations), terms, innovations(fixed)


def _mapped(maps: tuple[Map, ...], values: Floats) -> Floats:
    for each in maps:
        values = each(np.ascontiguousarray(values))
    return values


def _followed(
    fit: Projection, freedom: int, response: Floats, dictionary: Dictionary, maps: tuple[Map, ...], *, strict: bool
) -> Floats:
    """(d, n): the terms that the learner finds in what `fit` leaves of the mapped `response`."""

    def whiten(terms: Floats) -> Floats:
        return fit(_mapped(maps, np.ascontiguousarray(terms.T))).T

    residual = fit(response).T
    ones = np.ones((len(residual), 1))
    start = LeastSquares(ones, response.T, ones[:, :0], residual, freedom, whiten)
    found = search(dictionary, start.adding(dictionary.tamed), strict=strict)
    return np.vstack([dictionary.tamed.T, found.terms.T])


def _chance(before: Floats, after: Floats, count: int, freedom: int) -> float:
    """The F-test of `count` terms by the residuals (k, n). Several responses count as one, which errs to silence."""
    from scipy.special import fdtrc

    if not 0 < count < freedom:
        return np.inf
    gain = np.square(before).sum() / np.square(after).sum().clip(1e-100) - 1
    return float(fdtrc(count, freedom - count, max(gain, 0) * (freedom - count) / count))


def _fit_in_time(
    structure: Structure, response: Floats, given: Floats, fixed: Floats
) -> tuple[Innovations, Floats, bool]:
    """Return the filter, the `fixed` functions of time with any season added, and whether clusters differ in slope."""
    assert structure.time is not None

    def fit(*, slopes: bool = False) -> tuple[Filter, Projection]:
        terms = np.vstack([fixed, given])
        first = fit_filter(structure, [(response, terms, terms[:0])], slopes=slopes)
        return first, Projection.of((first.intercepts(structure),), first(terms))

    if structure.kind == "panel":
        # Slopes that differ would pass for a strong correlation, so the filter that tests for them allows for them.
        first, _ = fit(slopes=True)
        own, regressors = (first.intercepts(structure),), first(np.vstack([fixed, given]))
        if len(_with_slopes(structure, own, first(response), first(structure.time[None]), regressors)) > 1:
            return Innovations(first, fixed[:0]), fixed, True
    first, plain = fit()
    for _ in range(_MOST_WAVES * (structure.kind == "time")):
        if (wave := _season(structure, plain(first(response)))) is None:
            break
        fixed = np.vstack([fixed, wave])
        first, plain = fit()
    return _longer(structure, Innovations(first, fixed[:0]), plain(first(response))), fixed, False


def _season(structure: Structure, residuals: Floats) -> Floats | None:
    """The sine and cosine (2, n) at the periodogram's peak, if Fisher's test finds it too high."""
    assert structure.time is not None
    # A month is not a fixed number of days, so unbroken runs are counted in rows.
    places = np.cumsum(np.where(structure.history > 0, 1, np.diff(structure.time, prepend=0).round()))
    if places[-1] > _MOST_SPAN * len(places):
        return None
    places = places.astype(np.intp)
    length = _PADDING * 2 ** int(places[-1]).bit_length()
    power = sum(np.abs(np.fft.rfft(np.bincount(places, own), length)) ** 2 for own in residuals)
    if np.max(power) <= np.mean(power) * np.log(len(places) / _LEVEL):
        return None
    angles = 2 * np.pi * np.argmax(power) / length * places
    return np.array([np.sin(angles), np.cos(angles)])


def _longer(structure: Structure, innovations: Innovations, residuals: Floats) -> Innovations:
    """Add the Yule-Walker autoregression of the order that the BIC picks."""
    from scipy.linalg import solve_toeplitz

    rows = len(structure.clusters)
    most = min(_MOST_ORDER, rows // len(structure.sizes) // _ROWS_PER_ORDER)
    follows = structure.history >= np.arange(most + 1)[:, None]
    products = np.array([np.sum(residuals[:, k:] * residuals[:, : rows - k] * follows[k, k:]) for k in range(most + 1)])
    if products[0] <= COLLINEAR**2 or not most:
        return innovations
    fits = [products[:0], *(solve_toeplitz(products[:p], products[1 : p + 1]) for p in range(1, most + 1))]
    best = min(
        fits, key=lambda fit: rows * np.log(products[0] - fit @ products[1 : len(fit) + 1]) + len(fit) * np.log(rows)
    )
    return evolve(innovations, weights=best[:, None] * follows[1 : len(best) + 1])


def _with_slopes(
    structure: Structure, terms: tuple[ClusterTerm, ...], response: Floats, drivers: Floats, given: Floats
) -> tuple[ClusterTerm, ...]:
    """Add a slope for each cluster on those `drivers` (d, n) for which an F-test finds that the slopes differ."""
    fit = Projection.of(terms, given)
    residuals, freedom = fit(response), fit.freedom
    for driver in drivers:
        own = Projection(terms, drivers[:0])(driver)
        if np.linalg.norm(own) <= COLLINEAR * np.linalg.norm(driver):
            continue
        slopes = ClusterTerm.of(structure.clusters, own)
        left, count = slopes.remove(residuals), slopes.rank
        if freedom - count >= _LEAST_LEFT * fit.freedom and _chance(residuals, left, count, freedom) < _LEVEL / len(
            drivers
        ):
            terms, residuals, freedom = (*terms, slopes), left, freedom - count
    return terms

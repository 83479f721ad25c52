"""Linear maps under which an outcome's noise is nearly independent and alike. Rows are the last axis, and keep it.

They are fitted to the outcome and the given columns alone, so whatever they find, a test stays valid.
"""

from collections.abc import Callable

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import COLLINEAR, Floats, Ints, unit_length
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from mscrt_plugins._fitting.components import Factor, shared_times, time_cells
from mscrt_plugins._fitting.covariance import absorbing, factors_of, fit_covariance, fixed_levels
from mscrt_plugins._fitting.projection import ClusterTerm, Projection, Term
from mscrt_plugins._fitting.seasons import seasons_of

# A trend gains a degree with so many times, up to a cubic.
_TIMES_PER_DEGREE = 60
_HIGHEST_DEGREE = 3
# A season or slope is taken out if chance would show one so rarely. Each costs power where it is not needed.
_LEVEL = 0.01
# So many waves follow a season's shape. A longer series that is mostly gaps is not searched.
_MOST_WAVES = 4
_MOST_SPAN = 8
# Padding the series so many times over places a frequency well enough to take out 99.7% of its wave.
_PADDING = 16
# The autoregression reaches a year of months, and a quarter of the length of a series.
_MOST_ORDER = 13
_ROWS_PER_ORDER = 4
# The clusters' own slopes leave at least this share of the freedom.
_LEAST_LEFT = 0.4
# The covariance is fitted beside at most one term for so many rows.
_ROWS_PER_TERM = 3

Map = Callable[[Floats], Floats]


@frozen(eq=False)
class Whitening:
    """The `maps`, in turn, take `rank` degrees of freedom. `seasons` (d, n) are terms that their fit has found."""

    maps: tuple[Map, ...]
    rank: int
    seasons: Floats

    def __call__(self, values: Floats) -> Floats:
        return _mapped(self.maps, values)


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
class _Means:
    """Each unit's mean, put through the `inner` map and then shared out among its rows so that it keeps its square."""

    units: Factor
    inner: Map

    def __call__(self, values: Floats) -> Floats:
        flat = values.reshape(-1, values.shape[-1])
        means = self.inner(self.units.coordinates(flat) / np.sqrt(self.units.eigenvalues))
        return (means[:, self.units.labels] * self.units.unit).reshape(values.shape)


def trends(structure: Structure) -> tuple[Floats, str]:
    """The polynomial of time and the seasons that a series may follow, and their name or that of the `levels`."""
    nothing = np.empty((0, len(structure.clusters)))
    if structure.time is None:
        return nothing, ""
    if shared_times(structure):
        return nothing, "an intercept for each time" + " in each outer cluster" * bool(structure.factors)
    degree = min(1 + len(np.unique(structure.time)) // _TIMES_PER_DEGREE, _HIGHEST_DEGREE)
    scaled = unit_length(structure.time) * np.sqrt(len(structure.time))
    powers = scaled ** np.arange(1, degree + 1)[:, None]
    words = f"a {('linear', 'quadratic', 'cubic')[degree - 1]} trend"
    seasons, cycles = seasons_of(structure)
    return np.vstack([powers, seasons]), words + "".join(f", an intercept for each {name}" for name in cycles)


def is_crossed(structure: Structure) -> bool:
    """Whether there are levels that those of the clusters do not hold: of a further factor, or of a panel's times."""
    further = (structure.varies_within(each[:, None].astype(float))[0] for each in structure.factors)
    return any(further) or shared_times(structure) is not None


def levels(structure: Structure, rows: Ints | None = None, first: Filter | None = None) -> Term:
    """A fixed level for each cluster, each further factor and each time of a panel.

    They are those of some `rows`, or what they become under the filter `first`.
    """
    if not is_crossed(structure):
        return (
            first.intercepts(structure) if first else ClusterTerm.of(structure.clusters[... if rows is None else rows])
        )
    if rows is None and first is None:
        return fixed_levels(structure)
    return absorbing([each if rows is None else each.take(rows) for each in factors_of(structure, first)])


def fixed_levels_map(structure: Structure, roots: Floats, outcome: Floats, terms: Floats, drivers: Floats) -> Whitening:
    """What rows hold beyond their levels, their own past and their clusters' slopes on the `drivers` (m, n).

    The `outcome` (k, n) and the `terms` (d, n) have been multiplied by the `roots` (n,) of the weights.
    """
    terms = terms[: len(roots) // _ROWS_PER_TERM]
    maps = _absorbing(structure, roots)
    seasons = terms[:0]
    growing = False
    if structure.time is not None:
        innovations, seasons, growing = _fit_in_time(structure, _mapped(maps, outcome), _mapped(maps, terms))
        maps = (*maps, innovations)
        roots = innovations(roots)
    own: tuple[ClusterTerm, ...] = (ClusterTerm.of(structure.clusters, roots),)
    if growing:
        own += (ClusterTerm.of(structure.clusters, own[0].remove(innovations(np.asarray(structure.time)))),)
    if structure.kind != "time":
        own = _with_slopes(structure, own, *(_mapped(maps, each) for each in (outcome, drivers, terms)))
    rank = levels(structure).rank + sum(each.rank for each in own[1:])
    return Whitening((*maps, *(each.remove for each in own)), rank, seasons)


def mixed_model_map(structure: Structure, outcome: Floats, terms: Floats, drivers: Floats) -> Whitening:
    """The same where the levels are random, and so are only shrunk."""
    terms = terms[: outcome.shape[1] // _ROWS_PER_TERM]
    slopes: tuple[ClusterTerm, ...] = ()
    if structure.groupings and len(drivers):
        # Slopes that differ are sought within the clusters, and are orthogonal to their levels.
        within = (_mapped(_absorbing(structure), each) for each in (outcome, drivers, terms))
        slopes = _with_slopes(structure, (ClusterTerm.of(structure.clusters),), *within)[1:]
    maps = (fit_covariance(structure, outcome, terms).whiten, *(each.remove for each in slopes))
    return Whitening(maps, sum(each.rank for each in slopes), terms[:0])


def unit_means_map(panel: Structure | None, units: Ints | None, outcome: Floats, terms: Floats) -> Whitening:
    """The means of the `units` (n,), or else those at each time of a `panel`, which are whitened as series."""
    rows = outcome.shape[1]
    if panel is None:
        assert units is not None
        return Whitening((_Means(Factor.of(units), np.asarray),), rows - units.max() - 1, terms[:0])
    labels, first, series = by_time(panel)
    times = Factor.of(labels)
    centred = ClusterTerm.of(panel.clusters).remove
    outcome, terms = (times.coordinates(centred(each)) / np.sqrt(times.eigenvalues) for each in (outcome, terms))
    trend = trends(series)[0]
    inner = fixed_levels_map(series, np.ones(len(first)), outcome, np.vstack([trend, terms]), terms[:0])
    seasons = np.vstack([trend, inner.seasons])[:, labels]
    return Whitening((centred, _Means(times, inner)), rows - len(first) + inner.rank, seasons)


def by_time(panel: Structure) -> tuple[Ints, Ints, Structure]:
    """Each row's label among the distinct times, a row for each of those, and the one series that they form.

    In a nested panel, they form a series for each cluster of the first factor.
    """
    assert panel.time is not None
    labels = time_cells(panel, *panel.factors[:1])
    first = np.unique(labels, return_index=True)[1]
    clusters, *factors = [each[first] for each in panel.factors] or [np.zeros(len(first), dtype=np.intp)]
    days = None if panel.days is None else panel.days[first]
    return labels, first, Structure(clusters, panel.time[first], panel.lags, tuple(factors), days=days)


def _absorbing(structure: Structure, roots: Floats | None = None) -> tuple[Map, ...]:
    if not is_crossed(structure):
        return ()
    if roots is None or not np.ptp(roots):
        return (fixed_levels(structure).remove,)
    return (absorbing([Factor.of(each.labels, roots) for each in factors_of(structure, None)]).remove,)


def _mapped(maps: tuple[Map, ...], values: Floats) -> Floats:
    for each in maps:
        values = each(np.ascontiguousarray(values))
    return values


def _chance(before: Floats, after: Floats, count: int, freedom: int) -> float:
    """The F-test of `count` terms by the residuals (k, n). Several responses count as one, which errs to silence."""
    from scipy.special import fdtrc

    if not 0 < count < freedom:
        return np.inf
    gain = np.square(before).sum() / np.square(after).sum().clip(1e-100) - 1
    return float(fdtrc(count, freedom - count, max(gain, 0) * (freedom - count) / count))


def _fit_in_time(structure: Structure, response: Floats, given: Floats) -> tuple[Innovations, Floats, bool]:
    """Return the filter, the waves (d, n) of any season, and whether the clusters differ in their slopes on time."""
    assert structure.time is not None
    fixed = given[:0]

    def fit(*, slopes: bool = False) -> tuple[Filter, Projection]:
        terms = np.vstack([fixed, given])
        first = fit_filter(structure, [(response, terms, terms[:0])], slopes=slopes)
        return first, Projection.of((first.intercepts(structure),), first(terms))

    if structure.kind == "panel":
        # Slopes that differ would pass for a strong correlation, so the filter that tests for them allows for them.
        first, _ = fit(slopes=True)
        own = (first.intercepts(structure),)
        regressors = first(np.vstack([fixed, given]))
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
    residuals = fit(response)
    freedom = fit.freedom
    for driver in drivers:
        own = Projection(terms, drivers[:0])(driver)
        if np.linalg.norm(own) <= COLLINEAR * np.linalg.norm(driver):
            continue
        slopes = ClusterTerm.of(structure.clusters, own)
        left = slopes.remove(residuals)
        count = slopes.rank
        if freedom - count >= _LEAST_LEFT * fit.freedom and _chance(residuals, left, count, freedom) < _LEVEL / len(
            drivers
        ):
            terms = (*terms, slopes)
            residuals = left
            freedom = freedom - count
    return terms

"""The default statistic on dependent rows: whiten the response, and put each candidate through the same map."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np
from attrs import field, frozen, validators
from numpy.random import Generator

from mscrt_core import Column, Columns, Context, Response, one_hot
from mscrt_core.arrays import Floats, Ints, span, unit_length
from mscrt_core.hookspecs import Scorer, Structure
from mscrt_plugins._fitting.components import cluster_terms
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import given_limit
from mscrt_plugins._fitting.projection import ClusterTerm, Projection
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.dependent._levels import Levels, by_time
from mscrt_plugins.dependent._whitening import Between, Within, fit_between, fit_within, survive

# The whitening is fitted on at most so many given columns, those nearest the response, with five rows for each.
_MOST_GIVEN, _ROWS_PER_GIVEN = 24, 5
# The prior weight of the effects that only the structure shows, and their noncentrality, as in the default statistic.
_FURTHER, _DETECTABLE = 0.1, 10.0
# A plain slope has the first weight under a mixed model, whose whitening blurs a curve more than it does a line. It
# has the second for a class, count or time, whose noisy rows are its informative ones and must not be weighted down.
_POOLED_SLOPE, _EVENT_SLOPE = 0.8, 0.5
# With fewer rows for each given column, only the default statistic's shrunk fit has power.
_ROWS_PER_SLOPE = 3
# A score's modelled variance counts as so many rows beside its sandwich, as in the default statistic.
_POOLED_ROWS, _LEAST_RATIO = 5, 0.1
# An effect may come so many steps late. A column's bend levels off at this many standard deviations.
_DELAYS, _BEND_REACH = (1, 2), 2.0
# A cluster's slopes are read on time and on this many given columns.
_MOST_SLOPES = 3
_FEWEST_ROWS = 3


@frozen
class Whitened:
    """What `omnibus` is on dependent rows: the same, once their dependence is taken out.

    `strict=True` builds on `omnibus-strict`.
    """

    strict: bool = field(default=False, validator=validators.instance_of(bool))
    name: ClassVar[str] = "whitened"
    responses: ClassVar[tuple[str, ...]] = INDEPENDENT_FORMS

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        inner, layout = "omnibus-strict" if self.strict else "omnibus", context.layout
        if layout.structure is None:
            return context.delegate(inner, rng)
        pilot, response = context.pilots(1, rng)[0], _working_response(context, rng)
        nearest = context.fit_given(_nearest_first, limit=max(1, min(_MOST_GIVEN, layout.rows // _ROWS_PER_GIVEN)))
        levels = Levels.of(layout.structure, pilot, layout.movable)
        dictionary = context.fit_given(_dictionary, limit=given_limit(layout, layout.rows))
        views = _views(layout.structure, levels, response, nearest, dictionary, strict=self.strict)
        parts = (_prepare_part(view, context, pilot, response, inner, rng) for view in views)
        return _Combined(tuple(filter(None, parts)), layout.rows)


def _working_response(context: Context, rng: Generator) -> Floats:
    """(k, n) orthonormal rows that stand for a response of any kind."""
    response, values = context.response, context.response.matrix
    if response.event is not None or response.exposure is not None:
        # The learner's working residuals keep a mean of 0 where censoring or exposure follows the target.
        plain: Any = context.delegate("omnibus", rng, features=partial(one_hot, columns=context.layout.target))
        values = plain.leftover
    return span(np.log1p(values) if response.form == "count" else values)[:, 1:].T


def _dictionary(given: Columns, response: Response, rng: Generator) -> Dictionary:
    return Dictionary.of(given)


def _nearest_first(given: Columns, response: Response, rng: Generator) -> Columns:
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    relation = np.bincount(owners, np.square(unit_length(response.matrix).T @ given.matrix).sum(axis=0), len(given))
    return given.take(np.argsort(-(relation / given.rows).round(9), kind="stable"))


@frozen(eq=False)
class _View:
    """How the target's `columns` are read: `whiten` maps (..., n) to (..., m) independent rows.

    `terms` (d, n) join the given columns. `slopes` (q, m) are further responses, and `delays` further shifts.
    """

    columns: Sequence[int]
    whiten: Callable[[Floats], Floats]
    terms: Floats
    slopes: Floats | None = None
    delays: tuple[int, ...] = ()
    pooled: bool = False


def _views(
    structure: Structure, levels: Levels, response: Floats, nearest: Columns, dictionary: Dictionary, *, strict: bool
) -> Iterator[_View]:
    if not len(response):
        return
    rows = len(structure.clusters)
    linear = nearest.matrix.T[: max(1, rows // _ROWS_PER_GIVEN)]
    # One factor's means are independent rows. Those of several, or of relatives, are not.
    related = bool(structure.factors or structure.kinship)
    pools = structure.pooled and bool(levels.within)
    if mixed := sorted(levels.within * pools + levels.between * (pools or related)):
        shared = cluster_terms(structure, linear)[0]
        whiten = fit_within(structure, response, np.vstack([linear, shared]), dictionary, strict=strict, pooled=True)
        yield _View(mixed, whiten, shared, pooled=True)
    if levels.within and not pools:
        whiten = fit_within(structure, response, linear, dictionary, strict=strict, pooled=False)
        delays = () if structure.time is None else _DELAYS
        # A column's changes stand for its value in the row before.
        lagged = structure.changes(linear.T).T[: bool(delays) * rows // (4 * _ROWS_PER_GIVEN)]
        yield _View(levels.within, whiten, lagged, delays=delays)
    if levels.between and not mixed:
        sizes = unit_length(np.log(structure.sizes))[None, structure.clusters]
        slopes = _slopes(structure, response, linear)
        yield _View(levels.between, fit_between(structure, response, linear), sizes, slopes, pooled=structure.pooled)
    if levels.common:
        labels, _, series = by_time(structure)
        means = _Means(ClusterTerm.of(structure.clusters), np.argsort(labels, kind="stable"), np.bincount(labels))
        given = means(linear)[: len(series.clusters) // _ROWS_PER_GIVEN]
        given = given[survive(linear[: len(given)], given)]
        whiten = fit_within(series, means(response), given, None, strict=strict, pooled=False)
        yield _View(levels.common, partial(_chained, means, whiten), linear[:0], delays=_DELAYS)


@frozen(eq=False)
class _Means:
    """The mean at each time of a panel, less the clusters' levels. `order` sorts the rows by time."""

    levels: ClusterTerm
    order: Ints
    counts: Ints

    def __call__(self, values: Floats) -> Floats:
        starts = np.cumsum(self.counts) - self.counts
        return np.add.reduceat(self.levels.remove(values)[..., self.order], starts, axis=-1) / self.counts


def _chained(means: _Means, whiten: Within | Between, values: Floats) -> Floats:
    return whiten(means(values))


def _slopes(structure: Structure, response: Floats, linear: Floats) -> Floats:
    """(q, clusters), of length 1: how each cluster's response moves with time and the given columns.

    A treatment often changes the trend of a response more than its mean.
    """
    levels = ClusterTerm.of(structure.clusters)
    drivers = linear if structure.time is None else np.vstack([structure.time, linear])
    drivers = (centred := levels.remove(drivers))[survive(drivers, centred)][:_MOST_SLOPES]
    residuals = Projection.of((levels,), drivers)(response)
    slopes = [ClusterTerm.of(structure.clusters, each).coefficients(residuals) for each in drivers]
    return unit_length(np.reshape(slopes, (-1, len(structure.sizes))).round(12), axis=1)


@frozen(eq=False)
class _Features:
    """Maps candidates (batch, n, t) to the standard scores (batch, w, n) of the features that a view can see."""

    view: _View
    kinds: tuple[Column, ...]
    kept: Ints
    centre: Floats
    scale: Floats

    def scores(self, candidates: Floats) -> Floats:
        return (one_hot(candidates[:, :, self.view.columns], self.kinds).mT[:, self.kept] - self.centre) / self.scale

    def __call__(self, candidates: Floats) -> Floats:
        return self.view.whiten(self.scores(candidates)).mT


@frozen(eq=False)
class _Slope:
    """The score Σ f e of one feature beyond the orthonormal `basis` (d, m), over its sandwich variance Σ f² e²."""

    basis: Floats
    residuals: Floats
    weight: float

    def __call__(self, features: Floats) -> Floats:
        """Map (batch, w, m) to log Bayes factors (batch, w)."""
        flat = features.reshape(-1, features.shape[2])
        flat = flat - flat @ self.basis.T @ self.basis
        squares, noise = np.square(flat), np.square(self.residuals).mean(axis=1)
        total = squares.sum(axis=1).clip(1e-9)
        carriers = total**2 / np.vecdot(squares, squares).clip(1e-18)
        ratio = (squares @ noise / total / noise.mean()).clip(_LEAST_RATIO) ** (carriers / (carriers + _POOLED_ROWS))
        share = np.square(flat @ self.residuals).sum(axis=1) / total / ratio
        return _log_factor(share, self.residuals).reshape(features.shape[:2])


@frozen(eq=False)
class _Part:
    """The log Bayes factor of one view. `residuals` (m, k) are orthonormal, and `curved` are positions of features."""

    features: _Features
    inner: Scorer
    residuals: Floats
    curved: Ints
    slope: _Slope | None

    def __call__(self, candidates: Floats) -> Floats:
        view, scores = self.features.view, self.features.scores(candidates)
        white = view.whiten(scores)
        # The inner statistic bends the whitened columns, and misses a bend in the columns themselves.
        bends = view.whiten(np.minimum(np.square(scores[:, self.curved]), _BEND_REACH**2))
        further = [
            _factors(bends, self.residuals),
            *(_factors(white[..., :-k], self.residuals[k:]) for k in view.delays),
        ]
        if view.slopes is not None:
            further += [_factors(white, each[:, None]) for each in view.slopes]
        usual, factors = self.inner(white.mT), np.hstack(further)
        usual = _mixed(usual, factors, _FURTHER) if factors.size else usual
        return _mixed(usual, self.slope(white), self.slope.weight) if self.slope else usual


def _mixed(usual: Floats, factors: Floats, weight: float) -> Floats:
    """Give any one of the `factors` (batch, q) this prior `weight` beside the `usual` one (batch,), all as logs."""
    any_one = np.logaddexp.reduce(factors, axis=1) - np.log(factors.shape[1])
    return np.logaddexp(usual + np.log(1 - weight), any_one + np.log(weight))


def _factors(features: Floats, residuals: Floats) -> Floats:
    """Map (batch, w, m) to the log Bayes factor (batch, w) of each feature alone."""
    squares = np.square(features @ residuals).sum(axis=2)
    return _log_factor(squares / np.vecdot(features, features).clip(1e-9), residuals)


def _log_factor(share: Floats, residuals: Floats) -> Floats:
    """Of a feature that explains this `share` of the `residuals` (m, k)."""
    return (len(residuals) * share * _DETECTABLE / (1 + _DETECTABLE) - residuals.shape[1] * np.log1p(_DETECTABLE)) / 2


def _prepare_part(
    view: _View, context: Context, pilot: Floats, response: Floats, statistic: str, rng: Generator
) -> _Part | None:
    """None, if the view leaves nothing of the target or of the response."""
    kinds = tuple(context.layout.target[j] for j in view.columns)
    values = one_hot(pilot[:, view.columns], kinds).T
    standard = unit_length(values, axis=1)
    kept, outcome = survive(standard, view.whiten(standard)), view.whiten(response)
    outcome = outcome[survive(response, outcome)].T
    if not kept.size or not outcome.size or len(outcome) < _FEWEST_ROWS:
        return None
    features = _Features(view, kinds, kept, values[kept].mean(axis=1)[:, None], values[kept].std(axis=1)[:, None])
    terms = np.vstack([context.given.matrix.T, view.terms])
    given = (white := view.whiten(terms))[survive(terms, white)].T
    del terms, white
    whitened = Response(outcome, "multivariate") if outcome.shape[1] > 1 else Response(outcome[:, 0])
    inner: Any = context.delegate(statistic, rng, response=whitened, given=Columns(given), features=features)
    bendable = np.array([column.kind != "categorical" and len(column.levels) != 2 for column in kinds])
    curved = np.flatnonzero(np.repeat(bendable, [column.width for column in kinds])[kept])
    residuals, slope = span(inner.leftover)[:, 1:], None
    events = isinstance(view.whiten, Within) and context.response.kind not in ("continuous", "multivariate")
    if (view.pooled or events) and residuals.size and _ROWS_PER_SLOPE * given.shape[1] <= len(given):
        basis = span(given)[:, 1:].T
        # `Within` has taken out the curves that the response follows, so least squares leaves a sound residual.
        plain = span(outcome - basis.T @ (basis @ outcome))[:, 1:] if events else residuals
        weight = (_POOLED_SLOPE if view.pooled else _EVENT_SLOPE) / len(kept)
        slope = _Slope(basis, plain, weight) if plain.size else None
    return _Part(features, inner, residuals, curved, slope)


@frozen(eq=False)
class _Combined:
    """An effect in any of the views, or in several: their evidence is independent."""

    parts: tuple[_Part, ...]
    rows: int

    @property
    def leftover(self) -> Floats:
        """The residuals within clusters or in time, and 0 in the rows that hold nothing of them."""
        for part in self.parts:
            if isinstance(whiten := part.features.view.whiten, Within):
                spread = np.zeros((self.rows, part.residuals.shape[1]))
                spread[whiten.rows] = part.residuals
                # The features have been through the projection, and so read no more than it leaves.
                return whiten.projection(spread.T).T
        return np.zeros((self.rows, 1))

    def __call__(self, candidates: Floats) -> Floats:
        factors = [part(candidates) for part in self.parts] or [np.zeros(len(candidates))]
        return factors[0] if len(factors) == 1 else np.logaddexp.reduce([*factors, np.sum(factors, axis=0)], axis=0)

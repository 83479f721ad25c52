"""The marginal likelihood of the response under a broad prior, which is the best statistic for that prior."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Context, InputError, Layout, rank_bound
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Scorer, Statistic
from mscrt_plugins._fitting.lasso import is_crowded
from mscrt_plugins._fitting.learner import condensed, given_limit
from mscrt_plugins._fitting.regression import EVENTS_PER_TERM
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.omnibus._bayes import any_one
from mscrt_plugins.omnibus._linear import linear_alternatives
from mscrt_plugins.omnibus._nonlinear import (
    DEGREES,
    Curves,
    curved_alternatives,
    interaction_alternatives,
    spread_alternatives,
)
from mscrt_plugins.omnibus._nuisance import Nuisance, NuisanceFit
from mscrt_plugins.omnibus._pilots import Encoding, summarize_pilots
from mscrt_plugins.omnibus._score import Score
from mscrt_plugins.omnibus._tall import Tall, is_tall, on_a_sample

# The features of the candidates that are scored together fit in the processor's cache.
_CELLS, _TALL_CELLS = 2**18, 2**22
# The prior, as round numbers from the studies `power` and `variations`.
_SHAPES = {"all columns": 0.25, "one column": 0.35, "one direction": 0.12}
_NONLINEAR = {"smooth": 0.12, "one curve": 0.02, "one product": 0.02, "one modifier": 0.02}
_SPREAD = {"spread": 0.02, "spread, curved": 0.01}
# From the same studies. `_prior` says why these two weights follow the table's shape.
_LEAST_WHOLE, _MOST_WHOLE = 0.25, 0.85
_USUAL_WIDTH, _MOST_SPARSE = 8, 3.0
# The few rows of a wide table seldom show a curve. This share was set on linear effects of real genes.
_CROWDED_SHARE = 0.2
# The efficient score takes these shares of the linear alternatives. The rest bear wild values, and see a group whole.
_SCORE_OF_ONE, _SCORE_OF_GROUP = 0.9, 0.5


@frozen
class Omnibus:
    """Bayes factor of a mixture of linear, curved, sparse and interacting effects, and of effects on the spread."""

    name: ClassVar[str] = "omnibus"
    responses: ClassVar[tuple[str, ...]] = (*INDEPENDENT_FORMS, "start-stop")

    def unsupported(self, layout: Layout) -> str | None:
        return _too_many_for_subjects(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        return _prepare(context, rng, strict=False)


@frozen
class StrictOmnibus:
    """`omnibus`, having taken every curved term that the rows allow out of the response, needed or not."""

    name: ClassVar[str] = "omnibus-strict"
    responses: ClassVar[tuple[str, ...]] = Omnibus.responses

    def unsupported(self, layout: Layout) -> str | None:
        return _too_many_for_subjects(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        return _prepare(context, rng, strict=True)


def _too_many_for_subjects(layout: Layout) -> str | None:
    if layout.response != "start-stop":
        return None
    if EVENTS_PER_TERM * (width := rank_bound(layout.given) + rank_bound(layout.target)) <= layout.rows:
        return None
    return (
        f"on start-stop rows it fits all {width} coefficients, which takes {EVENTS_PER_TERM} rows for each, and there "
        f"are {layout.rows}. Give fewer columns"
    )


def _prepare(context: Context, rng: Generator, *, strict: bool) -> Scorer:
    if context.layout.structure is not None and (whitened := _whitened(context, strict=strict)):
        # That statistic takes the rows' dependence out, and comes back here with independent ones.
        return whitened.prepare(context, rng)
    nuisance = _nuisance(context, rng, strict=strict)
    if nuisance is None or not len((pilots := summarize_pilots(context, rng)).mean):
        return NoEvidence(np.zeros((context.layout.rows, 1)))
    prior, regression = _prior(nuisance.aspect_ratio, len(pilots.mean)), nuisance.regression
    score = regression and Score(regression, (pilots.encoding.kinds != "categorical").astype(float))
    if score and context.response.subjects is not None:
        # The other alternatives take a subject's rows for independent.
        return Mixture(pilots.encoding, (score,), _with_score(prior, 1.0), nuisance.residual)
    curves, interactions = curved_alternatives(pilots, nuisance), interaction_alternatives(pilots, nuisance)
    nonlinear: list[Any] = [curves, interactions]
    if isinstance(curves, Curves) and interactions and pilots.encoding.continuous.all() and is_tall(nuisance):
        nonlinear = [on_a_sample(curves, interactions, rng)]
    # A bend in the spread rests on the fit of the response's spread alone. Rows that were derived from others, as by
    # whitening, may be noisy in both the target and the response for reasons that no given column shows.
    spread = spread_alternatives(pilots, nuisance, curved=not context.layout.derived)
    linear: list[Any] = [linear_alternatives(pilots, nuisance, crowded=is_crowded(context.layout))]
    if score and score.fit.room >= len(pilots.mean) and not is_crowded(context.layout):
        linear.append(score)
        prior = _with_score(prior, _SCORE_OF_ONE if len(context.layout.target) == 1 else _SCORE_OF_GROUP)
    alternatives = (*linear, *filter(None, [spread, *nonlinear]))
    if is_crowded(context.layout):
        prior |= {name: weight * _CROWDED_SHARE for name, weight in _NONLINEAR.items()}
    return Mixture(pilots.encoding, alternatives, prior, nuisance.residual)


def _nuisance(context: Context, rng: Generator, *, strict: bool) -> Nuisance | None:
    if is_crowded(context.layout) and not context.layout.derived:
        # Among so many columns, a fit of all would take the target's own effect for that of others.
        return NuisanceFit(1.0, strict)(condensed(context.given, context.response), context.response, rng)
    limit = given_limit(context.layout, context.given.rows)
    # Rounded to a power of 2, so that groups of different sizes share one fit.
    unseen = 2.0 ** round(np.log2(max(len(context.given) / limit, 1)))
    return context.fit_given(NuisanceFit(unseen, strict), limit=limit)


def _whitened(context: Context, *, strict: bool) -> Statistic | None:
    """None where its plugin is not loaded. Any statistic is valid on dependent rows, so that costs power alone."""
    try:
        return context.layout.registry.statistic("whitened", strict=strict)
    except InputError:
        return None


def _prior(aspect_ratio: float, width: int) -> dict[str, float]:
    """The weight of each alternative, for `width` features and `aspect_ratio` given columns for each row.

    The whole of a column holds more evidence than its redrawn part, unless the given columns' effects mask its
    own. Where those columns are few, a classical test would adjust for them all and never be masked, so the
    redrawn part leads. Where they are many, only a few can matter, and the whole column leads. Neither is ever
    dropped: an effect along the columns' common factor is seen almost only in the whole.
    """
    whole = _LEAST_WHOLE + (_MOST_WHOLE - _LEAST_WHOLE) * min(aspect_ratio, 1) ** 2
    # Each column is a hypothesis of its own, so "any one of them" gains weight with their number.
    shapes = _SHAPES | {"one column": _SHAPES["one column"] * float(np.clip(width / _USUAL_WIDTH, 1, _MOST_SPARSE))}
    linear = {f"{name}, whole": whole * weight for name, weight in shapes.items()}
    linear |= {f"{name}, redrawn": (1 - whole) * weight for name, weight in shapes.items()}
    # The dense effects that the redrawn part shows lie along its large axes as often as along its small ones.
    linear["all columns, redrawn"] = linear["contrasts, redrawn"] = linear["all columns, redrawn"] / 2
    return linear | _NONLINEAR | _SPREAD


def _with_score(prior: dict[str, float], share: float) -> dict[str, float]:
    """Move this share of each linear alternative's weight to its counterpart in the response's own regression."""
    moved = dict(prior)
    for name, weight in prior.items():
        shape, _, view = name.partition(", ")
        if view in ("whole", "redrawn"):
            key = f"{shape if shape in _SHAPES else 'all columns'}, score"
            moved[name], moved[key] = (1 - share) * weight, moved.get(key, 0.0) + share * weight
    return moved


@frozen(eq=False)
class NoEvidence:
    """Where the given columns determine the response, or no copy moves."""

    leftover: Floats

    def __call__(self, candidates: Floats) -> Floats:
        return np.zeros(len(candidates))


@frozen(eq=False)
class Mixture:
    encoding: Encoding
    alternatives: tuple[Callable[[Floats], dict[str, Floats]], ...]
    prior: dict[str, float]
    leftover: Floats

    def __call__(self, candidates: Floats) -> Floats:
        rows, width = candidates.shape[1], len(self.encoding.moving)
        # Few candidates at a time bound the memory, and keep their features in the processor's cache.
        shapes = DEGREES if any(isinstance(part, Curves) for part in self.alternatives) else 1
        # On a tall table, reading the nuisance's basis anew for each candidate would cost more.
        cells = _TALL_CELLS if isinstance(self.alternatives[-1], Tall) else _CELLS
        parts = np.array_split(
            candidates, np.clip(len(candidates) * width * shapes * rows // cells, 1, len(candidates))
        )
        return np.concatenate([self._mix(self._factors(part)) for part in parts])

    def _factors(self, candidates: Floats) -> dict[str, Floats]:
        """The log Bayes factor (batch,) of each alternative that the columns allow."""
        features = self.encoding(candidates)
        return {name: log for part in self.alternatives for name, log in part(features).items()}

    def _mix(self, factors: dict[str, Floats]) -> Floats:
        weights = np.array([self.prior[name] for name in factors])
        return any_one(np.column_stack(list(factors.values())) + np.log(weights / weights.mean()))

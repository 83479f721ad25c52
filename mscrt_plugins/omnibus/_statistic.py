"""The marginal likelihood of the response under a broad prior, which is the best statistic for that prior."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, Context, Layout, rank_bound
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.adjusting import fit_of
from mscrt_plugins._fitting.fit import ROWS_PER_TERM, Fit
from mscrt_plugins._fitting.flips import Flips
from mscrt_plugins._fitting.lasso import is_high_dimensional
from mscrt_plugins._fitting.least_squares import FEWEST_LEFT
from mscrt_plugins._fitting.terms import curved_terms
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.omnibus._bayes import any_one
from mscrt_plugins.omnibus._linear import linear_alternatives
from mscrt_plugins.omnibus._nonlinear import DEGREES, Alternative, Curves, nonlinear_alternatives
from mscrt_plugins.omnibus._pilots import Candidates, Pilots, summarize_pilots

# The features of the candidates that are scored together fit in the processor's cache.
_CELLS = 2**17
# The prior, as round numbers from the studies `power` and `variations`.
_SHAPES = {"all columns": 0.25, "one column": 0.35, "one direction": 0.12}
_NONLINEAR = {"smooth": 0.12, "one curve": 0.02, "one product": 0.02, "one modifier": 0.02}
_SPREAD = {"spread": 0.02, "spread, curved": 0.01, "delayed": 0.07}
# From the same studies. `_prior` says why these two weights follow the table's shape.
_LEAST_WHOLE = 0.25
_MOST_WHOLE = 0.85
_USUAL_WIDTH = 8
_MOST_SPARSE = 3.0
# The few rows of a wide table seldom show a curve. This share was set on linear effects of real genes.
_WIDE_TABLE_SHARE = 0.2


@frozen
class Omnibus:
    """Bayes factor of a mixture of linear, curved, sparse and interacting effects, and of effects on the spread."""

    name: ClassVar[str] = "omnibus"
    weighted: ClassVar[bool] = True
    responses: ClassVar[tuple[str, ...]] = (*INDEPENDENT_FORMS, "start-stop")

    def unsupported(self, layout: Layout) -> str | None:
        return _too_many_for_subjects(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        return _prepare(context, rng, strict=False)


@frozen
class StrictOmnibus:
    """`omnibus`, having taken every curved term that the rows allow out of the response, needed or not."""

    name: ClassVar[str] = "omnibus-strict"
    weighted: ClassVar[bool] = True
    responses: ClassVar[tuple[str, ...]] = Omnibus.responses

    def unsupported(self, layout: Layout) -> str | None:
        return _too_many_for_subjects(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        return _prepare(context, rng, strict=True)


def _too_many_for_subjects(layout: Layout) -> str | None:
    if layout.response != "start-stop":
        return None
    if ROWS_PER_TERM * (width := rank_bound(layout.given) + rank_bound(layout.target)) <= layout.rows:
        return None
    return (
        f"on start-stop rows it fits all {width} coefficients, which takes {ROWS_PER_TERM} rows for each, and there "
        f"are {layout.rows}. Give fewer columns"
    )


def _prepare(context: Context, rng: Generator, *, strict: bool) -> Scorer:
    fit = fit_of(context, rng)
    for _, terms in curved_terms(Columns(fit.dictionary.factors), fine=True) if strict else ():
        fit = fit.adding(terms) if fit.freedom - terms.shape[1] >= FEWEST_LEFT else fit
    large = context.layout.large_sample
    if not fit.residual.size or not len((pilots := summarize_pilots(context, fit, rng, large=large)).mean):
        return NoEvidence(0 * fit.weighted_residual)
    high_dimensional = is_high_dimensional(context.layout)
    prior = _prior(fit.searched / context.layout.rows, len(pilots.mean))
    if high_dimensional:
        prior |= {name: weight * _WIDE_TABLE_SHARE for name, weight in _NONLINEAR.items()}
    linear: Alternative = linear_alternatives(pilots, fit, high_dimensional=high_dimensional)
    return Mixture(fit, pilots, (linear, *nonlinear_alternatives(pilots, fit)), prior)


def _prior(aspect_ratio: float, width: int) -> dict[str, float]:
    """The weight of each alternative, for `width` features and `aspect_ratio` shrunk columns for each row.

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
    if width == 1:
        for name in [name for name in linear if name.startswith(("all columns", "contrasts"))]:
            linear[f"one column, {name.partition(', ')[2]}"] += linear[name]
    return linear | _NONLINEAR | _SPREAD


@frozen(eq=False)
class NoEvidence:
    """Where the given columns determine the response, or no copy moves."""

    leftover: Floats

    def __call__(self, candidates: Floats) -> Floats:
        return np.zeros(len(candidates))


@frozen(eq=False)
class Mixture:
    fit: Fit
    pilots: Pilots
    alternatives: tuple[Alternative, ...]
    prior: dict[str, float]

    @property
    def leftover(self) -> Floats:
        return self.fit.weighted_residual

    def __call__(self, candidates: Floats) -> Floats:
        features, redrawn, _ = self._prepared(candidates)
        # Few candidates at a time bound the memory, and keep their features in the processor's cache.
        shapes = DEGREES if any(isinstance(part, Curves) for part in self.alternatives) else 1
        count = np.clip(features.size * shapes // _CELLS, 1, len(features))
        parts = map(Candidates, np.array_split(features, count), np.array_split(redrawn, count))
        return np.concatenate([self._mix(part) for part in parts])

    @property
    def large_sample_scores(self) -> Callable[[Floats, int, Generator], Floats] | None:
        return None if self.pilots.examples is None else self._flipped

    def _flipped(self, observed: Floats, count: int, rng: Generator) -> Floats:
        return self._mix(self._prepared(observed[None])._replace(flips=Flips.of(self.fit, count, rng)))

    def _prepared(self, candidates: Floats) -> Candidates:
        features = self.pilots.encoding(candidates)
        return Candidates(features, self.fit.adjust(features - self.pilots.offset))

    def _mix(self, candidates: Candidates) -> Floats:
        factors = {name: log for part in self.alternatives for name, log in part(candidates).items()}
        weights = np.array([self.prior[name] for name in factors])
        return any_one(np.column_stack(list(factors.values())) + np.log(weights / weights.mean()))

"""The fit that a test takes: on which columns, with which of them shrunk, and with what help from a user's learner."""

from functools import partial
from typing import Any

import numpy as np
from attrs import field, frozen
from numpy.random import Generator

from mscrt_core import Columns, Context, Layout, Response, one_hot
from mscrt_core.arrays import Floats
from mscrt_core.hookspecs import FitRequest
from mscrt_plugins._fitting.confounding import fit_target, with_shared_columns, with_target_terms
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.estimators import predict_held_out, seeded
from mscrt_plugins._fitting.fit import Fit, fit
from mscrt_plugins._fitting.lasso import condensed, is_high_dimensional
from mscrt_plugins._fitting.relevance import relevance
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.search import level_beside_another_fit
from mscrt_plugins._fitting.working import rough_outcome

_FEWEST_FITTED = 256
_FOLDS = 5


@frozen
class Fitter:
    """Equal ones share their fit among the tests of one response. `searched` and `level` are as in `fit`."""

    rows: Rows
    searched: float = 0.0
    level: float | None = None
    learner: Any = field(default=None, eq=id)

    def __call__(self, given: Columns, response: Response, rng: Generator) -> Fit:
        terms = predictions(self.learner, given, self.rows, response) if self.learner is not None else None
        return fit(response, Dictionary.of(given), self.rows, terms=terms, searched=self.searched, level=self.level)


def response_fit(request: FitRequest) -> Fit:
    layout = request.layout
    given = request.given
    response = request.response
    target = request.target[:, layout.movable]
    rows = Rows.of(layout.structure, target, response, layout.weights)
    features = one_hot(target, [layout.target[j] for j in layout.movable]) if request.reads_target else target[:, :0]
    if is_high_dimensional(layout):
        # Among so many columns, a fit of all would take the target's own effect for that of others.
        found = Fitter(rows, learner=request.learner)(condensed(given, response), response, np.random.default_rng(0))
        return with_shared_columns(found, given, features) if features.size else found
    limit = _given_limit(layout)
    # A graph or a random assignment says that the other columns cannot confound, so their fit is for power alone.
    shrunk = layout.has_graph or layout.strata is not None or len(given) > limit
    # Rounded to a power of 2, so that groups of different sizes share one fit.
    searched = limit * 2.0 ** round(np.log2(len(given) / limit)) if len(given) > limit else float(shrunk)
    level = level_beside_another_fit(layout.rows) if layout.screens else None
    found = request.fit_given(Fitter(rows, searched, level, request.learner), limit=limit, relevance=relevance)
    if not features.size or found.searched or not len(given):
        return found
    predict = None if request.learner is None else partial(predictions, request.learner, given, rows)
    return with_target_terms(found, fit_target(features, found.dictionary, rows), features, predict)


def fit_of(context: Context, rng: Generator) -> Fit:
    """That of the `context`, or else one that has seen no target. A pilot varies where the target does."""
    if isinstance(found := context.fit, Fit):
        return found
    pilot = context.pilots(1, rng)[0]
    return response_fit(FitRequest(context.layout, context.given, context.response, pilot, context.fit_given))


def _given_limit(layout: Layout) -> int:
    """How many of the given columns are fitted, which takes time by their cube: those nearest the response.

    That is all of them, unless a graph says which the target follows, or they outnumber the labelled rows.
    """
    return _FEWEST_FITTED if layout.has_graph or len(layout.given) > layout.rows else max(_FEWEST_FITTED, layout.rows)


def predictions(learner: Any, given: Columns, rows: Rows, column: Response) -> Floats:
    """(n, k): the `learner`'s cross-fitted predictions of the `column`. A classifier makes none of numbers."""
    from sklearn.base import is_classifier

    # Any fixed folds will do, and keep an estimate from depending on the seed.
    rng = np.random.default_rng(0)
    classes = column.kind in ("binary", "multiclass", "ordinal")
    if not len(given) or (is_classifier(learner) and not classes):
        return np.empty((given.rows, 0))
    truth = (
        (column.values[:, None] == np.unique(column.values)) * 1.0 if is_classifier(learner) else rough_outcome(column)
    )
    labels = rows.folds(given.rows, _FOLDS, rng)
    folds = [(np.flatnonzero(labels != fold), np.flatnonzero(labels == fold)) for fold in np.unique(labels)]
    return predict_held_out(seeded(learner, rng), given.matrix, truth, folds)

"""The share of the response's variance that the target adds, by the floodgate of Zhang and Janson (2020).

Let e be what the given terms leave of the response, and d what they leave of any prediction from the target. By Cauchy
and Schwarz, E[e d]² / E[d²] is at most the rise in mean squared error without the target. A poor prediction only
lowers it.
"""

import numpy as np

from mscrt_core import Columns
from mscrt_core.arrays import COLLINEAR
from mscrt_core.engine import Chosen
from mscrt_core.hookspecs import ResponseModel
from mscrt_plugins._fitting.fit import Fit
from mscrt_plugins._fitting.rows import outermost
from mscrt_plugins._fitting.wald import error_of_sum
from mscrt_plugins.effects._explanation import Importance

_FOLDS = 5
# The bound is asymptotic, and each fold must leave rows or clusters to learn from.
_FEWEST_UNITS = 20


def importance(fit: Fit, target: Columns, given: Columns, model: Chosen[ResponseModel], level: float) -> Importance:
    """`fit` is the response's on the `given` columns."""
    from scipy.special import stdtrit

    rows = fit.rows
    outcome = fit.column.matrix[:, 0]
    # With no independent sets of rows, none can be predicted from others alone.
    unending = rows.structure is not None and (rows.structure.kinship is not None or rows.structure.kind == "time")
    if unending or min([len(outcome), *(labels.max() + 1 for labels in rows.groupings[:1])]) < _FEWEST_UNITS:
        return Importance(np.nan, 0.0)
    outcome = outcome - np.average(outcome, weights=rows.weights)
    outcome = outcome / np.sqrt(np.average(outcome**2, weights=rows.weights))
    fit = fit.on_own_scale(outcome[:, None])
    roots = fit.squares.roots[:, 0]
    # A number is set against its own fit, and a level against the first.
    numeric = np.array([column.kind != "categorical" for column in target])
    expected = numeric * (target.values - (fit.adjust(target.values.T) / roots).T)
    # Any fixed folds will do, and keep the estimate from depending on the seed.
    folds = rows.folds(len(outcome), _FOLDS, np.random.default_rng(0))
    with model.running():
        predictor = model.plugin.predictor(target, given, outcome, folds)
        predicted = np.asarray(predictor(np.array([target.values, expected])), dtype=float)
    if predicted.shape != (2, len(outcome)) or not np.isfinite(predicted).all():
        raise model.fault("has a predictor that must return a finite number for each candidate and row.")
    # The fit has taken some of the degrees of freedom from both.
    raised = np.sqrt(len(outcome) / max(fit.freedom, 1))
    error, move = raised * fit.adjust(np.array([outcome, predicted[0] - predicted[1]]))
    if (size := np.sqrt(np.mean(move**2))) <= COLLINEAR:
        return Importance(0.0, 0.0)
    move /= size
    root = np.mean(error * move)
    # The delta method, for the three means in the root of the share.
    influence = error * move - root * (move**2 + (roots * outcome) ** 2) / 2
    spread, freedom = error_of_sum(influence / len(outcome), outermost(rows.groupings))
    lower = root - stdtrit(freedom, 1 - level) * spread * raised
    return Importance(float(np.clip(root, 0, 1) ** 2), float(np.clip(min(lower, root), 0, 1) ** 2))

"""The share of the response's variance that the target adds, by the floodgate of Zhang and Janson (2020).

For any prediction, let d be how far it moves when the real target replaces a copy. By Cauchy and Schwarz,
E[y d]² / E[d²] is at most the rise in mean squared error without the target. A poor prediction only lowers it.
"""

import numpy as np
from numpy.random import Generator

from mscrt_core import Columns, Response
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.engine import Chosen, Target
from mscrt_core.hookspecs import ResponseModel, Structure
from mscrt_plugins._fitting.rows import Rows, outermost
from mscrt_plugins.effects._explanation import Importance

_FOLDS = 5
# The noise of a mean over so many copies lowers the share by 1% of itself.
_COPIES = 100
# The bound is asymptotic, and each fold must leave rows or clusters to learn from.
_FEWEST_UNITS = 20


def importance(
    target: Columns,
    given: Columns,
    response: Response,
    structure: Structure | None,
    sampler: Target,
    model: Chosen[ResponseModel],
    level: float,
    rng: Generator,
) -> Importance:
    from scipy.special import stdtrit

    outcome = response.matrix[:, 0]
    rows = len(outcome)
    groupings = outermost(Rows.of(structure, outcome[:, None], response).groupings)
    # With no independent sets of rows, none can be predicted from others alone.
    unending = structure is not None and (structure.kinship is not None or structure.kind == "time")
    units, *crossed = groupings or [np.arange(rows)]
    if (count := int(units.max()) + 1) < _FEWEST_UNITS or unending:
        return Importance(np.nan, 0.0)
    outcome = (outcome - outcome.mean()) / outcome.std()
    with model.running():
        predictor = model.plugin.predictor(target, given, outcome, rng.permutation(count)[units] % _FOLDS)

    def predict(candidates: Floats) -> Floats:
        with model.running():
            predicted = np.asarray(predictor(candidates), dtype=float)
        if predicted.shape != (len(candidates), rows) or not np.isfinite(predicted).all():
            raise model.fault("has a predictor that must return a finite number for each candidate and row.")
        return predicted

    def without_target() -> Floats:
        blocks = map(predict, sampler.blocks(_COPIES, rng))
        return np.sum([block.sum(axis=0) for block in blocks], axis=0) / _COPIES

    # Two sets of copies, as the noise of one would count as agreement between the error and the move.
    error = outcome - without_target()
    move = predict(target.values[None])[0] - without_target()
    if (size := np.sqrt(np.mean(move**2))) <= COLLINEAR:
        return Importance(0.0, 0.0)
    move /= size
    root = np.mean(error * move)
    # The delta method, for the three means in the root of the share.
    influence = error * move - root * (move**2 + outcome**2) / 2
    sums = (np.bincount(labels, influence - influence.mean()) for labels in (units, *crossed))
    variance = sum(each @ each for each in sums) * count / (count - 1) / rows**2
    lower = root - stdtrit(count - 1, 1 - level) * np.sqrt(variance)
    return Importance(float(np.clip(root, 0, 1) ** 2), float(np.clip(min(lower, root), 0, 1) ** 2))

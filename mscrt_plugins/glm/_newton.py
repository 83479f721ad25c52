"""Newton's method for many small generalized linear models at once."""

import numpy as np

from mscrt_core.arrays import Floats
from mscrt_plugins.glm._likelihoods import Likelihood

# Under separation the deviance tends to 0 for every candidate. A slight penalty on the mean square of the
# predictors keeps it finite and ordered by the margin, and moves an ordinary deviance by about 1e-6.
_PENALTY = 1e-6
_TOLERANCE = 1e-6
_MOST_STEPS = 200


def minimize(likelihood: Likelihood, design: Floats, start: Floats) -> tuple[Floats, Floats]:
    """Return the penalized half-deviances (batch,) and predictors (batch, m, n) for `design` (batch, p, n).

    The rows of each design have length 1 or less, and `start` (m, n) lies in their span. Each model stops by
    its own progress, so its result does not depend on the batch.
    """
    batch, _, rows = design.shape
    minima, solutions = np.empty(batch), np.empty((batch, *start.shape))
    active, accepted, best = np.arange(batch), np.broadcast_to(start, solutions.shape), np.full(batch, np.inf)
    step, ridge = np.zeros(solutions.shape), _PENALTY / rows
    for _ in range(_MOST_STEPS):
        trial = accepted + step
        loss, gradient, curvature = likelihood(trial)
        loss += ridge / 2 * np.vecdot(trial, trial).sum(axis=1)
        gradient += ridge * trial
        worse = ~(loss <= best)
        gradient[worse], curvature[worse] = 0, 0
        newton, gain = _newton_step(design, gradient, curvature, ridge)
        trial[worse], newton[worse], loss[worse] = accepted[worse], step[worse] / 2, best[worse]
        accepted, step, best = trial, newton, loss
        # Near the minimum the predicted gain is accurate, which saves a step.
        done = ~worse & (gain <= _TOLERANCE * np.minimum(best, 10))
        minima[active], solutions[active] = best - gain * done, accepted
        if done.all():
            break
        if done.any():
            active, design = active[~done], design[~done]
            accepted, step, best = accepted[~done], step[~done], best[~done]
    return minima, solutions


def _newton_step(design: Floats, gradient: Floats, curvature: Floats, ridge: float) -> tuple[Floats, Floats]:
    """Return the change of the predictors, and the fall in the loss that it predicts."""
    batch, width, _ = design.shape
    count = gradient.shape[1]
    blocks = np.empty((batch, count, width, count, width))
    for a in range(count):
        for b in range(a + 1):
            weighted = design * (curvature[:, a, b, None] + ridge * (a == b))
            blocks[:, a, :, b] = blocks[:, b, :, a] = weighted @ design.mT
    hessian = blocks.reshape(batch, count * width, count * width)
    # Collinear columns leave the matrix singular, in directions that do not change the predictors.
    diagonal = np.einsum("bii->bi", hessian)
    diagonal += 1e-11 * diagonal.max(axis=1, keepdims=True)
    slope = (gradient @ design.mT).reshape(batch, -1)
    change = np.linalg.solve(hessian, -slope[:, :, None])[:, :, 0]
    return change.reshape(batch, count, width) @ design, -np.vecdot(change, slope) / 2

"""Half-deviances with their derivatives, as functions of the linear predictors (batch, m, n)."""

from collections.abc import Callable

import numpy as np

from mscrt_core import Response
from mscrt_core.arrays import Floats

Likelihood = Callable[[Floats], tuple[Floats, Floats, Floats]]
"""Returns the half-deviance (batch,), its gradient (batch, m, n) and its curvature (batch, m, m, n)."""


def likelihood_of(response: Response) -> tuple[Likelihood, Floats]:
    """Return the likelihood, and the predictors (m, 1) of the model with only an intercept."""
    y = response.values
    if response.kind == "binary":
        return _logistic(y), np.zeros((1, 1))
    if response.kind == "count":
        return _poisson(y), np.log([[y.mean()]])
    return _multinomial(response.matrix.T), np.zeros((len(response.levels) - 1, 1))


def _logistic(y: Floats) -> Likelihood:
    sign = 1 - 2 * y

    def evaluate(predictors: Floats) -> tuple[Floats, Floats, Floats]:
        against = predictors * sign
        odds = np.exp(-np.abs(against))
        likelier = 1 / (1 + odds)
        loss = (np.maximum(against, 0) + np.log1p(odds)).sum(axis=(1, 2))
        odds *= likelier
        return loss, sign * np.where(against > 0, likelier, odds), (odds * likelier)[:, None]

    return evaluate


def _poisson(y: Floats) -> Likelihood:
    log_y = np.log(np.maximum(y, 1))

    def evaluate(predictors: Floats) -> tuple[Floats, Floats, Floats]:
        # The cap keeps a wild trial step finite; it is then halved.
        mean = np.exp(np.minimum(predictors, 300))
        return (mean - y - y * (predictors - log_y)).sum(axis=(1, 2)), mean - y, mean[:, None]

    return evaluate


def _multinomial(indicators: Floats) -> Likelihood:
    from scipy.linalg import helmert
    from scipy.special import log_softmax

    # Orthonormal contrasts, unlike a reference class, make the penalty treat all classes alike.
    contrasts = helmert(len(indicators))
    pairs = contrasts[:, None] * contrasts

    def evaluate(predictors: Floats) -> tuple[Floats, Floats, Floats]:
        log_chance = log_softmax(contrasts.T @ predictors, axis=1)
        chance = np.exp(log_chance)
        mean = contrasts @ chance
        curvature = pairs @ chance[:, None] - mean[:, :, None] * mean[:, None]
        return -(indicators * log_chance).sum(axis=(1, 2)), mean - contrasts @ indicators, curvature

    return evaluate

"""The deviance of a generalized linear model."""

from typing import Any

import numpy as np
from attrs import Attribute, field, frozen
from numpy.random import Generator

from mscrt_core import Context, InputError, Layout
from mscrt_core.arrays import Floats, span
from mscrt_core.hookspecs import Scorer
from mscrt_plugins.glm._adjusted import Adjusted, too_many_columns
from mscrt_plugins.glm._likelihoods import likelihood_of
from mscrt_plugins.glm._linear import LmSsr
from mscrt_plugins.glm._newton import minimize

# Designs of about this many numbers stay in the processor's cache.
_CHUNK = 2**16


def _check_family(instance: object, attribute: "Attribute[Any]", value: object) -> None:
    if value is not None and (isinstance(value, type) or not hasattr(value, "deviance")):
        raise InputError(f"family must be a statsmodels family, such as sm.families.Gamma(), not {value!r}.")


@frozen
class GlmDev:
    """Deviance, negated, of the Gaussian, logistic, multinomial or Poisson model that suits the response.

    `family` takes any other statsmodels family, which statsmodels then fits for each copy.
    """

    family: Any = field(default=None, validator=_check_family)
    name = "glm-dev"

    def unsupported(self, layout: Layout) -> str | None:
        if self.family is not None and layout.response == "multiclass":
            return "a statsmodels family takes no multiclass response. Leave out its option family"
        return too_many_columns(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        if self.family is not None:
            return _statsmodels_scorer(context, self.family)
        if context.response.kind == "continuous":
            return LmSsr().prepare(context, rng)
        adjusted = Adjusted.of(context)
        fixed = np.ascontiguousarray(adjusted.basis.T)
        likelihood, intercept = likelihood_of(context.response)
        start = minimize(likelihood, fixed[None], intercept * np.ones(len(adjusted.basis)))[1][0]

        def score(candidates: Floats) -> Floats:
            moving = adjusted.residuals(candidates)
            cells = (fixed.size + moving[0].size) * len(start)
            deviances = []
            for part in np.array_split(moving, min(len(moving), -(-cells * len(moving) // _CHUNK))):
                design = np.concatenate([np.broadcast_to(fixed, (len(part), *fixed.shape)), part], axis=1)
                deviances.append(2 * minimize(likelihood, design, start)[0])
            return -np.concatenate(deviances)

        return score


def _statsmodels_scorer(context: Context, family: Any) -> Scorer:
    from statsmodels.genmod.generalized_linear_model import GLM

    adjusted, y = Adjusted.of(context), np.array(context.response.values)

    def deviance(moving: Floats) -> float:
        design = np.hstack([adjusted.basis, span(moving.T)[:, 1:]]) * np.sqrt(len(y))
        return float(GLM(y, design, family=family).fit().deviance)

    return lambda candidates: -np.array([deviance(moving) for moving in adjusted.residuals(candidates)])

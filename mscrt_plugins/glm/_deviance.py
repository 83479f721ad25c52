"""The deviance of a generalized linear model."""

from typing import Any

import numpy as np
from attrs import Attribute, field, frozen
from numpy.random import Generator

from mscrt_core import Context, InputError, Layout
from mscrt_core.arrays import Floats, span
from mscrt_core.hookspecs import Scorer
from mscrt_plugins.glm._adjusted import Adjusted, too_many_columns
from mscrt_plugins.glm._linear import LmSsr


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
        return _newton_scorer(context)


def _newton_scorer(context: Context) -> Scorer:
    from scipy.linalg import helmert

    from mscrt_plugins.glm._newton import deviances, minimize

    adjusted, response = Adjusted.of(context), context.response
    fixed = np.array(adjusted.basis.T, order="C")
    if response.kind == "count":
        y, contrasts, intercept = np.array([response.values]), np.ones((1, 1)), np.log(response.values.mean())
    else:
        y = (np.arange(len(response.levels))[:, None] == response.values).astype(float)
        contrasts, intercept = np.ascontiguousarray(helmert(len(y))), 0.0
    # Every candidate starts from the fit of the given columns alone.
    _, start = minimize(y, contrasts, fixed, np.full((len(contrasts), y.shape[1]), intercept))
    return lambda batch: -deviances(y, contrasts, fixed, np.ascontiguousarray(adjusted.residuals(batch)), start)


def _statsmodels_scorer(context: Context, family: Any) -> Scorer:
    from statsmodels.genmod.generalized_linear_model import GLM

    adjusted, y = Adjusted.of(context), np.array(context.response.values)

    def deviance(moving: Floats) -> float:
        design = np.hstack([adjusted.basis, span(moving.T)[:, 1:]]) * np.sqrt(len(y))
        return float(GLM(y, design, family=family).fit().deviance)

    return lambda candidates: -np.array([deviance(moving) for moving in adjusted.residuals(candidates)])

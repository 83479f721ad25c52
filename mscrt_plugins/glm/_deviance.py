"""The deviance of a generalized linear model."""

from typing import Any

import numpy as np
from attrs import Attribute, field, frozen
from numpy.random import Generator

from mscrt_core import Context, InputError, Layout
from mscrt_core.arrays import Floats, span
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.likelihoods import Derivatives, IndependentRows, likelihood_of
from mscrt_plugins._fitting.solver import maximize
from mscrt_plugins.glm._adjusted import Adjusted, too_many_columns
from mscrt_plugins.glm._linear import LmSsr

# On orthonormal columns, this keeps a fit finite under separation, and moves an ordinary one by next to nothing.
_RIDGE = 1e-8
_POSITIVE = (np.finfo(float).tiny, np.inf)
_RANGES = {"Gamma": _POSITIVE, "InverseGaussian": _POSITIVE, "Binomial": (0, 1)}
_RANGES |= dict.fromkeys(("Poisson", "NegativeBinomial", "Tweedie"), (0, np.inf))


def _check_family(instance: object, attribute: "Attribute[Any]", value: object) -> None:
    if value is not None and (isinstance(value, type) or not hasattr(value, "deviance")):
        raise InputError(f"family must be a statsmodels family, such as sm.families.Gamma(), not {value!r}.")


@frozen
class GlmDev:
    """Deviance, negated, of the Gaussian, logistic, multinomial, ordinal or Poisson model that suits the response.

    `family` takes any other statsmodels family, which is then fitted for each copy in turn.
    """

    family: Any = field(default=None, validator=_check_family)
    name = "glm-dev"
    responses = ("continuous", "binary", "multiclass", "count", "ordinal", "rate")

    def unsupported(self, layout: Layout) -> str | None:
        if self.family is not None and layout.response in ("multiclass", "ordinal", "rate"):
            return f"a statsmodels family takes no {layout.response} response. Leave out its option family"
        return too_many_columns(layout)

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        if self.family is not None:
            return _family_scorer(context, self.family)
        if context.response.kind == "continuous":
            return LmSsr().prepare(context, rng)
        return _refitting_scorer(context) if context.response.form in ("ordinal", "rate") else _newton_scorer(context)


def _refitting_scorer(context: Context) -> Scorer:
    """Twice the log likelihood, which is the negated deviance up to a constant."""
    adjusted = Adjusted.of(context)
    likelihood = likelihood_of(context.response)
    # Every candidate starts from the fit of the given columns alone.
    start = maximize(likelihood, adjusted.basis, offset=likelihood.intercept, precision=_RIDGE).link

    def height(moving: Floats) -> float:
        design = np.hstack([adjusted.basis, span(moving.T)[:, 1:]])
        return likelihood.derivatives(maximize(likelihood, design, offset=start, precision=_RIDGE).link).value

    return lambda candidates: 2 * np.array([height(moving) for moving in adjusted.residuals(candidates)])


def _newton_scorer(context: Context) -> Scorer:
    from scipy.linalg import helmert

    from mscrt_plugins.glm._newton import deviances, minimize

    adjusted = Adjusted.of(context)
    response = context.response
    fixed = np.array(adjusted.basis.T, order="C")
    if response.kind == "count":
        y = np.array([response.values])
        contrasts = np.ones((1, 1))
        intercept = np.log(response.values.mean())
    else:
        y = (np.arange(len(response.levels))[:, None] == response.values).astype(float)
        contrasts = np.ascontiguousarray(helmert(len(y)))
        intercept = 0.0
    # Every candidate starts from the fit of the given columns alone.
    _, start = minimize(y, contrasts, fixed, np.full((len(contrasts), y.shape[1]), intercept))
    return lambda batch: -deviances(y, contrasts, fixed, np.ascontiguousarray(adjusted.residuals(batch)), start)


def _family_scorer(context: Context, family: Any) -> Scorer:
    adjusted = Adjusted.of(context)
    y = np.array(context.response.values)
    low, high = _RANGES.get(type(family).__name__, (-np.inf, np.inf))
    with np.errstate(all="ignore"):
        flat = np.full(len(y), family.link(y.mean()))
    if y.min() < low or y.max() > high or not np.isfinite(_deviance(family, y, flat)):
        raise InputError(
            f"The response, from {y.min():g} to {y.max():g}, has values that the family {type(family).__name__} of "
            "'glm-dev' does not allow. Choose another, such as Tweedie where there are zeros."
        )
    # The deviance of a constant sets the units, in which the solver's tolerance is read.
    likelihood = _OfFamily(y, family, max(_deviance(family, y, flat) / len(y), np.finfo(float).tiny))
    # Every candidate starts from the fit of the given columns alone.
    start = maximize(likelihood, adjusted.basis, offset=flat).link

    def deviance(moving: Floats) -> float:
        design = np.hstack([adjusted.basis, span(moving.T)[:, 1:]])
        return _deviance(family, y, maximize(likelihood, design, offset=start).link)

    return lambda candidates: -np.array([deviance(moving) for moving in adjusted.residuals(candidates)])


@frozen(eq=False)
class _OfFamily(IndependentRows):
    """ℓ = -deviance / (2 scale). statsmodels' fit takes whole steps, and fails once one leads to an impossible mean."""

    family: Any
    scale: float

    @property
    def intercept(self) -> float:
        return float(self.family.link(self.average))

    def derivatives(self, link: Floats) -> Derivatives:
        if not np.isfinite(deviance := _deviance(self.family, self.values, link)):
            return Derivatives(-np.inf, link, link)
        mean = self.family.link.inverse(link)
        variances = self.family.weights(mean) / self.scale
        scores = variances * self.family.link.deriv(mean) * (self.values - mean)
        return Derivatives(-deviance / 2 / self.scale, scores, variances)


def _deviance(family: Any, y: Floats, link: Floats) -> float:
    """Infinite where a mean lies outside the family's range."""
    low, high = _RANGES.get(type(family).__name__, (-np.inf, np.inf))
    with np.errstate(all="ignore"):
        mean = family.link.inverse(link)
        possible = np.isfinite(family.weights(mean)).all() and low <= mean.min() and mean.max() <= high
        found = float(family.deviance(y, mean)) if possible else np.inf
    return found if np.isfinite(found) else np.inf

"""The general two-stage statistic (approaches 2 and 3 in section 2.4 of Lin, Xie, Tian and Huang)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from attrs import Attribute, field, frozen
from numpy.random import Generator

from mscrt_core import Columns, Context, InputError, Response
from mscrt_core.arrays import COLLINEAR, Floats
from mscrt_core.display import Saved
from mscrt_core.hookspecs import Scorer
from mscrt_plugins._fitting.relevance import relevance
from mscrt_plugins._fitting.working import INDEPENDENT_FORMS
from mscrt_plugins.distill._estimator import CrossFitted
from mscrt_plugins.distill._lasso import Lasso

FirstStage = Callable[[Columns, Response, Generator], Floats]

# A wider table is screened, which also lets the groups of a selection share their first stage.
_MOST_GIVEN = 500
_PLAIN_FORMS = ("continuous", "binary", "multiclass", "count", "survival", "multivariate")


def _first_stage(first: Any) -> FirstStage:
    # An estimator that wraps others may show `predict` only once it is fitted, so its class is asked.
    if hasattr(type(first), "fit") and hasattr(type(first), "predict"):
        return CrossFitted(first)
    if isinstance(first, type) or not callable(first):
        raise InputError(
            f"first must be a scikit-learn estimator or a function (given, response, rng) -> fitted, not {first!r}."
        )
    return first


def _check_mode(instance: object, attribute: "Attribute[str]", value: object) -> None:
    if value not in ("residual", "augment"):
        raise InputError(f"mode must be 'residual' or 'augment', not {value!r}.")


@frozen(getstate_setstate=False)
class Distill(Saved):
    """Any scikit-learn estimator on the given columns, then any statistic on the target.

    Args:
        first: an estimator, whose out-of-fold predictions are used, or a function (given, response, rng) that
            returns fitted values shaped like `response.matrix`. Default: the lasso of least error.
        second: a statistic's name, object or function.
        mode: "residual" gives `second` the residuals as its response, and no given columns. "augment" gives it
            the response, and the fitted values as its given columns.
    """

    first: FirstStage = field(default=Lasso(rule="min"), converter=_first_stage)
    second: Any = "lm-ssr"
    mode: str = field(default="residual", validator=_check_mode)
    name: str = field(default="distill", kw_only=True)
    responses: tuple[str, ...] = field(default=_PLAIN_FORMS, kw_only=True)

    def __attrs_post_init__(self) -> None:
        # A function of the user's may know nothing of an exposure or a start, and a classifier needs classes.
        regresses = isinstance(self.first, Lasso) or (isinstance(self.first, CrossFitted) and not self.first.classifies)
        if self.responses == _PLAIN_FORMS:
            object.__setattr__(self, "responses", INDEPENDENT_FORMS if regresses else (*_PLAIN_FORMS, "ordinal"))

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        response, given = self._stage_two_data(context)
        try:
            return context.delegate(self.second, rng, response=response, given=given)
        except InputError as error:
            raise type(error)(f"In the second stage of {self.name!r}: {error}") from error.__cause__

    def _stage_two_data(self, context: Context) -> tuple[Response, Columns]:
        observed = context.response.matrix
        fitted = np.broadcast_to(observed.mean(axis=0), observed.shape)
        if len(context.given):
            fitted = np.asarray(context.fit_given(self.first, limit=_MOST_GIVEN, relevance=relevance), dtype=float)
            if fitted.size != observed.size or not np.isfinite(fitted).all():
                raise ValueError(f"the first stage must return finite values of shape {observed.shape}")
            fitted = fitted.reshape(observed.shape)
        if self.mode == "augment":
            return context.response, Columns(fitted)
        residuals = observed - fitted
        # Where the fit is perfect, the residuals are rounding noise, and no evidence.
        residuals[:, residuals.std(axis=0) <= COLLINEAR * observed.std(axis=0)] = 0
        single = residuals.shape[1] == 1
        return Response(residuals[:, 0]) if single else Response(residuals, "multivariate"), Columns(fitted[:, :0])

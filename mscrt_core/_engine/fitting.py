"""The one fit of the response in a test, on its way from the model to the family, the statistic and the checks."""

from typing import Any

import numpy as np
from attrs import define, evolve, field

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import read_only
from mscrt_core._contract.model import FitRequest, ResponseFit
from mscrt_core._registry.capabilities import Members
from mscrt_core._registry.chosen import Chosen


@define(eq=False)
class Fitting:
    """Made on first use, by the first of the `models` that offers it. A family is shown `rows`, the labelled first."""

    models: list[Chosen[Any]]
    request: FitRequest
    rows: int
    _fits: list[ResponseFit | None] = field(factory=list)

    def fit(self, *, reads_target: bool = False) -> ResponseFit | None:
        """The first call decides whether the fit may read the observed target."""
        if not self._fits:
            request = evolve(self.request, reads_target=reads_target)
            self._fits.append(next(filter(None, (_fit_by(each, request) for each in self.models)), None))
        return self._fits[0]

    def columns(self) -> Ints:
        """Serves `Covariates`, like `terms`."""
        members = Members(self.models[0])
        given = self.request.given
        found = members.call("followed_columns", given, self.request.response)
        return members.array(
            "followed_columns returned", () if found is None else found, (None,), len(given) - 1
        ).astype(np.intp)

    def terms(self) -> Floats:
        terms = fit.terms if (fit := self.fit(reads_target=True)) else np.empty((self.rows, 0))
        if terms.size and len(terms) < self.rows:
            # Only the labelled rows are scored, so the terms need hold only there, with an intercept of their own.
            terms = np.pad(np.column_stack([terms, np.ones(len(terms))]), [(0, self.rows - len(terms)), (0, 0)])
        return read_only(terms if terms.size else np.empty((self.rows, 0)))


def _fit_by(model: Chosen[Any], request: FitRequest) -> ResponseFit | None:
    members = Members(model)
    if (found := members.call("fit_response", request)) is not None:
        complete = all(hasattr(found, name) for name in ("terms", "doubt", "adjust"))
        members.require(complete, "fit_response returned", found, "a ResponseFit")
        members.array("fit_response returned the terms", found.terms, (request.given.rows, None))
    return found

"""A free intercept for each of many groups of rows, fitted without forming their indicators."""

from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.likelihoods import Likelihood
from mscrt_plugins._fitting.solver import Estimate, maximize

# The intercept of a group with no event falls by 1 in each step, and after so many the group counts for nothing.
_STEPS = 20
_LONGEST_STEP = 2.0
# This precision holds the coefficient of a column that is constant within each group.
_JITTER = 1e-6


@frozen(eq=False)
class Groups:
    """Runs of neighbouring rows, which begin at `starts` and have `sizes`. Arrays have the rows on their last axis."""

    starts: Ints
    sizes: Ints

    @classmethod
    def of(cls, labels: Ints) -> "Groups":
        """From labels (n,) in ascending order."""
        return cls(*np.unique(labels, return_index=True, return_counts=True)[1:])

    def among(self, kept: Any) -> "Groups":
        """Those of the rows that a mask (n,) keeps."""
        return Groups.of(self.repeated(np.arange(len(self.sizes)))[kept])

    def sums(self, values: Any) -> Any:
        return np.add.reduceat(values, self.starts, axis=-1)

    def repeated(self, values: Any) -> Any:
        """Give each row its group's value."""
        return np.repeat(values, self.sizes, axis=-1)

    def centred(self, values: Any, weights: Any) -> Any:
        """Each value less its group's weighted mean."""
        return values - self.repeated(self.sums(values * weights) / np.maximum(self.sums(weights), 1e-30))


def maximize_within(
    likelihood: Likelihood,
    design: Floats,
    groups: Groups | None,
    *,
    precision: Floats | float = 0.0,
    start: Floats | None = None,
    tolerance: float = 1e-10,
) -> Estimate:
    """`maximize`, with the dispersion of counts and an intercept for each group, if there are any.

    A step of Newton's method for the intercepts alternates with a fit on the columns less their groups' means. The two
    are orthogonal, so few rounds are needed. `information` is then that of the profile likelihood.
    """
    options: dict[str, Any] = {"tolerance": tolerance, "overdispersed": True}
    if groups is None:
        return maximize(likelihood, design, offset=likelihood.intercept, precision=precision, start=start, **options)
    coefficients = np.zeros(design.shape[1]) if start is None else start
    link = likelihood.intercept + design @ coefficients
    _, scores, variances = likelihood.derivatives(link)
    for _ in range(_STEPS):
        totals = groups.sums(scores)
        step = totals / np.maximum(groups.sums(variances), 1e-30)
        within = groups.centred(design.T, variances).T
        offset = link + groups.repeated(step.clip(-_LONGEST_STEP, _LONGEST_STEP)) - within @ coefficients
        found = maximize(
            likelihood, within, offset=offset, precision=precision + _JITTER, start=coefficients, **options
        )
        moved = np.square(found.link - link) @ variances
        likelihood = found.likelihood
        coefficients = found.coefficients
        link = found.link
        scores = found.scores
        variances = found.variances
        if moved < tolerance:
            break
    return found

"""A regression with a fixed level for each cluster and each time, whose indicators are never formed.

It is iteratively reweighted least squares, with the levels projected out in each step (Correia, Guimarães and Zylkin
2020).
"""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.covariance import Covariance
from mscrt_plugins._fitting.likelihoods import Gaussian, Likelihood
from mscrt_plugins._fitting.rows import absorbing_levels
from mscrt_plugins._fitting.solver import inverse_of

# The link of a level with no event falls by 1 in each step, until its rows count for less than the tolerance.
_STEPS = 40
_LONGEST_STEP = 3.0
_TOLERANCE = 1e-5


@frozen(eq=False)
class LevelFit:
    """One step from the `link` (n,), where the likelihood has these `scores` and the variances `roots`².

    `design` (n, d) has been multiplied by the `roots`, and then been through `absorb`. `inverse` (d, d) is that of its
    information, and the step ends at the `coefficients` and the `next_link`.
    """

    link: Floats
    scores: Floats
    roots: Floats
    absorb: Covariance
    design: Floats
    inverse: Floats
    coefficients: Floats
    next_link: Floats

    @classmethod
    def step(
        cls, likelihood: Likelihood, link: Floats, design: Floats, groupings: tuple[Ints, ...], precision: Floats
    ) -> "LevelFit":
        _, scores, variances = likelihood.derivatives(link)
        roots = np.sqrt(variances)
        absorb = absorbing_levels(groupings, roots)
        within = absorb(design.T * roots).T
        inverse = inverse_of(within.T @ within + np.diag(precision))
        working = absorb(roots * link + scores / roots)
        coefficients = inverse @ (working @ within)
        change = (scores / roots - working + within @ coefficients) / roots
        return cls(link, scores, roots, absorb, within, inverse, coefficients, link + change)

    @classmethod
    def of(cls, likelihood: Likelihood, design: Floats, groupings: tuple[Ints, ...], precision: Floats) -> "LevelFit":
        """The last step to the maximum of the `likelihood`, under a prior of this `precision` (d,) on the design."""
        link = np.full(len(design), likelihood.intercept)
        longest = _LONGEST_STEP
        if isinstance(likelihood, Gaussian):
            longest = np.inf
        for _ in range(_STEPS):
            found = cls.step(likelihood, link, design, groupings, precision)
            change = found.next_link - link
            if np.square(found.roots * change).sum() < _TOLERANCE:
                break
            link = link + change.clip(-longest, longest)
        return found

    @property
    def residuals(self) -> Floats:
        """(n,): Pearson's, times the roots of any sampling weights."""
        return self.scores / self.roots

    def project(self, values: Floats) -> Floats:
        """Map (q, n), which have been multiplied by the `roots`, to their fit on the design and the levels."""
        return values - self.absorb(values) + values @ self.design @ self.inverse @ self.design.T

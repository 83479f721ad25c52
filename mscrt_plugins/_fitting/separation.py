"""The one finite end of an interval where a column separates the outcomes, by the profile likelihood."""

import numpy as np
from attrs import frozen

from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.likelihoods import Likelihood
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.solver import Estimate, maximize
from mscrt_plugins._fitting.wald import MANY

UNBOUNDED = 10.0
"""A standard error of 10 for one standard deviation of a column is what separation leaves, and no real estimate."""


@frozen(eq=False)
class Profile:
    """Of `contrast` @ β, where the link is `offset` + `design` @ β, and the fit has ended at the `coefficients`.

    Twice the fall of the log likelihood, over the design effect, is taken to follow F(1, ν) (Rao and Scott 1984). Both
    come from the fit with no effect, in which every row still has a variance. Independent rows of equal weight have
    endless ν, unless the inference is `cautious`.
    """

    likelihood: Likelihood
    design: Floats
    offset: Floats | float
    precision: Floats
    coefficients: Floats
    rows: Rows
    contrast: Floats | None = None
    cautious: bool = False

    def interval(self, level: float) -> tuple[float, float, float]:
        """The estimate, which is infinite, and the two ends. It is NaN if the data do not say on which side it lies."""
        from scipy.optimize import brentq
        from scipy.special import stdtrit

        assert self.contrast is not None
        top = float(self.contrast @ self.coefficients)
        design_effect, freedom = self._design_effect()
        least = self._height(top) - design_effect * stdtrit(freedom, level / 2) ** 2 / 2
        far = -np.sign(top) * UNBOUNDED * np.linalg.norm(self.contrast)
        if not self._height(far) < least:
            return np.nan, -np.inf, np.inf
        end = brentq(lambda value: self._height(value) - least, top, far, rtol=1e-3)
        return (np.inf, end, np.inf) if top > 0 else (-np.inf, -np.inf, end)

    @property
    def pvalue(self) -> float:
        from scipy.special import fdtrc

        assert self.contrast is not None
        design_effect, freedom = self._design_effect()
        deviance = 2 * (self._height(float(self.contrast @ self.coefficients)) - self._height(0.0))
        return float(fdtrc(1, freedom, max(deviance, 0) / design_effect))

    def _at(self, value: float) -> tuple[Estimate, Floats, Floats]:
        """The fit under contrast @ β = value, its free columns (n, d - 1), and their prior precision."""
        from scipy.linalg import null_space

        assert self.contrast is not None
        others = null_space(self.contrast[None])
        free = self.design @ others
        precision = np.square(others).T @ self.precision
        offset = self.offset + value * self.design @ self.contrast / (self.contrast @ self.contrast)
        return maximize(self.likelihood, free, offset=offset, precision=precision, tolerance=1e-4), free, precision

    def _height(self, value: float) -> float:
        found, _, precision = self._at(value)
        return float(self.likelihood.derivatives(found.link).value - precision @ found.coefficients**2 / 2)

    def _design_effect(self) -> tuple[float, float]:
        """The score's sandwich variance over its modelled one, and the effective number of units less 1."""
        assert self.contrast is not None
        found, free, _ = self._at(0.0)
        rows = self.rows
        roots = np.sqrt(found.variances)
        column = self.design @ self.contrast
        column = column - free @ np.linalg.lstsq(roots[:, None] * free, roots * column, rcond=1e-9)[0]
        clustered = bool(rows.groupings) and not rows.conditional
        units = rows.groupings[0] if clustered else np.arange(len(column))
        information = np.bincount(units, np.square(roots * column)) + 1e-300
        shares = information / information.sum()
        freedom = max(1 / (shares @ shares) - 1, 1)
        if not clustered and rows.weights is None:
            return 1.0, freedom if self.cautious else MANY
        sandwich = np.square(np.bincount(units, column * found.scores)).sum()
        modelled = np.square(roots * column) @ (rows.noise(found.scores, found.variances) * np.ones(len(column)))
        return float(max(sandwich, modelled, 1e-300) / information.sum()), freedom

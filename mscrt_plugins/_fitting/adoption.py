"""A treatment that the units of a panel adopt, at one time or at several, and then keep.

A regression with a level for each unit and time would compare late adopters with those who are treated already, whose
effect may still be growing. So those levels and the given terms are fitted on the untreated rows alone, and the effect
is what the treated rows add to that fit (Borusyak, Jaravel and Spiess 2024; Gardner 2022). It rests on parallel trends
on the scale of the link. A binary response has a level for each cohort, as one for each unit would bias its odds
(Wooldridge 2023).
"""

from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.estimating import JITTER, Equations, with_serial_errors
from mscrt_plugins._fitting.levels import LevelFit
from mscrt_plugins._fitting.likelihoods import Gaussian, likelihood_of
from mscrt_plugins._fitting.separation import Profile
from mscrt_plugins._fitting.solver import inverse_of, maximize
from mscrt_plugins._fitting.wald import Wald

# A row of so little weight does not move the fit, and still gets its prediction.
_LEFT_OUT = 1e-10
# This precision keeps a term from separating the untreated rows' events.
_RIDGE = 0.5


@frozen(eq=False)
class Adoption:
    """`since` (n,) counts the steps since a row's unit adopted, and is NaN if it never does.

    Adopting changes the column by `step`. The `groupings` (n,) have a level each.
    """

    adjustment: Adjustment
    since: Floats
    step: float
    groupings: tuple[Ints, ...]

    @classmethod
    def of(cls, adjustment: Adjustment) -> "Adoption | None":
        """None unless the one column has two values and changes in one direction, while other units do not."""
        rows = adjustment.fit.rows
        columns = adjustment.columns
        kind = adjustment.response.kind
        panel = rows.structure
        if panel is None or panel.time is None or not rows.by_level or kind not in ("continuous", "binary", "count"):
            return None
        steps = np.unique(changes := panel.changes(columns))
        if columns.shape[1] > 1 or len(steps) != 2 or len(np.unique(columns)) != 2 or not changes.any():
            return None
        step = float(steps.sum())
        treated = columns[:, 0] == (columns.max() if step > 0 else columns.min())
        start = np.minimum.reduceat(np.where(treated, panel.time, np.inf), panel.starts)[panel.clusters]
        units = np.unique(start, return_inverse=True)[1] if kind == "binary" else panel.clusters
        since = np.where(np.isfinite(start), panel.time - start, np.nan)
        found = cls(adjustment, since, step, (units, *rows.levels[len(rows.held) :]))
        return found if found.counted(treated).any() else None

    @property
    def treated(self) -> Any:
        return self.since >= 0

    def counted(self, among: Any) -> Any:
        """Those of the rows `among` whose unit and time are linked by the untreated rows that are not."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        controls = ~(among | self.treated)
        units, times = self.groupings if len(self.groupings) > 1 else (self.groupings[0], 0 * self.groupings[0])
        times = times + units.max() + 1
        links = coo_array((controls[controls], (units[controls], times[controls])), shape=(times.max() + 1,) * 2)
        parts = connected_components(links, directed=False)[1]
        return among & (parts[units] == parts[times])

    def estimate(
        self, basis: Floats, contrasts: list[Floats], *, difference: bool, among: Any = None, cautious: bool = False
    ) -> list[Wald]:
        """Of the coefficients of `basis` (n, q) in the effect on the treated rows, or on the untreated ones `among`.

        The effect θ solves Σ w b (y - μ(η + bᵀθ)) = 0 in those rows, where η is the link that the other untreated
        rows predict. For a `difference`, μ(η) + bᵀθ takes the place of that mean.
        """
        adjustment = self.adjustment
        among = self.treated if among is None else among
        response = adjustment.response
        rows = adjustment.fit.rows
        controls = ~(among | self.treated)
        counted = self.counted(among)
        terms = adjustment.terms
        precision = np.full(terms.shape[1], JITTER if response.kind == "continuous" else _RIDGE)
        likelihood = likelihood_of(response, rows.counts * np.where(controls, 1, _LEFT_OUT))
        first = LevelFit.of(likelihood, terms, self.groupings, precision)
        link = first.next_link
        weights = rows.counts * counted
        at_link = likelihood_of(response).derivatives(link)
        likelihood = Gaussian(at_link.scores, weights=weights) if difference else likelihood_of(response, weights)
        offset = 0.0 if difference else link
        second = maximize(likelihood, basis, offset=offset, precision=JITTER)
        # How the mean of a counted row moves with its predicted link, which is also the variance of its score.
        slopes = weights * at_link.variances if difference else second.variances
        inverse = inverse_of(second.information)
        directions = inverse @ basis.T
        through_fit = first.project(directions * slopes / first.roots)
        influence = np.where(controls, -through_fit, directions * np.sqrt(slopes)).T
        residuals = np.where(controls, first.residuals, second.scores / np.sqrt(slopes.clip(1e-300)))
        equations = Equations.of_influence(
            response, rows, second.coefficients, influence, residuals, JITTER * inverse @ inverse
        )
        if not difference and response.kind != "continuous":
            ridge = np.full(len(inverse), JITTER)
            equations = evolve(equations, profile=Profile(likelihood, basis, offset, ridge, second.coefficients, rows))
        equations = with_serial_errors(equations, first, np.flatnonzero(controls))
        return equations.wald([contrast * adjustment.unit / self.step for contrast in contrasts], cautious=cautious)


def effects_of(adjustment: Adjustment) -> list[Wald]:
    """The slope or log ratio of each of its columns: for an adopted treatment, that of the treated rows."""
    rows, width = adjustment.columns.shape
    if adoption := Adoption.of(adjustment):
        return adoption.estimate(np.ones((rows, 1)), [np.eye(1)], difference=False)
    return adjustment.estimate(adjustment.columns, list(np.eye(width)[:, None]))

"""One regression's estimating equations, solved, with a covariance that respects how the rows depend on each other.

Within clusters they are those of a conditional likelihood, and in a panel those of a fixed level for each unit and
time. Otherwise they are generalized estimating equations (Liang and Zeger 1986), whose working correlation is the one
model of the rows' covariance. A hazard or a grade has no mean whose errors could be weighted so, and keeps the
equations of independent rows (Lin and Wei 1989). So does a survey, with its weights (Binder 1983).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.autoregression import Filter, fit_filter
from mscrt_plugins._fitting.components import shared_times
from mscrt_plugins._fitting.conditional import conditional_likelihood
from mscrt_plugins._fitting.covariance import fit_covariance
from mscrt_plugins._fitting.levels import LevelFit
from mscrt_plugins._fitting.likelihoods import Cox, GroupedHazard, Likelihood, NegativeBinomial, likelihood_of
from mscrt_plugins._fitting.rows import Rows, group_means, outermost
from mscrt_plugins._fitting.separation import UNBOUNDED, Profile
from mscrt_plugins._fitting.solver import inverse_of, inverse_root, maximize
from mscrt_plugins._fitting.wald import MANY, Variance, Wald, multiway, sandwich
from mscrt_plugins._fitting.within import Groups

JITTER = 1e-6
"""This precision holds a coefficient that the data do not determine."""
# A smaller share of the response's variance is rounding error, and no evidence.
_ROUNDING = 1e-12
# A row whose variance is a smaller share of the mean one belongs to a level with no event.
_NO_EVENTS = 1e-3
# So many steps lead from the fit of independent rows to that of dependent ones, far within a standard error.
_STEPS = 3
# Whitening lends a row its neighbours' errors. This much damping keeps them from moving a coefficient that separates.
_DAMPING = 0.1
# Efron's rule shrinks a ratio by a tenth where half of those at risk fail at once. So where the events' mean share is
# above the first number, and their times are no more than the second, the times are taken for periods.
_HEAVY_TIES = 0.2
_MOST_PERIODS = 50
# Fewer residual degrees of freedom cannot estimate the dispersion of a table of rates, unless it is beyond doubt.
_FEW_LEFT = 10
_CLEAR_DISPERSION = 0.01


@frozen(eq=False)
class Equations:
    """Σ_i `design`_i `residuals`_i = 0, near the `coefficients` (d,), with both times the roots of the rows' weights.

    `inverse` (d, d) is that of their derivative. `parts` (n, d) are each row's terms, where those are no such products.
    The errors' variance is `dispersion` by the model, on so many degrees of `freedom`.
    `pearson` is the chi-squared of a table of rates that was taken for Poisson. `means` (n,) are those of counts that
    were weighted as if they were Poisson. `noise` is as in `Rows.noise`, and `serial` is the errors' correlation in
    time where they have not been whitened. `link` (n,) is the fitted one. `profile` serves under separation.
    """

    response: Response
    rows: Rows
    coefficients: Floats
    inverse: Floats
    precision: Floats
    design: Floats
    residuals: Floats
    parts: Floats | None = None
    dispersion: float = 1.0
    freedom: float = MANY
    model_only: bool = False
    pearson: float | None = None
    means: Floats | None = None
    noise: Floats | float = 1.0
    serial: Filter | None = None
    link: Floats | None = None
    profile: Profile | None = None

    @classmethod
    def of_influence(
        cls, response: Response, rows: Rows, values: Floats, influence: Floats, residuals: Floats, unseen: Floats
    ) -> "Equations":
        """For `values` (q,) whose error is Σ `influence`_i `residuals`_i, and an `unseen` one of covariance (q, q)."""
        covariance = influence.T @ influence + unseen
        design = np.asarray(np.linalg.solve(covariance, influence.T).T, dtype=float)
        return cls(response, rows, values, covariance, np.full(len(values), 2 * JITTER), design, residuals)

    def wald(self, contrasts: list[Floats], *, cautious: bool = False) -> list[Wald]:
        """Of each set of combinations (q, k) of the first k coefficients.

        If `cautious`, the model's variance is not trusted beyond the rows that carry an estimate, as a subgroup's
        errors may be unlike the others'. One that rests on a row or two then has one degree of freedom.
        """
        gram = self.design.T @ self.design + np.diag(self.precision)
        basis = self.design @ inverse_root(gram)
        found = []
        for each in contrasts:
            contrast = np.pad(each, [(0, 0), (0, len(gram) - each.shape[1])])
            own = self._wald(contrast, basis, cautious)
            if self.profile and len(contrast) == 1 and np.isnan(own.values[0]):
                own = evolve(own, unbounded=evolve(self.profile, contrast=contrast[0], cautious=cautious))
            found.append(own)
        return found

    def _wald(self, contrast: Floats, basis: Floats, cautious: bool) -> Wald:
        variances = np.vecdot(contrast @ self.inverse, contrast)
        bounded = np.flatnonzero(variances < UNBOUNDED**2 * np.square(contrast).sum(axis=1))
        values = np.full(len(contrast), np.nan)
        covariance = np.full((len(contrast), len(contrast)), np.nan)
        # Two clusters leave nothing by which to judge the difference between them.
        if not len(bounded) or self.freedom < 1 or any(labels.max() < 2 for labels in self.rows.constant):
            return Wald(values, covariance)
        contrast = contrast[bounded]
        root = np.linalg.cholesky(contrast @ self.inverse @ contrast.T)
        # In these units the model's covariance is I.
        directions = self.inverse @ np.linalg.solve(root, contrast).T
        variance = self._variance(directions, basis)
        freedom = variance.freedom
        if cautious:
            influence = self.design @ directions
            freedom = min(freedom, sandwich(influence, influence, basis, self.noise).freedom)
        found = self.dispersion * root @ variance.matrix @ root.T
        wild = np.diagonal(found) > UNBOUNDED**2 * np.square(contrast).sum(axis=1)
        values[bounded] = np.where(wild, np.nan, contrast @ self.coefficients)
        covariance[np.ix_(bounded, bounded)] = found
        return Wald(values, covariance, freedom)

    def _variance(self, directions: Floats, basis: Floats) -> Variance:
        """The cluster-robust variance Σ_g u_g u_gᵀ / (1 - h_g) (Bell and McCaffrey 2002), relative to the model's.

        Crossed groupings add up as in `multiway`. The modelled variance is first multiplied by the design effects.
        """
        count = directions.shape[1]
        rows = self.rows
        if self.model_only:
            return Variance(np.eye(count), self.freedom)
        influence = self.design @ directions
        parts = influence * self.residuals[:, None] if self.parts is None else self.parts @ directions
        factor = max(self._related(influence) * self._overdispersed(influence), 1) * self._unwhitened(influence)
        parts = parts / np.sqrt(self.dispersion * factor)
        groupings = rows.groupings
        by = partial(sandwich, parts, influence, basis, self.noise)
        by_grouping = {id(labels): by(labels) for labels in groupings}
        crossed = [by_grouping[id(labels)] for labels in outermost(groupings)]
        found = crossed[0] if len(crossed) == 1 else multiway(by(), crossed)
        # What is compared between clusters is known only as well as their number allows, even if the model holds.
        doubts = [self._between(influence, labels) ** 2 / by_grouping[id(labels)].freedom for labels in groupings]
        freedom = 1 / max([1 / self.freedom, *doubts])
        least_squares = self.response.kind == "continuous" and not groupings and self.precision.max() <= JITTER
        found = found.shrunk_to_model(freedom, floor=not least_squares and rows.sampled is None)
        return Variance(factor * found.matrix, found.freedom)

    def _unwhitened(self, influence: Floats) -> float:
        """The design effect of weights, Σ d² w / (φ Σ d²), times that of a serial correlation, dᵀRd / dᵀd."""
        squares = np.square(influence).sum(axis=1)
        weighted = 1.0 if self.rows.weights is None else np.average(self.noise, weights=squares) / self.dispersion
        serial = self.serial.variance(influence.T) / squares.sum() if self.serial else 1.0
        return max(float(weighted * serial), _ROUNDING)

    def _between(self, influence: Floats, labels: Ints) -> float:
        """The share of the evidence that lies between the levels of a grouping."""
        if any(labels is each for each in self.rows.constant):
            return 1.0
        return float(np.square(group_means(influence, labels)).sum() / np.square(influence).sum())

    def _overdispersed(self, influence: Floats) -> float:
        """The design effect of a variance μ + α μ², beyond a constant dispersion φ: (1 + α Σ d² μ / Σ d²) / φ."""
        if self.means is None or self.dispersion == 1:
            return 1.0
        alpha = (self.dispersion - 1) / self.means[self.means > 0].mean()
        return float(1 + alpha * np.average(self.means, weights=np.square(influence).sum(axis=1))) / self.dispersion

    def _related(self, influence: Floats) -> float:
        """The design effect of kinship on equations that ignore it: (dᵀVd / dᵀd) / (tr V / n), for the fitted V."""
        structure = self.rows.structure
        if structure is None or structure.kinship is None or _has_mean(self.response):
            return 1.0
        covariance = fit_covariance(structure, self.residuals[None], self.design.T)
        shared = usual = 1.0
        for ratio, part in zip(covariance.ratios, covariance.components.parts, strict=True):
            shared += ratio * np.sum(np.square(part.coordinates(influence.T)) @ part.eigenvalues) / np.sum(influence**2)
            usual += ratio * part.eigenvalues.sum() / len(influence)
        return float(shared / usual)


def solve(response: Response, rows: Rows, design: Floats, precision: Floats, null: int = 0) -> Equations:
    """Fit on `design` (n, d), of columns with a mean square of 1, under a prior of this `precision` (d,).

    The first `null` coefficients are held at 0, and then all take one step of Newton's method. Wald's test of those
    is then the score test, which keeps its power where one level has no event.
    """
    precision = precision + JITTER
    null *= response.kind != "continuous"
    if rows.by_level and response.kind in ("continuous", "count"):
        return _by_level(response, rows, design, precision, null)
    likelihood, periods = _likelihood(response, rows, design)
    if periods is not None:
        design = periods
        precision = np.append(precision, np.full(design.shape[1] - len(precision), JITTER))
    free = design[:, null:]
    offset = likelihood.intercept
    rates = response.exposure is not None and rows.weights is None
    pearson = _poisson_misfit(likelihood, design, precision) if rates else None
    found = maximize(likelihood, free, offset=offset, precision=precision[null:], overdispersed=pearson is None)
    likelihood = found.likelihood
    link = found.link
    coefficients = np.append(np.zeros(null), found.coefficients)
    separable = response.kind != "continuous" and not null
    profile = Profile(likelihood, design, offset, precision, coefficients, rows) if separable else None
    noise = rows.noise(found.scores, found.variances)
    if rows.structure is not None and not rows.conditional and not rows.by_level and _has_mean(response):
        equations = _generalized(response, rows, likelihood, design, precision, coefficients, null)
        noise = rows.noise(equations.residuals * np.sqrt(found.variances), found.variances)
        return evolve(equations, profile=profile, link=link, noise=noise)
    information = likelihood.information(design, link, found.variances) if null else found.information
    inverse = inverse_of(information + np.diag(precision))
    roots = np.sqrt(found.variances)
    groups = None
    if rows.conditional:
        groups = Groups.of(rows.held[0])
    elif isinstance(likelihood, Cox):
        groups = Groups.of(np.zeros(len(design), dtype=np.intp))

    equations = Equations(
        response=response,
        rows=rows,
        coefficients=coefficients + bool(null) * inverse @ (found.scores @ design - precision * coefficients),
        inverse=inverse,
        precision=precision,
        design=roots[:, None] * (design if groups is None else groups.centred(design.T, found.variances).T),
        residuals=np.divide(found.scores, roots, out=np.zeros(len(roots)), where=roots > 0),
        pearson=pearson,
        noise=noise,
        link=link,
        profile=profile,
    )
    if not _has_mean(response):
        alone = rows == Rows()
        parts = likelihood.score_residuals(design, link) if isinstance(likelihood, Cox) and not alone else None
        return evolve(equations, parts=parts, model_only=alone)
    if response.kind == "continuous" or (response.kind == "count" and groups):
        intercepts = np.count_nonzero(groups.sums(roots)) if groups else 0
        equations = evolve(equations, means=found.variances if response.kind == "count" else None)
        return _with_dispersion(equations, int(np.count_nonzero(roots) - intercepts))
    return evolve(equations, model_only=pearson is not None)


def _by_level(response: Response, rows: Rows, design: Floats, precision: Floats, null: int) -> Equations:
    """Least squares or Poisson's regression, with a fixed level for each cluster and each time."""
    likelihood = likelihood_of(response, rows.counts)
    found = LevelFit.of(likelihood, design[:, null:], rows.levels, precision[null:])
    if null:
        found = LevelFit.step(likelihood, found.link, design, rows.levels, precision)
    coefficients = found.coefficients
    offset = found.next_link - design @ found.coefficients
    separable = response.kind == "count" and not null
    equations = Equations(
        response=response,
        rows=rows,
        coefficients=coefficients,
        inverse=found.inverse,
        precision=precision,
        design=found.design,
        residuals=found.residuals,
        link=found.link,
        profile=Profile(likelihood, design, offset, precision, coefficients, rows) if separable else None,
    )
    return with_serial_errors(equations, found, np.arange(len(design)))


def with_serial_errors(equations: Equations, found: LevelFit, fitted: Ints) -> Equations:
    """With the dispersion of the errors in the rows that were `fitted` and, in a panel, their autoregression."""
    rows = equations.rows
    residuals = found.residuals[fitted]
    variances = np.square(found.roots)
    assert rows.structure is not None
    # A level with no event has rows that say nothing.
    telling = np.mean(variances[fitted] > _NO_EVENTS * variances[fitted].mean())
    slopes = np.sum(found.design[fitted] @ found.inverse * found.design[fitted])
    freedom = float(telling * (len(fitted) - found.absorb.rank) - slopes)
    dispersion = float(residuals @ residuals) / max(freedom, 1)
    serial = None
    raised = len(fitted) / max(freedom, 1)
    if rows.structure.time is not None:
        part = rows.structure.take(fitted)
        nothing = np.empty((0, len(fitted)))
        own = fit_filter(part, [(residuals[None], nothing, nothing)], shocks=shared_times(part) is not None)
        serial = Filter.of(rows.structure, own.correlation)
        # The units' levels take more of correlated errors than of independent ones.
        taken = own.variance(1 / np.sqrt(part.sizes[None, part.clusters], dtype=float))
        loss = (len(fitted) - len(part.sizes)) / max(len(fitted) - taken, _ROUNDING)
        dispersion = dispersion * loss
        raised = raised * loss
    least = _ROUNDING if equations.response.kind == "continuous" or rows.weights is not None else 1.0
    noise = raised * rows.noise(found.scores, variances)
    return evolve(equations, dispersion=max(dispersion, least), freedom=freedom, serial=serial, noise=noise)


def _whitening_of(structure: Structure, residuals: Floats, design: Floats) -> Callable[[Floats], Floats]:
    """The map of (n, k) to independent rows, by the covariance of the `residuals` (n,) of a fit on `design` (n, d)."""
    covariance = fit_covariance(structure, residuals[None], design.T)
    return lambda values: covariance.whiten(values.T).T


def _has_mean(response: Response) -> bool:
    return response.kind in ("continuous", "binary", "count")


def _generalized(
    response: Response,
    rows: Rows,
    likelihood: Likelihood,
    design: Floats,
    precision: Floats,
    coefficients: Floats,
    null: int,
) -> Equations:
    """Fisher's scoring from the `coefficients` of independent rows, on rows that are weighted and then whitened."""
    assert rows.structure is not None
    coefficients = coefficients.copy()
    whiten = None
    steps = 1 if response.kind == "continuous" else _STEPS
    for number in range(1, steps + 1):
        _, scores, variances = likelihood.derivatives(likelihood.intercept + design @ coefficients)
        roots = np.sqrt(variances)[:, None]
        whiten = whiten or _whitening_of(rows.structure, scores / roots[:, 0], roots * design)
        white = whiten(roots * design)
        residuals = whiten(scores[:, None] / roots)[:, 0]
        free = slice(0 if number == steps else null, None)
        gram = white.T @ white + np.diag(precision)
        damped = gram + _DAMPING * (steps > 1) * np.eye(len(gram))
        step = np.linalg.solve(damped[free, free], (residuals @ white - precision * coefficients)[free])
        coefficients[free] += step
    inverse = inverse_of(gram)
    assert whiten is not None
    residuals = residuals if null else residuals - white @ step
    equations = Equations(response, rows, coefficients, inverse, precision, white, residuals)
    return _with_dispersion(equations, len(white))


def _with_dispersion(equations: Equations, rows: int) -> Equations:
    """Pearson's φ = Σ r² / (rows - fitted coefficients), where a shrunk one adds its penalty. For counts φ ≥ 1."""
    shrunk = equations.precision > JITTER
    freedom = rows - float(np.sum(1 - np.diagonal(equations.inverse) * equations.precision, where=~shrunk))
    squares = np.square(equations.residuals).sum() + (shrunk * equations.precision) @ equations.coefficients**2
    dispersion = float(squares / max(freedom, 1))
    least = 1.0 if equations.rows.conditional and equations.response.kind == "count" else _ROUNDING
    return evolve(equations, dispersion=max(dispersion, least), freedom=round(freedom, 3))


def _likelihood(response: Response, rows: Rows, design: Floats) -> tuple[Likelihood, Floats | None]:
    """With the design that takes the place of this one, if any."""
    if rows.conditional:
        return conditional_likelihood(response, rows.held[0]), None
    if response.event is None or rows != Rows():
        return likelihood_of(response, rows.counts), None
    times = response.values
    events = response.event
    start = np.full(len(times), -np.inf) if response.start is None else response.start
    periods, failing = np.unique(times[events > 0], return_counts=True)
    at_risk = np.searchsorted(np.sort(start), periods) - np.searchsorted(np.sort(times), periods)
    if len(periods) > _MOST_PERIODS or (failing / at_risk) @ failing <= _HEAVY_TIES * failing.sum():
        return likelihood_of(response), None
    # A row for each period with an event in which a row was at risk, with an indicator of the period.
    row, period = np.nonzero((times[:, None] >= periods) & (start[:, None] < periods))
    failed = events[row] * (times[row] == periods[period])
    return GroupedHazard(failed), np.hstack([design[row], np.eye(len(periods))[period]])


def _poisson_misfit(likelihood: Likelihood, design: Floats, precision: Floats) -> float | None:
    """Pearson's chi-squared over its degrees of freedom, where the counts are to be taken for Poisson. Else None."""
    from scipy.special import chdtrc

    freedom = len(design) - design.shape[1]
    if freedom >= _FEW_LEFT or not isinstance(likelihood, NegativeBinomial):
        return None
    found = maximize(likelihood, design, offset=likelihood.intercept, precision=precision)
    squares = float(np.sum(found.scores**2 / found.variances))
    if freedom < 1:
        return 1.0
    return squares / freedom if chdtrc(freedom, squares) > _CLEAR_DISPERSION else None

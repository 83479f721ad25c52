"""One regression's estimating equations, solved, with a covariance that respects how the rows depend on each other.

Within clusters they are those of a conditional likelihood. Otherwise they are generalized estimating equations (Liang
and Zeger 1986), whose working correlation is the one model of the rows' covariance. A hazard or a grade has no mean
whose errors could be weighted so, and keeps the equations of independent rows (Lin and Wei 1989).
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.conditional import conditional_likelihood
from mscrt_plugins._fitting.covariance import fit_covariance
from mscrt_plugins._fitting.likelihoods import Cox, GroupedHazard, Likelihood, NegativeBinomial, likelihood_of
from mscrt_plugins._fitting.rows import Rows, group_means, outermost
from mscrt_plugins._fitting.solver import maximize
from mscrt_plugins._fitting.wald import MANY, Variance, Wald, multiway, sandwich
from mscrt_plugins._fitting.within import Groups

# This precision holds a coefficient that the data do not determine.
_JITTER = 1e-6
# A smaller share of the response's variance is rounding error, and no evidence.
_ROUNDING = 1e-12
# A standard error of 10 for one standard deviation of a column is what separation leaves, and no real estimate.
_UNBOUNDED = 10.0
# So many steps lead from the fit of independent rows to that of dependent ones, far within a standard error.
_STEPS = 3
# Whitening lends a row its neighbours' errors. This much damping keeps them from moving a coefficient that separates.
_DAMPING = 0.1
# Efron's rule shrinks a ratio by a tenth where half of those at risk fail at once. So where the events' mean share is
# above the first number, and their times are no more than the second, the times are taken for periods.
_HEAVY_TIES, _MOST_PERIODS = 0.2, 50
# Fewer residual degrees of freedom cannot estimate the dispersion of a table of rates, unless it is beyond doubt.
_FEW_LEFT, _CLEAR_DISPERSION = 10, 0.01


@frozen(eq=False)
class Equations:
    """Σ_i `design`_i `residuals`_i = 0, near the `coefficients` (d,), with both times the roots of the rows' weights.

    `inverse` (d, d) is that of their derivative. `parts` (n, d) are each row's terms, where those are no such products.
    The errors' variance is `dispersion` by the model, on so many degrees of `freedom`.
    `pearson` is the chi-squared of a table of rates that was taken for Poisson. `means` (n,)
    are those of counts that were weighted as if they were Poisson. `profile` maps a combination of the coefficients and
    a level to its interval, where separation leaves only one end.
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
    profile: Callable[[Floats, float], tuple[float, float]] | None = None

    def wald(self, contrasts: list[Floats]) -> list[Wald]:
        """Of each set of combinations (q, k) of the first k coefficients."""
        gram = self.design.T @ self.design + np.diag(self.precision)
        basis = self.design @ _inverse_root(gram)
        padded = [np.pad(each, [(0, 0), (0, len(gram) - each.shape[1])]) for each in contrasts]
        found = [self._wald(each, basis) for each in padded]
        return [
            evolve(own, ends=partial(self.profile, each[0])) if self.profile and np.isnan(own.values[0]) else own
            for own, each in zip(found, padded, strict=True)
        ]

    def _wald(self, contrast: Floats, basis: Floats) -> Wald:
        variances = np.vecdot(contrast @ self.inverse, contrast)
        bounded = np.flatnonzero(variances < _UNBOUNDED**2 * np.square(contrast).sum(axis=1))
        values, covariance = np.full(len(contrast), np.nan), np.full((len(contrast), len(contrast)), np.nan)
        # Two clusters leave nothing by which to judge the difference between them.
        if not len(bounded) or self.freedom < 1 or any(labels.max() < 2 for labels in self.rows.constant):
            return Wald(values, covariance)
        contrast = contrast[bounded]
        root = np.linalg.cholesky(contrast @ self.inverse @ contrast.T)
        # In these units the model's covariance is I.
        variance = self._variance(self.inverse @ np.linalg.solve(root, contrast).T, basis)
        found = self.dispersion * root @ variance.matrix @ root.T
        wild = np.diagonal(found) > _UNBOUNDED**2 * np.square(contrast).sum(axis=1)
        values[bounded] = np.where(wild, np.nan, contrast @ self.coefficients)
        covariance[np.ix_(bounded, bounded)] = found
        return Wald(values, covariance, variance.freedom)

    def _variance(self, directions: Floats, basis: Floats) -> Variance:
        count, rows = directions.shape[1], self.rows
        if self.model_only:
            return Variance(np.eye(count), self.freedom)
        influence = self.design @ directions
        parts = influence * self.residuals[:, None] if self.parts is None else self.parts @ directions
        parts = parts / np.sqrt(self.dispersion)
        groupings = rows.groupings
        by_grouping = {id(labels): sandwich(parts, influence, basis, labels) for labels in groupings}
        crossed = [by_grouping[id(labels)] for labels in outermost(groupings)]
        found = crossed[0] if len(crossed) == 1 else multiway(sandwich(parts, influence, basis), crossed)
        # What is compared between clusters is known only as well as their number allows, even if the model holds.
        doubts = [self._between(influence, labels) ** 2 / by_grouping[id(labels)].freedom for labels in groupings]
        freedom = 1 / max([1 / self.freedom, *doubts])
        if (factor := self._related(influence) * self._overdispersed(influence)) > 1:
            scaled = Variance(found.matrix / factor, found.freedom).steadied(freedom, floor=True)
            return Variance(factor * scaled.matrix, scaled.freedom)
        least_squares = self.response.kind == "continuous" and not groupings and self.precision.max() <= _JITTER
        return found.steadied(freedom, floor=not least_squares)

    def _between(self, influence: Floats, labels: Ints) -> float:
        """The share of the evidence that lies between the levels of a grouping."""
        if any(labels is each for each in self.rows.constant):
            return 1.0
        return float(np.square(group_means(influence, labels)).sum() / np.square(influence).sum())

    def _overdispersed(self, influence: Floats) -> float:
        """The factor by which a variance of μ + α μ² widens the equations, beyond a constant dispersion."""
        if self.means is None or self.dispersion == 1:
            return 1.0
        alpha = (self.dispersion - 1) / self.means[self.means > 0].mean()
        return float(1 + alpha * np.average(self.means, weights=np.square(influence).sum(axis=1))) / self.dispersion

    def _related(self, influence: Floats) -> float:
        """The factor by which kinship widens the equations of independent rows, as no clusters hold it."""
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
    precision = precision + _JITTER
    likelihood, periods = _likelihood(response, rows, design)
    if periods is not None:
        design = periods
        precision = np.append(precision, np.full(design.shape[1] - len(precision), _JITTER))
    null *= response.kind != "continuous"
    free, offset = design[:, null:], likelihood.intercept
    pearson = _poisson_misfit(likelihood, design, precision) if response.exposure is not None else None
    found = maximize(likelihood, free, offset=offset, precision=precision[null:], overdispersed=pearson is None)
    likelihood, link = found.likelihood, found.link
    coefficients = np.append(np.zeros(null), found.coefficients)
    plain = response.kind != "continuous" and not null and not rows.constant
    profile = partial(_one_end, likelihood, design, precision, coefficients) if plain else None
    if rows.structure is not None and not rows.conditional and _has_mean(response):
        return evolve(_generalized(response, rows, likelihood, design, precision, coefficients, null), profile=profile)
    information = likelihood.information(design, link, found.variances) if null else found.information
    inverse = _inverse(information + np.diag(precision))
    roots, groups = np.sqrt(found.variances), None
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
        profile=profile,
    )
    if not _has_mean(response):
        alone = rows.structure is None and response.subjects is None
        parts = likelihood.score_residuals(design, link) if isinstance(likelihood, Cox) and not alone else None
        return evolve(equations, parts=parts, model_only=alone)
    if response.kind == "continuous" or (response.kind == "count" and groups):
        intercepts = np.count_nonzero(groups.sums(roots)) if groups else 0
        equations = evolve(equations, means=found.variances if response.kind == "count" else None)
        return _with_dispersion(equations, int(np.count_nonzero(roots) - intercepts))
    return evolve(equations, model_only=pearson is not None)


def _one_end(
    likelihood: Likelihood, design: Floats, precision: Floats, coefficients: Floats, contrast: Floats, level: float
) -> tuple[float, float]:
    """The profile likelihood's interval for `contrast` @ β, where that rises without end in one direction."""
    from scipy.linalg import null_space
    from scipy.optimize import brentq
    from scipy.special import chdtri

    others, along = null_space(contrast[None]), contrast / (contrast @ contrast)
    ridge = np.square(others).T @ precision

    def height(value: float) -> float:
        found = maximize(
            likelihood,
            design @ others,
            offset=likelihood.intercept + value * design @ along,
            precision=ridge,
            tolerance=1e-4,
        )
        return likelihood.derivatives(found.link).value - ridge @ found.coefficients**2 / 2

    top = float(contrast @ coefficients)
    least = height(top) - chdtri(1, level) / 2
    far = -np.sign(top) * _UNBOUNDED * np.linalg.norm(contrast)
    if not height(far) < least:
        return -np.inf, np.inf
    end = brentq(lambda value: height(value) - least, top, far, rtol=1e-3)
    return (end, np.inf) if top > 0 else (-np.inf, end)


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
    whiten, steps = None, 1 if response.kind == "continuous" else _STEPS
    for number in range(1, steps + 1):
        _, scores, variances = likelihood.derivatives(likelihood.intercept + design @ coefficients)
        roots = np.sqrt(variances)[:, None]
        whiten = whiten or _whitening_of(rows.structure, scores / roots[:, 0], roots * design)
        white, residuals = whiten(roots * design), whiten(scores[:, None] / roots)[:, 0]
        free = slice(0 if number == steps else null, None)
        gram = white.T @ white + np.diag(precision)
        damped = gram + _DAMPING * (steps > 1) * np.eye(len(gram))
        step = np.linalg.solve(damped[free, free], (residuals @ white - precision * coefficients)[free])
        coefficients[free] += step
    inverse = _inverse(gram)
    assert whiten is not None
    residuals = residuals if null else residuals - white @ step
    equations = Equations(response, rows, coefficients, inverse, precision, white, residuals)
    return _with_dispersion(equations, len(white))


def _with_dispersion(equations: Equations, rows: int) -> Equations:
    """Pearson's, from so many `rows`. A shrunk coefficient takes none, but adds its penalty. For counts it is ≥ 1."""
    shrunk = equations.precision > _JITTER
    freedom = rows - float(np.sum(1 - np.diagonal(equations.inverse) * equations.precision, where=~shrunk))
    squares = np.square(equations.residuals).sum() + (shrunk * equations.precision) @ equations.coefficients**2
    dispersion = float(squares / max(freedom, 1))
    least = 1.0 if equations.rows.conditional and equations.response.kind == "count" else _ROUNDING
    return evolve(equations, dispersion=max(dispersion, least), freedom=round(freedom, 3))


def _likelihood(response: Response, rows: Rows, design: Floats) -> tuple[Likelihood, Floats | None]:
    """With the design that takes the place of this one, if any."""
    if rows.conditional:
        return conditional_likelihood(response, rows.held[0]), None
    if response.event is None or rows.structure is not None or response.subjects is not None:
        return likelihood_of(response), None
    times, events = response.values, response.event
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


def _inverse_root(matrix: Floats) -> Floats:
    strength, axes = np.linalg.eigh(matrix)
    return axes / np.sqrt(np.maximum(strength, _JITTER))


def _inverse(matrix: Floats) -> Floats:
    root = _inverse_root(matrix)
    return root @ root.T

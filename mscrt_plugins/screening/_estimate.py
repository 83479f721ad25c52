"""The effect in a selected pair: a full fit, with its interval."""

import numpy as np
from attrs import evolve

from mscrt_core import Response
from mscrt_core.arrays import Floats
from mscrt_plugins._fitting.least_squares import MOST_LEVERAGE
from mscrt_plugins._fitting.likelihoods import Cox, likelihood_of
from mscrt_plugins._fitting.within import Groups, maximize_within
from mscrt_plugins.screening._fit import Fit

_COVERAGE = 0.95
# The prior precision of a standardized coefficient. It only keeps a rare outcome's fit finite.
_RIDGE = 0.01
# An intercept for each of fewer rows than this biases a ratio of grades or hazards by more than a tenth.
_FEWEST_IN_GROUP = 10


def full_estimate(fit: Fit, target: Floats, clusters: Groups | None) -> list[float]:
    """The slope or log ratio for one unit of the `target` (n,), and the ends of its 95% interval. NaN if it has none.

    Half an event is shared out among the rows by their leverage on the target, as in Firth's (1993) fit, so that a
    ratio stays finite where all carriers are alike. The variance is the model's or, if larger, the sandwich over the
    rows or `clusters`, each divided by 1 less its leverage (Bell and McCaffrey 2002).
    """
    from scipy.special import stdtrit

    if np.isnan(rough := fit.effect(target)):
        return [np.nan] * 3
    own = fit.adjusted(target[None])[0]
    if fit.kind in ("ordinal", "survival"):
        return _without_a_mean(fit, own, clusters)
    leverage = fit.weights * own**2 / (fit.weights @ own**2)
    continuous = fit.kind == "continuous"
    values = fit.values - fit.values.mean() if continuous else fit.values + leverage / 2
    values = values / (values.std() if continuous else 1 + leverage * (fit.kind == "binary"))
    likelihood = likelihood_of(Response(values, fit.kind, exposure=fit.source.exposure))
    design = np.column_stack([own / own.std(), fit.linear, fit.curved])
    precision = np.append(0, np.full(design.shape[1] - 1, _RIDGE * (not continuous)))
    # From no effect, Newton's first step on a large rate ratio would overshoot without bound.
    start = np.append(rough * own.std() * (fit.kind == "count"), np.zeros(design.shape[1] - 1))
    found = maximize_within(likelihood, design, fit.groups, precision=precision, start=start, tolerance=1e-4)
    if fit.kind == "count":
        # The dispersion was estimated in the first steps, which a large effect leaves far from the end.
        start = found.coefficients
        found = maximize_within(found.likelihood, design, fit.groups, precision=precision, start=start, tolerance=1e-4)

    fit = evolve(fit, weights=found.variances).settled()
    adjusted = fit.adjusted(design[None, :, 0])[0]
    information = max(fit.weights @ adjusted**2, 1e-300)
    terms, leverage = adjusted * found.scores, fit.weights * adjusted**2 / information
    freedom = max(fit.free.sum() - 1, 1)
    modelled = (found.scores @ found.scores / freedom if continuous else 1) / information
    if clusters:
        terms, leverage = clusters.sums(terms), clusters.sums(leverage)
        freedom = max(1 / (leverage @ leverage) - 1 - (not fit.groups), 1)
        # A cluster's own intercept has taken nothing from the sum of its terms, but a common one has.
        leverage += 0 if fit.groups else clusters.sums(fit.weights) / fit.weights.sum()
    else:
        leverage += 1 - fit.free
    sandwich = np.sum(terms**2 / (1 - np.minimum(leverage, MOST_LEVERAGE))) / information**2
    share = _free_share(fit) if fit.kind == "binary" else 1.0
    reach = stdtrit(freedom, (1 + _COVERAGE) / 2) * np.sqrt(max(share * modelled, share**2 * sandwich))
    unit = (fit.values.std() if continuous else 1) / own.std()
    return ((share * found.coefficients[0] + np.array([0, -reach, reach])) * unit).tolist()


def _without_a_mean(fit: Fit, own: Floats, clusters: Groups | None) -> list[float]:
    """The same for grades and times, by maximum likelihood. `own` (n,) is the target net of the given columns."""
    from scipy.special import stdtrit

    if fit.groups and fit.groups.sizes.mean() < _FEWEST_IN_GROUP:
        return [np.nan] * 3
    likelihood, subjects = likelihood_of(fit.source), fit.source.subjects
    design = np.column_stack([own / own.std(), fit.linear, fit.curved])
    found = maximize_within(likelihood, design, fit.groups, precision=_RIDGE, tolerance=1e-4)
    design = fit.groups.centred(design.T, found.variances).T if fit.groups else design
    direction = np.linalg.inv(found.information + _RIDGE * np.eye(design.shape[1]))[0]
    terms = design @ direction * found.scores
    if isinstance(likelihood, Cox):
        terms = likelihood.score_residuals(design @ direction[:, None], found.link)[:, 0]
    terms = clusters.sums(terms) if clusters else terms if subjects is None else np.bincount(subjects, terms)
    variance = max(direction[0], terms @ terms * len(terms) / (len(terms) - 1))
    reach = stdtrit(len(terms) - 1, (1 + _COVERAGE) / 2) * np.sqrt(variance)
    return ((found.coefficients[0] + np.array([0, -reach, reach])) / own.std()).tolist()


def _free_share(fit: Fit) -> float:
    """An intercept for each m rows inflates a log odds ratio by about m / (m - 1), and in pairs by just that."""
    if fit.groups is None:
        return 1.0
    events, sizes = fit.groups.sums(fit.values), fit.groups.sizes
    mixed = sizes[(events > 0) & (events < sizes)]
    return 1 - len(mixed) / max(mixed.sum(), 1)

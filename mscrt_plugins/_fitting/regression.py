"""The maximum-likelihood fit on all the linear terms, and on those that the search finds."""

import numpy as np
from attrs import evolve, frozen

from mscrt_core.arrays import Floats, Ints
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.likelihoods import Gaussian, Likelihood, event_count
from mscrt_plugins._fitting.search import search
from mscrt_plugins._fitting.solver import Estimate
from mscrt_plugins._fitting.within import Groups, maximize_within

# The prior precision of a standardized coefficient in `regress`. It only keeps a rare outcome's fit finite.
_RIDGE = 0.5
# A row counts in a search with at least this share of the mean weight, or one surprise would be a term to itself.
_LEAST_WEIGHT = 0.1
# A group with less than this share has had no event, or nothing else, and tells nothing.
_NO_EVENT = 1e-3
# The weights change with the terms, so a search that has moved the link by more than this is repeated once.
_SEARCHES, _SAME_LINK = 2, 0.3
# A search spends at most this share of the rows.
_MOST_SPENT = 0.5
EVENTS_PER_TERM = 4
"""With fewer for each coefficient, a fit that shrinks them does better than maximum likelihood."""
# A fixed set of terms is fitted whole only with so many rows for each, and if its evidence exceeds the second number.
_ROWS_PER_TERM, _CLEAR_SET = 100, 5.0


@frozen(eq=False)
class Regression:
    """The `estimate` on `design` (n, d), whose columns are orthogonal with mean square 1, the intercept first.

    Its last columns span the `terms` that the search added. `resolved` is as in `Found`.
    """

    design: Floats
    terms: Floats
    estimate: Estimate
    resolved: bool = True


def regress(
    dictionary: Dictionary,
    likelihood: Likelihood,
    design: Floats | None = None,
    *,
    level: float | None = None,
    terms: Floats | None = None,
    groups: Groups | None = None,
    quick: bool = False,
    strict: bool = False,
    subjects: Ints | None = None,
) -> Regression:
    """Fit on `design`, by default all linear terms, and on the terms that `search` finds in the working response.

    A `design` of the caller's may hold the target, so no curve of its fit is taken. `terms` (n, k) join whatever the
    search finds, and each of the `groups` gets an intercept. With `quick`, the search starts from `_smooth_parts`.
    `strict` is as in `search`. The rows that share a label in `subjects` (n,) count for what they hold together.
    """
    index = design is None
    design = dictionary.design if design is None else design
    found = design[:, :0] if terms is None else terms
    design = _widened(design, found)
    gaussian = isinstance(likelihood, Gaussian)
    coefficients = np.zeros(0)
    link, resolved = np.zeros(len(design)), True
    for number in range(_SEARCHES + 1):
        estimate = maximize_within(
            likelihood,
            design,
            groups,
            precision=np.append(1e-6, np.full(design.shape[1] - 1, _RIDGE)) * (not gaussian),
            start=np.pad(coefficients, (0, design.shape[1] - len(coefficients))),
            tolerance=1e-12 if gaussian else 0.01,
        )
        if number and (gaussian or number == _SEARCHES or np.std(estimate.link - link) < _SAME_LINK):
            break
        link, coefficients = estimate.link, estimate.coefficients
        start = _working_fit(estimate, design, groups)
        smooth, start = _smooth_parts(dictionary, start) if quick else (design[:, :0], start)
        share = _share(likelihood, len(design))
        if subjects is not None:
            start, share = _by_subject(start, share, subjects, estimate.scores)
        last = search(dictionary, start, level, share=share, index=index, strict=strict and not number)
        added, resolved = np.hstack([smooth, last.terms]), resolved and last.resolved
        if not added.size:
            break
        design = _widened(design, added)
        found = np.hstack([found, added])
    return Regression(design, found, estimate, resolved or strict)


def _share(likelihood: Likelihood, rows: int) -> float:
    """Of the rows, what a search may spend. Where most outcomes are sure, it would fit the few others one by one."""
    if isinstance(likelihood, Gaussian):
        return _MOST_SPENT
    return min(event_count(likelihood, rows) / (EVENTS_PER_TERM * rows), _MOST_SPENT)


def _by_subject(fit: LeastSquares, share: float, subjects: Ints, scores: Floats) -> tuple[LeastSquares, float]:
    """The fit with its rows divided by the design effect, and a share of them that leaves most subjects unspent."""
    sums = np.bincount(subjects, scores)
    effect = max(float(sums @ sums) / max(float(scores @ scores), 1e-300), 1.0)
    rows = max(int(fit.rows / effect), min(fit.basis.shape[1] + 2, fit.rows))
    return evolve(fit, rows=rows), min(share, len(sums) / (EVENTS_PER_TERM * rows))


def _working_fit(estimate: Estimate, design: Floats, groups: Groups | None) -> LeastSquares:
    """That of the working response on `design`. Within groups it is of contrasts, and a group's rows weigh alike."""
    variances = groups.repeated(groups.sums(estimate.variances) / groups.sizes) if groups else estimate.variances
    weights = np.maximum(variances, _LEAST_WEIGHT * variances.mean())
    outcome = design @ estimate.coefficients + estimate.scores / weights
    if groups is None:
        return LeastSquares.of(outcome[:, None], weights).adding(design[:, 1:])

    def contrasts(values: Floats) -> Floats:
        return groups.centred(values.T, np.ones(len(values))).T

    informative = variances > _NO_EVENT * variances.mean()
    start = LeastSquares.of(contrasts(outcome[:, None]), np.where(informative, weights, 1e-12 * weights))
    rows = np.count_nonzero(informative) - np.count_nonzero(informative[groups.starts]) + 1
    return evolve(start, rows=int(rows), whiten=contrasts).adding(design[:, 1:])


def _widened(design: Floats, terms: Floats) -> Floats:
    if not terms.size:
        return design
    root = np.sqrt(len(design))
    return np.hstack([design, root * LeastSquares.of(design[:, :1]).along(design[:, 1:] / root).beyond(terms)])


def _smooth_parts(dictionary: Dictionary, fit: LeastSquares) -> tuple[Floats, LeastSquares]:
    """The residual's projection (n, k) on each fixed set of terms that it follows, and the fit with those.

    On a tall table nearly every real column bends a little. Two products take that out, where the search would try
    many splines, and it then seldom has more to find.
    """
    parts = [fit.basis[:, :0]]
    for terms, _, whitening in dictionary.term_sets.values():
        width = whitening.shape[1]
        if fit.exact or width * _ROWS_PER_TERM > fit.rows:
            continue
        scores = fit.scores[:, 0]
        coordinates = scores @ terms @ whitening
        if evidence(coordinates @ coordinates / np.square(scores).mean(), width) > _CLEAR_SET:
            parts.append(terms @ (whitening @ coordinates[:, None]))
            fit = fit.adding(parts[-1])
    return np.hstack(parts), fit

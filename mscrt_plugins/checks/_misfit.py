"""Whether the family's model misses something of the target that matters for this response.

The error of a p-value is a product: how far the copies miss the target's dependence on the given columns, times
how much of the same dependence the statistic leaves in the response. So each check asks for both.
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import evolve

from mscrt_core import Columns, Layout, Registry, Response, one_hot
from mscrt_core.arrays import Floats, span, unit_length
from mscrt_core.display import listing
from mscrt_core.engine import FinishedTest
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.learner import given_limit, learn, shown_terms
from mscrt_plugins._fitting.least_squares import LeastSquares, evidence
from mscrt_plugins._fitting.search import with_linear
from mscrt_plugins.checks._confounding import FALSE_ALARM, Confounding
from mscrt_plugins.checks._moran import moran_scores
from mscrt_plugins.checks._residuals import TOO_SMALL, TargetResiduals

# A score whose variance is larger by this factor has size 0.10.
_LARGE_VARIANCE = 1.4
# The sets of terms of more given columns than this are not affordable, so those nearest the response are taken.
_MOST_CURVED = 24
# Finer terms are sought only where p is at most this, as a larger one misleads no one by being too small.
_MATTERS = 0.2
# A target shares the terms of a rough fit if they explain this much of it beyond chance, at this level.
_SHARED, _SHARED_LEVEL = 0.1, 0.001
# A wider table would make a selection quadratic.
_MOST_COLUMNS = 2_000
_FEWEST_ROWS = 20
_CELLS_AT_ONCE = 2**22
# What a fit of the target leaves is less alike among near rows than chance, so this level errs far less often.
_TARGET_LEVEL = 0.07
# Residuals that hold less than this share of their usual part in some terms have had those terms taken out.
_TAKEN_OUT = 0.01
# A term with a larger z-score in the target has been judged on its own, and is no fine structure.
_STANDS_OUT = 5.0
# A term of which the linear ones leave less than this share is none.
_NO_TERM = 1e-10


def misfit_warnings(test: FinishedTest, target: TargetResiduals, response: Response) -> Iterator[str]:
    layout = test.target.covariates.layout
    given = test.study.labelled_table.take([column.position for column in layout.given])
    if not target.names or given.rows < _FEWEST_ROWS:
        return
    adjusts = test.residuals is not None
    residuals = unit_length(response.matrix if test.residuals is None else test.residuals)
    if layout.has_graph and len(given) <= _MOST_COLUMNS:
        yield from _missing_edge(target, layout, given, residuals)
    learned = nearest(given, response, given_limit(layout, given.rows)) if _worth_searching(test) else None
    found, residuals = _shared_sets(target, given, response, residuals, fine=learned is not None)
    if not found and learned is not None:
        found = _shared_terms(target, Dictionary.of(learned), residuals, adjusts=adjusts)
    if found:
        yield _confounded(test, target.names[found[0]], found[1])
    elif adjusts and learned is not None and _unresolved(test, learned, response):
        yield (
            f"The target and the response both follow a shape of the given columns that {given.rows:,} rows cannot "
            f"resolve, {TOO_SMALL}. If you can tell what it is, such as a ratio or a maximum, add it as a given column."
        )
    # The family's own check never sees the response, and so is no more likely to fire where p is small.
    if not adjusts and test.diagnosis:
        yield from _shared_spread(target, residuals, test.registry)


def whitened_misfit_warnings(
    test: FinishedTest, target: TargetResiduals, residuals: Floats, whiten: Callable[[Floats], Floats]
) -> Iterator[str]:
    """For dependent rows. `whiten` maps (d, n) to independent ones, and has been applied to the other two."""
    layout = test.target.covariates.layout
    given = test.study.labelled_table.take([column.position for column in layout.given])
    if not target.names or not len(given) or given.rows < _FEWEST_ROWS or test.result.pvalue > _MATTERS:
        return
    assert test.study.response is not None
    dictionary = Dictionary.of(nearest(given, test.study.response, _MOST_CURVED))
    linear = span(whiten(dictionary.linear.T).T)
    if 2 * linear.shape[1] >= given.rows:
        return

    def beyond(values: Floats) -> Floats:
        return unit_length(values - linear @ (linear.T @ values))

    confounding = Confounding.of(beyond(target.observed) * np.sqrt(given.rows), beyond(residuals))
    term_sets = {name: terms for name, (terms, _, _) in dictionary.term_sets.items()}
    term_sets["fine curves, steps or products"] = shown_terms(dictionary, target.observed)
    for name, terms in term_sets.items():
        white = whiten(terms.T).T
        left = white - linear @ (linear.T @ white)
        own = unit_length(left[:, np.square(left).sum(axis=0) > _NO_TERM * np.square(terms).sum(axis=0)])
        if not 0 < own.shape[1] < given.rows / 2:
            continue
        if found := confounding.on_one(own, len(term_sets)) or confounding.on_all(span(own)[:, 1:], len(term_sets)):
            yield _confounded(test, target.names[found[0]], name)
            return


def _confounded(test: FinishedTest, column: object, terms: str) -> str:
    advice = test.registry.advice
    remedies = [*(advice("no adjustment") if test.residuals is None else []), *advice("confounding")]
    return (
        f"The target column {column!r} and the response both follow {terms} of the given columns, which the copies "
        f"miss, {TOO_SMALL}. {_use(remedies, 'a statistic')}, which takes those out of the response."
    )


def _worth_searching(test: FinishedTest) -> bool:
    """The search for fine shapes takes seconds on a tall table. A screen's target that follows none shares none."""
    covariates = test.target.covariates
    layout = covariates.layout
    if test.result.pvalue > _MATTERS:
        return False
    if not layout.screens or len(layout.given) > given_limit(layout, layout.rows):
        return True
    dictionary = Dictionary.of(covariates.given)
    return shown_terms(dictionary, one_hot(covariates.target, layout.target)).shape != dictionary.tamed.shape


def _use(remedies: Sequence[str], otherwise: str) -> str:
    return f"Use {', or else '.join(remedies) or otherwise}"


def nearest(given: Columns, response: Response, count: int) -> Columns:
    if len(given) <= count:
        return given
    given = given.take(np.arange(min(len(given), max(count, _MOST_COLUMNS))))
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    outcome, relation = unit_length(response.matrix).T, np.zeros(len(owners))
    for part in np.array_split(np.arange(len(owners)), 1 + given.matrix.size // _CELLS_AT_ONCE):
        for power in (1, 2):
            relation[part] += np.square(outcome @ unit_length(given.matrix[:, part] ** power)).sum(axis=0)
    return given.take(np.sort(np.argsort(-np.bincount(owners, relation).round(9), kind="stable")[:count]))


def _missing_edge(target: TargetResiduals, layout: Layout, given: Columns, residuals: Floats) -> Iterator[str]:
    owners = [column.name for column in given for _ in range(column.width)]
    if found := Confounding.of(target.observed, residuals).on_one(given.matrix / np.sqrt(given.rows)):
        one, other = target.names[found[0]], owners[found[1]]
        position = [column.name for column in layout.target].index(one)
        if other not in [column.name for column in layout.around(position)]:
            yield (
                f"The target column {one!r} and the response both depend on {other!r}, which the graph does not join "
                f"to it, {TOO_SMALL}. Add that edge; goodness_of_fit (mscrt check) names others that are missing."
            )


def _shared_sets(
    target: TargetResiduals, given: Columns, response: Response, residuals: Floats, *, fine: bool
) -> tuple[tuple[int, str] | None, Floats]:
    """`_shared_curve` in the columns nearest the response, and the `residuals` less their linear part in those."""
    closest = nearest(given, response, _MOST_CURVED)
    linear = span(Dictionary.of(closest).linear)
    if 2 * linear.shape[1] >= given.rows:
        return None, residuals
    residuals, whole = (unit_length(each - linear @ (linear.T @ each)) for each in (residuals, response.matrix))
    return _shared_curve(target, closest, linear, residuals, whole if fine and closest is given else None), residuals


def _shared_curve(
    target: TargetResiduals, given: Columns, linear: Floats, residuals: Floats, whole: Floats | None
) -> tuple[int, str] | None:
    """The feature, and the name of the terms that it shares with the response. `whole` is the response less its
    `linear` part, or None where p is large, or the given columns too many for any rows to be near each other."""
    from scipy.special import ndtri

    confounding = Confounding.of(target.observed, residuals)
    term_sets = Dictionary.of(given).term_sets
    remains = False
    feature = int(np.abs(confounding.slopes).max(axis=1).argmax())
    values = confounding.features[:, feature]
    judged = [linear[:, :0]]
    features = confounding.features - linear @ (linear.T @ confounding.features)

    def formed(terms: Floats) -> Floats:
        return unit_length(terms - linear @ (linear.T @ terms))

    for name, (terms, gram, _) in term_sets.items():
        # The terms count less their linear part, at unit length. They are formed only where they can matter.
        kept = np.flatnonzero(np.diagonal(gram) > _NO_TERM)
        lengths = np.sqrt(np.diagonal(gram)[kept, None])
        on_target, on_response = ((terms.T @ each)[kept] / lengths for each in (features, residuals))
        if confounding.can_matter(on_target, on_response, gram[np.ix_(kept, kept)] / lengths / lengths.T):
            own, searches = formed(terms[:, kept]), len(term_sets)
            if found := confounding.on_one(own, searches) or confounding.on_all(span(own)[:, 1:], searches):
                return found[0], name
        remains |= np.square(on_response).sum() * len(residuals) > _TAKEN_OUT * on_response.size
        judged.append(formed(terms[:, kept[np.abs(on_target[:, feature]) * np.sqrt(len(residuals)) > _STANDS_OUT]]))
    if whole is None or not remains:
        return None
    # A fit hides its own errors from its residuals. So the last check asks only that both have fine structure.
    coarse = span(np.hstack(judged))
    own, *theirs = moran_scores(given.matrix, np.column_stack([values - coarse @ (coarse.T @ values), whole]))
    alike = own > -ndtri(_TARGET_LEVEL) and max(theirs) > -ndtri(FALSE_ALARM / len(theirs))
    return (feature, "local shapes") if alike else None


def _shared_terms(
    target: TargetResiduals, dictionary: Dictionary, residuals: Floats, *, adjusts: bool
) -> tuple[int, str] | None:
    """The same, of the learner's terms for the target and, unless the statistic `adjusts`, for the response."""
    terms = [shown_terms(dictionary, each) for each in (target.observed, residuals)[: 1 if adjusts else 2]]
    if not any(each.size for each in terms):
        return None
    linear = LeastSquares.of(residuals).adding(dictionary.given.matrix)
    if linear.exact or 2 * linear.freedom < linear.rows:
        return None
    basis = linear.beyond(np.hstack(terms))
    found = basis.size and Confounding.of(target.observed, unit_length(linear.residual)).on_all(basis, 1)
    return (found[0], "fine curves, steps or products") if found else None


def _unresolved(test: FinishedTest, given: Columns, response: Response) -> bool:
    """Whether the fit of the response is rough, and the target follows its terms too."""
    covariates = test.target.covariates
    # Columns that were screened would be fitted anew. That time is spared where the test's own fit found no curve.
    straight = covariates.knows_response and len(given) < len(covariates.given) and not covariates.followed_terms().size
    learned = None if straight else learn(given, response)
    if learned is None or learned.resolved:
        return False
    dictionary = Dictionary.of(given)
    for column in one_hot(test.target.observed, covariates.layout.target).T:
        linear = with_linear(dictionary, LeastSquares.of(column[:, None]))
        curved = linear.adding(learned.terms)
        width = linear.freedom - curved.freedom
        clear = evidence(linear.deviance(linear.squares - curved.squares, width), width) > -np.log(_SHARED_LEVEL)
        if clear and curved.squares * linear.freedom < (1 - _SHARED) * linear.squares * curved.freedom:
            return True
    return False


def _shared_spread(target: TargetResiduals, residuals: Floats, registry: Registry) -> Iterator[str]:
    """Whether the target is noisy in the rows where the response is, and its copies are not.

    The score Σ r_i e_i has the variance Σ r_i² e_i², which is compared with its mean over the copies.
    """
    from scipy.special import ndtri

    features, copies = target.observed, len(target.spare)
    if copies < 2:
        return
    # What is left once the target's own effect is out, as that too makes both large in the same rows.
    basis = span(features) if 4 * features.shape[1] < len(residuals) else span(features[:, :0])
    weights = np.square(residuals - basis @ (basis.T @ residuals)).sum(axis=1)
    spare = np.square(target.spare) * (copies + 1) / (copies - 1)
    seen, usual = weights @ features**2, weights @ spare.mean(axis=0)
    error = np.sqrt(weights**2 @ spare.var(axis=0, ddof=1))
    large = (seen > _LARGE_VARIANCE * usual) & (seen - usual > -ndtri(FALSE_ALARM / len(seen)) * error)
    if names := list(dict.fromkeys(target.names[j] for j in np.flatnonzero(large))):
        yield (
            f"The target column {listing(names)} varies most in the rows where the response does, and its copies "
            f"do not, {TOO_SMALL}. {_use(registry.advice('unequal variance'), 'a studentized statistic')}."
        )


def censoring_warnings(target: TargetResiduals, response: Response, registry: Registry) -> Iterator[str]:
    """For a statistic of the recorded times or counts, which also depend on how long each row was watched."""
    from scipy.special import ndtri

    watched = {"The entry": response.start}
    if response.exposure is not None:
        watched["The exposure"] = np.log(response.exposure)
    if response.event is not None:
        watched["Censoring"] = evolve(response, event=1 - response.event).matrix[:, 0]
    for what, values in watched.items():
        if values is None or not target.names:
            continue
        large = np.abs(unit_length(values) @ target.observed) > -ndtri(FALSE_ALARM / 2 / len(target.names))
        if names := list(dict.fromkeys(target.names[j] for j in np.flatnonzero(large))):
            remedy = _use(registry.advice("censoring"), "a statistic of martingale residuals")
            yield (
                f"{what} follows the target column {listing(names)}, and this statistic can take that for an effect "
                f"on the event, {TOO_SMALL}. {remedy}."
            )

"""Whether the family's model misses something of the target that matters for this response.

The error of a p-value is a product: how far the copies miss the target's dependence on the given columns, times
how much of the same dependence the statistic leaves in the response. So each check asks for both.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core import Columns, Layout, Registry, Response
from mscrt_core.arrays import Floats, Ints, span, unit_length
from mscrt_core.display import listing
from mscrt_core.engine import FinishedTest
from mscrt_plugins._fitting.terms import curved_terms
from mscrt_plugins.checks._confounding import FALSE_ALARM, Confounding
from mscrt_plugins.checks._moran import moran_scores
from mscrt_plugins.checks._residuals import TOO_SMALL, TargetResiduals

# A score whose variance is larger by this factor has size 0.10.
_LARGE_VARIANCE = 1.4
# The curved terms of more given columns than this are not affordable, so those nearest the response are taken.
_MOST_CURVED = 24
# A wider table would make a selection quadratic.
_MOST_COLUMNS = 2_000
_FEWEST_ROWS = 20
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
    nearest = _nearest(given, response)
    linear = span(nearest.matrix)
    if 2 * linear.shape[1] < given.rows:
        residuals, whole = (unit_length(each - linear @ (linear.T @ each)) for each in (residuals, response.matrix))
        if found := _shared_curve(target, nearest, linear, residuals, whole if nearest is given else None):
            remedies = [
                *([] if adjusts else test.registry.advice("no adjustment")),
                *test.registry.advice("confounding"),
            ]
            yield (
                f"The target column {target.names[found[0]]!r} and the response both follow {found[1]} of the given "
                f"columns, which the copies miss, {TOO_SMALL}. {_use(remedies, 'a statistic')}, which takes those out "
                "of the response."
            )
    # The family's own check never sees the response, and so is no more likely to fire where p is small.
    if not adjusts and test.diagnosis:
        yield from _shared_spread(target, residuals, test.registry)


def _use(remedies: Sequence[str], otherwise: str) -> str:
    return f"Use {', or else '.join(remedies) or otherwise}"


def _nearest(given: Columns, response: Response) -> Columns:
    if len(given) <= _MOST_CURVED:
        return given
    given = given.take(np.arange(min(len(given), _MOST_COLUMNS)))
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    outcome = unit_length(response.matrix).T
    relation = sum(np.square(outcome @ unit_length(given.matrix**power)).sum(axis=0) for power in (1, 2))
    return given.take(np.sort(np.argsort(-np.bincount(owners, relation).round(9), kind="stable")[:_MOST_CURVED]))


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


@frozen(eq=False)
class _Terms:
    """Terms less their `linear` part, at unit length. Their products are found without forming them."""

    raw: Floats
    linear: Floats
    inside: Floats
    kept: Ints
    lengths: Floats
    gram: Floats

    @classmethod
    def of(cls, raw: Floats, linear: Floats) -> "_Terms":
        inside, whole = linear.T @ raw, raw.T @ raw
        gram = whole - inside.T @ inside
        kept = np.flatnonzero(np.diagonal(gram) > _NO_TERM * np.diagonal(whole))
        lengths = np.sqrt(np.diagonal(gram)[kept])
        return cls(raw, linear, inside, kept, lengths, gram[np.ix_(kept, kept)] / np.outer(lengths, lengths))

    def products(self, values: Floats) -> Floats:
        return (self.raw.T @ values - self.inside.T @ (self.linear.T @ values))[self.kept] / self.lengths[:, None]

    def take(self, which: Any) -> Floats:
        return (self.raw[:, self.kept[which]] - self.linear @ self.inside[:, self.kept[which]]) / self.lengths[which]


def _shared_curve(
    target: TargetResiduals, given: Columns, linear: Floats, residuals: Floats, whole: Floats | None
) -> tuple[int, str] | None:
    """The feature, and the name of the terms that it shares with the response. `whole` is the response less its
    `linear` part, or None where the given columns are too many for any rows to be near each other."""
    from scipy.special import ndtri

    confounding = Confounding.of(target.observed, residuals)
    term_sets = dict(curved_terms(given))
    remains = False
    feature = int(np.abs(confounding.slopes).max(axis=1).argmax())
    values = confounding.features[:, feature]
    judged = [linear[:, :0]]
    for name, terms in term_sets.items():
        term_set = _Terms.of(terms, linear)
        on_target, on_response = term_set.products(confounding.features), term_set.products(residuals)
        if confounding.can_matter(on_target, on_response, term_set.gram):
            terms = term_set.take(slice(None))
            if found := confounding.on_one(terms, len(term_sets)) or confounding.on_all(
                span(terms)[:, 1:], len(term_sets)
            ):
                return found[0], name
        remains |= np.square(on_response).sum() * len(residuals) > _TAKEN_OUT * on_response.size
        judged.append(term_set.take(np.abs(on_target[:, feature]) * np.sqrt(len(residuals)) > _STANDS_OUT))
    if whole is None or not remains:
        return None
    # A fit hides its own errors from its residuals. So the last check asks only that both have fine structure.
    coarse = span(np.hstack(judged))
    own, *theirs = moran_scores(given.matrix, np.column_stack([values - coarse @ (coarse.T @ values), whole]))
    alike = own > -ndtri(_TARGET_LEVEL) and max(theirs) > -ndtri(FALSE_ALARM / len(theirs))
    return (feature, "local shapes") if alike else None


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
    """For a statistic of the recorded times, which are not the times of the events."""
    from scipy.special import ndtri

    if response.event is None or not target.names:
        return
    censored = unit_length(Response(response.values, "survival", event=1 - response.event).matrix)[:, 0]
    large = np.abs(censored @ target.observed) > -ndtri(FALSE_ALARM / 2 / len(target.names))
    if names := list(dict.fromkeys(target.names[j] for j in np.flatnonzero(large))):
        yield (
            f"Censoring follows the target column {listing(names)}, and this statistic can take that for an effect "
            f"on the event, {TOO_SMALL}. {_use(registry.advice('censoring'), 'a statistic of martingale residuals')}."
        )

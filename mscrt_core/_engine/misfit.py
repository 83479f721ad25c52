"""Whether the family's model misses something of the target that matters for this response.

The error of a p-value is a product: how far the copies miss the target's dependence on the given columns, times
how much of the same dependence the statistic leaves in the response. So each check asks for both. The checks look
at the target and the response together, but only after the p-value is settled.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core._contract.arrays import COLLINEAR, Floats, Ints, span, unit_length
from mscrt_core._contract.columns import Columns, one_hot
from mscrt_core._contract.errors import listing
from mscrt_core._contract.layout import Layout
from mscrt_core._contract.response import Response
from mscrt_core._contract.terms import curved_terms
from mscrt_core._engine.leaning import FALSE_ALARM, Leaning
from mscrt_core._engine.likeness import likeness

# A score whose variance is larger by this factor has size 0.10.
_LARGE_VARIANCE = 1.4
# The curved terms of more given columns than this are not affordable, so those nearest the response are taken.
_MOST_CURVED = 24
# A wider table would make a selection quadratic.
_MOST_COLUMNS = 2_000
_FEWEST_ROWS = 20
# What a fit of the target leaves is less alike among near rows than chance, so this level errs far less often.
_TARGET_ALIKE = 0.07
# Residuals that hold less than this share of their usual part in some terms have had those terms taken out.
_TAKEN_OUT = 0.01
# A term with a larger z-score in the target has been judged on its own, and is no fine structure.
_STANDS_OUT = 5.0
# A term of which the linear ones leave less than this share is none.
_NO_TERM = 1e-10
TOO_SMALL = "so the p-value may be too small"


@frozen(eq=False)
class Evidence:
    """`unmatched` (n, w) is the target less the mean of its copies, and `spare` (copies, n, w) the same of those.

    Each feature is scaled to a mean square of 1 in the data. `mean` (n, w) is that mean at unit length, and `names`
    are those of the features' columns.
    """

    unmatched: Floats
    spare: Floats
    mean: Floats
    names: list[object]

    @classmethod
    def of(cls, layout: Layout, observed: Floats, probes: Floats) -> "Evidence":
        data, copies = one_hot(observed, layout.target), one_hot(probes, layout.target)
        mean = copies.mean(axis=0)
        size = np.sqrt(np.square(data - mean).mean(axis=0))
        moving = np.flatnonzero(size > COLLINEAR * data.std(axis=0) + 1e-12 * np.abs(data).max(axis=0))
        names = [column.name for column in layout.target for _ in range(column.width)]
        unmatched, spare = ((each - mean)[..., moving] / size[moving] for each in (data, copies))
        return cls(unmatched, spare, unit_length(mean[:, moving]), [names[j] for j in moving])


def misfit_warnings(
    evidence: Evidence, layout: Layout, given: Columns, response: Response, leftover: Floats | None, *, departs: bool
) -> Iterator[str]:
    """`leftover` is what the statistic says that it leaves of the response, and `departs` whether the family's own
    check, which never sees the response, found anything."""
    if not evidence.names or given.rows < _FEWEST_ROWS:
        return
    adjusts, left = leftover is not None, unit_length(response.matrix if leftover is None else leftover)
    if layout.has_graph and len(given) <= _MOST_COLUMNS:
        yield from _missing_edge(evidence, layout, given, left)
    nearest = _nearest(given, response)
    linear = span(nearest.matrix)
    if 2 * linear.shape[1] < given.rows:
        left, whole = (unit_length(each - linear @ (linear.T @ each)) for each in (left, response.matrix))
        if found := _shared_curve(evidence, nearest, linear, left, whole if nearest is given else None):
            remedy = "statistic='omnibus-strict'" if adjusts else "statistic='auto', or else 'omnibus-strict'"
            yield (
                f"The target column {evidence.names[found[0]]!r} and the response both follow {found[1]} of the given "
                f"columns, which the copies miss, {TOO_SMALL}. Use {remedy}, which takes those out of the response."
            )
    if not adjusts and departs:
        yield from _shared_spread(evidence, left)


def _nearest(given: Columns, response: Response) -> Columns:
    if len(given) <= _MOST_CURVED:
        return given
    given = given.take(np.arange(min(len(given), _MOST_COLUMNS)))
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    outcome = unit_length(response.matrix).T
    relation = sum(np.square(outcome @ unit_length(given.matrix**power)).sum(axis=0) for power in (1, 2))
    return given.take(np.sort(np.argsort(-np.bincount(owners, relation).round(9), kind="stable")[:_MOST_CURVED]))


def _missing_edge(evidence: Evidence, layout: Layout, given: Columns, left: Floats) -> Iterator[str]:
    owners = [column.name for column in given for _ in range(column.width)]
    if found := Leaning.of(evidence.unmatched, left).on_one(given.matrix / np.sqrt(given.rows)):
        one, other = evidence.names[found[0]], owners[found[1]]
        position = [column.name for column in layout.target].index(one)
        if other not in [column.name for column in layout.around(position)]:
            yield (
                f"The target column {one!r} and the response both depend on {other!r}, which the graph does not join "
                f"to it, {TOO_SMALL}. Add that edge; goodness_of_fit (mscrt check) names others that are missing."
            )


@frozen(eq=False)
class _Tier:
    """Terms less their `linear` part, at unit length. Their products are found without forming them."""

    raw: Floats
    linear: Floats
    inside: Floats
    kept: Ints
    lengths: Floats
    gram: Floats

    @classmethod
    def of(cls, raw: Floats, linear: Floats) -> "_Tier":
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
    evidence: Evidence, given: Columns, linear: Floats, left: Floats, whole: Floats | None
) -> tuple[int, str] | None:
    """The feature, and the name of the terms that it shares with the response. `whole` is the response less its
    `linear` part, or None where the given columns are too many for any rows to be near each other."""
    from scipy.special import ndtri

    leaning, tiers, remains = Leaning.of(evidence.unmatched, left), dict(curved_terms(given)), False
    feature = int(np.abs(leaning.slopes).max(axis=1).argmax())
    values, judged = leaning.features[:, feature], [linear[:, :0]]
    for name, terms in tiers.items():
        tier = _Tier.of(terms, linear)
        on_target, on_response = tier.products(leaning.features), tier.products(left)
        if leaning.can_matter(on_target, on_response, tier.gram):
            terms = tier.take(slice(None))
            if found := leaning.on_one(terms, len(tiers)) or leaning.on_all(span(terms)[:, 1:], len(tiers)):
                return found[0], name
        remains |= np.square(on_response).sum() * len(left) > _TAKEN_OUT * on_response.size
        judged.append(tier.take(np.abs(on_target[:, feature]) * np.sqrt(len(left)) > _STANDS_OUT))
    if whole is None or not remains:
        return None
    # A fit hides its own errors from its residuals. So the last check asks only that both have fine structure.
    coarse = span(np.hstack(judged))
    own, *theirs = likeness(given.matrix, np.column_stack([values - coarse @ (coarse.T @ values), whole]))
    alike = own > -ndtri(_TARGET_ALIKE) and max(theirs) > -ndtri(FALSE_ALARM / len(theirs))
    return (feature, "local shapes") if alike else None


def _shared_spread(evidence: Evidence, left: Floats) -> Iterator[str]:
    """Whether the target is noisy in the rows where the response is, and its copies are not."""
    from scipy.special import ndtri

    features, copies = evidence.unmatched, len(evidence.spare)
    if copies < 2:
        return
    # What is left once the target's own effect is out, as that too makes both large in the same rows.
    basis = span(features) if 4 * features.shape[1] < len(left) else span(features[:, :0])
    weights = np.square(left - basis @ (basis.T @ left)).sum(axis=1)
    spare = np.square(evidence.spare) * (copies + 1) / (copies - 1)
    seen, usual = weights @ features**2, weights @ spare.mean(axis=0)
    error = np.sqrt(weights**2 @ spare.var(axis=0, ddof=1))
    large = (seen > _LARGE_VARIANCE * usual) & (seen - usual > -ndtri(FALSE_ALARM / len(seen)) * error)
    if names := list(dict.fromkeys(evidence.names[j] for j in np.flatnonzero(large))):
        yield (
            f"The target column {listing(names)} varies most in the rows where the response does, and its copies "
            f"do not, {TOO_SMALL}. Use statistic='auto', which allows for that."
        )


def censoring_warnings(evidence: Evidence, response: Response) -> Iterator[str]:
    """For a statistic of the recorded times, which are not the times of the events."""
    from scipy.special import ndtri

    if response.event is None or not evidence.names:
        return
    censored = unit_length(Response(response.values, "survival", event=1 - response.event).matrix)[:, 0]
    large = np.abs(censored @ evidence.unmatched) > -ndtri(FALSE_ALARM / 2 / len(evidence.names))
    if names := list(dict.fromkeys(evidence.names[j] for j in np.flatnonzero(large))):
        yield (
            f"Censoring follows the target column {listing(names)}, and this statistic can take that for an effect "
            f"on the event, {TOO_SMALL}. Use statistic='auto', which scores the residuals of a Cox model."
        )

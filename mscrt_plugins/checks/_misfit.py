"""Whether the family's model misses something of the target that matters for this response.

The error of a p-value is a product: how far the copies miss the target's dependence on the given columns, times
how much of the same dependence the statistic leaves in the response. So each check asks for both.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from attrs import evolve

from mscrt_core import Columns, Layout, Registry, Response
from mscrt_core.arrays import Floats, span, unit_length
from mscrt_core.display import listing
from mscrt_core.engine import Doubt, FinishedTest, Repair
from mscrt_plugins._fitting.confounding import fit_target
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.fit import Fit, fit
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.search import level_beside_another_fit
from mscrt_plugins.checks._confounding import FALSE_ALARM, Confounding
from mscrt_plugins.checks._residuals import TOO_SMALL, TargetResiduals

# A score whose variance is larger by this factor has size 0.10.
_LARGE_VARIANCE = 1.4
# Of more given columns than the rows can fit, so many are searched: those nearest the response.
_MOST_CURVED = 24
# Finer terms are sought only where p is at most this, as a larger one misleads no one by being too small.
_MATTERS = 0.2
# A wider table would make a selection quadratic.
_MOST_COLUMNS = 2_000
_FEWEST_ROWS = 20
_STRICT = "omnibus-strict"
_CELLS_AT_ONCE = 2**22


def misfit_findings(test: FinishedTest, target: TargetResiduals, response: Response) -> Iterator[Doubt | Repair]:
    layout = test.target.covariates.layout
    given = test.study.labelled_table.take([column.position for column in layout.given])
    if not target.names or given.rows < _FEWEST_ROWS:
        return
    adjusts = test.residuals is not None
    residuals = unit_length(response.matrix if test.residuals is None else test.residuals)
    if layout.has_graph and len(given) <= _MOST_COLUMNS and layout.structure is None:
        yield from _missing_edge(target, layout, given, residuals)
    # The fit of a test that named its family and its statistic has yet to be made, and a smaller one will do.
    made = test.target.covariates.knows_response or test.result.statistic_name.startswith("omnibus")
    found = test.target.fit() if test.result.pvalue <= _MATTERS and len(given) and made else None
    if isinstance(found, Fit) and found.unresolved:
        yield Doubt(
            f"The target and the response both depend on the given columns in a way that {given.rows:,} rows are too "
            f"few to fit, {TOO_SMALL}. If you know the function, such as a ratio or a maximum of columns, add it as a "
            "given column."
        )
    # A fit that was free, and whose terms the copies hold, has taken all that this search could find. So has
    # a screen, which tests a pair again with the terms that both sides follow.
    held = isinstance(found, Fit) and not found.searched and test.target.covariates.knows_response
    if test.result.pvalue <= _MATTERS and len(given) and not held and not (layout.screens and test.target.chosen):
        if not isinstance(found, Fit) or found.searched:
            closest = Dictionary.of(nearest(given, response, min(_MOST_CURVED, given.rows // 4)))
            rows = Rows.of(layout.structure, test.target.observed, weights=layout.weights)
            found = fit(response, closest, rows, level=level_beside_another_fit(given.rows), robust=False)
        yield from _shared_terms(test, target, found)
    # The family's own check never sees the response, and so is no more likely to fire where p is small.
    if not adjusts and test.diagnosis:
        linear = span(given.matrix[:, : given.rows // 2])
        yield from _shared_spread(target, residuals - linear @ (linear.T @ residuals), test.registry)


def _shared_terms(test: FinishedTest, target: TargetResiduals, response: Fit) -> Iterator[Doubt | Repair]:
    """Whether the copies and the statistic leave the same nonlinear terms in the target and the response."""
    own = fit_target(target.observed, response.dictionary, response.rows)
    kinds = list(dict.fromkeys(response.kinds + own.kinds))
    terms = response.dictionary.linear
    linear = response.squares.restarted(np.hstack([terms, response.rows.terms(terms)]))
    if not kinds or 2 * linear.freedom < linear.rows:
        return
    basis = linear.beyond(np.hstack([response.nonlinear, own.nonlinear]))
    features = unit_length(linear.left(target.observed).T) * np.sqrt(len(basis))
    residuals = linear.left(response.column.matrix).T if test.residuals is None else test.residuals / linear.roots
    residuals = unit_length(residuals - linear.basis @ (linear.basis.T @ residuals))
    if basis.size and (found := Confounding.of(features, residuals).on_all(basis)):
        advice = test.registry.advice
        remedies = [*(advice("no adjustment") if test.residuals is None else []), *advice("confounding")]
        repair = Repair(
            found=(
                f"The target column {target.names[found[0]]!r} and the response both follow {' or '.join(kinds)} of "
                "the given columns, which the model of the target lacks"
            ),
            done="with the response adjusted for all nonlinear terms",
            declare=f"{_use(remedies, 'a statistic')}, which adjusts the response for those terms.",
            statistic=_STRICT,
        )
        yield repair if test.result.statistic_name == "omnibus" else repair.warning


def _use(remedies: Sequence[str], otherwise: str) -> str:
    return f"Use {', or else '.join(remedies) or otherwise}"


def nearest(given: Columns, response: Response, count: int) -> Columns:
    if len(given) <= count:
        return given
    given = given.take(np.arange(min(len(given), max(count, _MOST_COLUMNS))))
    owners = np.repeat(np.arange(len(given)), [column.width for column in given])
    outcome = unit_length(response.matrix).T
    relation = np.zeros(len(owners))
    for part in np.array_split(np.arange(len(owners)), 1 + given.matrix.size // _CELLS_AT_ONCE):
        for power in (1, 2):
            relation[part] += np.square(outcome @ unit_length(given.matrix[:, part] ** power)).sum(axis=0)
    return given.take(np.sort(np.argsort(-np.bincount(owners, relation).round(9), kind="stable")[:count]))


def _missing_edge(target: TargetResiduals, layout: Layout, given: Columns, residuals: Floats) -> Iterator[Repair]:
    owners = [column.name for column in given for _ in range(column.width)]
    if found := Confounding.of(target.observed, residuals).on_one(given.matrix / np.sqrt(given.rows)):
        one = target.names[found[0]]
        other = owners[found[1]]
        position = [column.name for column in layout.target].index(one)
        if other not in [column.name for column in layout.around(position)]:
            yield Repair(
                found=(
                    f"The target column {one!r} and the response both depend on {other!r}, but the graph has no edge "
                    "between that column and the target"
                ),
                done="without the graph",
                declare="Add that edge; goodness_of_fit (mscrt check) names others that are missing.",
                graph=False,
            )


def _shared_spread(target: TargetResiduals, residuals: Floats, registry: Registry) -> Iterator[Doubt]:
    """Whether the target is noisy in the rows where the response is, and its copies are not.

    The score Σ r_i e_i has the variance Σ r_i² e_i², which is compared with its mean over the copies.
    """
    from scipy.special import ndtri

    features = target.observed
    copies = len(target.spare)
    if copies < 2:
        return
    # What is left once the target's own effect is out, as that too makes both large in the same rows.
    basis = span(features) if 4 * features.shape[1] < len(residuals) else span(features[:, :0])
    weights = np.square(residuals - basis @ (basis.T @ residuals)).sum(axis=1)
    spare = np.square(target.spare) * (copies + 1) / (copies - 1)
    seen = weights @ features**2
    usual = weights @ spare.mean(axis=0)
    error = np.sqrt(weights**2 @ spare.var(axis=0, ddof=1))
    large = (seen > _LARGE_VARIANCE * usual) & (seen - usual > -ndtri(FALSE_ALARM / len(seen)) * error)
    if names := list(dict.fromkeys(target.names[j] for j in np.flatnonzero(large))):
        yield Doubt(
            f"The target column {listing(names)} and the response have their largest variance in the same rows, which "
            f"the model of the target does not allow for, {TOO_SMALL}. "
            f"{_use(registry.advice('unequal variance'), 'a studentized statistic')}."
        )


def censoring_warnings(target: TargetResiduals, response: Response, registry: Registry) -> Iterator[Doubt]:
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
            yield Doubt(
                f"{what} follows the target column {listing(names)}, and this statistic can take that for an effect "
                f"on the event, {TOO_SMALL}. {remedy}."
            )

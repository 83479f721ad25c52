"""What can go wrong although the rows were declared to depend on each other."""

from collections.abc import Iterator, Sequence

import numpy as np

from mscrt_core import Covariates, Response
from mscrt_core.arrays import Floats, strata
from mscrt_core.display import listing
from mscrt_core.engine import Repair
from mscrt_core.hookspecs import Structure
from mscrt_plugins.checks._labels import Label
from mscrt_plugins.checks._remedies import AS_DECLARED, ROW_ORDER, by_time
from mscrt_plugins.checks._residuals import TargetResiduals

# The chance that independent rows seem to resemble each other. A warning takes two such signs.
_FALSE_ALARM = 0.02
# The score's variance grows by about twice the product of the two correlations: at this one, its size is 0.06.
_LARGE_PRODUCT = 0.03
# With a smaller share of a column's variance within clusters, an effect must be ten times as large to show there.
_LITTLE_WITHIN = 0.01
_LARGE_PVALUE = 0.05
_MOST_CLOCKS = 3


def unseen_warnings(structure: Structure, response: Response, covariates: Covariates, spare: Floats) -> Iterator[str]:
    """Copies that keep each cluster's values tell nothing of a response that is one value for each cluster."""
    target = covariates.target
    if structure.varies_within(response.matrix).any():
        return
    totals = np.add.reduceat(spare - target, structure.starts, axis=1)
    kept = np.abs(totals).max(axis=(0, 1)) <= 1e-6 * np.ptp(target, axis=0)
    unseen = structure.varies_within(target) & (kept | (structure.kind == "panel"))
    if names := [covariates.layout.target[j].name for j in np.flatnonzero(unseen)]:
        yield (
            f"The response is constant within each cluster, and the target column {listing(names)} is compared only "
            "within clusters, so the test cannot find its effect. Test its mean in each cluster instead, as from "
            "X.groupby(clusters)[target].transform('mean')."
        )


def discarded_warnings(structure: Structure, covariates: Covariates, pvalue: float) -> Iterator[str]:
    """Of a large p-value from within the clusters, where nearly all of a column's variation lies between them."""
    if structure.pooled or structure.time is not None or pvalue <= _LARGE_PVALUE:
        return
    target = covariates.target
    shares = structure.changes(target).var(axis=0) / target.var(axis=0).clip(1e-300)
    little = structure.varies_within(target) & (shares < _LITTLE_WITHIN)
    if names := [covariates.layout.target[j].name for j in np.flatnonzero(little)]:
        yield (
            f"Under {_LITTLE_WITHIN:.0%} of the variance of the target column {listing(names)} lies within clusters, "
            "and only rows of the same cluster were compared. So this large p-value says little. If it is meant to "
            "be constant in a cluster, test its mean there. Otherwise pass evidence='both' (--evidence both)."
        )


def serial_visits(
    target: TargetResiduals, structure: Structure, response: Floats, columns: Sequence[Label]
) -> Iterator[Repair]:
    """Whether the target and the `response` (n, k) both resemble the row before, beyond their cluster's level.

    The rows of a cluster are taken in the order of each of the `columns` that could be their time, and in the table's.
    """
    from scipy.special import ndtri

    clocks = [each for each in columns if each.orders and _could_be_time(each, structure)][:_MOST_CLOCKS]
    clocks.append(
        Label(ROW_ORDER, 1.0 * np.arange(len(response)) - structure.starts[structure.clusters], None, False, True)
    )
    residuals = structure.changes(response)
    found = list[tuple[float, int, Label]]()
    freedom = max(len(residuals) - len(structure.sizes), 1)
    chance = -ndtri(_FALSE_ALARM / max(len(target.names), 1) / len(clocks)) / np.sqrt(freedom)
    for clock in clocks:
        order = np.lexsort((clock.values, structure.clusters))
        for j, own in enumerate(structure.changes(target.observed).T):
            # A true effect would pass the target's correlation on to the response.
            others = residuals - np.outer(own, own @ residuals) / (own @ own + 1e-300)
            one, other = (_serial_correlation(each[order], structure) for each in (own[:, None], others))
            found += [(round(one * other, 9), j, clock)] * bool(
                min(one, other) > chance and one * other > _LARGE_PRODUCT
            )
    if not found:
        return
    _, j, clock = max(found, key=lambda each: each[0])
    order = np.lexsort((clock.values, structure.clusters))
    opening = f"Within clusters, the target column {target.names[j]!r} and the response both resemble the row before"
    if not _is_clock(target.values[order, j], structure):
        declare = "Pass the time or number of each row as time= (--time)." * (clock.name == ROW_ORDER)
        yield by_time(opening, clock.name, clock.values, declare)
        return
    yield Repair(
        found=opening,
        done="on each cluster's first and last row",
        declare=(
            "The target only rises or falls with the rows' order, as a time does, so the rows between are not "
            "separate evidence."
        ),
        overrule=AS_DECLARED,
        rows=np.isin(np.arange(len(order)), order[[*structure.starts, *(structure.starts + structure.sizes - 1)]]),
    )


def _could_be_time(column: Label, structure: Structure) -> bool:
    """No cluster has a value twice, and the column is named as a time or holds whole numbers that clusters share."""
    distinct = len(np.unique(column.values))
    if not column.timed and ((column.values != column.values.round()).any() or distinct > 2 * structure.sizes.max()):
        return False
    return bool(strata(np.column_stack([structure.clusters, column.values])).max() + 1 == len(column.values))


def _is_clock(values: Floats, structure: Structure) -> bool:
    """Whether a column moves only one way, other than by a step that each takes in its own time, or never."""
    steps = np.diff(values) * (np.diff(structure.clusters) == 0)
    moved = np.flatnonzero(steps)
    clusters = structure.clusters[moved]
    times = len(np.unique(moved - structure.starts[clusters])) + (len(moved) < len(structure.sizes))
    staggered = len(np.unique(clusters)) == len(moved) and times > 1
    return bool((steps >= 0).all() or (steps <= 0).all()) and not staggered


def _serial_correlation(centred: Floats, structure: Structure) -> float:
    """(Σ e_i·e_{i-1} + Σ ‖e_i‖² / m_i) / Σ ‖e_i‖², for rows (n, k) in clusters of m_i. A random order gives 0."""
    squares = np.square(centred).sum(axis=1)
    products = np.vecdot(centred[1:], centred[:-1]) @ (np.diff(structure.clusters) == 0)
    return float((products + squares @ (1 / structure.sizes[structure.clusters])) / (squares.sum() + 1e-300))

"""The updates of families for independent rows, applied to rows that are independent: clusters, or rows within one."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator

from mscrt_core import Column, Columns, Covariates, Neighbours, one_hot
from mscrt_core.arrays import COLLINEAR, Floats, Ints, strata
from mscrt_core.hookspecs import LocalUpdate, Structure
from mscrt_plugins._fitting.whitening import levels

# As for independent rows: with less to permute, a model is the better answer.
_USEFUL_ROOM = 0.6
# As the core has it, a discrete column has few values, and they repeat.
_MOST_LEVELS = 10
_MOST_DISTINCT = 0.7
_FITTED = "; the regression of the response adjusts for the columns that vary within a cluster"
TOO_FEW = (
    "too few rows are left after adjusting for the clusters and the given columns. Condition on fewer columns (given=)"
)


@frozen(eq=False)
class Held:
    """Leaves columns where they are, and says why."""

    columns: tuple[int, ...]
    stuck: str
    independent = True

    def sufficient_statistic(self, state: Floats) -> Floats:
        return state[:, :, self.columns].reshape(len(state), -1)

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return state[:, :, self.columns]


@frozen(eq=False)
class Delegated:
    """`inner` sees the target's columns `seen` in the rows `chosen`. Row i takes the value of its row `labels[i]`."""

    inner: Any
    seen: tuple[int, ...]
    chosen: Ints | slice
    labels: Ints | slice
    assumption: str
    model_free: bool = False
    approximate: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(self.seen[j] for j in self.inner.columns)

    @property
    def exact(self) -> bool:
        return getattr(self.inner, "exact", True) and not self.approximate

    @property
    def independent(self) -> bool:
        return getattr(self.inner, "independent", False)

    @property
    def stuck(self) -> str:
        return getattr(self.inner, "stuck", "")

    @property
    def note(self) -> str:
        return getattr(self.inner, "note", "")

    def sufficient_statistic(self, state: Floats) -> Floats:
        return self.inner.sufficient_statistic(self._part(state))

    def redraw(self, state: Floats, rng: Generator) -> Floats:
        return self.inner.redraw(self._part(state), rng).mT[:, :, self.labels].mT

    def _part(self, state: Floats) -> Floats:
        return np.ascontiguousarray(state.mT[:, :, self.chosen][:, self.seen]).mT


def permutation_within(covariates: Covariates, columns: Sequence[int], structure: Structure) -> list[LocalUpdate]:
    """Permute among the rows of a cluster that agree on the given columns. No updates, if too few do."""
    layout = covariates.layout
    given = covariates.given.take(layout.outside(columns)[1])
    whole = len(given) == len(layout.given)
    varying = given.take(np.flatnonzero(structure.varies_within(given.values)))
    if any(column.kind == "continuous" for column in varying):
        return []
    labels = strata(np.column_stack([structure.clusters, *structure.factors, varying.values]))
    if layout.rows - labels.max() - 1 < _USEFUL_ROOM * (layout.rows - levels(structure).rank):
        return []
    cells = Columns(labels[:, None].astype(float), [Column("cluster", "categorical", tuple(range(labels.max() + 1)))])
    inner = _alone(covariates, [layout.target[j] for j in columns], covariates.target[:, columns], cells)
    agreeing = f" that agree on {'the given columns' if whole else 'its neighbours in the graph'}" * bool(len(varying))
    assumption = f"the target's values are equally likely in any order among the rows of a cluster{agreeing}"
    assumption += "; no edge is missing from the graph" * (not whole)
    updates = layout.registry.family("discrete", joint=True).updates(inner)
    return [Delegated(each, tuple(columns), slice(None), slice(None), assumption, whole) for each in updates]


def between_clusters(
    covariates: Covariates,
    columns: Sequence[int],
    labels: Ints,
    grouped: Callable[[Covariates], Sequence[Any]] | None = None,
) -> list[Delegated | Held]:
    """Draw one value for each cluster of the `labels` (n,), given its size and the means of its other columns.

    `grouped` plans the updates where the clusters still depend on each other.
    """
    inner, summarized = collapsed(covariates, columns, labels)
    sizes = np.bincount(labels)
    family: Any = None
    by_row = _is_by_row(covariates)
    if sized := bool(np.ptp(sizes)) and not by_row:
        distinct = np.unique(sizes).astype(float)
        by_strata = _with_column(inner, Column("cluster size", "discrete", tuple(distinct.tolist())), sizes)
        # A model takes the size in at the cost of one term, where strata would be broken up by it.
        family = None if grouped else _permutation(by_strata)
        inner = by_strata if family else _with_column(inner, Column("cluster size"), np.log(sizes))
    if not grouped and (family := family or _strongest(inner)) is None:
        reason = (
            f"{inner.layout.rows} clusters are too few for so many given columns. Condition on fewer columns (given=)"
        )
        return [Held(tuple(columns), reason)]
    whole = len(covariates.layout.outside(columns)[1]) == len(covariates.given)
    condition = " and ".join(["its means"] * summarized + ["its size"] * sized)
    opening = f"with each cluster summarized in one row{condition and ' by '}{condition}"
    first = np.unique(labels, return_index=True)[1]
    return [
        Held(tuple(columns), each.stuck)
        if isinstance(each, Held)
        else Delegated(
            each,
            tuple(columns),
            first,
            labels,
            f"{opening}, {each.assumption}{'; no edge is missing from the graph' * (not whole)}{_FITTED * by_row}",
            whole and not summarized and not grouped and getattr(each, "model_free", False),
            approximate=by_row,
        )
        for each in (grouped or family.updates)(inner)
    ]


def _is_by_row(covariates: Covariates) -> bool:
    return covariates.layout.structure is not None and covariates.layout.structure.by_row


def _with_column(inner: Covariates, column: Column, values: Any) -> Covariates:
    given = Columns(np.column_stack([inner.given.values, values]), [*inner.given, column])
    return _alone(inner, inner.layout.target, inner.target, given)


def _permutation(inner: Covariates) -> Any:
    """The family that permutes within strata, if they leave it room."""
    family = inner.layout.registry.family("discrete", joint=True)
    return None if family.unsupported(inner.layout) or family.declines(inner) else family


def _strongest(inner: Covariates) -> Any:
    """The first family that moves, in the order in which `auto` tries them for independent rows."""
    layout = inner.layout
    if permutation := _permutation(inner):
        return permutation
    numeric = all(column.kind == "continuous" for column in layout.target)
    model = layout.registry.family("mvn", basis="adaptive") if numeric else layout.registry.family("logistic")
    return None if model.unsupported(layout) else model


def collapsed(covariates: Covariates, columns: Sequence[int], labels: Ints) -> tuple[Covariates, bool]:
    """One row for each label, within which the target's `columns` are constant. Also whether means were taken.

    Their neighbours in the rest of the target count as given, since other updates keep those means.
    """
    layout = covariates.layout
    first = np.unique(labels, return_index=True)[1]
    near, given = layout.outside(columns)
    kinds = [layout.target[j] for j in near] + [layout.given[j] for j in given]
    values = [*covariates.target[:, near].T, *covariates.given.take(given).values.T]
    described = []
    summaries = []
    summarized = False
    for column, own in zip(kinds, values, strict=True):
        if not Structure(labels).varies_within(own[:, None], labels)[0]:
            described.append(_by_values(column, own[first]))
            summaries.append(own[first])
            continue
        if _is_by_row(covariates):
            continue
        summarized = True
        for part in one_hot((own if column.width > 1 else own - own.mean())[:, None], [column]).T:
            # The means of a balanced design differ by rounding alone.
            if np.ptp(means := np.bincount(labels, part) / np.bincount(labels)) > COLLINEAR * np.ptp(part):
                described.append(Column(column.name))
                summaries.append(means)
    target = covariates.target[first][:, columns]
    kinds = [_by_values(layout.target[j], own) for j, own in zip(columns, target.T, strict=True)]
    fixed = Columns(np.reshape(summaries, (-1, len(first))).T, described)
    return _alone(covariates, kinds, target, fixed), summarized


def _by_values(column: Column, values: Floats) -> Column:
    """A measurement of ten clusters has ten values, and is not discrete for that."""
    if column.kind == "discrete" and len(column.levels) > max(2, min(_MOST_LEVELS, _MOST_DISTINCT * len(values))):
        return evolve(column, kind="continuous", levels=())
    return column


def _alone(covariates: Covariates, kinds: Sequence[Column], target: Floats, given: Columns) -> Covariates:
    """Independent rows, with no graph."""
    positions = np.arange(len(kinds))
    layout = evolve(
        covariates.layout,
        rows=len(target),
        target=tuple(kinds),
        given=given.columns,
        neighbours=tuple(Neighbours(np.delete(positions, j), np.arange(len(given))) for j in positions),
        has_graph=False,
        movable=tuple(range(len(kinds))),
        structure=None,
    )
    return Covariates(layout, target, given)

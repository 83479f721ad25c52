"""How much of the target the copies really redraw, and what to tell the user where they do not."""

from collections.abc import Iterator, Sequence

import numpy as np

from mscrt_core._contract.arrays import COLLINEAR, Floats
from mscrt_core._contract.columns import Column
from mscrt_core._contract.errors import count, listing
from mscrt_core._contract.structure import Structure
from mscrt_core._registry.capabilities import UpdateTraits

# At the second mobility, an effect must be three times as large to be found as that of a column that moves freely.
_BARELY = 0.01
_LITTLE = 0.1
_LARGE_PVALUE = 0.05
# Any model can pick out so few rows, which says nothing of how well the column is predicted.
_FEW_CARRIERS = 2
_TOGETHER = (
    "Test them together, as select_groups does with groups='tree' (--groups tree), condition on fewer columns, or pass "
    "a sparser graph."
)


def column_mobility(
    observed: Floats, copies: Floats, columns: Sequence[Column], structure: Structure | None = None
) -> Floats:
    """For each column, the mean squared distance of the copies from the data, over that of a full shuffle.

    That is mean((x̃ - x)²) / (2 var(x)) and, for a factor with the shares π, P(x̃ ≠ x) / (1 - Σ π²).
    Dependent rows are judged by their changes: copies of a random walk stay near it, and yet redraw its steps.
    """
    moved = np.square(copies - observed).mean(axis=(0, 1))
    shuffled = 2 * observed.var(axis=0)
    if structure is not None and not structure.pooled:
        at = np.flatnonzero(structure.varies_within(observed))
        moved[at] = np.square(structure.changes((copies - observed)[:, :, at])).mean(axis=(0, 1))
        shuffled[at] = 2 * structure.changes(observed[:, at]).var(axis=0)
    for j, column in enumerate(columns):
        if column.kind == "categorical":
            moved[j] = (copies[:, :, j] != observed[:, j]).mean()
            shuffled[j] = 1 - np.square(np.bincount(observed[:, j].astype(int)) / len(observed)).sum()
    share = np.divide(moved, shuffled, out=(moved > 0).astype(float), where=shuffled > 0)
    return np.where(share > COLLINEAR**2, np.minimum(share, 1), 0)


def mobility_warnings(
    mobility: Floats, observed: Floats, columns: Sequence[Column], updates: Sequence[UpdateTraits]
) -> Iterator[str]:
    reasons = {j: update.stuck for update in updates for j in update.columns}
    frozen: dict[str, list[object]] = {}
    for j in np.flatnonzero(mobility == 0).tolist():
        reason = reasons.get(j)
        if len(columns[j].levels) == 1:
            reason = "it is constant"
        elif columns[j].kind != "continuous" and (carriers := _carriers(observed[:, j])) <= _FEW_CARRIERS:
            reason = (
                f"it differs from its usual value in only {count(carriers, 'row')}, and no other row is alike in the "
                "given columns. Pool it with other rare columns, or collect more rows"
            )
        frozen.setdefault(reason or "under the family's model, the other columns determine it", []).append(
            columns[j].name
        )
    effect = "so the test cannot find its effect" if mobility.any() else "so p is 1 whatever the response"
    for reason, names in frozen.items():
        yield (
            f"The target column {listing(names)} is frozen (it has no mobility and cannot be redrawn), {effect}: "
            f"{reason.rstrip('.')}."
        )
    if not frozen and mobility.mean() < _BARELY:
        yield (
            f"The other columns nearly determine the target: only {mobility.mean():.2%} of its variation is left to "
            f"test (low mobility), so the test has little power. {_TOGETHER}"
        )


def _carriers(values: Floats) -> int:
    return len(values) - int(np.unique(values, return_counts=True)[1].max())


def inconclusive(mobility: Floats, pvalue: float) -> Iterator[str]:
    """Of a large p-value from copies that moved little, but more than `mobility_warnings` minds."""
    if pvalue > _LARGE_PVALUE and mobility.all() and _BARELY <= mobility.mean() < _LITTLE:
        yield (
            f"The other columns nearly determine the target: only {mobility.mean():.0%} of its variation is left to "
            f"test (low mobility). So this large p-value is no evidence that it has no effect. {_TOGETHER}"
        )

"""How much of the target the copies really redraw, and what to tell the user where they do not."""

from collections.abc import Iterator, Sequence

import numpy as np

from mscrt_core._contract.arrays import COLLINEAR, Floats
from mscrt_core._contract.columns import Column
from mscrt_core._contract.errors import listing
from mscrt_core._contract.structure import Structure
from mscrt_core._registry.capabilities import UpdateTraits

_BARELY = 0.01


def column_mobility(
    observed: Floats, copies: Floats, columns: Sequence[Column], structure: Structure | None = None
) -> Floats:
    """For each column, the mean squared distance of the copies from the data, over that of a full shuffle.

    That is mean((x̃ - x)²) / (2 var(x)) and, for a factor with the shares π, P(x̃ ≠ x) / (1 - Σ π²).
    Dependent rows are judged by their changes: copies of a random walk stay near it, and yet redraw its steps.
    """
    moved = np.square(copies - observed).mean(axis=(0, 1))
    shuffled = 2 * observed.var(axis=0)
    if structure is not None:
        at = np.flatnonzero(structure.varies_within(observed))
        moved[at] = np.square(structure.changes((copies - observed)[:, :, at])).mean(axis=(0, 1))
        shuffled[at] = 2 * structure.changes(observed[:, at]).var(axis=0)
    for j, column in enumerate(columns):
        if column.kind == "categorical":
            moved[j] = (copies[:, :, j] != observed[:, j]).mean()
            shuffled[j] = 1 - np.square(np.bincount(observed[:, j].astype(int)) / len(observed)).sum()
    share = np.divide(moved, shuffled, out=(moved > 0).astype(float), where=shuffled > 0)
    return np.where(share > COLLINEAR**2, np.minimum(share, 1), 0)


def mobility_warnings(mobility: Floats, columns: Sequence[Column], updates: Sequence[UpdateTraits]) -> Iterator[str]:
    reasons = {j: update.stuck for update in updates for j in update.columns}
    frozen: dict[str, list[object]] = {}
    for j in np.flatnonzero(mobility == 0).tolist():
        reason = "it is constant" if len(columns[j].levels) == 1 else reasons.get(j)
        frozen.setdefault(reason or "the family leaves it no freedom", []).append(columns[j].name)
    effect = "so the test cannot see it" if mobility.any() else "so p is 1 whatever the response"
    for reason, names in frozen.items():
        yield f"The target column {listing(names)} is frozen (no mobility), {effect}: {reason.rstrip('.')}."
    if not frozen and mobility.mean() < _BARELY:
        yield (
            f"The copies redraw only {mobility.mean():.2%} of the target (low mobility): its neighbours nearly "
            "determine it, so the test has little power. Condition on fewer columns, or pass a sparser graph."
        )

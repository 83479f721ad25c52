"""The stratified likelihood-ratio statistic of contingency tables."""

from typing import ClassVar

import numpy as np
from attrs import frozen
from numpy.random import Generator

from mscrt_core import Columns, Context, Layout
from mscrt_core.arrays import Floats, Ints, strata
from mscrt_core.hookspecs import Scorer
from mscrt_plugins.discrete._kinds import continuous_among, involved
from mscrt_plugins.discrete._permutation import by_column

_ROWS_PER_CELL = 5
"""Tables that are split finer than this lose more power than they gain."""


@frozen
class G2:
    """Likelihood ratio of the table of target by response, summed over strata of the given columns.

    The strata are those of all given columns if they average five rows. Otherwise they are those of the
    target's neighbours, or, if most rows would still be alone, of the neighbours that best predict the
    response. A target with too many configurations for one table is scored column by column.
    """

    name: ClassVar[str] = "g2"
    responses: ClassVar[tuple[str, ...]] = ("binary", "multiclass", "count", "ordinal")

    def unsupported(self, layout: Layout) -> str | None:
        if found := continuous_among(involved(layout)):
            return f"it counts the levels of columns, but {found}; bin them, or use another statistic"
        return None

    def prepare(self, context: Context, rng: Generator) -> Scorer:
        from mscrt_plugins.discrete._kernels import likelihood_ratios

        response = np.array(context.response.values, dtype=float)
        labels = _choose_strata(context, response)
        tables = _choose_tables(context, rng)

        def score(candidates: Floats) -> Floats:
            batch = by_column(candidates)
            return np.sum([likelihood_ratios(batch, columns, labels, response) for columns in tables], axis=0)

        return score


def _choose_tables(context: Context, rng: Generator) -> Ints:
    """A row of target positions for each table. A pilot decides, as `levels` reflect the observed target."""
    columns = np.arange(len(context.layout.target))
    if len(columns) == 1 or _is_roomy(strata(context.pilots(1, rng)[0])):
        return columns[None, :]
    return columns[:, None]


def _is_roomy(labels: Ints) -> bool:
    return bool((labels.max() + 1) * _ROWS_PER_CELL <= len(labels))


def _choose_strata(context: Context, response: Floats) -> Ints:
    given = context.given
    countable = [j for j, column in enumerate(given) if column.kind != "continuous"]
    labels = np.zeros(given.rows, dtype=np.intp)
    # In pieces, so that a wide table is given up on before it is gathered.
    for start in range(0, len(countable), 16):
        labels = strata(np.column_stack([labels, given.take(countable[start : start + 16]).values]))
        if not _is_roomy(labels):
            break
    else:
        return labels
    neighbours = given.take(context.layout.outside(context.layout.movable)[1])
    labels = strata(neighbours.values)
    if 2 * np.sum(np.bincount(labels) == 1) <= len(labels):
        return labels
    return _predictive_strata(neighbours, response)


def _predictive_strata(columns: Columns, response: Floats) -> Ints:
    """Add the column that improves the response's AIC most, for as long as one does."""
    from mscrt_plugins.discrete._kernels import likelihood_ratios, refine

    candidates = by_column(columns.values.T[:, :, None])
    classes = len(np.unique(response))
    labels = np.zeros(columns.rows, dtype=np.intp)
    while True:
        added = np.array([refine(labels, column[0]).max() - labels.max() for column in candidates])
        gains = likelihood_ratios(candidates, np.arange(1), labels, response) - 2 * added * (classes - 1)
        refined = refine(labels, candidates[gains.argmax(), 0])
        if gains.max() <= 0 or not _is_roomy(refined):
            return labels
        labels = refined

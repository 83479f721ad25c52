"""From a study with gaps to its completed tables, and what the result says of them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from attrs import define, evolve
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Column, Note, Response, one_hot
from mscrt_core.arrays import Floats, Ints
from mscrt_core.display import count, listing
from mscrt_core.engine import Study
from mscrt_core.hookspecs import Structure
from mscrt_plugins._fitting.working import rough_outcome
from mscrt_plugins.imputation._dependent import Neighbourhood, group_values, groupings_of, structure_of
from mscrt_plugins.imputation._inapplicable import with_inapplicable
from mscrt_plugins.imputation._joint import Joint, Variable
from mscrt_plugins.imputation._order import regression_order

TABLES = 10
"""With a fifth of the information missing, so many tables lose 2% of what endless ones would have."""

# The correlation that is left between one table and the next, and the bounds on the sweeps that this takes.
_MEMORY = 0.1
_SWEEPS = (2, 12)
_CHOICES = 3
_MOSTLY_MISSING = 0.5
_ASSUMPTION = (
    "Values are missing at random: given what is seen of a row, whether a cell is missing does not depend on its "
    "value. The imputation's regressions hold."
)


def impute(study: Study, rng: Generator) -> Study:
    """Draw the missing cells from a joint law of the given columns, the targets and the response.

    An assignment that was drawn at random says nothing of the other columns. So a trial gets one table, which has seen
    neither it nor the response, and its test stays exact. A study with no target gets one too.
    """
    assert study.gaps is not None
    if not study.gaps.draws.size:
        study = with_inapplicable(study)
    if (gaps := study.gaps) is None:
        return study
    columns = study.table.columns
    seen = np.where(gaps.absent, np.nan, study.table.values)
    tested = np.isin(np.arange(len(columns)), np.concatenate([[], *study.targets]))
    blind = study.strata is not None or not study.targets
    response, structure = (None, None) if blind else (study.response, structure_of(study))
    tables = _Tables(np.tile(seen[gaps.absent], (TABLES, 1)), gaps.absent, rng)
    used = ~(tested & blind)
    if structure is None:
        seen = np.vstack([seen, gaps.without_response])
    else:
        outcome = seen[:, :0] if response is None else rough_outcome(response)
        for labels in groupings_of(structure):
            used &= ~_impute_traits(tables, labels, columns, np.where(used, seen, 0), tested, outcome)
    at = np.flatnonzero(used)
    kinds = [columns[j] for j in at]
    seen = seen[:, at]
    tested = tested[at]
    if study.weights is not None and not blind:
        # Whatever the sampling follows, the weights know of it (Carpenter and Kenward 2013).
        logs = np.pad(np.log(study.weights), (0, len(seen) - study.labelled), constant_values=np.nan)
        kinds = [*kinds, Column("the weights")]
        seen = np.column_stack([seen, logs])
        tested = np.append(tested, False)
    for number, table in enumerate(tables.draw(kinds, seen, tested, response, structure)):
        tables.keep(number, at, table[: len(gaps.absent), : len(at)])
    draws = tables.draws
    if blind:
        draws = _typical(
            draws, np.array([each.kind == "continuous" and not each.counts for each in columns]), gaps.absent
        )
    study = evolve(study, gaps=evolve(gaps, draws=draws, assumption=_ASSUMPTION))
    return study.remark(_remarks(study, tables.partial))


@define(eq=False)
class _Tables:
    """The `draws` (tables, cells) of the `absent` cells so far. `partial` counts regressions that selected terms."""

    draws: Floats
    absent: NDArray[np.bool_]
    rng: Generator
    partial: int = 0

    def keep(self, number: int, positions: Ints, values: Floats) -> None:
        """Take the `values` (n, k) of the columns at `positions` for this table."""
        self.draws[number, np.isin(np.nonzero(self.absent)[1], positions)] = values[self.absent[:, positions]]

    def draw(
        self,
        columns: Sequence[Column],
        seen: Floats,
        tested: NDArray[np.bool_],
        response: Response | None = None,
        structure: Structure | None = None,
    ) -> Iterator[Floats]:
        """Each completion (N, k) of `seen`, which has NaN for gaps. The `response` is that of its first rows."""
        table = _hot_deck(seen, self.rng)
        absent = np.isnan(seen)
        order = np.flatnonzero((table != table[0]).any(axis=0))
        if not absent[:, order].any():
            yield from [table] * TABLES
            return
        order = order[regression_order(table[:, order], absent[:, order], tested[order])]
        outcomes = [] if response is None else list(_outcomes(response))
        kinds = [columns[j] for j in order.tolist()]
        outcome = rough_outcome(response) if response else table[:, :0]

        def following(last: Joint | None) -> Joint:
            own = table[:, order] if last is None else last.completed
            curves = last.curves if last else lambda completed: completed[:, :0]
            around = None if structure is None else Neighbourhood.of(structure, kinds, own, outcome, curves)
            first = around(own) if around else own[:, :0]
            # A fine curve in the mean of a cluster's other rows would give the row's own value away.
            variables = [Variable(Column("the other rows"), len(table), straight=True)] * first.shape[1]
            variables += [Variable(each, len(table), bool(tested[j])) for each, j in zip(kinds, order, strict=True)]
            variables += [each for each, _ in outcomes]
            values = np.array([*first.T, *own.T, *(np.resize(each, len(table)) for _, each in outcomes)]).T
            gaps = np.pad(absent[:, order], [(0, 0), (first.shape[1], len(outcomes))])
            return Joint(variables, values, gaps, self.rng, curved=last is not None, around=around)

        joint, sweeps = _settled(following, absent[:, order].mean(axis=0).max())
        self.partial += len(joint.partial)
        for _ in range(TABLES):
            joint.sweep(sweeps)
            table[:, order] = joint.completed
            yield table


def _impute_traits(
    tables: _Tables, labels: Ints, columns: Sequence[Column], seen: Floats, tested: NDArray[np.bool_], outcome: Floats
) -> NDArray[np.bool_]:
    """Impute the columns with gaps that are constant in the groups of these `labels`, and mark them in the result (k,).

    Each group is one row, with the means of the other columns and of the `outcome` (n, m).
    """
    values, constant = group_values(seen, labels)
    traits = constant & np.isnan(seen).any(axis=0)
    if not traits.any():
        return traits
    at = np.flatnonzero(constant)
    others = np.flatnonzero(~constant)
    features = [np.where(np.isnan(seen[:, [j]]), np.nan, one_hot(seen[:, [j]], [columns[j]])) for j in others.tolist()]
    means = group_values(np.hstack([*features, outcome]), labels)[0]
    means = np.where(np.isnan(means), np.nanmean(means, axis=0), means)
    last = np.concatenate(
        [tested[at], tested[others].repeat([each.shape[1] for each in features]), [True] * outcome.shape[1]]
    )
    kinds = [columns[j] for j in at.tolist()] + [Column("a mean")] * means.shape[1]
    for number, table in enumerate(tables.draw(kinds, np.hstack([values[:, at], means]), last.astype(bool))):
        tables.keep(number, np.flatnonzero(traits), table[labels][:, np.flatnonzero(traits[at])])
    return traits


def _hot_deck(seen: Floats, rng: Generator) -> Floats:
    """Give each NaN of (n, k) a value of its column, at random."""
    table = seen.copy()
    for column in table.T:
        absent = np.isnan(column)
        column[absent] = rng.choice(column[~absent], absent.sum())
    return table


def _outcomes(response: Response) -> Iterator[tuple[Variable, Floats]]:
    """The response's columns, each with its values (n,)."""
    rows = len(response.values)
    if response.kind in ("count", "survival"):
        yield Variable(Column("the response"), rows, True, True, response), response.values
    elif response.kind == "multiclass":
        yield Variable(Column("the response", "categorical", response.levels), rows, True, True), response.values
    else:
        for values in response.values.reshape(rows, -1).T:
            if (levels := len(np.unique(values))) > 1:
                graded = levels == 2 or response.kind == "ordinal"
                yield Variable(Column("the response", "discrete" if graded else "continuous"), rows, True, True), values


def _settled(following: Callable[[Joint | None], Joint], missing: float) -> tuple[Joint, int]:
    """A sampler that has forgotten its start, and the sweeps between two of its tables.

    A sweep keeps about the `missing` share of what it started from. The terms are chosen on imputations that lack them,
    which blurs them. So where any curve is found, they are chosen again.
    """
    sweeps = int(np.clip(np.ceil(np.log(_MEMORY) / np.log(missing)), *_SWEEPS))
    joint = following(None)
    joint.sweep(2 * sweeps)
    for _ in range(_CHOICES):
        joint = following(joint)
        joint.sweep(2 * sweeps)
        if not joint.curved:
            break
    return joint, sweeps


def _typical(draws: Floats, continuous: NDArray[np.bool_], absent: NDArray[np.bool_]) -> Floats:
    """(1, cells): the mean of each cell's draws in a `continuous` column, and the commonest in any other."""
    votes = np.array([(draws == each).sum(axis=0) for each in draws])
    commonest = np.take_along_axis(draws, votes.argmax(axis=0)[None], axis=0)
    return np.where(continuous[np.nonzero(absent)[1]], draws.mean(axis=0), commonest)


def _remarks(study: Study, selected: int) -> Iterator[str]:
    assert study.gaps is not None
    counts = study.gaps.counts(study.table)
    rows = study.table.rows
    where = listing((f"{name!r} ({cells:,})" for name, cells in counts.items()), 12, quoted=False)
    how = "once, from the given columns alone" if study.strata is not None else f"{TABLES} times"
    yield Note(
        f"{count(sum(counts.values()), 'missing cell')} in {count(int(study.gaps.absent.any(axis=1).sum()), 'row')} "
        f"were imputed {how}: {where}."
    )
    if study.strata is not None:
        return
    if mostly := [name for name, cells in counts.items() if cells > _MOSTLY_MISSING * rows]:
        yield (
            f"More than half of {listing(mostly)} is missing, so the answer rests on the imputation's model more than "
            'on the data. Compare it with missing="drop" (--missing drop).'
        )
    if selected:
        yield Note(
            f"The columns are too many to impute from all, so {count(selected, 'regression')} took only those that "
            "stand out. Many weak confounders could then mislead the imputation."
        )

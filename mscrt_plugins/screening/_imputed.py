"""A screen whose given columns were imputed: each completed table is scanned and tested, and the answers are pooled.

An imputation must have seen the target and the response of a pair. One set of tables is drawn for all pairs: from all
targets and responses if they are few, and otherwise from their principal components. Those show a given column well
where many members follow it. A pair that follows it alone may mislead the scan, so it is imputed for itself before it
can be selected.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Column, Columns, Response, rank_bound
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Options, Study, impute
from mscrt_plugins._fitting.pooling import pool_estimates, pool_pvalues
from mscrt_plugins._fitting.scaling import leading_components, standardized, within_fences
from mscrt_plugins.screening._members import evenly
from mscrt_plugins.screening._models import Models
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._records import Drawn
from mscrt_plugins.screening._rows import restricted
from mscrt_plugins.screening._scan import SMALLEST
from mscrt_plugins.screening._target import Unit, draw

# So many targets, and as many responses, stand for themselves if each has so many rows.
_FEW = 24
_ROWS_PER_MEMBER = 12
# Otherwise so many components stand for them, which are taken from at most so many members and cells.
_COMPONENTS = 6
_MOST_MEMBERS = 512
_MOST_CELLS = 2**24
# The responses that a column of a table can stand for.
_PLAIN = ("continuous", "binary")
_UPPER = 0.975
_BY_PAIR = ("pvalues", "randomized", "tails", "estimates", "kinds", "pairs", "rows", "copies", "examined", "repairs")


def models_of(pairs: Pairs, options: Options) -> Models:
    """Pooled ones where the given columns have gaps, unless the targets were assigned at random."""
    if pairs.study.gaps is None or pairs.study.strata is not None:
        return Models(evolve(pairs, study=next(pairs.study.completed())), options)
    members, whole = _members(pairs, options)
    tables = [Models(evolve(pairs, study=each), options) for each in _completed(pairs.study, members, None, options)]
    return Pooled(
        pairs=tables[0].pairs, options=options, known=tables[0].known, gappy=pairs, tables=tables, whole=whole
    )


def draw_with(models: Models, unit: Unit) -> Drawn:
    return models.draw(unit) if isinstance(models, Pooled) else draw(models, unit)


@frozen(eq=False, kw_only=True)
class Pooled(Models):
    """The models of the first of the completed `tables`. With `whole`, those have seen every member itself."""

    gappy: Pairs
    tables: Sequence[Models]
    whole: bool

    def keep_only(self, responses: Ints) -> None:
        for each in self.tables:
            each.keep_only(responses)

    def scan(self, at: Ints) -> Floats:
        """Rubin's rules for the signed normal scores z, whose variance is 1: mean z / √(1 + (1 + 1/m) var z)."""
        from scipy.special import ndtri, stdtr

        found = []
        for each in self.tables:
            found.append(each.scan(at))
            # A pass has room for the fits of one table.
            if len(each.known) > _FEW:
                each.known.clear()
        pvalues, estimates, rows = np.stack(found, axis=1)
        scores = np.copysign(ndtri(pvalues / 2), estimates)
        between = (1 + 1 / len(found)) * scores.var(axis=0, ddof=1)
        freedom = (len(found) - 1) * (1 + 1 / between.clip(1e-6)) ** 2
        pooled = 2 * stdtr(freedom, -np.abs(scores.mean(axis=0)) / np.sqrt(1 + between))
        return np.array([pooled.clip(SMALLEST, 1), estimates.mean(axis=0), rows[0]])

    def draw(self, unit: Unit) -> Drawn:
        pairs = self.gappy
        assert pairs.study.gaps is not None
        target = int(pairs.numbers[unit.at[0], 0])
        responses = pairs.numbers[unit.at, 1]
        columns = _target(pairs, target)
        if self.whole and np.isin(pairs.of_responses.kinds[responses], _PLAIN).all():
            parts: list[tuple[Unit, Iterable[Models]]] = [(unit, self.tables)]
        else:
            units = [Unit(unit.at[[k]], unit.scanned, unit.examine[[k]]) for k in range(len(unit.at))]
            parts = [(each, self._own(int(each.at[0]), columns)) for each in units]
        degrees = max(rank_bound(columns), 1)
        found = [_pooled([draw(each, part) for each in tables], degrees, self.options) for part, tables in parts]
        joined: dict[str, Any] = {name: [item for each in found for item in getattr(each, name)] for name in _BY_PAIR}
        return evolve(found[0], validity="approximate", **joined)

    def _own(self, position: int, target: Columns) -> Iterator[Models]:
        """The tables that one pair's target and response complete, in the rows that have that response."""
        pairs = self.gappy
        number = int(self.gappy.numbers[position, 1])
        part = restricted(pairs.study, pairs.of_responses.patterns[pairs.of_responses.pattern[number]])
        rows = np.flatnonzero(np.isin(pairs.study.order, part.order))
        target = Columns(target.values[rows], target.columns)
        response = pairs.response(number, part)
        for each in _completed(part, target, response, self.options.part(position + 1)):
            values = np.array(self.pairs.study.table.values)
            values[rows] = each.table.values
            study = evolve(self.pairs.study, table=Columns(values, each.table.columns))
            yield Models(evolve(pairs, study=study), self.options)


def _completed(study: Study, members: Columns, response: Response | None, options: Options) -> Iterator[Study]:
    """The `study` of the given columns, as completed beside some tested `members`. NaN marks the gaps of those."""
    assert study.gaps is not None
    width = len(study.table)
    absent = np.isnan(members.values)
    wider = evolve(
        study,
        table=Columns(np.hstack([study.table.values, np.nan_to_num(members.values)]), [*study.table, *members]),
        targets=(np.arange(width, width + len(members)),),
        response=response,
        gaps=evolve(
            study.gaps,
            absent=np.hstack([study.gaps.absent, absent]),
            without_response=np.empty((0, width + len(members))),
        ),
    )
    for each in impute(wider, options).completed():
        yield evolve(study, table=Columns(each.table.values[:, :width], study.table.columns), gaps=None)


def _target(pairs: Pairs, number: int) -> Columns:
    """With NaN in the rows that it is not tested in."""
    order = pairs.study.order
    present = pairs.target_rows(number)
    columns = pairs.targets.table.read(pairs.targets.positions[number], order, fill=True)
    if present is None or not present[order].any():
        return columns
    return Columns(np.where(present[order, None], columns.values, np.nan), columns.columns)


def _response(models: Models, number: int) -> Columns:
    """Numbers that stand for it, with NaN in the rows that lack it."""
    study = models.pairs.study
    model = models.of(number, scanned=False)
    if model is None or (response := model.study.response) is None:
        return Columns(np.empty((study.labelled, 0)))
    values = np.full((study.labelled, response.matrix.shape[1]), np.nan)
    own = np.log1p(response.matrix) if response.form == "count" else response.matrix
    values[np.isin(study.order, model.study.order)] = own
    kind: Any = "discrete" if response.kind in ("binary", "multiclass") else "continuous"
    return Columns(values, [Column(number, kind)] * values.shape[1])


def _members(pairs: Pairs, options: Options) -> tuple[Columns, bool]:
    """What stands for the targets and the responses, and whether that is all of them."""
    rows = pairs.study.labelled
    models = Models(pairs, options)
    most = int(np.clip(_MOST_CELLS // rows, _FEW, _MOST_MEMBERS))
    targets, responses = (np.unique(each) for each in pairs.numbers.T)
    sides = [
        [_target(pairs, number) for number in evenly(targets, most).tolist()],
        [_response(models, number) for number in evenly(responses, most).tolist()],
    ]
    values = []
    columns = list[Column]()
    whole = True
    for side, count in zip(sides, (len(targets), len(responses)), strict=True):
        own = np.hstack([each.values for each in side])
        kinds = [column for each in side for column in each]
        if max(len(kinds), count) > max(min(_FEW, rows // _ROWS_PER_MEMBER), 1):
            centred = np.nan_to_num(own - np.nanmean(own, axis=0))
            own = standardized(leading_components(within_fences(centred), _COMPONENTS))
            kinds = [Column("a component")] * own.shape[1]
            whole = False
        values.append(own)
        columns += kinds
    return Columns(np.hstack(values), columns), whole


def _pooled(draws: Sequence[Drawn], degrees: int, options: Options) -> Drawn:
    """One record from those of the completed tables. The checks are those of the first."""
    from scipy.special import ndtri, stdtrit

    plain, randomized, tails, estimates = (np.array([getattr(each, name) for each in draws]) for name in _BY_PAIR[:4])
    pvalues = np.array([pool_pvalues(each, degrees) for each in plain.T])
    far = np.array([pool_pvalues(each, degrees) for each in np.fmin(tails, plain).T])
    examined = []
    for pair, _, warnings in draws[0].examined:
        full = np.array([found for each in draws for other, found, _ in each.examined if other == pair])
        if len(full) == len(draws):
            estimate, error, freedom = pool_estimates(full[:, 0], (full[:, 2] - full[:, 1]) / (2 * ndtri(_UPPER)))
            reach = stdtrit(freedom, _UPPER) * error if np.isfinite(error) else np.nan
            examined.append((pair, [estimate, float(estimate - reach), float(estimate + reach)], warnings))
    return evolve(
        draws[0],
        pvalues=pvalues.tolist(),
        randomized=(pvalues * np.exp(np.log(randomized / plain).mean(axis=0)).clip(max=1)).tolist(),
        tails=np.where(far * (options.copies + 1) < 1 - 1e-9, far, np.nan).tolist(),
        estimates=estimates.mean(axis=0).tolist(),
        examined=examined,
        repairs=list({pair: words for each in draws for pair, words in each.repairs}.items()),
    )

"""The tables of an explanation: the effects, those in each level of `by`, and the rows and events behind them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mscrt_core import Column
from mscrt_core.arrays import Floats
from mscrt_core.engine import Study
from mscrt_plugins._fitting.hierarchy import Node, descend
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins.effects._estimates import Estimates, Regressions
from mscrt_plugins.effects._modification import Modified, Modifier
from mscrt_plugins.effects._parts import Finding, estimates_of
from mscrt_plugins.effects._target import as_ratios

_RELEASED = ["column", "estimate", "lower", "upper", "pvalue", "interval", "sd", "level", "reference"]
_LABELS = ("level", "reference", "by")


def effects_table(
    regressions: Regressions, root: Node, findings: Mapping[Node, Finding], adjusted: Mapping[Node, float]
) -> pd.DataFrame:
    study = regressions.study
    estimates = estimates_of(findings)
    everyone = np.ones(study.labelled, dtype=bool)
    # An adjusted p-value is a bound if it would fall with those that are the least that their copies can give.
    lowest = descend(root, lambda node: findings[node].least if node in findings else 1.0)
    rows = []
    for leaf in sorted(root.leaves, key=lambda leaf: leaf.columns):
        found = findings[leaf]
        own = estimates[leaf.columns[0]]
        contrast = leaf.level or 1
        estimate, *ends = own.effects[contrast - 1].interval(regressions.level)
        if found.ends is not None:
            # The test fits the response more simply, and in a wide table its interval may miss the estimate.
            ends = [np.fmin(found.ends[0], estimate), np.fmax(found.ends[1], estimate)]
            ends = list(found.ends) if np.isnan(found.ends[0]) else ends
        row = _row(regressions, int(study.targets[0][leaf.columns[0]]), contrast, [estimate, *ends], everyone, own)
        bound = lowest[leaf] < adjusted[leaf] < 1
        rows.append(row | {"pvalue": adjusted[leaf], "bound": bound, "unadjusted": found.pvalue})
    return _frame(rows)


def modified_tables(
    regressions: Regressions, modifier: Modifier, found: Sequence[Modified], estimates: Mapping[int, Estimates]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The effects at each place of `by`, and the tests of whether they differ, from those of each target column."""
    study = regressions.study
    rows = list[dict[str, Any]]()
    values = modifier.values(study)
    known = ~modifier.unknown(study)[: study.labelled]
    for position, modified, own in zip(study.targets[0].tolist(), found, estimates.values(), strict=True):
        for number, effect in enumerate(modified.effects):
            contrast, place = divmod(number, len(modifier.places))
            # Along a continuous column, every row bears on every place.
            among = (values == modifier.places[place]) | (modifier.column.kind == "continuous")
            rows.append(
                _row(regressions, position, contrast + 1, effect.interval(regressions.level), among & known, own)
                | {"by": modifier.labels[place], "bound": False, "unadjusted": effect.pvalue}
            )
    for row, pvalue in zip(rows, _holm([row["unadjusted"] for row in rows]), strict=True):
        row["pvalue"] = pvalue
    names = pd.Series([column.name for column in study.table.take(study.targets[0])])
    return _frame(rows), pd.DataFrame({"column": names, "pvalue": _holm([each.pvalue for each in found])})


def overlap_table(table: pd.DataFrame, estimates: Mapping[int, Estimates]) -> pd.DataFrame | None:
    """A row for each of the effects' `table` whose propensities were fitted."""
    overlaps = [each for own in estimates.values() for _, each in zip_longest(own.effects, own.overlaps)]
    rows = [
        {name: row[name] for name in ("column", "level", "reference")}
        | {"outside": each.outside, "effective": each.effective[1], "effective_reference": each.effective[0]}
        for row, each in zip(table.to_dict("records"), overlaps, strict=True)
        if each
    ]
    return _frame(rows, first=[]) if rows else None


def counts_table(regressions: Regressions, modifier: Modifier | None) -> pd.DataFrame:
    """The rows and events in each level of the target's factors and two-valued columns, within each level of `by`."""
    study = regressions.study
    rows = [
        {"column": name, "level": label} | by | _counts(study, among & within)
        for by, within in _subgroups(study, modifier)
        for name, label, among in _levels(regressions)
    ]
    return _frame(rows, first=["column", "level"])


def _subgroups(study: Study, modifier: Modifier | None) -> Iterator[tuple[dict[str, Any], NDArray[np.bool_]]]:
    if modifier is None or modifier.column.kind == "continuous":
        yield {}, np.ones(study.labelled, dtype=bool)
        return
    values = modifier.values(study)
    unknown = modifier.unknown(study)[: study.labelled]
    for place, label in zip(modifier.places, modifier.labels, strict=True):
        yield {"by": label}, (values == place) & ~unknown
    if unknown.any():
        yield {"by": None}, unknown


def _levels(regressions: Regressions) -> Iterator[tuple[Hashable, Hashable, NDArray[np.bool_]]]:
    study = regressions.study
    for position in study.targets[0].tolist():
        column = study.table[position]
        values = study.labelled_table.take([position]).values[:, 0]
        if study.gaps is not None:
            values = np.where(study.gaps.absent[: study.labelled, position], np.nan, values)
        if position in regressions.orders:
            yield from ((column.name, column.levels[code], values == code) for code in regressions.orders[position])
        elif len(column.levels) == 2:
            numbers = np.array(column.levels, dtype=float).tolist()
            yield from ((column.name, int(each) if each.is_integer() else each, values == each) for each in numbers)


def _row(
    regressions: Regressions,
    position: int,
    contrast: int,
    effect: Sequence[float],
    among: NDArray[np.bool_],
    own: Estimates,
) -> dict[str, Any]:
    """`contrast` is the place of a factor's level. Its rows and the reference's are counted `among` these."""
    study = regressions.study
    numbers = np.array(effect)
    column = study.table[position]
    order = regressions.orders.get(position, np.arange(0))
    shape = "bounded" if np.isfinite(numbers[1:]).all() else "empty" if np.isnan(numbers[1]) else "unbounded"
    numbers = as_ratios(numbers, column.name) if regressions.scale.endswith("ratio") else numbers
    numbers = numbers.clip(-1 / _step(column), 1 / _step(column)) if regressions.scale == "risk difference" else numbers
    values = study.labelled_table.take([position]).values[:, 0]
    spread = np.nan if column.kind == "categorical" else values.std()
    levels = (column.levels[order[contrast]], column.levels[order[0]]) if len(order) > 1 else (None, None)
    row = dict(zip(_RELEASED, (column.name, *numbers, np.nan, shape, spread, *levels), strict=True))
    if study.structure is not None or (study.response is not None and study.response.subjects is not None):
        row["scope"] = _scope(own.rows, regressions.scale)
    return row | _counts(study, among & np.isin(values, order[[0, contrast]]) if len(order) > 1 else among)


def _step(column: Column) -> float:
    return 1.0 if column.kind == "categorical" else float(np.ptp(np.array(column.levels, dtype=float))) or 1.0


def _scope(rows: Rows, scale: str) -> str:
    """Whether the effect is "within" a cluster, or of the "population".

    A difference or a rate ratio from contrasts within clusters is the former. Others need a conditional likelihood.
    """
    collapsible = not scale.endswith(("odds ratio", "hazard ratio"))
    return "within" if rows.conditional or (rows.held and collapsible) else "population"


def _counts(study: Study, among: NDArray[np.bool_]) -> dict[str, Any]:
    response = study.response
    counts = dict[str, Any](rows=int(among.sum()))
    if response is not None and response.kind in ("binary", "count", "survival"):
        counts["events"] = int((response.values if response.event is None else response.event)[among].sum())
    if response is not None and response.exposure is not None:
        counts["exposure"] = float(response.exposure[among].sum())
    return counts


def _frame(rows: list[dict[str, Any]], first: Sequence[str] = _RELEASED) -> pd.DataFrame:
    """Labels keep their own types, which a column of numbers with a None would lose."""
    names = dict.fromkeys([*first, *(rows[0] if rows else ["rows"])])
    return pd.DataFrame(
        {name: pd.Series([row[name] for row in rows], dtype=object if name in _LABELS else None) for name in names}
    )


def _holm(pvalues: Sequence[float]) -> Floats:
    order = np.argsort(pvalues, kind="stable")
    adjusted = np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(np.array(pvalues)[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted

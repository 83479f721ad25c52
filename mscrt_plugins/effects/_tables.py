"""The tables of an explanation: the effects, those in each level of `by`, and the rows and events behind them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mscrt_core.arrays import Floats
from mscrt_core.engine import Study
from mscrt_plugins.effects._estimates import Regressions
from mscrt_plugins.effects._hierarchy import Node, descend
from mscrt_plugins.effects._modification import Modified, Modifier
from mscrt_plugins.effects._parts import Finding
from mscrt_plugins.effects._target import as_ratios

_RELEASED = ["column", "estimate", "lower", "upper", "pvalue", "interval", "sd", "level", "reference"]
_LABELS = ("level", "reference", "by")


def effects_table(
    regressions: Regressions, root: Node, findings: Mapping[Node, Finding], adjusted: Mapping[Node, float]
) -> pd.DataFrame:
    study = regressions.study
    everyone = np.ones(study.labelled, dtype=bool)
    # An adjusted p-value is a bound if it would fall with those that are the least that their copies can give.
    lowest = descend(root, lambda node: findings[node].least if node in findings else 1.0)
    rows = [
        _row(regressions, int(study.targets[0][leaf.columns[0]]), leaf.level or 1, findings[leaf].effect, everyone)
        | {"pvalue": adjusted[leaf], "bound": lowest[leaf] < adjusted[leaf] < 1, "unadjusted": findings[leaf].pvalue}
        for leaf in sorted(root.leaves, key=lambda leaf: leaf.columns)
    ]
    return _frame(rows)


def modified_tables(
    regressions: Regressions, modifier: Modifier, found: Sequence[Modified], level: float
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The effects at each place of `by`, and the tests of whether they differ, from those of each target column."""
    study, rows = regressions.study, list[dict[str, Any]]()
    values, known = modifier.values(study), ~modifier.unknown(study)[: study.labelled]
    for position, modified in zip(study.targets[0].tolist(), found, strict=True):
        for number, effect in enumerate(modified.effects):
            contrast, place = divmod(number, len(modifier.places))
            # Along a continuous column, every row bears on every place.
            among = (values == modifier.places[place]) | (modifier.column.kind == "continuous")
            rows.append(
                _row(regressions, position, contrast + 1, effect.interval(level), among & known)
                | {"by": modifier.labels[place], "bound": False, "unadjusted": effect.pvalue}
            )
    for row, pvalue in zip(rows, _holm([row["unadjusted"] for row in rows]), strict=True):
        row["pvalue"] = pvalue
    names = pd.Series([column.name for column in study.table.take(study.targets[0])])
    return _frame(rows), pd.DataFrame({"column": names, "pvalue": _holm([each.pvalue for each in found])})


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
    values, unknown = modifier.values(study), modifier.unknown(study)[: study.labelled]
    for place, label in zip(modifier.places, modifier.labels, strict=True):
        yield {"by": label}, (values == place) & ~unknown
    if unknown.any():
        yield {"by": None}, unknown


def _levels(regressions: Regressions) -> Iterator[tuple[Hashable, Hashable, NDArray[np.bool_]]]:
    study = regressions.study
    for position in study.targets[0].tolist():
        column, values = study.table[position], study.labelled_table.take([position]).values[:, 0]
        if study.gaps is not None:
            values = np.where(study.gaps.absent[: study.labelled, position], np.nan, values)
        if position in regressions.orders:
            yield from ((column.name, column.levels[code], values == code) for code in regressions.orders[position])
        elif len(column.levels) == 2:
            numbers = np.array(column.levels, dtype=float).tolist()
            yield from ((column.name, int(each) if each.is_integer() else each, values == each) for each in numbers)


def _row(
    regressions: Regressions, position: int, contrast: int, effect: Sequence[float], among: NDArray[np.bool_]
) -> dict[str, Any]:
    """`contrast` is the place of a factor's level. Its rows and the reference's are counted `among` these."""
    study, numbers = regressions.study, np.array(effect)
    column, order = study.table[position], regressions.orders.get(position, np.arange(0))
    shape = "bounded" if np.isfinite(numbers[1:]).all() else "empty" if np.isnan(numbers[1]) else "unbounded"
    numbers = numbers if study.response_kind == "continuous" else as_ratios(numbers, column.name)
    values = study.labelled_table.take([position]).values[:, 0]
    spread = np.nan if column.kind == "categorical" else values.std()
    levels = (column.levels[order[contrast]], column.levels[order[0]]) if len(order) > 1 else (None, None)
    row = dict(zip(_RELEASED, (column.name, *numbers, np.nan, shape, spread, *levels), strict=True))
    if study.structure is not None or (study.response is not None and study.response.subjects is not None):
        row["scope"] = _scope(regressions, position)
    return row | _counts(study, among & np.isin(values, order[[0, contrast]]) if len(order) > 1 else among)


def _scope(regressions: Regressions, position: int) -> str:
    """Whether the effect is "within" a cluster, or of the "population".

    A slope or a rate ratio from contrasts within clusters is the former. Other ratios need a conditional likelihood.
    """
    rows = regressions.rows(position)
    collapsible = regressions.study.response_kind in ("continuous", "count")
    return "within" if rows.conditional or (rows.held and collapsible) else "population"


def _counts(study: Study, among: NDArray[np.bool_]) -> dict[str, Any]:
    response, counts = study.response, dict[str, Any](rows=int(among.sum()))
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
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(np.array(pvalues)[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted

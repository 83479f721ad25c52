"""`by`: a column's effect in each level of another, or along it, and the test of whether it differs.

The regression gains the products of the column x with the terms B of `by`. If the effect of a confounder differs with
`by`, that would pass for a difference in the effect of x. So the products of B with the fit of x on the given columns
are adjusted for too, which leaves the evidence to the residual of x (Robinson 1988).
"""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.typing import NDArray

from mscrt_core import Column, InputError
from mscrt_core.arrays import Floats, Ints
from mscrt_core.display import listing
from mscrt_core.engine import Study, Table
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.pooling import pool_pvalues
from mscrt_plugins._fitting.wald import Wald
from mscrt_plugins.effects._estimates import Regressions, pooled, products_of

_QUANTILES = (0.1, 0.5, 0.9)
# A bend in the effect along `by` gets this share of the test's level, and is shown where its p-value is below the last.
_BEND_SHARE = 0.1
_CLEAR_BEND = 0.005
# Wild values of `by` are pulled in to so many standard deviations before they are squared.
_REACH = 3.0
# The confounders' products cost power, so the test leaves them out where the estimate then moves by less than this many
# standard errors, times the cube of the ratio of the two errors. From there to a move of so many of its own standard
# errors, both fits must reject. In large samples the size is then below 0.07 at level 0.05, whatever those products do.
_NEGLIGIBLE_MOVE = 0.65
_CLEAR_MOVE = 2.5
_MOST_LEVELS = 50


def with_modifier(X: Any, by: Any, arguments: Mapping[str, Any]) -> tuple[Any, Hashable, Any]:
    """X, with a new column if `by` holds values; the name of the column; and `given`, which then has it."""
    table = Table.of(X)
    if isinstance(by, list) and len(by) == 1:
        (by,) = by
    if pd.api.types.is_scalar(by) or (isinstance(by, tuple) and table.names.nlevels > 1):
        (name,) = table.names[table.find([by], "by")].tolist()
    else:
        X, name = _with_values(table, by)
    if arguments["given"] is None:
        return X, name, None
    given = table.names[table.find(arguments["given"], "given")].tolist()
    target = table.names[table.find(arguments["target"], "target")].tolist()
    return X, name, given if name in (*given, *target) else [*given, name]


def _with_values(table: Table, values: Any) -> tuple[pd.DataFrame, Hashable]:
    if np.shape(values) != (table.rows,):
        raise InputError(
            f"by must be the name of one column, or one value for each of the {table.rows} rows of X, but it has the "
            f"shape {np.shape(values)}. To cross two columns, join their labels into one."
        )
    name = getattr(values, "name", None) or "by"
    beside = values.to_frame(name) if hasattr(values, "to_frame") else {name: values}
    column = table.beside(beside, "by").frame([0])[name]
    frame = table.frame(range(len(table.names)))
    if name in table.names and np.array_equal(frame[name].astype(str), column.astype(str)):
        return frame, name
    while name in table.names:
        name = f"{name} (by)"
    frame = frame.copy()
    frame[name] = column.array
    return frame, name


def position_of(name: Hashable, study: Study) -> int:
    names = [column.name for column in study.table]
    if name not in names:
        raise InputError(f"by names {name!r}, which is excluded or has another role. Give it a column of its own.")
    if (position := names.index(name)) in study.targets[0]:
        raise InputError(f"{name!r} is in both the target and by. Remove it from the target.")
    levels = study.table[position].levels
    if len(levels) == 1:
        raise InputError(f"by names {name!r}, which is {listing(levels)} in every row. Name a column that varies.")
    if len(levels) > _MOST_LEVELS:
        raise InputError(f"by names {name!r}, which has {len(levels)} levels. Merge them into at most {_MOST_LEVELS}.")
    return position


@frozen(eq=False)
class Modified:
    """Each regressor's `effects` at each place of `by`, and the `pvalue` of no difference, on so many `degrees`."""

    effects: list[Wald]
    pvalue: float
    degrees: int


@frozen(eq=False)
class Modifier:
    """The column at `position`, and the `places` (m,) among its values at which effects are stated."""

    column: Column
    position: int
    places: Floats

    @classmethod
    def of(cls, study: Study, position: int, order: Ints | None) -> "Modifier":
        column = study.table[position]
        if column.kind == "continuous":
            values = study.labelled_table.take([position]).values[:, 0]
            return cls(column, position, np.unique(np.quantile(values, _QUANTILES, method="inverted_cdf")))
        return cls(column, position, np.array(column.levels if order is None else order, dtype=float))

    @property
    def labels(self) -> list[Hashable]:
        if self.column.kind == "categorical":
            return [self.column.levels[int(code)] for code in self.places]
        return [int(place) if place.is_integer() else place for place in self.places.tolist()]

    def values(self, study: Study) -> Floats:
        return study.labelled_table.take([self.position]).values[:, 0]

    def unknown(self, study: Study) -> NDArray[np.bool_]:
        """The rows of no subgroup. A trial's gaps are filled just once, and such a guess must not decide one."""
        if study.gaps is None or len(study.gaps.draws) > 1 or study.structure is not None:
            return np.zeros(study.table.rows, dtype=bool)
        return study.gaps.absent[:, self.position]

    def known(self, study: Study) -> Study:
        return study.take_rows(np.flatnonzero(~unknown)) if (unknown := self.unknown(study)).any() else study

    def modified(self, regressions: Regressions, position: int) -> Modified:
        """For the target's column at `position`."""
        found = [self._in_table(regressions, each, position) for each in self.known(regressions.study).completed()]
        pvalue = pool_pvalues([each.pvalue for each in found], found[0].degrees)
        return Modified(pooled([each.effects for each in found]), pvalue, found[0].degrees)

    def _in_table(self, regressions: Regressions, study: Study, position: int) -> Modified:
        columns = regressions.regressors(study, position)[0]
        values = self.values(study)
        terms, at_places = self._terms(values, columns)
        centred = columns - columns.mean(axis=0)
        beside = np.hstack([terms, products_of(terms, centred)])
        adjustment = regressions.adjustment(study, position, beside)

        def fitted(count: int, tested: int) -> Modified:
            basis, places = (np.column_stack([np.ones(len(each)), each[:, :count]]) for each in (terms, at_places))
            averages = regressions.along(adjustment, position, basis, [*places[:, None], np.eye(1 + count)[-tested:]])
            if averages is None:
                return _fit(adjustment, centred, basis[:, 1:], places, tested)
            pvalue = min(1.0, len(averages) * min(each[-1].pvalue for each in averages))
            return Modified([effect for each in averages for effect in each[:-1]], pvalue, tested)

        if self.column.kind != "continuous":
            return fitted(terms.shape[1], terms.shape[1])
        line = fitted(1, 1)
        bend = fitted(2, 1)
        pvalue = min(line.pvalue / (1 - _BEND_SHARE), bend.pvalue / _BEND_SHARE, 1.0)
        return Modified((bend if bend.pvalue < _CLEAR_BEND else line).effects, pvalue, line.degrees)

    def _terms(self, values: Floats, columns: Floats) -> tuple[Floats, Floats]:
        """B in the rows (n, b) and at the places (m, b): a line and a square, or indicators of all levels but one."""
        both = np.append(values, self.places)
        if self.column.kind == "continuous":
            scores = (both - values.mean()) / values.std()
            terms = np.column_stack([scores, np.square(scores.clip(-_REACH, _REACH))])
        else:
            # The others are compared with the level in which the column varies most, as in some it may not at all.
            parts = [columns[values == place] for place in self.places]
            base = np.argmax([len(part) and len(part) * part.var(axis=0).min() for part in parts])
            terms = np.asarray(both[:, None] == np.delete(self.places, base), dtype=float)
        return terms[: len(values)], terms[len(values) :]


def _fit(adjustment: Adjustment, columns: Floats, terms: Floats, places: Floats, tested: int) -> Modified:
    """With the products of `columns` (n, k) and `terms` (n, b). Those of the last `tested` terms are tested.

    `places` (m, 1 + b) are an intercept and the terms where the effects are stated.
    """
    width = columns.shape[1]
    design = np.hstack([columns, products_of(terms, columns)])
    degrees = tested * width
    contrasts: list[Floats] = [np.outer(place, unit).reshape(1, -1) for unit in np.eye(width) for place in places]
    contrasts.append(np.eye(design.shape[1])[-degrees:])
    guarded = np.hstack([terms, products_of(terms, adjustment.expected)])
    *effects, wide = adjustment.estimate(design, contrasts, guarded, cautious=True)
    move, ratio = _move(wide, *adjustment.estimate(design, contrasts[-1:], terms))
    if move < _NEGLIGIBLE_MOVE**2 * ratio**3:
        fits = [terms]
    else:
        fits = [guarded, terms] if move < _CLEAR_MOVE**2 * (1 - ratio) else [guarded]
    return Modified(effects, max(adjustment.test(design, degrees, more) for more in fits), degrees)


def _move(wide: Wald, narrow: Wald) -> tuple[float, float]:
    """The mean squared difference of two estimates, and the second's variance, in units of the first's variance.

    By chance alone, the former has the mean of 1 less the latter (Hausman 1978).
    """
    move = wide.values - narrow.values
    if np.isnan(move).any():
        return np.inf, 1.0
    precision = np.linalg.pinv(wide.covariance, hermitian=True) / len(move)
    return float(move @ precision @ move), min(float(np.trace(precision @ narrow.covariance)), 1.0)

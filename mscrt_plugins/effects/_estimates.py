"""Each column's effect, from a regression that holds all other columns."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Column, Columns, InputError, Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Chosen, Study
from mscrt_core.hookspecs import HasFitResponse, ResponseModel
from mscrt_plugins._fitting.adoption import Adoption, effects_of
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.dictionary import Dictionary
from mscrt_plugins._fitting.pooling import pool_estimates
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.wald import MANY, Wald
from mscrt_plugins.effects._averages import Averages
from mscrt_plugins.effects._curves import adjusted_curve, event_study
from mscrt_plugins.effects._explanation import Relation, scale_of
from mscrt_plugins.effects._overlap import Overlap, overlap_of, propensities
from mscrt_plugins.effects._target import split

# Unless an estimand needs them, a factor with more levels gets no propensities.
_MOST_ARMS = 10
_ROWS_PER_PRODUCT = 10


@frozen(eq=False)
class Estimates:
    """Of one column: the `effects` of its regressors, and the `overlaps` of their levels with the reference, if any.

    `adopted` are the numbers of treated rows that count and of all, where a panel's units adopt the column.
    `pearson` is as in `Equations`.
    """

    effects: list[Wald]
    rows: Rows
    relation: Relation | None = None
    overlaps: Sequence[Overlap] = ()
    adopted: tuple[int, int] | None = None
    pearson: float | None = None


@frozen(eq=False)
class Regressions:
    """Of the `study`'s response on each of its columns. `orders` has each factor's codes, the reference first."""

    study: Study
    orders: dict[int, Ints]
    model: Chosen[ResponseModel]
    level: float
    learner: Any = None
    estimand: str | None = None

    @property
    def plain(self) -> bool:
        """Whether the rows are independent and alike, in one table. A trial's gaps are filled just once."""
        study = self.study
        return study.structure is None and study.weights is None and (study.gaps is None or len(study.gaps.draws) == 1)

    @property
    def scale(self) -> str:
        return scale_of(str(self.study.response_kind), self.estimand)

    def regressors(self, study: Study, position: int) -> tuple[Floats, Columns, Response]:
        """(n, k): a column as it is, or indicators of all levels but the reference. Then the others, and y."""
        target, given, response = split(study, np.array([position]))
        codes = self.orders.get(position, np.arange(0))[1:]
        return np.asarray(target.values == codes, dtype=float) if len(codes) else target.values, given, response

    def adjustment(self, study: Study, position: int, beside: Floats | None = None) -> Adjustment:
        columns, given, response = self.regressors(study, position)
        rows = Rows.of(study.structure, study.labelled_table.take([position]).values, response, study.weights)
        if self.estimand and _ROWS_PER_PRODUCT * columns.shape[1] * given.matrix.shape[1] <= len(columns):
            # Terms that were chosen on an effect that varies would take up part of it.
            varying = products_of(Dictionary.of(given).factors, columns - columns.mean(axis=0))
            beside = varying if beside is None else np.hstack([beside, varying])
        return Adjustment.of(columns, given, response, rows, beside=beside, learner=self.learner)

    def estimates(self, position: int) -> Estimates:
        """The effects are pooled over the completed tables. The rest is that of the first."""
        tables = self.study.completed()
        study = next(tables)
        adjustment = self.adjustment(study, position)
        adoption = Adoption.of(adjustment)
        averages = self._averages(adjustment, position)
        effects = [self._effects(adjustment, position, averages)]
        for each in (self.adjustment(each, position) for each in tables):
            effects.append(self._effects(each, position, self.estimand and self._averages(each, position)))
        rows = adjustment.fit.rows
        if adoption:
            since = event_study(adoption, self.level, self.scale, difference=bool(self.estimand))
            counts = int(adoption.counted(adoption.treated).sum()), int(adoption.treated.sum())
            return Estimates(pooled(effects), rows, since, adopted=counts)
        values = study.labelled_table.take([position]).values[:, 0]
        order = self.orders.get(position, np.arange(0))
        relation = (
            adjusted_curve(adjustment, study.table[position], values, order, self.level) if np.ptp(values) else None
        )
        pairs = [[0, arm] for arm in range(1, averages.arms.shape[1])] if averages else []
        overlaps = [
            overlap_of(averages.arms[:, at], averages.chances[:, at], rows.counts, self.estimand)
            for at in pairs
            if averages
        ]
        rates = adjustment.response.exposure is not None
        pearson = adjustment.solved(adjustment.columns)[0].pearson if rates else None
        return Estimates(pooled(effects), rows, relation, overlaps, pearson=pearson)

    def along(
        self, adjustment: Adjustment, position: int, basis: Floats, contrasts: list[Floats]
    ) -> list[list[Wald]] | None:
        """For each regressor, cautious `contrasts` of its average effect's coefficients on `basis` (n, q).

        None where the effect is a coefficient of the regression, and no average.
        """
        if adoption := Adoption.of(adjustment):
            return [adoption.estimate(basis, contrasts, difference=bool(self.estimand), cautious=True)]
        averages = self.estimand and self._averages(adjustment, position)
        return averages.estimate(basis, contrasts, cautious=True) if averages else None

    def _effects(self, adjustment: Adjustment, position: int, averages: Any) -> list[Wald]:
        """A model with no fit of its own gives its ratios."""
        ones = np.ones((len(adjustment.columns), 1))
        columns = adjustment.columns
        if self.estimand and (adoption := Adoption.of(adjustment)):
            if self.estimand != "att":
                raise InputError(
                    f"The units adopt {self.study.table[position].name!r} and keep it, so the panel shows only its "
                    "effect on the treated. Pass estimand='att' (--estimand att)."
                )
            return adoption.estimate(ones, [np.eye(1)], difference=True)
        if self.estimand:
            return [each for (each,) in averages.estimate(ones, [np.eye(1)])]
        if not self.plain or self.scale == "slope" or isinstance(self.model.plugin, HasFitResponse):
            return effects_of(adjustment)
        _, given, response = self.regressors(self.study, position)
        return [
            self._log_ratio(column, _beside(given, np.delete(columns, j, axis=1)), response)
            for j, column in enumerate(columns.T)
        ]

    def _averages(self, adjustment: Adjustment, position: int) -> Averages | None:
        """For a factor or a column of two values, if an estimand needs them or their overlap may be poor."""
        study = self.study
        fit = adjustment.fit
        columns = adjustment.columns
        if study.table[position].kind != "categorical" and len(study.table[position].levels) != 2:
            return None
        arms = np.asarray((columns == columns.max(axis=0)) & (columns > columns.min(axis=0)), dtype=float)
        arms = np.column_stack([1 - arms.sum(axis=1), arms])
        in_time = study.structure is not None and study.structure.time is not None
        confounded = fit.dictionary.linear.size and study.strata is None and not (fit.searched or in_time)
        if not self.estimand and not (confounded and arms.any(axis=0).all() and arms.shape[1] <= _MOST_ARMS):
            return None
        chances = propensities(adjustment, arms, study.strata, within=bool(self.estimand))
        return Averages(adjustment, self.estimand or "overlap", arms, chances, float(np.ptp(columns)) or 1.0)

    def _log_ratio(self, column: Floats, given: Columns, response: Response) -> Wald:
        with self.model.running():
            estimate, error = map(float, self.model.plugin.log_ratio(column, given, response))
        if not error >= 0:
            raise self.model.fault(f"gave the standard error {error!r}, which must be positive or infinite.")
        return _single(estimate, error)


def products_of(terms: Floats, columns: Floats) -> Floats:
    """(n, b k): each term times each column, term by term."""
    return (terms[:, :, None] * columns[:, None, :]).reshape(len(terms), -1)


def pooled(tables: Sequence[Sequence[Wald]]) -> list[Wald]:
    """By Rubin's rules, from a list of single estimates for each completed table."""
    return list(tables[0]) if len(tables) == 1 else [_rubin(estimates) for estimates in zip(*tables, strict=True)]


@frozen(eq=False)
class _Hull:
    """Of the estimates of completed tables of which some are not bounded, and so have no mean."""

    estimates: Sequence[Wald]

    @property
    def pvalue(self) -> float:
        return max(each.pvalue for each in self.estimates)

    def interval(self, level: float) -> tuple[float, float, float]:
        estimates, lower, upper = np.array([each.interval(level) for each in self.estimates]).T
        return float(np.sort(estimates)[len(estimates) // 2]), float(lower.min()), float(upper.max())


def _rubin(estimates: Sequence[Wald]) -> Wald:
    errors = np.sqrt([each.covariance[0, 0] for each in estimates])
    freedom = float(np.median([each.freedom for each in estimates]))
    found = _single(*pool_estimates([each.values[0] for each in estimates], errors, freedom))
    return evolve(found, unbounded=_Hull(estimates))


def _single(estimate: float, error: float, freedom: float = MANY) -> Wald:
    return Wald(np.array([estimate if math.isfinite(estimate + error) else np.nan]), np.array([[error**2]]), freedom)


def _beside(given: Columns, indicators: Floats) -> Columns:
    if not indicators.size:
        return given
    more = [Column(f"level {j}", "discrete", (0.0, 1.0), len(given) + j) for j in range(indicators.shape[1])]
    return Columns(np.hstack([given.values, indicators]), [*given, *more])

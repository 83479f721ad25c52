"""Effects from a regression: all ratios, and slopes where rows depend on each other or values were imputed."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from attrs import frozen

from mscrt_core import Column, Columns, Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Chosen, Study, pool_estimates
from mscrt_core.hookspecs import HasFitResponse, ResponseModel
from mscrt_plugins._fitting.coefficients import Adjustment
from mscrt_plugins._fitting.rows import Rows
from mscrt_plugins._fitting.wald import MANY, Wald
from mscrt_plugins.effects._target import split


@frozen(eq=False)
class Regressions:
    """Of the `study`'s response on each of its columns. `orders` has each factor's codes, the reference first."""

    study: Study
    orders: dict[int, Ints]
    model: Chosen[ResponseModel]
    learner: Any = None

    @property
    def plain(self) -> bool:
        """Whether the rows are independent, and there is one table of them. A trial's gaps are filled just once."""
        study = self.study
        return study.structure is None and (study.gaps is None or len(study.gaps.draws) == 1)

    def regressors(self, study: Study, position: int) -> tuple[Floats, Columns, Response]:
        """(n, k): a column as it is, or indicators of all levels but the reference. Then the others, and y."""
        target, given, response = split(study, np.array([position]))
        codes = self.orders.get(position, np.arange(0))[1:]
        return np.asarray(target.values == codes, dtype=float) if len(codes) else target.values, given, response

    def rows(self, position: int, study: Study | None = None) -> Rows:
        study = study or self.study
        return Rows.of(study.structure, study.labelled_table.take([position]).values, study.response)

    def adjustment(self, study: Study, position: int, beside: Floats | None = None) -> Adjustment:
        columns, given, response = self.regressors(study, position)
        return Adjustment.of(columns, given, response, self.rows(position, study), beside=beside, learner=self.learner)

    def effects(self, position: int) -> list[Wald]:
        """The slope or log ratio of each of the `regressors`. A model with no fit of its own gives its ratios."""
        if (
            self.plain
            and self.study.response_kind != "continuous"
            and not isinstance(self.model.plugin, HasFitResponse)
        ):
            columns, given, response = self.regressors(self.study, position)
            return [
                self._log_ratio(column, _beside(given, np.delete(columns, j, axis=1)), response)
                for j, column in enumerate(columns.T)
            ]
        found = []
        for study in self.study.completed():
            adjustment = self.adjustment(study, position)
            found.append(adjustment.estimate(adjustment.columns, list(np.eye(adjustment.columns.shape[1])[:, None])))
        return pooled(found)

    def assumed_dispersion(self, position: int) -> float | None:
        """Pearson's estimate in a table of rates whose rows are too few for it to be used. Otherwise None."""
        columns, given, response = self.regressors(self.study, position)
        if response.exposure is None or not self.plain or given.rows > 4 * given.matrix.shape[1] + 20:
            return None
        return self.adjustment(self.study, position).solved(columns)[0].pearson

    def _log_ratio(self, column: Floats, given: Columns, response: Response) -> Wald:
        with self.model.running():
            estimate, error = map(float, self.model.plugin.log_ratio(column, given, response))
        if not error >= 0:
            raise self.model.fault(f"gave the standard error {error!r}, which must be positive or infinite.")
        return _single(estimate, error)


def pooled(tables: Sequence[Sequence[Wald]]) -> list[Wald]:
    """By Rubin's rules, from a list of single estimates for each completed table."""
    return list(tables[0]) if len(tables) == 1 else [_rubin(estimates) for estimates in zip(*tables, strict=True)]


def _rubin(estimates: Sequence[Wald]) -> Wald:
    errors = np.sqrt([each.covariance[0, 0] for each in estimates])
    freedom = float(np.median([each.freedom for each in estimates]))
    return _single(*pool_estimates([each.values[0] for each in estimates], errors, freedom))


def _single(estimate: float, error: float, freedom: float = MANY) -> Wald:
    return Wald(np.array([estimate if math.isfinite(estimate + error) else np.nan]), np.array([[error**2]]), freedom)


def _beside(given: Columns, indicators: Floats) -> Columns:
    if not indicators.size:
        return given
    more = [Column(f"level {j}", "discrete", (0.0, 1.0), len(given) + j) for j in range(indicators.shape[1])]
    return Columns(np.hstack([given.values, indicators]), [*given, *more])

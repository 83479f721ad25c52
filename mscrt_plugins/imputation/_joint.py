"""Choosing the joint law of a table with gaps, and running its sampler."""

from collections.abc import Callable, Sequence

import numpy as np
from attrs import evolve, frozen
from numpy.random import Generator
from numpy.typing import NDArray

from mscrt_core import Column, Response
from mscrt_core.arrays import Floats, Ints, unit_length
from mscrt_plugins._fitting.least_squares import FEWEST_LEFT, LeastSquares
from mscrt_plugins._fitting.tall import sample_of
from mscrt_plugins.imputation._laws import Classes, Events, Grades, Law, Normal, Working
from mscrt_plugins.imputation._regression import Regression
from mscrt_plugins.imputation._sampler import Incomplete
from mscrt_plugins.imputation._scales import NormalScores, Scale, Standard, non_normality
from mscrt_plugins.imputation._terms import Feature, Term, curved_terms

# The chance of a term in vain. It is higher for the target and the response, where a missed one leaves confounding.
# Many targets share that level.
_LEVEL = 0.005
_TESTED_LEVEL = 0.03
# Terms are confirmed in at least these shares of the rows: to leave out the gaps of a curved column, and of any other.
_FEWEST_FOR_CURVES = 0.3
_FEWEST_SEEN = 0.6
# A regression holds every linear term if it has so many values for each. Time bounds those of the other columns.
_VALUES_PER_TERM = 2
_MOST_LINEAR = 50
# Normal scores replace a column's own units if its errors then have a Jarque-Bera statistic that is less by this.
_CLEARLY = 12.0
# When terms are chosen anew, imputations start within so many standard deviations of the values that were seen.
_REACH = 0.5
# Dependent rows are drawn in so many turns.
_TURNS = 5
_CODES = Standard(0.0, 1.0)


@frozen(eq=False)
class Variable:
    """A column of the joint law, which has a place in the first `rows` rows.

    `tested` marks the targets and the `response`. `events` is the latter, if it is a count or a time. A column that
    is `straight` enters the regressions only linearly.
    """

    column: Column
    rows: int
    tested: bool = False
    response: bool = False
    events: Response | None = None
    straight: bool = False


class Joint:
    """The regressions of `variables` in their order, chosen on the completed `table` (N, k), which `sweep` changes.

    The columns before the first with `absent` cells need none. Unless `curved`, all are linear, in the user's units.
    `partial` holds the columns that had too many predecessors for all to be taken.

    The first columns may be `straight` ones that summarize each row's neighbours. `around` maps the others to them.
    """

    def __init__(
        self,
        variables: Sequence[Variable],
        table: Floats,
        absent: NDArray[np.bool_],
        rng: Generator,
        *,
        curved: bool,
        around: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self.partial: set[int] = set()
        self.regressions: list[Regression] = []
        self._variables = variables
        self._table = table
        self._absent = absent
        self._working = np.zeros_like(table)
        self._rng = rng
        self._around = around
        self._own = slice(sum(each.straight for each in variables), sum(not each.response for each in variables))
        self._target_level = max(_TESTED_LEVEL / max(sum(each.tested for each in variables) - 1, 1), _LEVEL)
        self._features: list[Feature] = []
        self._matrix = np.empty((len(table), sum(2 * each.column.width for each in variables)), order="F")
        first = int(absent.any(axis=0).argmax())
        scales = list[Scale]()
        for j, variable in enumerate(variables):
            column = variable.column
            values = table[: variable.rows, j]
            counts = column.counts and column.kind == "continuous"
            scale: Scale = _CODES if column.width > 1 else Standard.of(values, counts=counts)
            self._working[:, j] = scale.forward(table[:, j])
            if j >= first:
                # Only the scale of a tested column is judged with its curves, which take time to find.
                regression = self._regress(j, variable, curved=curved and variable.tested)
                if curved and isinstance(regression.law, Normal):
                    scale, regression = self._best_scale(variable, scale, regression)
                if curved and not variable.tested:
                    regression = self._regress(j, variable, curved=True)
                self.regressions.append(regression)
            scales.append(scale)
            for feature in Feature.of(j, column, scale, values):
                self._matrix[:, len(self._features)] = feature(lambda at: self._working[:, at])
                self._features.append(feature)
        self._scales = scales
        self._levels = {j: np.unique(table[:, j]) for j in np.flatnonzero(absent.any(axis=0)).tolist()}
        self._rein_in(scales)
        self._share_terms()
        self._incomplete = [
            Incomplete(
                np.flatnonzero(absent[:, j]),
                scales[j],
                None if variables[j].column.kind == "continuous" else np.unique(self._working[:, j]),
                own,
                [each for each in self.regressions if j in each.parts],
                heavy=not curved,
            )
            for j, own in enumerate(self.regressions, first)
            if absent[:, j].any()
        ]

    @property
    def curved(self) -> bool:
        """Whether a target or the response has taken any term that is not linear."""
        tested = (each for each in self.regressions if self._variables[each.column].tested)
        return not all(term.linear for each in tested for term in each.terms)

    @property
    def completed(self) -> Floats:
        """(N, k): the table without the response and the summaries."""
        return self._table[:, self._own]

    def curves(self, completed: Floats) -> Floats:
        """(N, c): the curves of the given columns that the last two tested ones follow, in a `completed` table."""

        def values(j: int) -> Floats:
            return self._scales[j].forward(completed[:, j - self._own.start])

        tested = {j for j, each in enumerate(self._variables) if each.tested}
        curves = []
        for each in (each for each in self.regressions if each.column in tested):
            # A target that is constant in clusters would be given away by any mean of its own terms.
            taken = [not term.linear and tested.isdisjoint(term.columns) for term in each.terms]
            curves += [each.part(taken, values)] if any(taken) else []
        return np.reshape(curves[-2:], (-1, len(completed))).T

    def sweep(self, count: int) -> None:
        """Draw the parameters and then the missing cells, so many times.

        A row's neighbours must hold still while it is drawn, so dependent rows take turns.
        """
        around = self._around
        for _ in range(count):
            for regression in self.regressions:
                regression.draw(self._rng)
            for turn in range(_TURNS if around else 1):
                for each in self._incomplete:
                    own = evolve(each, rows=each.rows[each.rows % _TURNS == turn]) if around else each
                    own.redraw(self._working, self._rng)
                if around:
                    self._fill()
                    self._replace_first(around(self.completed))
        self._fill()

    def _fill(self) -> None:
        for each in self._incomplete:
            cells = each.rows, each.own.column
            if each.support is None:
                self._table[cells] = each.scale.back(self._working[cells])
            else:
                self._table[cells] = self._levels[each.own.column][np.searchsorted(each.support, self._working[cells])]

    def _replace_first(self, values: Floats) -> None:
        for j, column in enumerate(values.T):
            self._table[:, j], self._working[:, j] = column, self._scales[j].forward(column)
        for regression in self.regressions:
            regression.relink()

    def _regress(self, position: int, variable: Variable, *, curved: bool) -> Regression:
        """On all earlier columns if the rows allow, and then on the curves and products that its residual shows."""
        rows = variable.rows
        features = self._features
        law = _law(variable, self._working[:rows, position])
        everywhere = np.arange(rows)

        def on(terms: list[Term]) -> Regression:
            return Regression(position, law, terms, self._working, rows)

        # The test's own regressions are linear in the user's units, and the imputation must hold what they do.
        held = np.flatnonzero([variable.tested or each.units is None for each in features])
        room = self._room(position, rows)
        if len(held) > (room if variable.tested else min(room, _MOST_LINEAR)):
            fit = LeastSquares.of(*self._working_response(on([])))
            held = np.sort(fit.select(self._matrix[:rows, : len(features)], 2 * np.log(len(features) + 1))[0])
            features = [features[j] for j in held]
            held = np.arange(len(features))
            self.partial.add(position)
        linear = [Term((features[j],)) for j in held]
        features = [each for each in features if not self._variables[each.column].straight]
        if not curved or not linear or not features:
            return on(linear)

        level = _LEVEL if not variable.tested else _TESTED_LEVEL if variable.response else self._target_level

        def beyond(working: Working, among: Ints) -> list[Term]:
            start = LeastSquares.of(working.outcome[among], working.weights[among])
            if (at := sample_of(start)) is not None:
                start = LeastSquares.of(working.outcome[among[at]], working.weights[among[at]])
                among = among[at]
            return curved_terms(start, linear, features, lambda at: self._working[among, at], level)

        # Imputations that lack a curve blur it, so it is also sought in the rows that have the columns.
        working = self._working_response(first := on(linear))
        if not variable.tested:
            return on([*linear, *beyond(working, self._seen_rows(first, set()))])
        terms = beyond(working, everywhere)
        if len(seen := self._seen_rows(first, set(first.parts))) < rows:
            terms += beyond(working, seen)
        if not terms:
            return first
        # They also have errors, which further terms would fit and so keep for good.
        second = on([*linear, *terms])
        seen = self._seen_rows(second, set[int]().union(*(term.columns for term in terms)))
        return on([*linear, *beyond(self._working_response(second), seen)])

    def _rein_in(self, scales: Sequence[Scale]) -> None:
        """A line reaches a steep curve's ends only by far values, and a spline would then bend to keep them."""
        splines = (term for each in self.regressions for term in each.terms if term.knots is not None)
        for j in {term.features[0].column for term in splines}:
            values = self._working[:, j]
            seen = self._working[~self._absent[:, j], j]
            if isinstance(scales[j], Standard) and self._variables[j].column.kind == "continuous":
                values.clip(seen.min() - _REACH * seen.std(), seen.max() + _REACH * seen.std(), out=values)

    def _share_terms(self) -> None:
        """The response takes the targets' curves, and they take its own: one that shows in either may confound."""
        found = [(each, self._variables[each.column]) for each in self.regressions]
        offered = {
            side: [t for each, its in found if its.tested and its.response == side for t in each.terms if not t.linear]
            for side in (False, True)
        }
        for k, (regression, variable) in enumerate(found):
            terms = {(term.features, term.knots is None): term for term in regression.terms}
            for term in offered[not variable.response] if variable.tested else ():
                own = terms.get(key := (term.features, term.knots is None))
                width = term.width + sum(each.width for each in terms.values())
                fits = width <= self._room(regression.column, variable.rows) and max(term.columns) < regression.column
                if fits and (own is None or own.width < term.width):
                    terms[key] = term
            shared = list(terms.values())
            self.regressions[k] = Regression(regression.column, regression.law, shared, self._working, variable.rows)

    def _room(self, position: int, rows: int) -> int:
        """The most terms for the regression of this column."""
        return int(rows - self._absent[:rows, position].sum() - FEWEST_LEFT // 2) // _VALUES_PER_TERM

    def _working_response(self, regression: Regression) -> Working:
        regression.draw(self._rng)
        return regression.law.working

    def _seen_rows(self, regression: Regression, bent: set[int]) -> Ints:
        """Those that have the regression's columns: first the `bent` ones, then the strong ones, while enough do."""
        working = self._working[: regression.rows]
        absent = self._absent[: regression.rows]
        columns = np.array([j for j in regression.parts if absent[:, j].any()], dtype=np.intp)
        strength = np.abs(unit_length(working[:, regression.column]) @ unit_length(working[:, columns]))
        seen = ~absent[:, regression.column]
        fewest = seen.sum() * np.where(np.isin(columns, list(bent)), _FEWEST_FOR_CURVES, _FEWEST_SEEN)
        for k in np.lexsort((-strength.round(9), fewest)):
            fewer = seen & ~absent[:, columns[k]]
            if fewer.sum() >= max(fewest[k], 2 * FEWEST_LEFT + len(regression.terms)):
                seen = fewer
        return np.flatnonzero(seen)

    def _best_scale(self, variable: Variable, scale: Scale, plain: Regression) -> tuple[Scale, Regression]:
        """The column's own units or its normal scores, whichever leaves errors that are nearer Gaussian."""
        position = plain.column
        if (misfit := self._non_normality(plain, plain)) < _CLEARLY:
            return scale, plain
        scores = NormalScores.of(self._table[: variable.rows, position], counts=scale.counts)
        self._working[:, position] = scores.forward(self._table[:, position])
        other = self._regress(position, variable, curved=variable.tested)
        if self._non_normality(other, plain) < misfit - _CLEARLY:
            return scores, other
        self._working[:, position] = scale.forward(self._table[:, position])
        return scale, plain

    def _non_normality(self, regression: Regression, curves: Regression) -> float:
        """In the rows that have the column and those of the `curves`, as earlier imputations may have missed these."""
        bent = set[int]().union(*(term.columns for term in curves.terms if not term.linear))
        rows = ~self._absent[: regression.rows, [regression.column, *bent]].any(axis=1)
        design = regression.design()[rows, 1:]
        if len(design) < design.shape[1] + FEWEST_LEFT:
            rows = ~self._absent[: regression.rows, regression.column]
            design = regression.design()[rows, 1:]
        fit = LeastSquares.of(regression.values(regression.column)[rows, None]).adding(design)
        return 0.0 if fit.exact else non_normality(fit.residual[:, 0])


def _law(variable: Variable, outcome: Floats) -> Law:
    if variable.events is not None:
        return Events(variable.events)
    if variable.column.width > 1:
        return Classes(variable.column.width)
    return Normal() if variable.column.kind == "continuous" else Grades(np.unique(outcome))

"""The result of `explain`."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd
from attrs import asdict, astuple, frozen

from mscrt_core import InputError, Result
from mscrt_core.arrays import Floats
from mscrt_core.display import (
    Report,
    Saved,
    Summary,
    Validity,
    jsonable,
    listing,
    suggestion,
)
from mscrt_plugins.effects._migrations import explanation_fields
from mscrt_plugins.effects._summary import forest, summarize

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALES = {
    "continuous": "slope",
    "binary": "odds ratio",
    "count": "rate ratio",
    "survival": "hazard ratio",
    "ordinal": "common odds ratio",
}


def scale_of(kind: str, estimand: str | None) -> str:
    """What the estimates are, for this `kind` of response."""
    return SCALES[kind] if estimand is None else "risk difference" if kind == "binary" else "mean difference"


@frozen(getstate_setstate=False)
class Importance(Saved):
    """The share of the response's variance that the target adds to the given columns.

    Attributes:
        estimate: the share that a fitted prediction gains on rows that it has not seen, so it is biased low.
            NaN with fewer than 20 rows or clusters, in a single series, and with kinship.
        lower: a one-sided lower confidence bound, which holds in large samples however poor the prediction.
    """

    estimate: float
    lower: float


@frozen(getstate_setstate=False)
class Discrimination(Saved):
    """How well the response is predicted in rows that the fit has not seen, without the target and with it.

    Attributes:
        measure: "AUC" for a binary response, and Harrell's "concordance" for a survival time.
        without: its value from the given columns.
        with_target: its value from those and the target.
        estimate: the rise from the one to the other.
        lower: the lower end of its approximate interval.
        upper: the upper end.
    """

    measure: str
    without: float
    with_target: float
    estimate: float
    lower: float
    upper: float


@frozen(eq=False, getstate_setstate=False)
class Relation(Saved):
    """A `measure` of the response at some `places` along a column of this `kind`, or since its "adoption".

    `null` is its value under no effect, if there is one. The `band` is one of "confidence", or else holds the copies.
    """

    kind: str
    places: tuple[Hashable, ...]
    observed: Floats
    lower: Floats
    upper: Floats
    measure: str = "adjusted residual"
    null: float | None = 0.0
    band: str = "null"


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Explanation(Report):
    """The result of `explain`.

    Attributes:
        table: a row for each target column, or for each `level` of a factor against its `reference`. `estimate`,
            `lower` and `upper` are the effect of one unit with all other columns held, and its single (not
            simultaneous) interval. `interval` is "bounded", "unbounded" or "empty". `pvalue` is adjusted for the
            family-wise error, and tests for an effect of any shape. `bound` marks one that is the least that the
            copies can give, and `unadjusted` is the row's own. `sd` is a numeric column's standard deviation. `rows`,
            `events` and `exposure` count what it compares. In clusters, `scope` says whether the effect is "within" one
            or of the "population". With `by`, each row is repeated for each value in the column `by`, and the p-values
            are those of the regression.
        importance: of the whole group.
        subgroups: the smallest sets of columns that are significant, under the same family-wise error. A set of
            several matters, but the data cannot tell which of its columns does.
        test: the test of the whole group, as `crt` gives it.
        level: the family-wise error, and one less the confidence of each interval and bound.
        validity: the weakest among the tests. See `exact_intervals` for that of the intervals.
        assumption: what a test of that validity rests on. Each part is tested given the rest of the target too.
        warnings: what should change your trust in the result, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
        repairs: what the checks found to be wrong, and how the tests and the estimates were made again.
        by: the name of the column with which the effects may differ. Without one it is None, like the next two.
        modification: for each target `column`, the `pvalue` of the hypothesis that its effect is the same for every
            value of `by`. It is approximate, and adjusted for the family-wise error among the columns.
        overall: the `table` of the effects in all rows.
        counts: the `rows`, `events` and `exposure` in each `level` of a factor or two-valued `column`, and of `by`.
        estimand: "ate", "att" or "overlap", or None for a slope or a ratio.
        overlap: for each level of a factor or two-valued `column`, the share of its rows and the reference's that are
            `outside` the range of the other's, and the `effective` numbers of both under the estimand's weights.
        discrimination: for a binary or survival response, the rise in AUC or concordance that the group gives.
    """

    table: pd.DataFrame
    importance: Importance
    subgroups: list[tuple[Hashable, ...]]
    test: Result
    level: float
    validity: Validity
    assumption: str
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _relations: Mapping[Hashable, Relation]
    repairs: tuple[str, ...] = ()
    by: Hashable | None = None
    modification: pd.DataFrame | None = None
    overall: pd.DataFrame | None = None
    counts: pd.DataFrame | None = None
    estimand: str | None = None
    overlap: pd.DataFrame | None = None
    discrimination: Discrimination | None = None
    _propensities: tuple[tuple[Floats, Floats], ...] = ()
    _adopted: tuple[Hashable, ...] = ()
    _regression: bool = False
    _along: bool = False

    @property
    def scale(self) -> str:
        """What the estimates are: "slope", "odds ratio", "common odds ratio", "rate ratio" or "hazard ratio".

        With an `estimand`, it is "mean difference" or "risk difference".
        """
        return scale_of(str(self.test.response_kind), self.estimand)

    @property
    def exact_intervals(self) -> bool:
        """Whether the intervals invert exact tests. Otherwise they are approximate."""
        return self.scale == "slope" and self.validity != "approximate" and not self._regression

    @property
    def seed(self) -> int:
        """Pass it as `rng` to repeat the run."""
        return self.test.seed

    def __setstate__(self, state: Any) -> None:
        Report.__setstate__(self, explanation_fields(state))

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        plain = "subgroups level validity assumption scale exact_intervals warnings notes repairs seed by"
        plain += " modification counts estimand overlap"
        parts = {"table": _without_nan(self.table), "importance": asdict(self.importance)}
        parts |= {name: getattr(self, name) for name in plain.split()}
        parts |= {"overall": None if self.overall is None else _without_nan(self.overall)}
        parts |= {"discrimination": self.discrimination and asdict(self.discrimination)}
        return jsonable(parts | {"simultaneous": False, "test": self.test.to_dict()})

    def to_frame(self) -> pd.DataFrame:
        """All numbers that are printed, in one table. It is what --output saves.

        The rows of `overall` follow those of `table`, with no value of `by`. What holds for a whole column or for the
        whole group is repeated in each of its rows.
        """
        frame = pd.concat([each for each in (self.table, self.overall) if each is not None], ignore_index=True)
        frame = frame.assign(scale=self.scale, **({"estimand": self.estimand} if self.estimand else {}))
        if self.modification is not None:
            frame["modification_pvalue"] = frame["column"].map(dict(self.modification.to_numpy().tolist()))
        if self.overlap is not None:
            own = {(row.column, row.level): row for row in self.overlap.itertuples()}
            for name in self.overlap.columns[3:]:
                frame[f"overlap_{name}"] = [
                    getattr(own.get((row.column, row.level)), name, None) for row in frame.itertuples()
                ]
        group = {
            "group_pvalue": self.test.pvalue,
            "share": self.importance.estimate,
            "share_lower": self.importance.lower,
        }
        if self.discrimination:
            measure, *numbers = astuple(self.discrimination)
            names = ("without", "with", "rise", "rise_lower", "rise_upper")
            group |= {f"{measure.lower()}_{name}": number for name, number in zip(names, numbers, strict=True)}
        return frame.assign(**group, validity=self.validity)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        column: Hashable | None = None,
        standardized: bool = False,
        overlap: bool = False,
    ) -> "Axes":
        """Draw the effects as a forest plot, or one column's adjusted relation with the response.

        Args:
            ax: where to draw. Default: a new figure.
            column: a target column, along which the adjusted response is drawn with its confidence band. For one that
                a panel's units adopt, it is the effect by the time since adoption.
            standardized: give the effect of a numeric column for one standard deviation, not for one unit.
            overlap: draw the propensities of the two levels that overlap least, of the `column` or of any.

        Returns:
            The matplotlib axes.
        """
        from mscrt_plugins.effects._plots import plot_overlap, plot_relation

        response = str(self.test.response[0])
        target = self.test.target
        if column is not None and column not in target:
            raise InputError(f"{column!r} is not in the target, {listing(target)}.{suggestion(column, target)}")
        if overlap:
            table = self.overlap
            if table is None or not (table := table if column is None else table[table["column"] == column]).size:
                raise InputError(
                    "Overlap is measured for a column of two values or of categories, given other columns."
                )
            worst = table["outside"].idxmax()
            return plot_overlap(*self._propensities[int(worst)], table.loc[worst], ax)
        if column is None:
            return forest(self, ax, standardized=standardized)
        if column not in self._relations:
            raise InputError(f"The other columns determine {column!r}, so it has no adjusted relation to draw.")
        return plot_relation(self._relations[column], ax, column=str(column), response=response, level=self.level)

    def summary(self) -> Summary:
        """The result in words, with the details that printing it leaves out."""
        return summarize(self)


def _without_nan(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(sd=table["sd"].astype(object).where(table["sd"].notna(), None))

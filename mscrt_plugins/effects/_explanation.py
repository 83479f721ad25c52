"""The result of `explain`."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from attrs import asdict, frozen

from mscrt_core import InputError, Result
from mscrt_core.arrays import Floats
from mscrt_core.display import (
    Report,
    Saved,
    Summary,
    Validity,
    count,
    jsonable,
    listing,
    short_labels,
    suggestion,
    validity_lines,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALES = {
    "continuous": "slope",
    "binary": "odds ratio",
    "count": "rate ratio",
    "survival": "hazard ratio",
    "ordinal": "common odds ratio",
}
_ROWS_SHOWN = 30
_EFFECT = ["estimate", "lower", "upper"]
_FEWEST_DIGITS, _MOST_DIGITS = 3, 8
# The letters that a plot gives to a name, and to each of the three in the label of a level.
_LABEL, _PART = 36, 14


def format_distinct(numbers: Sequence[float]) -> list[str]:
    """With the digits that it takes to tell them apart, as ratios for a small unit all begin with 1.00."""
    digits = _FEWEST_DIGITS
    if (finite := [each for each in numbers if math.isfinite(each)]) and (gap := max(finite) - min(finite)):
        digits = min(max(digits, 2 + round(math.log10(max(map(abs, finite)) / gap))), _MOST_DIGITS)
    return [f"{each:.{digits}g}" for each in numbers]


@frozen(getstate_setstate=False)
class Importance(Saved):
    """The share of the response's variance that the target adds to the given columns.

    Attributes:
        estimate: the share that a fitted prediction gains on rows that it has not seen, so it is biased low.
            NaN with fewer than 20 rows.
        lower: a one-sided lower confidence bound, which holds in large samples however poor the prediction.
    """

    estimate: float
    lower: float


@frozen(eq=False, getstate_setstate=False)
class Relation(Saved):
    """The mean adjusted response at some `places` along a column of this `kind`, and the band of its copies."""

    kind: str
    places: tuple[Hashable, ...]
    observed: Floats
    lower: Floats
    upper: Floats


@frozen(eq=False, repr=False, kw_only=True, getstate_setstate=False)
class Explanation(Report):
    """The result of `explain`.

    Attributes:
        table: a row for each target column, or for each `level` of a factor against its `reference`. `estimate`,
            `lower` and `upper` are the effect of one unit with all other columns held, and its single (not
            simultaneous) interval. `interval` is "bounded", "unbounded" or "empty". `pvalue` is adjusted for the
            family-wise error, and tests for an effect of any shape. `sd` is a numeric column's standard deviation.
        importance: of the whole group.
        subgroups: the smallest sets of columns that are significant, under the same family-wise error. A set of
            several matters, but the data cannot tell which of its columns does.
        test: the test of the whole group, as `crt` gives it.
        level: the family-wise error, and one less the confidence of each interval and bound.
        validity: the weakest grade among the tests. Intervals of slopes share it; those of ratios are approximate.
        assumption: what a test of that grade rests on. Each part is tested given the rest of the target too.
        warnings: what should change your trust in the result, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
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

    @property
    def scale(self) -> str:
        """What the estimates are: "slope", "odds ratio", "rate ratio" or "hazard ratio"."""
        return SCALES[str(self.test.response_kind)]

    @property
    def exact_intervals(self) -> bool:
        """Whether the intervals invert exact tests. Otherwise they are approximate."""
        return self.scale == "slope" and self.validity != "approximate"

    @property
    def seed(self) -> int:
        """Pass it as `rng` to repeat the run."""
        return self.test.seed

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        plain = "subgroups level validity assumption scale exact_intervals warnings notes seed"
        table = self.table.assign(sd=self.table["sd"].astype(object).where(self.table["sd"].notna(), None))
        parts = {"table": table, "importance": asdict(self.importance)}
        parts |= {name: getattr(self, name) for name in plain.split()}
        return jsonable(parts | {"simultaneous": False, "test": self.test.to_dict()})

    def plot(self, ax: "Axes | None" = None, *, column: Hashable | None = None) -> "Axes":
        """Draw the effects as a forest plot, or one column's adjusted relation with the response.

        Args:
            ax: where to draw. Default: a new figure.
            column: a target column, whose relation is drawn with the band in which its copies' lie.

        Returns:
            The matplotlib axes.
        """
        from mscrt_plugins.effects._plots import plot_forest, plot_relation

        response, target = str(self.test.response[0]), self.test.target
        if column is None:
            shared = {name for subgroup in self.subgroups if len(subgroup) > 1 for name in subgroup}
            labels = self._labels(short_labels)
            remarks = list(map(_remark, self.table.to_dict("records")))
            table = self.table.assign(label=labels, remark=remarks, shared=self.table["column"].isin(shared))
            return plot_forest(table, ax, scale=self.scale, response=response, level=self.level)
        if column not in target:
            raise InputError(f"{column!r} is not in the target, {listing(target)}.{suggestion(column, target)}")
        if column not in self._relations:
            raise InputError(f"The copies of {column!r} do not move, so it has no adjusted relation to draw.")
        shown = "excess of events" if self.scale == "hazard ratio" else response
        return plot_relation(self._relations[column], ax, column=str(column), response=shown, level=self.level)

    def _labels(self, cut: Callable[[Any, int], list[str]] = lambda names, most: list(map(str, names))) -> list[str]:
        parts = zip(*(cut(self.table[name], _PART) for name in ("column", "level", "reference")), strict=True)
        return [
            column if level is None else "{}: {} vs {}".format(*part)
            for column, level, part in zip(cut(self.table["column"], _LABEL), self.table["level"], parts, strict=True)
        ]

    def summary(self) -> Summary:
        """What the result prints."""
        test, share = self.test, self.importance
        confidence = f"{100 * (1 - self.level):g}%"
        variance = "the variance of the log-rank scores" if self.scale == "hazard ratio" else "the response's variance"
        adds = f"adds {share.estimate:.1%} of {variance}; at least {share.lower:.1%} (approximate {confidence} bound)"
        grade = "exact if the effect is a straight line" if self.exact_intervals else "approximate"
        lines = [
            ("Null hypothesis", test.hypothesis),
            ("Whole group", f"p = {test.pvalue:.3g}" + f"; it {adds}" * math.isfinite(share.estimate)),
            (
                "Significant",
                listing([each[0] for each in self.subgroups if len(each) == 1], 10, quoted=False) or "no single column",
            ),
            *(
                ("Not told apart", f"{listing(each, 10, quoted=False)}: significant together, but no smaller part is")
                for each in self.subgroups
                if len(each) > 1
            ),
            ("Estimates", f"{self.scale}s for one unit, with all other columns held"),
            ("Intervals", f"{confidence}, single (not simultaneous), {grade}"),
            ("p-values", f"for an effect of any shape, adjusted for the family-wise error; level {self.level:g}"),
            ("Method", f"family {test.family}, statistic {test.statistic_name}, seed {self.seed}"),
            ("Data", f"{count(test.rows, 'row')}, {test.response_kind} response"),
            *validity_lines(self.validity, [self.assumption]),
        ]
        table = self.table.assign(column=self._labels()).drop(columns=["sd", "level", "reference"])
        table[_EFFECT] = [format_distinct(row) for row in table[_EFFECT].to_numpy().tolist()]
        if (table["interval"] == "bounded").all():
            table = table.drop(columns="interval")
        if len(table) > _ROWS_SHOWN:
            lines.append(("Shown", f"the {_ROWS_SHOWN} smallest p-values; `table` (--output) holds all"))
            table = table.sort_values("pvalue", kind="stable").head(_ROWS_SHOWN)
        return Summary("Effects of the target's columns", lines, self.warnings, self.notes, table)


def _remark(row: Mapping[str, Any]) -> str:
    effect = "{} ({}, {})".format(*format_distinct([row[name] for name in _EFFECT]))
    return f"{effect if row['interval'] == 'bounded' else row['interval']}, p = {row['pvalue']:.2g}"

"""The result of `explain`."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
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
_COLUMNS_SHOWN = 8
_ADJUSTED = "for an effect of any shape, adjusted for the family-wise error"
_VARIANCES = {"hazard ratio": "the variance of the log-rank scores", "common odds ratio": "the variance of the ranks"}
_SCOPES = {
    "within": "within a cluster, comparing rows of the same one",
    "population": "of the population, averaged over clusters or relatives",
}

Cut = Callable[[Any, int], list[str]]


def _whole(names: Any, most: int) -> list[str]:
    return list(map(str, names))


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
            NaN with fewer than 20 rows or clusters, in a single series, and with kinship.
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
            family-wise error, and tests for an effect of any shape. `bound` marks one that is the least that the
            copies can give, and `unadjusted` is the row's own. `sd` is a numeric column's standard deviation. `rows`,
            `events` and `exposure` count what was used. In clusters, `scope` says whether the effect is "within" one
            or of the "population". With `by`, each row is repeated for each value in the column `by`, and the p-values
            are those of the regression.
        importance: of the whole group.
        subgroups: the smallest sets of columns that are significant, under the same family-wise error. A set of
            several matters, but the data cannot tell which of its columns does.
        test: the test of the whole group, as `crt` gives it.
        level: the family-wise error, and one less the confidence of each interval and bound.
        validity: the weakest grade among the tests. See `exact_intervals` for that of the intervals.
        assumption: what a test of that grade rests on. Each part is tested given the rest of the target too.
        warnings: what should change your trust in the result, each with its remedy.
        notes: what was done on your behalf, or is merely worth knowing.
        by: the name of the column with which the effects may differ. Without one it is None, like the next two.
        modification: for each target `column`, the `pvalue` of the hypothesis that its effect is the same for every
            value of `by`. It is approximate, and adjusted for the family-wise error among the columns.
        overall: the `table` of the effects in all rows.
        counts: the `rows`, `events` and `exposure` in each `level` of a factor or two-valued `column`, and of `by`.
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
    by: Hashable | None = None
    modification: pd.DataFrame | None = None
    overall: pd.DataFrame | None = None
    counts: pd.DataFrame | None = None
    _regression: bool = False
    _along: bool = False

    @property
    def scale(self) -> str:
        """What the estimates are: "slope", "odds ratio", "common odds ratio", "rate ratio" or "hazard ratio"."""
        return SCALES[str(self.test.response_kind)]

    @property
    def exact_intervals(self) -> bool:
        """Whether the intervals invert exact tests. Otherwise they are approximate."""
        return self.scale == "slope" and self.validity != "approximate" and not self._regression

    @property
    def seed(self) -> int:
        """Pass it as `rng` to repeat the run."""
        return self.test.seed

    def to_dict(self) -> dict[str, Any]:
        """The attributes, as plain values that JSON can hold."""
        plain = "subgroups level validity assumption scale exact_intervals warnings notes seed by modification counts"
        parts = {"table": _without_nan(self.table), "importance": asdict(self.importance)}
        parts |= {name: getattr(self, name) for name in plain.split()}
        parts |= {"overall": None if self.overall is None else _without_nan(self.overall)}
        return jsonable(parts | {"simultaneous": False, "test": self.test.to_dict()})

    def plot(self, ax: "Axes | None" = None, *, column: Hashable | None = None, standardized: bool = False) -> "Axes":
        """Draw the effects as a forest plot, or one column's adjusted relation with the response.

        Args:
            ax: where to draw. Default: a new figure.
            column: a target column, whose relation is drawn with the band in which its copies' lie.
            standardized: give the effect of a numeric column for one standard deviation, not for one unit.

        Returns:
            The matplotlib axes.
        """
        from mscrt_plugins.effects._plots import plot_relation

        response, target = str(self.test.response[0]), self.test.target
        if column is None:
            return self._forest(ax, standardized=standardized)
        if column not in target:
            raise InputError(f"{column!r} is not in the target, {listing(target)}.{suggestion(column, target)}")
        if column not in self._relations:
            raise InputError(f"The copies of {column!r} do not move, so it has no adjusted relation to draw.")
        shown = "excess of events" if self.scale == "hazard ratio" else response
        return plot_relation(self._relations[column], ax, column=str(column), response=shown, level=self.level)

    def _forest(self, ax: "Axes | None", *, standardized: bool) -> "Axes":
        from mscrt_plugins.effects._plots import plot_forest

        table, unit = self._shown(short_labels), "one unit"
        numeric = table["level"].isna()
        if standardized:
            steps, values = table["sd"].where(table["sd"] > 0, 1).to_numpy()[:, None], table[_EFFECT].to_numpy()
            table[_EFFECT] = values * steps if self.scale == "slope" else values**steps
            unit = "one standard deviation"
        unit = " or ".join([unit] * int(numeric.any()) + ["a level against its reference"] * int(not numeric.all()))
        shared = {name for subgroup in self.subgroups if len(subgroup) > 1 for name in subgroup}
        table = table.assign(
            remark=list(map(_remark, table.to_dict("records"))),
            shared=table["column"].isin(shared) & table.get("by", table["column"].map(lambda _: None)).isna(),
        )
        title = f"Effects on {self._outcome()}"
        if self.modification is not None and len(self.modification) == 1:
            title += f"; p = {self.modification['pvalue'][0]:.2g} for a difference by {short_labels([self.by])[0]}"
        return plot_forest(table, ax, scale=self.scale, unit=unit, title=title, level=self.level)

    def _outcome(self) -> str:
        test = self.test
        names = short_labels(test.response[:2])
        if test.event is None:
            return names[0]
        return f"{names[-1] if test.response_kind == 'survival' else names[0]} = {short_labels([test.event])[0]}"

    def _shown(self, cut: Cut = _whole) -> pd.DataFrame:
        """The rows of `overall`, each followed by its own in `table`, with a `label` and a `mark` of disagreement."""
        null = float(self.scale != "slope")
        parts = [
            part.assign(label=labels_of(part, cut, by), mark=disagreements(part, self.level, null))
            for part, by in ((self.overall, None), (self.table, self.by))
            if part is not None
        ]
        table = pd.concat(parts, ignore_index=True)
        if self.overall is not None:
            owners = np.arange(len(self.overall))
            owners = np.append(owners, owners.repeat(len(self.table) // len(owners)))
            table = table.iloc[np.argsort(owners, kind="stable")].reset_index(drop=True)
        # An explanation that was saved by an earlier release marks no bounds.
        return table if "bound" in table else table.assign(bound=False)

    def summary(self) -> Summary:
        """What the result prints."""
        test, share = self.test, self.importance
        confidence = f"{100 * (1 - self.level):g}%"
        variance = _VARIANCES.get(self.scale, "the response's variance")
        adds = f"adds {share.estimate:.1%} of {variance}; at least {share.lower:.1%} (approximate {confidence} bound)"
        grade = "exact if the effect is a straight line" if self.exact_intervals else "approximate"
        grade += f", pooled over {test.imputations} completed tables" * (test.imputations > 1)
        table = self._shown()
        bounds = "; ≤ marks the least that the copies can give" * bool(test.bound or table["bound"].any())
        within = "; within by, those of the regression, adjusted among themselves" * (self.by is not None)
        data = [count(test.rows, "row"), *[f"{test.dropped_rows:,} dropped"] * bool(test.dropped_rows)]
        data += [f"{count(sum(cells for _, cells in test.imputed), 'cell')} imputed"] * bool(test.imputed)
        singles = [each[0] for each in self.subgroups if len(each) == 1]
        lines = [
            ("Null hypothesis", test.hypothesis),
            ("Whole group", _stated(test.pvalue, test.bound, 3) + f"; it {adds}" * math.isfinite(share.estimate)),
            ("Significant", listing(singles, 10, quoted=False) or "no single column"),
            *(
                ("Not told apart", f"{listing(each, 10, quoted=False)}: significant together, but no smaller part is")
                for each in self.subgroups
                if len(each) > 1
            ),
            *self._modification_lines(),
            ("Estimates", self._estimates()),
            *self._scope_lines(),
            ("Intervals", f"{confidence}, single (not simultaneous), {grade}"),
            ("p-values", f"{_ADJUSTED}; level {self.level:g}{within}{bounds}"),
            ("Method", f"family {test.family}, statistic {test.statistic_name}, seed {self.seed}"),
            ("Data", f"{', '.join(data)}, {test.response_kind} response"),
            *[("Response", test.reading)] * bool(test.reading),
            *self._count_lines(),
            *validity_lines(self.validity, [self.assumption]),
        ]
        if len(table) > _ROWS_SHOWN:
            lines.append(("Shown", f"the {_ROWS_SHOWN} smallest p-values; `table` (--output) holds all"))
            table = table.sort_values("pvalue", kind="stable").head(_ROWS_SHOWN)
        table[_EFFECT] = [format_distinct(row) for row in table[_EFFECT].to_numpy().tolist()]
        pvalues = [f"{each:.3g}" for each in table["pvalue"]]
        pvalues = [
            f"{'≤' * bound}{each}{mark and f'[{mark}]'}"
            for each, bound, mark in zip(pvalues, table["bound"], table["mark"], strict=True)
        ]
        counts = [name for name in ("rows", "events") if name in table and self.by is not None and not self._along]
        shapes = ["interval"] * bool((table["interval"] != "bounded").any())
        table = table.assign(column=table["label"], pvalue=pvalues)[["column", *counts, *_EFFECT, "pvalue", *shapes]]
        return Summary("Effects of the target's columns", lines, self.warnings, self.notes, table)

    def _estimates(self) -> str:
        factors = self.table["level"].notna()
        steps = ["for one unit"] * int(not factors.all()) + ["for a level against its reference"] * int(factors.any())
        subject = " of a higher grade" * (self.scale == "common odds ratio")
        if self.test.event is not None:
            subject = f" of {self._outcome()}"
        return f"{self.scale}s{subject} {' or '.join(steps)}, with all other columns held"

    def _modification_lines(self) -> list[tuple[str, str]]:
        if self.modification is None:
            return []
        rows = self.modification.sort_values("pvalue", kind="stable").head(_COLUMNS_SHOWN)
        tests = "; ".join(f"{row.column}: p = {row.pvalue:.3g}" for row in rows.itertuples())
        places = " The table has its 10%, 50% and 90% quantiles." * self._along
        return [("Modification", f"does the effect differ with {self.by}? {tests} (approximate).{places}")]

    def _scope_lines(self) -> list[tuple[str, str]]:
        if self.test.structure == "time":
            return [("Scope", "of the series at the same time, beyond a trend")]
        if "scope" not in self.table:
            return []
        columns = self.table.groupby("scope")["column"].unique()
        return [("Scope", f"{listing(names, quoted=False)}: {_SCOPES[str(scope)]}") for scope, names in columns.items()]

    def _count_lines(self) -> list[tuple[str, str]]:
        if self.counts is None or not len(self.counts):
            return []
        parts: dict[Hashable, dict[Hashable, pd.Series]] = {}
        numbers = self.counts.drop(columns=["column", "level", "by"], errors="ignore")
        for (column, level), (_, row) in zip(
            self.counts[["column", "level"]].to_numpy(), numbers.iterrows(), strict=True
        ):
            levels = parts.setdefault(column, {})
            levels[level] = levels.get(level, 0) + row
        lines = []
        for column, levels in list(parts.items())[:_COLUMNS_SHOWN]:
            factor = self.table["level"][self.table["column"] == column].notna().any()
            texts = [
                f"{level}{' (reference)' * bool(factor and not place)}: {_counted(row)}"
                for place, (level, row) in enumerate(levels.items())
            ]
            lines.append(("Levels", f"{column} = {'; '.join(texts[:_ROWS_SHOWN])}"))
        return lines


def labels_of(table: pd.DataFrame, cut: Cut = _whole, by: Hashable | None = None) -> list[str]:
    """What names each row, with long names `cut`."""
    parts = zip(*(cut(table[name], _PART) for name in ("column", "level", "reference")), strict=True)
    labels = [
        column if level is None else "{}: {} vs {}".format(*part)
        for column, level, part in zip(cut(table["column"], _LABEL), table["level"], parts, strict=True)
    ]
    if by is None:
        return labels
    places = cut([f"{place:.4g}" if isinstance(place, float) else place for place in table["by"]], _PART)
    return [f"{label} | {cut([by], _PART)[0]} = {place}" for label, place in zip(labels, places, strict=True)]


def disagreements(table: pd.DataFrame, level: float, null: float) -> pd.Series:
    """Mark the rows whose interval and p-value seem to disagree, by the cause.

    The interval excludes `null`, and p is large: "a" where the adjustment made it so, else "b". The reverse is "c".
    """
    if "unadjusted" not in table:
        return pd.Series("", table.index)
    significant, alone = (table[name] <= level * (1 + 1e-12) for name in ("pvalue", "unadjusted"))
    excludes = (table["lower"] > null) | (table["upper"] < null)
    causes = [excludes & ~significant & alone, excludes & ~significant, significant & ~excludes]
    return pd.Series(np.select(causes, ["a", "b", "c"], ""), table.index).where(table["interval"] == "bounded", "")


def _without_nan(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(sd=table["sd"].astype(object).where(table["sd"].notna(), None))


def _counted(row: pd.Series) -> str:
    events = f"{count(int(row['events']), 'event')} in " if "events" in row else ""
    return events + (f"{row['exposure']:,.7g}" if "exposure" in row else count(int(row["rows"]), "row"))


def _stated(pvalue: float, bound: bool, digits: int) -> str:
    return f"p {'≤' if bound else '='} {pvalue:.{digits}g}"


def _remark(row: Mapping[str, Any]) -> str:
    effect = "{} ({}, {})".format(*format_distinct([row[name] for name in _EFFECT]))
    remark = f"{effect if row['interval'] == 'bounded' else row['interval']}, {_stated(row['pvalue'], row['bound'], 2)}"
    if row["mark"] == "a":
        return f"{remark} (unadjusted {row['unadjusted']:.2g})"
    return remark + " (for any shape)" * bool(row["mark"])

"""An explanation in words and as a forest plot, with what a paper must state."""

import math
from collections.abc import Callable, Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mscrt_core.display import Summary, count, format_numbers, listing, validity_lines
from mscrt_plugins._fitting.labels import short_labels
from mscrt_plugins.effects._overlap import POOR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Found = Any
"""An `Explanation`, whose module imports this one."""

_ROWS_SHOWN = 30
_EFFECT = ["estimate", "lower", "upper"]
# The letters that a plot gives to a name, and to each of the three in the label of a level.
_LABEL = 36
_PART = 14
_COLUMNS_SHOWN = 8
_ADJUSTED = "for an effect of any shape, adjusted for the family-wise error"
_VARIANCES = {"hazard ratio": "the variance of the log-rank scores", "common odds ratio": "the variance of the ranks"}
_ESTIMANDS = {
    "ate": "averaged over all rows (the average treatment effect), adjusted for all other columns",
    "att": "averaged over the treated rows (the effect on the treated), adjusted for all other columns",
    "overlap": "averaged over the rows that could have had either treatment, adjusted for all other columns",
}
_SCOPES = {
    "within": "the estimate compares rows of the same cluster",
    "population": "the estimate is an average over the population, not an effect within one cluster or family",
}

Cut = Callable[[Any, int], list[str]]


def _whole(names: Any, most: int) -> list[str]:
    return list(map(str, names))


def forest(found: Found, ax: "Axes | None", *, standardized: bool) -> "Axes":
    from mscrt_plugins.effects._plots import plot_forest

    table = _shown(found, short_labels)
    unit = "one unit"
    numeric = table["level"].isna()
    if standardized:
        steps = table["sd"].where(table["sd"] > 0, 1).to_numpy()[:, None]
        values = table[_EFFECT].to_numpy()
        table[_EFFECT] = values**steps if found.scale.endswith("ratio") else values * steps
        unit = "one standard deviation"
    unit = " or ".join([unit] * int(numeric.any()) + ["a level against its reference"] * int(not numeric.all()))
    shared = {name for subgroup in found.subgroups if len(subgroup) > 1 for name in subgroup}
    table = table.assign(
        remark=list(map(_remark, table.to_dict("records"))),
        shared=table["column"].isin(shared) & (table["by"].isna() if "by" in table else True),
    )
    title = f"Effects on {_outcome(found)}"
    if found.modification is not None and len(found.modification) == 1:
        title += f"; p = {found.modification['pvalue'][0]:.2g} for a difference by {short_labels([found.by])[0]}"
    return plot_forest(table, ax, scale=found.scale, unit=unit, title=title, level=found.level)


def _outcome(found: Found) -> str:
    test = found.test
    names = short_labels(test.response[:2])
    if test.event is None:
        return names[0]
    return f"{names[-1] if test.response_kind == 'survival' else names[0]} = {short_labels([test.event])[0]}"


def _shown(found: Found, cut: Cut = _whole) -> pd.DataFrame:
    """The rows of `overall`, each followed by its own in `table`, with a `label` and a `mark` of disagreement."""
    null = float(found.scale.endswith("ratio"))
    parts = [
        part.assign(label=labels_of(part, cut, by), mark=disagreements(part, found.level, null))
        for part, by in ((found.overall, None), (found.table, found.by))
        if part is not None
    ]
    table = pd.concat(parts, ignore_index=True)
    if found.overall is not None:
        owners = np.arange(len(found.overall))
        owners = np.append(owners, owners.repeat(len(found.table) // len(owners)))
        table = table.iloc[np.argsort(owners, kind="stable")].reset_index(drop=True)
    return table


def summarize(found: Found) -> Summary:
    test = found.test
    share = found.importance
    confidence = f"{100 * (1 - found.level):g}%"
    variance = _VARIANCES.get(found.scale, "the response's variance")
    adds = (
        f"the target explains a further {share.estimate:.1%} of {variance}, and at least {share.lower:.1%} "
        f"(approximate {confidence} bound)"
    )
    accuracy = "exact if the effect is a straight line" if found.exact_intervals else "approximate"
    accuracy += f", pooled over {test.imputations} completed tables" * (test.imputations > 1)
    table = _shown(found)
    bounds = "; ≤ marks the smallest p-value that the simulation can give" * bool(test.bound or table["bound"].any())
    within = "; those of the subgroups come from the regression, and are adjusted among themselves" * (
        found.by is not None
    )
    data = [count(test.rows, "row"), *[f"{test.dropped_rows:,} dropped"] * bool(test.dropped_rows)]
    data += [f"{count(sum(cells for _, cells in test.imputed), 'cell')} imputed"] * bool(test.imputed)
    lines = [
        *[("Explained", adds)] * math.isfinite(share.estimate),
        *_discrimination_lines(found),
        *(
            ("Not told apart", f"{listing(each, 10, quoted=False)}: significant together, but no smaller part is")
            for each in found.subgroups
            if len(each) > 1
        ),
        *_modification_lines(found),
        ("Estimates", _estimates(found)),
        *[("p-values", "adjusted for the number of effects in the table")] * (len(table) > 1),
        *_panel_lines(found),
        *_scope_lines(found),
        *_overlap_lines(found),
        ("Data", f"{', '.join(data)}, {test.response_kind} response"),
        *[("Response", test.reading)] * bool(test.reading),
        ("Method", f"family {test.family}, statistic {test.statistic_name}, seed {found.seed}"),
        *validity_lines(found.validity, [found.assumption]),
    ]
    details = [
        ("Null hypothesis", test.hypothesis),
        ("Intervals", f"{confidence}, each on its own (not simultaneous), {accuracy}"),
        ("Tests", f"{_ADJUSTED}; level {found.level:g}{within}{bounds}"),
        *_count_lines(found),
    ]
    answer = _answer(found, table, confidence)
    if len(table) > _ROWS_SHOWN:
        lines.append(("Shown", f"the {_ROWS_SHOWN} smallest p-values; `table` (--output) holds all"))
        table = table.sort_values("pvalue", kind="stable").head(_ROWS_SHOWN)
    table[_EFFECT] = [format_numbers(row) for row in table[_EFFECT].to_numpy().tolist()]
    pvalues = [f"{each:.3g}" for each in table["pvalue"]]
    pvalues = [
        f"{'≤' * bound}{each}{mark and f'[{mark}]'}"
        for each, bound, mark in zip(pvalues, table["bound"], table["mark"], strict=True)
    ]
    counts = [name for name in ("rows", "events") if name in table and found.by is not None and not found._along]
    shapes = ["interval"] * bool((table["interval"] != "bounded").any())
    table = table.assign(column=table["label"], pvalue=pvalues)[["column", *counts, *_EFFECT, "pvalue", *shapes]]
    return Summary(answer, lines, found.warnings, found.notes, table, found.repairs, details)


def _answer(found: Found, table: pd.DataFrame, confidence: str) -> str:
    """The estimate where there is only one, and otherwise the group's test and its significant columns."""
    test = found.test
    pvalue = _stated(test.pvalue, test.bound, 3)
    overall = table[table["by"].isna()] if found.by is not None else table
    if len(overall) == 1:
        estimate, lower, upper = format_numbers(overall[_EFFECT].iloc[0].tolist())
        interval = (
            f"is {overall['interval'].iloc[0]}" if math.isnan(overall["lower"].iloc[0]) else f"{lower} to {upper}"
        )
        subject = f"The effect of {overall['label'].iloc[0]} on {_outcome(found)}, as {_a(found.scale)},"
        return f"{subject} is {estimate} ({confidence} interval {interval}), with {pvalue}."
    singles = listing([each[0] for each in found.subgroups if len(each) == 1], 10, quoted=False)
    significant = (
        f"Columns that each add to all the others: {singles}."
        if singles
        else "No single column clearly adds to all the others."
    )
    return f"{pvalue} for the hypothesis that {test.hypothesis}. {significant}"


def _estimates(found: Found) -> str:
    factors = found.table["level"].notna()
    steps = ["for one unit"] * int(not factors.all()) + ["for a level against its reference"] * int(factors.any())
    subject = " of a higher level" * (found.scale == "common odds ratio")
    if found.test.event is not None:
        subject = f" of {_outcome(found)}"
    held = _ESTIMANDS.get(found.estimand, "with all other columns held fixed")
    weighted = ", in the population that the weights stand for" * found.test.scope.startswith("in the population")
    repaired = "; they are those of the repaired test" * bool(found.test.repairs)
    return f"{found.scale}s{subject} {' or '.join(steps)}, {held}{weighted}{repaired}"


def _discrimination_lines(found: Found) -> list[tuple[str, str]]:
    if (rise := found.discrimination) is None:
        return []
    change = f"goes from {rise.without:.3f} to {rise.with_target:.3f} with the target"
    interval = f"a rise of {rise.estimate:.3f} ({rise.lower:.3f}, {rise.upper:.3f})"
    return [("Prediction", f"the {rise.measure} in held-out rows {change}, {interval}")]


def _panel_lines(found: Found) -> list[tuple[str, str]]:
    if found.test.structure != "panel":
        return []
    within = found.table["column"][found.table["scope"] == "within"].unique()
    words = {
        "the mean effect in the treated rows, against what the untreated rows of the same unit and of the same time "
        "predict. Without treatment, the units must have had parallel trends": found._adopted,
        "the effect on the response's level in the same period, adjusted for each unit's own mean and for changes in "
        "time that all units share": [name for name in within if name not in found._adopted],
    }
    return [("Panel", f"{listing(names, quoted=False)}: {text}") for text, names in words.items() if len(names)]


def _overlap_lines(found: Found) -> list[tuple[str, str]]:
    if found.overlap is None:
        return []
    table = found.overlap.assign(label=labels_of(found.overlap))
    shown = table if found.estimand else table[table["outside"] > POOR]
    return [
        (
            "Overlap",
            f"{row.label}: {row.outside:.0%} of the rows have no similar rows in the other group; in effect "
            f"{row.effective:,.0f} rows are compared with {row.effective_reference:,.0f}",
        )
        for row in shown.nlargest(_COLUMNS_SHOWN, "outside").itertuples()
    ]


def _modification_lines(found: Found) -> list[tuple[str, str]]:
    if found.modification is None:
        return []
    rows = found.modification.sort_values("pvalue", kind="stable").head(_COLUMNS_SHOWN)
    tests = "; ".join(f"{row.column}: p = {row.pvalue:.3g}" for row in rows.itertuples())
    places = " The table has its 10%, 50% and 90% quantiles." * found._along
    return [("Modification", f"does the effect differ with {found.by}? {tests} (approximate).{places}")]


def _scope_lines(found: Found) -> list[tuple[str, str]]:
    if found.test.structure == "time":
        return [("Scope", "the effect in the same period, adjusted for a trend")]
    if "scope" not in found.table:
        return []
    columns = found.table.groupby("scope")["column"].unique()
    return [("Scope", f"{listing(names, quoted=False)}: {_SCOPES[str(scope)]}") for scope, names in columns.items()]


def _count_lines(found: Found) -> list[tuple[str, str]]:
    if found.counts is None or not len(found.counts):
        return []
    parts: dict[Hashable, dict[Hashable, pd.Series]] = {}
    numbers = found.counts.drop(columns=["column", "level", "by"], errors="ignore")
    for (column, level), (_, row) in zip(found.counts[["column", "level"]].to_numpy(), numbers.iterrows(), strict=True):
        levels = parts.setdefault(column, {})
        levels[level] = levels.get(level, 0) + row
    lines = []
    for column, levels in list(parts.items())[:_COLUMNS_SHOWN]:
        factor = found.table["level"][found.table["column"] == column].notna().any()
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


def _counted(row: pd.Series) -> str:
    events = f"{count(int(row['events']), 'event')} in " if "events" in row else ""
    return events + (f"{row['exposure']:,.7g}" if "exposure" in row else count(int(row["rows"]), "row"))


def _a(noun: str) -> str:
    return f"{'an' if noun[0] in 'aeiou' else 'a'} {noun}"


def _stated(pvalue: float, bound: bool, digits: int) -> str:
    return f"p {'≤' if bound else '='} {pvalue:.{digits}g}"


def _remark(row: Mapping[str, Any]) -> str:
    effect = "{} ({}, {})".format(*format_numbers([row[name] for name in _EFFECT]))
    remark = f"{effect if row['interval'] == 'bounded' else row['interval']}, {_stated(row['pvalue'], row['bound'], 2)}"
    if row["mark"] == "a":
        return f"{remark} (unadjusted {row['unadjusted']:.2g})"
    return remark + " (for any shape)" * bool(row["mark"])

"""Pictures of effects and of calibrations. Imported on first use, because matplotlib is slow to load."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, LogLocator, MaxNLocator, NullLocator

from mscrt_core.arrays import Floats
from mscrt_core.display import COLOURS, panels
from mscrt_plugins._fitting.labels import short_labels

_SHARED = "#e08e0b"
# More rows than this cannot be read on one page, so those of the smallest p-values are drawn.
_MOST_ROWS = 60
_LETTERS_ACROSS = 64


def plot_forest(table: pd.DataFrame, ax: Axes | None, *, scale: str, unit: str, title: str, level: float) -> Axes:
    """`table` also has a `label` and a `remark`, and marks as `shared` the subgroups that cannot be split."""
    total = len(table)
    ratios = scale.endswith("ratio")
    table = table.nsmallest(_MOST_ROWS, "pvalue").sort_index()
    (ax,) = panels(ax, (9.0, 1.6 + 0.22 * len(table)))
    values = table[["estimate", "lower", "upper"]].to_numpy(dtype=float)
    with np.errstate(divide="ignore"):
        values = np.log(values) if ratios else values
    seen = np.append(values[np.isfinite(values)], 0)
    margin = 0.08 * (np.ptp(seen) or 1)
    limits = np.array([seen.min() - margin, seen.max() + margin])
    place = (lambda logs: np.exp(np.clip(logs, -200, 200))) if ratios else np.asarray
    estimate, lower, upper = place(np.clip(values, *limits)).T
    found = table["pvalue"].to_numpy() <= level * (1 + 1e-12)
    rows = np.arange(len(table))
    shared = table["shared"].to_numpy() & ~found
    kinds = [
        (found, COLOURS.marked, "o", "significant"),
        (shared, _SHARED, "D", "significant only with others"),
        (~found & ~shared, COLOURS.dark, "s", "not significant"),
    ]
    ax.axvline(float(ratios), color="0.6", linewidth=0.8)
    for marked, colour, marker, label in (kind for kind in kinds if kind[0].any()):
        ax.hlines(rows[marked], lower[marked], upper[marked], color=colour)
        ax.plot(estimate[marked], rows[marked], marker, color=colour, markersize=4.5, label=label)
        for ends, side, arrow in ((lower, 1, "<"), (upper, 2, ">")):
            if (endless := marked & np.isinf(values[:, side])).any():
                ax.plot(ends[endless], rows[endless], arrow, color=colour, clip_on=False)
    if ratios:
        ax.set_xscale("log")
        _ratio_axis(ax.xaxis, place(limits))
    else:
        ax.xaxis.set_major_locator(_round_ticks())
    ax.set(xlim=tuple(place(limits)), ylim=(len(table) - 0.4, -0.6))
    labels = table["label"].tolist()
    if "events" in table and table["rows"].nunique() > 1:
        labels = [f"{row.label} ({row.events:,}/{row.rows:,})" for row in table.itertuples()]
        ax.annotate("(events/rows)", (0, 1), (-7, 4), "axes fraction", "offset points", ha="right", fontsize="small")
    ax.set_yticks(rows, labels, parse_math=False, fontsize="small")
    for row, remark in enumerate(table["remark"]):
        ax.annotate(remark, (1, row), (8, 0), ax.get_yaxis_transform(), "offset points", va="center", fontsize="small")
    ax.set_xlabel(f"{scale} for {unit},\nwith its {100 * (1 - level):g}% interval")
    _heading(ax, title + f": {len(table)} of {total}" * (len(table) < total))
    return ax


def _heading(ax: Axes, title: str) -> None:
    """The legend goes under the title, where it hides no data."""
    ax.set_title(title, fontsize="medium", parse_math=False, pad=22)
    style: dict[str, Any] = {"fontsize": "small", "handletextpad": 0.3, "columnspacing": 0.8, "borderaxespad": 0}
    for text in ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False, **style).get_texts():
        text.set_parse_math(False)


def _round_ticks() -> MaxNLocator:
    return MaxNLocator(5, steps=[1, 2, 5, 10])


def _ratio_axis(axis: Axis, limits: Floats) -> None:
    """Plain numbers on a logarithmic axis."""
    decades = np.log10(limits[1] / limits[0])
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    axis.set_major_locator(_round_ticks() if decades < 0.8 else LogLocator(subs=steps))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_locator(NullLocator())


def plot_relation(relation: Any, ax: Axes | None, *, column: str, response: str, level: float) -> Axes:
    (ax,) = panels(ax, (6.4, 3.8))
    column, response = short_labels([column, response])
    band = f"pointwise {100 * (1 - level):g}% {relation.band} band"
    named = relation.kind == "categorical"
    places = np.arange(len(relation.places)) if named else np.array(relation.places)
    ends = np.array([relation.lower, relation.upper])
    if ratios := relation.measure.endswith("ratio"):
        ax.set_yscale("log")
    if not (bounded := np.isfinite(ends) & ((ends > 0) | (not ratios))).all() and bounded.any():
        ends = ends.clip(ends[bounded].min(), ends[bounded].max())
    if relation.null is not None:
        ax.axhline(relation.null, color="0.6", linewidth=0.8)
    if relation.kind == "continuous":
        ax.fill_between(places, *ends, color=COLOURS.plain, alpha=0.6, linewidth=0, label=band)
    else:
        ax.vlines(places, *ends, color=COLOURS.plain, linewidth=4, label=band)
        labels = short_labels(relation.places, 20) if named else [f"{each:g}" for each in relation.places]
        slanted = len(labels) * max(map(len, labels)) > _LETTERS_ACROSS
        ax.set_xticks(places, labels, parse_math=False, rotation=40 * slanted, ha="right" if slanted else "center")
        ax.margins(x=0.5 / len(places))
    ax.plot(
        places, relation.observed, "-" if relation.kind == "continuous" else "o", color=COLOURS.marked, label="estimate"
    )
    if adopted := relation.kind == "adoption":
        ax.axvline(-np.diff(places).min(initial=1) / 2, color="0.6", linewidth=0.8, linestyle="--")
    if ratios:
        _ratio_axis(ax.yaxis, np.array(ax.get_ylim()))
    ax.set_xlabel(f"steps in time since adopting {column}" if adopted else column, parse_math=False)
    ax.set_ylabel(relation.measure)
    _heading(
        ax, f"Effect on {response} among the adopters" if adopted else f"{response}, with all other columns held fixed"
    )
    return ax


def plot_overlap(edges: Floats, shares: Floats, row: Any, ax: Axes | None) -> Axes:
    """`shares` (2, bins) are those of the reference and of the level, which `row` of the table of overlaps names."""
    (ax,) = panels(ax, (6.4, 3.8))
    column, level, reference = short_labels([row["column"], row["level"], row["reference"]], 24)
    level, reference = ("higher value", "lower value") if row["level"] is None else (level, reference)
    # matplotlib would leave a label that begins with an underscore out of the legend.
    ax.stairs(shares[1], edges, fill=True, color=COLOURS.marked, label=f" {level}")
    ax.stairs(-shares[0], edges, fill=True, color=COLOURS.plain, label=f" {reference}")
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set_xscale("logit")
    ax.xaxis.set_major_locator(FixedLocator([0.001, 0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{abs(value):.0%}"))
    ax.set_xlabel(
        f"propensity for the {level}" if row["level"] is None else f"propensity for {level}", parse_math=False
    )
    ax.set_ylabel("share of the group's rows")
    _heading(ax, f"Overlap of {column}: {row['outside']:.0%} of the rows are unlike the other group")
    return ax


def plot_uniformity(pvalues: Floats, ax: Axes, *, title: str) -> None:
    from scipy.special import betaincinv

    ranks = np.arange(1, len(pvalues) + 1)
    expected, low, high = (-np.log10(betaincinv(ranks, ranks[::-1], share)) for share in (0.5, 0.975, 0.025))
    ax.fill_between(expected, low, high, color=COLOURS.plain, alpha=0.6, linewidth=0, label="95% band of an exact test")
    ax.plot(expected, expected, color=COLOURS.dark, linewidth=0.8)
    ax.plot(expected, -np.log10(np.sort(pvalues)), ".", color=COLOURS.marked, label="responses with no effect")
    ax.set(xlabel="expected -log10(p-value)", ylabel="observed -log10(p-value)")
    ax.set_title(title, fontsize="medium")
    ax.legend(frameon=False, fontsize="small")


def plot_power(power: pd.DataFrame, ax: Axes, *, wanted: float, detectable: float, scale: str, unit: str) -> None:
    effects, rates, lower, upper = power[["effect", "power", "lower", "upper"]].to_numpy().T
    ax.axhline(wanted, color="0.6", linewidth=0.8)
    ax.errorbar(effects, rates, [rates - lower, upper - rates], fmt="o-", color=COLOURS.dark, ecolor=COLOURS.plain)
    if np.isfinite(detectable):
        ax.axvline(detectable, color=COLOURS.marked, linestyle="--")
    if scale != "slope" and len(effects) > 1:
        ax.set_xscale("log")
        _ratio_axis(ax.xaxis, effects[[0, -1]])
    else:
        ax.xaxis.set_major_locator(_round_ticks())
    ax.set(ylim=(-0.02, 1.02), ylabel="power, with its 95% interval")
    ax.set_xlabel(f"{scale}\n{short_labels([unit], 44)[0]}", parse_math=False)

"""Pictures of a selection. Imported on first use, because matplotlib is slow to load."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mscrt_core.display import COLOURS, panels
from mscrt_plugins._fitting.labels import short_labels

_MOST_BARS = 40


def plot_groups(table: pd.DataFrame, ax: Axes | None, *, procedure: str, level: float) -> Axes:
    evidence = -np.log10(table["pvalue"].to_numpy())
    colours = np.where(table["selected"], COLOURS.marked, COLOURS.plain).tolist()
    label = "-log10(p-value)"
    if len(table) <= _MOST_BARS:
        (ax,) = panels(ax, (6.4, max(3.0, 1.4 + 0.22 * len(table))))
        ax.barh(range(len(table)), evidence, color=colours)
        ax.set_yticks(range(len(table)), short_labels(table["group"]), parse_math=False)
        ax.invert_yaxis()
        ax.set_xlabel(label)
    else:
        (ax,) = panels(ax, (6.4, 3.6))
        ax.scatter(range(len(table)), evidence, c=colours, s=12)
        ax.set(xlabel="group, in the order given", ylabel=label)
    title = f"{table['selected'].sum()} of {len(table)} groups selected (red)"
    ax.set_title(f"{title} by {procedure} at level {level:g}", fontsize="medium")
    return ax


def plot_tree(table: pd.DataFrame, ax: Axes | None, *, level: float) -> Axes:
    """`table` has each parent before its children. Each group that has none gets a line of its own."""
    rows = {name: row for row, name in enumerate(table["group"])}
    parents = [rows.get(parent, 0) for parent in table["parent"]]
    ends = np.setdiff1d(np.arange(len(table)), parents[1:])
    sums, counts = np.zeros((2, len(table)))
    sums[ends] = np.arange(len(ends))
    counts[ends] = 1
    for row in range(len(table) - 1, 0, -1):
        sums[parents[row]] += sums[row] / counts[row]
        counts[parents[row]] += 1
    heights = sums / counts
    sizes = table["size"].to_numpy()
    (ax,) = panels(ax, (6.4, float(np.clip(1.4 + 0.14 * len(ends), 3, 12))))
    ax.hlines(heights, sizes[parents], sizes, color=COLOURS.plain, linewidth=1)
    ax.vlines(sizes[parents], heights[parents], heights, color=COLOURS.plain, linewidth=1)
    colours = np.where(table["adjusted_pvalue"] <= level, COLOURS.dark, COLOURS.plain)
    ax.scatter(sizes, heights, c=np.where(table["selected"], COLOURS.marked, colours).tolist(), s=22, zorder=3)
    chosen = np.flatnonzero(table["selected"])
    ax.set_yticks(heights[chosen], short_labels(table["group"].iloc[chosen]), parse_math=False)
    ax.set(xscale="log", xlabel="columns in the group")
    ax.invert_yaxis()
    ax.set_title(f"Groups significant at level {level:g} (dark), and the smallest (red)", fontsize="medium")
    return ax

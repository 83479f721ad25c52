"""Pictures of results. matplotlib is imported on first use, because it is slow to load."""

from __future__ import annotations

import textwrap
from collections import defaultdict
from collections.abc import Iterable
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = SimpleNamespace(plain="#9db4cc", dark="#4a6583", marked="#c0392b")
"""Those of the built-in plots: `plain` for copies and bands, `dark` for other data, `marked` for what matters."""
ANY_SIZE = "mscrt: any size"
"""The label of a figure that is to take the size that its plot asks for."""
_MOST_BARS = 40


def panels(ax: Axes | None, size: tuple[float, float], count: int = 1) -> list[Axes]:
    """Make the axes for a result's `plot`.

    Args:
        ax: where the user wants it, or None for a new figure.
        size: the width and height of a new figure, in inches.
        count: the number of panels, side by side.

    Returns:
        Their axes, of which `ax` is the first.

    Examples:
        >>> from matplotlib.figure import Figure
        >>> from mscrt_core.display import panels
        >>> len(panels(Figure().subplots(), (8, 4), 2))
        2
    """
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    elif ax.figure.get_label() == ANY_SIZE:
        ax.figure.figure.set_size_inches(size)
    if count == 1 or (cell := ax.get_subplotspec()) is None:
        others = [ax.inset_axes((1.25 * k, 0, 1, 1)) for k in range(1, count)]
    else:
        grid = cell.subgridspec(1, count)
        ax.set_subplotspec(grid[0])
        others = [ax.figure.add_subplot(grid[k]) for k in range(1, count)]
    for each in (ax, *others):
        each.spines[["top", "right"]].set_visible(False)
    return [ax, *others]


def _shortened(name: str, most: int) -> str:
    """Cut the middle out of a long name, as its two ends tell it from its neighbours."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def short_labels(names: Iterable[object], most: int = 36) -> list[str]:
    """Shorten names for a plot. Those that would then look alike show the part in which they differ.

    Args:
        names: of columns, groups or levels.
        most: about how many letters each may have.

    Returns:
        A label for each.

    Examples:
        >>> from mscrt_core.display import short_labels
        >>> short_labels(["age", "systolic pressure at rest"], 16)
        ['age', 'systolic…at rest']
    """
    whole = list(map(str, names))
    alike = defaultdict(set)
    shown: dict[str, str] = {}
    for name in whole:
        alike[_shortened(name, most)].add(name)
    for short, group in alike.items():
        shared = next((k for k, letters in enumerate(zip(*group, strict=False)) if len(set(letters)) > 1), 0)
        start = max(most // 3, shared - most // 3)
        cut = {name: f"{name[: most // 3]}…{name[start : start + 2 * most // 3]}…" for name in group}
        distinct = len(set(cut.values())) == len(group)
        shown |= {name: short if len(group) == 1 else cut[name] if distinct else name for name in group}
    return [shown[name] for name in whole]


def plot_scores(copies: Floats, observed: float, ax: Axes | None, *, pvalue: float, null: str, name: str) -> Axes:
    (ax,) = panels(ax, (6.4, 3.6))
    scores = copies[np.isfinite(copies)]
    centre = float(scores.mean()) if scores.size else 0.0
    # Scores that differ by rounding alone cannot be cut into bins.
    flat = not scores.size or np.ptp(scores) <= 1e-9 * abs(centre)
    limits = (centre - max(abs(centre), 1) / 2, centre + max(abs(centre), 1) / 2) if flat else None
    ax.hist(scores, bins=41, range=limits, color=COLOURS.plain, label=f"{len(copies):,} copies")
    ax.axvline(observed, color=COLOURS.marked, linewidth=2, label=f"data: p = {pvalue:.3g}")
    ax.set_title(textwrap.fill(f"Null: {null}", 66), fontsize="medium", parse_math=False)
    ax.set_xlabel(f"score ({name})", parse_math=False)
    ax.set_ylabel("copies")
    ax.legend(frameon=False)
    return ax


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
    sums[ends], counts[ends] = np.arange(len(ends)), 1
    for row in range(len(table) - 1, 0, -1):
        sums[parents[row]] += sums[row] / counts[row]
        counts[parents[row]] += 1
    heights, sizes = sums / counts, table["size"].to_numpy()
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

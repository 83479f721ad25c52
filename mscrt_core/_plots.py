"""Pictures of results. Imported on first use, because matplotlib is slow to load."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes

if TYPE_CHECKING:
    from mscrt_core._result import Result
    from mscrt_core._selection_result import Selection

_PLAIN, _MARKED = "#9db4cc", "#c0392b"
_MOST_BARS = 40


def _axes(ax: Axes | None, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_scores(result: Result, ax: Axes | None) -> Axes:
    ax = _axes(ax, 3.6)
    scores = result.null_distribution[np.isfinite(result.null_distribution)]
    centre = float(scores.mean()) if scores.size else 0.0
    # Scores that differ by rounding alone cannot be cut into bins.
    flat = not scores.size or np.ptp(scores) <= 1e-9 * abs(centre)
    limits = (centre - max(abs(centre), 1) / 2, centre + max(abs(centre), 1) / 2) if flat else None
    ax.hist(scores, bins=41, range=limits, color=_PLAIN, label=f"{result.copies:,} copies")
    ax.axvline(result.statistic, color=_MARKED, linewidth=2, label=f"data: p = {result.pvalue:.3g}")
    ax.set_title(textwrap.fill(f"Null: {result.hypothesis}", 66), fontsize="medium", parse_math=False)
    ax.set_xlabel(f"score ({result.statistic_name})", parse_math=False)
    ax.set_ylabel("copies")
    ax.legend(frameon=False)
    return ax


def plot_groups(selection: Selection, ax: Axes | None) -> Axes:
    table = selection.table
    evidence = -np.log10(table["pvalue"].to_numpy())
    colours = np.where(table["selected"], _MARKED, _PLAIN).tolist()
    label = "-log10(p-value)"
    if len(table) <= _MOST_BARS:
        ax = _axes(ax, 1.4 + 0.22 * len(table))
        ax.barh(range(len(table)), evidence, color=colours)
        ax.set_yticks(range(len(table)), [str(name) for name in table["group"]], parse_math=False)
        ax.invert_yaxis()
        ax.set_xlabel(label)
    else:
        ax = _axes(ax, 3.6)
        ax.scatter(range(len(table)), evidence, c=colours, s=12)
        ax.set(xlabel="group, in the order given", ylabel=label)
    title = f"{len(selection.selected)} of {len(table)} groups selected (red)"
    ax.set_title(f"{title} by {selection.procedure} at level {selection.level:g}", fontsize="medium")
    return ax

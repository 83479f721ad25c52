"""Pictures of results. Imported on first use, because matplotlib is slow to load."""

import textwrap

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mscrt_core._contract.arrays import Floats

_PLAIN, _MARKED = "#9db4cc", "#c0392b"
_MOST_BARS = 40


def _axes(ax: Axes | None, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def plot_scores(copies: Floats, observed: float, ax: Axes | None, *, pvalue: float, null: str, name: str) -> Axes:
    ax = _axes(ax, 3.6)
    scores = copies[np.isfinite(copies)]
    centre = float(scores.mean()) if scores.size else 0.0
    # Scores that differ by rounding alone cannot be cut into bins.
    flat = not scores.size or np.ptp(scores) <= 1e-9 * abs(centre)
    limits = (centre - max(abs(centre), 1) / 2, centre + max(abs(centre), 1) / 2) if flat else None
    ax.hist(scores, bins=41, range=limits, color=_PLAIN, label=f"{len(copies):,} copies")
    ax.axvline(observed, color=_MARKED, linewidth=2, label=f"data: p = {pvalue:.3g}")
    ax.set_title(textwrap.fill(f"Null: {null}", 66), fontsize="medium", parse_math=False)
    ax.set_xlabel(f"score ({name})", parse_math=False)
    ax.set_ylabel("copies")
    ax.legend(frameon=False)
    return ax


def plot_groups(table: pd.DataFrame, ax: Axes | None, *, procedure: str, level: float) -> Axes:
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
    title = f"{table['selected'].sum()} of {len(table)} groups selected (red)"
    ax.set_title(f"{title} by {procedure} at level {level:g}", fontsize="medium")
    return ax

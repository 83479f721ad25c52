"""Pictures of results. Imported on first use, because matplotlib is slow to load."""

import textwrap
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mscrt_core._contract.arrays import Floats

PLAIN, MARKED = "#9db4cc", "#c0392b"
DARK = "#4a6583"
_MOST_BARS = 40


def axes(ax: Axes | None, width: float, height: float) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def shortened(name: str, most: int = 36) -> str:
    """Cut the middle out of a long name, as its two ends tell it from its neighbours."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"


def told_apart(names: Iterable[object], most: int = 36) -> list[str]:
    """Shorten the names. Those that would then look alike show the part in which they differ."""
    whole, alike, shown = list(map(str, names)), defaultdict(set), dict[str, str]()
    for name in whole:
        alike[shortened(name, most)].add(name)
    for short, group in alike.items():
        shared = next((k for k, letters in enumerate(zip(*group, strict=False)) if len(set(letters)) > 1), 0)
        start = max(most // 3, shared - most // 3)
        cut = {name: f"{name[: most // 3]}…{name[start : start + 2 * most // 3]}…" for name in group}
        distinct = len(set(cut.values())) == len(group)
        shown |= {name: short if len(group) == 1 else cut[name] if distinct else name for name in group}
    return [shown[name] for name in whole]


def plot_scores(copies: Floats, observed: float, ax: Axes | None, *, pvalue: float, null: str, name: str) -> Axes:
    ax = axes(ax, 6.4, 3.6)
    scores = copies[np.isfinite(copies)]
    centre = float(scores.mean()) if scores.size else 0.0
    # Scores that differ by rounding alone cannot be cut into bins.
    flat = not scores.size or np.ptp(scores) <= 1e-9 * abs(centre)
    limits = (centre - max(abs(centre), 1) / 2, centre + max(abs(centre), 1) / 2) if flat else None
    ax.hist(scores, bins=41, range=limits, color=PLAIN, label=f"{len(copies):,} copies")
    ax.axvline(observed, color=MARKED, linewidth=2, label=f"data: p = {pvalue:.3g}")
    ax.set_title(textwrap.fill(f"Null: {null}", 66), fontsize="medium", parse_math=False)
    ax.set_xlabel(f"score ({name})", parse_math=False)
    ax.set_ylabel("copies")
    ax.legend(frameon=False)
    return ax


def plot_groups(table: pd.DataFrame, ax: Axes | None, *, procedure: str, level: float) -> Axes:
    evidence = -np.log10(table["pvalue"].to_numpy())
    colours = np.where(table["selected"], MARKED, PLAIN).tolist()
    label = "-log10(p-value)"
    if len(table) <= _MOST_BARS:
        ax = axes(ax, 6.4, 1.4 + 0.22 * len(table))
        ax.barh(range(len(table)), evidence, color=colours)
        ax.set_yticks(range(len(table)), told_apart(table["group"]), parse_math=False)
        ax.invert_yaxis()
        ax.set_xlabel(label)
    else:
        ax = axes(ax, 6.4, 3.6)
        ax.scatter(range(len(table)), evidence, c=colours, s=12)
        ax.set(xlabel="group, in the order given", ylabel=label)
    title = f"{table['selected'].sum()} of {len(table)} groups selected (red)"
    ax.set_title(f"{title} by {procedure} at level {level:g}", fontsize="medium")
    return ax

"""Pictures of results. matplotlib is imported on first use, because it is slow to load."""

from __future__ import annotations

import textwrap
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from mscrt_core._contract.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COLOURS = SimpleNamespace(plain="#9db4cc", dark="#4a6583", marked="#c0392b")
"""Those of the built-in plots: `plain` for copies and bands, `dark` for other data, `marked` for what matters."""
ANY_SIZE = "mscrt: any size"
"""The label of a figure that is to take the size that its plot asks for."""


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

"""Pictures of a screen. Imported on first use, because matplotlib is slow to load."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mscrt_core.arrays import Floats
from mscrt_core.display import COLOURS, panels

# Above this, the axis of -log10(p) is logarithmic, so that one p-value of 1e-200 does not flatten all others.
_LINEAR = 10
# More points than this are drawn as a bitmap, which keeps a PDF small.
_MANY = 5_000


def plot_screen(table: pd.DataFrame, ax: Axes | None, *, title: str) -> Axes:
    from scipy.special import betaincinv

    left, right = panels(ax, (8.4, 3.8), 2)
    count = len(table)
    table = table.sort_values("pvalue", kind="stable")
    ranks = np.unique(np.geomspace(1, count, 200).round())
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, share)) for share in (0.975, 0.025))
    line = -np.log10(ranks / (count + 1))
    left.fill_between(
        line, low, high, color=COLOURS.plain, alpha=0.35, linewidth=0, label="95% band of independent nulls"
    )
    left.plot(line, line, color="0.5", linewidth=0.8)
    _points(left, table, -np.log10(np.arange(1, count + 1) / (count + 1)), "expected -log10(p-value)")
    left.set_title(f"{count:,} pairs", fontsize="medium")
    left.legend(frameon=False, fontsize="small")
    scales = [scale for scale in table["scale"].unique() if scale]
    right.axvline(0, color="0.5", linewidth=0.8)
    _points(right, table, table["estimate"].to_numpy(), " or ".join(scales) or "no estimate")
    right.set_title(title, fontsize="medium")
    return left


def _points(ax: Axes, table: pd.DataFrame, across: Floats, label: str) -> None:
    evidence = -np.log10(table["pvalue"].to_numpy())
    selected, tail = table["selected"].to_numpy(), table["tail"].to_numpy()
    for chosen, colour, name in ((~selected, COLOURS.dark, "not selected"), (selected, COLOURS.marked, "selected")):
        for rows, marker, words in ((chosen & ~tail, ".", name), (chosen & tail, "^", f"{name}, extrapolated")):
            if rows.any():
                style = {"color": colour, "markersize": 4, "label": words, "rasterized": rows.sum() > _MANY}
                ax.plot(across[rows], evidence[rows], marker, **style)
    if evidence.max() > 3 * _LINEAR:
        ax.set_yscale("symlog", linthresh=_LINEAR, linscale=2)
        ticks = [tick for tick in (0, 5, 10, 30, 100, 300) if tick <= 1.2 * evidence.max()]
        ax.set_yticks(ticks, [str(tick) for tick in ticks])
    ax.set(xlabel=label, ylabel="-log10(p-value)")
    ax.set_ylim(bottom=0)

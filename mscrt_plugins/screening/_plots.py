"""Pictures of a screen. Imported on first use, because matplotlib is slow to load."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from mscrt_core.arrays import Floats
from mscrt_core.display import COLOURS, panels

# Above this, the axis of -log10(p) is logarithmic, so that one p-value of 1e-200 does not flatten all others.
_LINEAR = 10
# More points than this are drawn as a bitmap, which keeps a PDF small.
_MANY = 5_000
_CONTROL = "#2e8b57"


def plot_screen(table: pd.DataFrame, ax: Axes | None, *, title: str) -> Axes:
    left, right = panels(ax, (8.4, 3.8), 2)
    table = table.sort_values("pvalue", kind="stable")
    _quantiles(left, table)
    if "position" in table and "chromosome" in table and table["position"].notna().any():
        _manhattan(right, table.dropna(subset=["chromosome", "position"]))
    else:
        scales = [scale for scale in table["scale"].unique() if scale]
        right.axvline(0, color="0.5", linewidth=0.8)
        _points(right, table, table["estimate"].to_numpy(), " or ".join(scales) or "no estimate")
    right.set_title(title, fontsize="medium")
    return left


def _quantiles(ax: Axes, table: pd.DataFrame) -> None:
    """The controls are ranked among themselves."""
    from scipy.special import betaincinv

    is_control = table.get("control", pd.Series(False, table.index))
    controls = table[is_control]
    others = table[~is_control]
    count = max(len(controls), len(others))
    ranks = np.unique(np.geomspace(1, count, 200).round())
    low, high = (-np.log10(betaincinv(ranks, count + 1 - ranks, share)) for share in (0.975, 0.025))
    line = -np.log10(ranks / (count + 1))
    ax.fill_between(
        line, low, high, color=COLOURS.plain, alpha=0.35, linewidth=0, label="95% band of independent nulls"
    )
    ax.plot(line, line, color="0.5", linewidth=0.8)
    if len(controls):
        style: dict[str, Any] = {"color": _CONTROL, "markersize": 4, "rasterized": len(controls) > _MANY, "zorder": 3}
        ax.plot(_expected(len(controls)), -np.log10(controls["pvalue"]), "x", label="controls", **style)
    _points(ax, others, _expected(len(others)), "expected -log10(p-value)")
    ax.set_title(f"{len(table):,} pairs", fontsize="medium")
    ax.legend(frameon=False, fontsize="small")


def _expected(count: int) -> Floats:
    return -np.log10(np.arange(1, count + 1) / (count + 1))


def _manhattan(ax: Axes, table: pd.DataFrame) -> None:
    """The chromosomes stand side by side in the file's order, every other one on a shaded ground."""
    chromosomes = table["chromosome"].astype("category").cat.remove_unused_categories().cat
    codes = chromosomes.codes.to_numpy()
    positions = table["position"].to_numpy(dtype=float)
    first, last = pd.Series(positions).groupby(codes).agg(["min", "max"]).to_numpy().T
    widths = last - first + max((last - first).sum() / 200, 1)
    starts = np.cumsum(widths) - widths
    for start, width in zip(starts[1::2], widths[1::2], strict=True):
        ax.axvspan(start, start + width, color=COLOURS.plain, alpha=0.2, linewidth=0)
    if len(starts) == 1:
        _points(ax, table, positions, f"position on chromosome {chromosomes.categories[0]}")
        return
    _points(ax, table, (starts - first + (widths - last + first) / 2)[codes] + positions, "chromosome")
    # Narrow chromosomes have room for every other name only.
    named = (widths > widths.sum() / 25) | (np.arange(len(widths)) % 2 == 1)
    ax.set_xticks((starts + widths / 2)[named], chromosomes.categories[named], fontsize="x-small")


def _points(ax: Axes, table: pd.DataFrame, across: Floats, label: str) -> None:
    evidence = -np.log10(table["pvalue"].to_numpy())
    selected = table["selected"].to_numpy()
    tail = table["tail"].to_numpy()
    for chosen, colour, name in ((~selected, COLOURS.dark, "not selected"), (selected, COLOURS.marked, "selected")):
        for rows, marker, words in ((chosen & ~tail, ".", name), (chosen & tail, "^", f"{name}, extrapolated")):
            if rows.any():
                style = {"color": colour, "markersize": 4, "label": words, "rasterized": rows.sum() > _MANY}
                ax.plot(across[rows], evidence[rows], marker, **style)
    if evidence.max(initial=0) > 3 * _LINEAR:
        ax.set_yscale("symlog", linthresh=_LINEAR, linscale=2)
        ticks = [tick for tick in (0, 5, 10, 30, 100, 300) if tick <= 1.2 * evidence.max(initial=0)]
        ax.set_yticks(ticks, [str(tick) for tick in ticks])
    ax.set(xlabel=label, ylabel="-log10(p-value)")
    ax.set_ylim(bottom=0)

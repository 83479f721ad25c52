"""What a command prints and saves."""

import json
import os
import sys
from pathlib import Path

import click
import pandas as pd
from attrs import evolve

from mscrt_core import Calibration, Explanation, InputError, Result, Screen, Selection
from mscrt_core._registry.readers import write_frame
from mscrt_core._registry.registry import Registry
from mscrt_core._registry.saving import replacing
from mscrt_core._results.display import count
from mscrt_core.cli._reading import Flags

_Shown = Result | Selection | Explanation | Calibration | Screen


def check_destinations(flags: Flags) -> None:
    """Refuse, before the run, an output that would overwrite an input or that cannot be drawn."""
    paths = [flags.get(key) for key in ("data", "graph", "groups", "blocks", "unlabeled", "pairs")]
    taken = {Path(path): "the input" for path in (*paths, *flags.get("more", ())) if path}
    # PLINK's files come in threes.
    taken |= {path.with_suffix(end): "the input" for path in taken if path.suffix == ".bed" for end in (".bim", ".fam")}
    for key in ("resume", "output", "plot"):
        for path, role in taken.items() if flags.get(key) else ():
            if _same_file(flags[key], path):
                raise InputError(f"--{key} {flags[key]} would overwrite {role} {path}. Name another file.")
        taken |= {flags[key]: f"--{key}"} if flags.get(key) else {}
    if flags.get("plot"):
        from matplotlib.backend_bases import FigureCanvasBase

        if flags["plot"].suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(f"--plot names {flags['plot']}, which must end in .png, .pdf or .svg.")


def _same_file(output: Path, other: Path) -> bool:
    """Through links of either kind, and on a file system that ignores letter case. A terminal is no file."""
    if output.exists() and other.exists():
        return output.is_file() and output.samefile(other)
    return os.path.realpath(output) == os.path.realpath(other)


def show(result: _Shown, flags: Flags) -> None:
    # At a terminal the summary holds the warnings. Elsewhere they go to stderr, where a reader will see them.
    apart = flags["as_json"] or not sys.stdout.isatty()
    if flags["as_json"]:
        click.echo(json.dumps(result.to_dict(), allow_nan=False))
    elif apart and result.warnings:
        # A summary that is saved to a file must not look as if there were none.
        pointer = ("Caution", f"see the {count(len(result.warnings), 'warning')} on stderr")
        summary = result._summary()
        click.echo(evolve(summary, lines=[*summary.lines, pointer], warnings=()).text())
    else:
        click.echo(result)
    if apart:
        for warning in result.warnings:
            click.echo(f"Warning: {warning}", err=True)
    if flags["plot"]:
        _save_plot(result, flags["plot"], flags.get("plot_column"))


def _save_plot(result: _Shown, path: Path, column: str | None) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=_plot_size(result) if column is None else (6.4, 3.8), layout="constrained")
    if isinstance(result, Explanation):
        result.plot(figure.subplots(), column=column)
    else:
        result.plot(figure.subplots())
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)


def _plot_size(result: _Shown) -> tuple[float, float]:
    from mscrt_core._results.effect_plots import CALIBRATION_SIZE, forest_size

    if isinstance(result, Explanation):
        return forest_size(len(result.table))
    if isinstance(result, Calibration | Screen):
        return CALIBRATION_SIZE
    return 6.4, 7.2 if isinstance(result, Selection) and 12 < len(result.groups) <= 40 else 3.6


def save_table(table: pd.DataFrame, path: Path) -> None:
    write_frame(table, path, Registry.default())

"""What a command prints and saves."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import click
import pandas as pd
from attrs import evolve

from mscrt_core import Calibration, Explanation, InputError, Result, Selection
from mscrt_core._registry.readers import write_frame
from mscrt_core._registry.registry import Registry
from mscrt_core._results.display import count
from mscrt_core.cli._inputs import Flags

_Shown = Result | Selection | Explanation | Calibration


def check_destinations(flags: Flags) -> None:
    """Refuse, before the run, an output that would overwrite an input or that cannot be drawn."""
    inputs = [
        Path(flags[key]) for key in ("data", "graph", "groups", "blocks", "unlabeled", "resume") if flags.get(key)
    ]
    for key in ("plot", "output"):
        if flags.get(key) and flags[key].resolve() in [path.resolve() for path in inputs]:
            raise InputError(f"--{key} would overwrite the input {flags[key]}. Name another file.")
    if flags.get("plot"):
        from matplotlib.backend_bases import FigureCanvasBase

        if flags["plot"].suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(f"--plot names {flags['plot']}, which must end in .png, .pdf or .svg.")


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
    with _writing(path):
        figure.savefig(path, dpi=150)


def _plot_size(result: _Shown) -> tuple[float, float]:
    from mscrt_core._results.effect_plots import CALIBRATION_SIZE, forest_size

    if isinstance(result, Explanation):
        return forest_size(len(result.table))
    if isinstance(result, Calibration):
        return CALIBRATION_SIZE
    return 6.4, 7.2 if isinstance(result, Selection) and 12 < len(result.groups) <= 40 else 3.6


def save_table(table: pd.DataFrame, path: Path) -> None:
    write_frame(table, path, Registry.default())


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error

"""What a command prints and saves."""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import click
from attrs import evolve

from mscrt_core._contract.errors import InputError, count
from mscrt_core._registry.readers import companions, require_writer
from mscrt_core._registry.registry import Registry
from mscrt_core._registry.saving import replacing, require_writable
from mscrt_core._results.plots import ANY_SIZE
from mscrt_core.cli._flags import Input, Output
from mscrt_core.cli._reading import note


def check_destinations(context: click.Context) -> None:
    """Refuse, before the run, an output that would overwrite an input or that cannot be written."""
    outputs = {each.opts[0]: path for each, path in _paths(context, Output)}
    if not outputs:
        return
    registry = Registry.default()
    inputs = [path for _, path in _paths(context, (Input, click.Argument))]
    taken = {each: "the input" for path in inputs for each in (path, *companions(path, registry))}
    for flag, output in outputs.items():
        for path, role in taken.items():
            if _same_file(output, path):
                raise InputError(f"{flag} {output} would overwrite {role} {path}. Name another file.")
        taken[output] = flag
    if plot := outputs.get("--plot"):
        from matplotlib.backend_bases import FigureCanvasBase

        if plot.suffix[1:].lower() not in FigureCanvasBase.get_supported_filetypes():
            raise InputError(f"--plot names {plot}, which must end in .png, .pdf or .svg.")
    if table := outputs.get("--output"):
        require_writer(table, registry)
    # A resume file may be read-only once it is complete, and so checks itself.
    for flag in outputs.keys() - {"--resume"}:
        require_writable(outputs[flag])


def _paths(context: click.Context, kinds: Any) -> Iterator[tuple[click.Parameter, Path]]:
    for each in context.command.params:
        if isinstance(each, kinds) and (value := context.params[str(each.name)]):
            yield from ((each, Path(str(path))) for path in (value if isinstance(value, tuple) else [value]))


def _same_file(output: Path, other: Path) -> bool:
    """Through links of either kind, and on a file system that ignores letter case. A terminal is no file."""
    if output.exists() and other.exists():
        return output.is_file() and output.samefile(other)
    return os.path.realpath(output) == os.path.realpath(other)


def show(result: Any, matches: Sequence[str], *, as_json: bool, details: bool) -> None:
    """`result` is a `Report`, or text. `matches` say how the rows of other files were found."""
    for each in matches if as_json or isinstance(result, str) else ():
        note(each)
    if isinstance(result, str):
        click.echo(result)
        return
    summary = result.summary()
    summary = evolve(summary, lines=[*summary.lines, *(("Joined", each) for each in matches)])
    # At a terminal the summary holds the warnings. Elsewhere they go to stderr, where a reader will see them.
    apart = summary.warnings if as_json or not sys.stdout.isatty() else ()
    if apart:
        # A summary that is saved to a file must not look as if there were none.
        pointer = ("Caution", f"see the {count(len(apart), 'warning')} on stderr")
        summary = evolve(summary, lines=[*summary.lines, pointer], warnings=())
    click.echo(
        json.dumps(result.to_dict(), allow_nan=False) if as_json else repr(summary if details else summary._brief())
    )
    for warning in apart:
        click.echo(f"Warning: {warning}", err=True)


def save_plot(result: Any, path: Path, options: dict[str, Any]) -> None:
    from matplotlib.figure import Figure

    if not hasattr(result, "plot"):
        raise InputError("This command's result has no picture. Leave out --plot.")
    figure = Figure(layout="constrained", label=ANY_SIZE)
    result.plot(figure.subplots(), **options)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=150)

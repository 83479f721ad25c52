"""The flags that commands share, in groups."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
FILE = click.Path(dir_okay=False, path_type=Path)


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def columns(flag: str, description: str, *, required: bool = False) -> Decorator:
    """The flag's value is a list of names, or None if it was not given."""
    return click.option(flag, multiple=True, required=required, metavar="A,B", callback=_names, help=description)


def _names(context: click.Context, parameter: click.Parameter, values: Sequence[str]) -> list[str] | None:
    """Names are separated by commas or line ends. One that holds either goes in double quotes, as in a CSV file."""
    try:
        rows = [row for value in values for row in csv.reader(io.StringIO(value, newline=""), skipinitialspace=True)]
    except csv.Error as error:
        raise click.BadParameter(f"these are no names: {error}.") from None
    return [name.strip() for row in rows for name in row if name.strip()] if values else None


def _writable(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """A run may be long, so its output's folder is checked before it starts."""
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"the folder {path.parent} does not exist.")
    return path


def output_file(flag: str, description: str, *, required: bool = False) -> Decorator:
    return click.option(flag, type=FILE, callback=_writable, required=required, help=description)


def table(*missing: str, help: str) -> Decorator:
    """The data file, and how to read it. `missing` are the choices of --missing beyond raise."""
    return _together(
        click.argument("data", type=FILE),
        columns("--exclude", "Columns to leave out, such as identifiers."),
        columns("--categorical", "Columns whose values are unordered levels."),
        click.option("--missing", type=click.Choice(["raise", *missing]), default="raise", help=help),
        click.option(
            "--missing-codes",
            multiple=True,
            callback=_names,
            metavar="[COL=]CODE,...",
            help="Such as -999, or age=99 for one column.",
        ),
        click.option("--encoding", help="Text encoding of the files. Default: detected."),
        click.option("--delimiter", help="Separator of the data's cells. Default: detected."),
        click.option("--decimal", help="Decimal mark of the data. Default: detected."),
        click.option(
            "--sheet", help="The workbook's sheet, R file's data frame or AnnData's layer that holds the data."
        ),
    )


data = _together(
    table("drop", help="Refuse missing values (default), or keep complete rows."),
    click.option("--transform", metavar="METHOD", help="rank-normal or box-cox, for the continuous covariates."),
)
response_kind = click.option(
    "--response-kind",
    type=click.Choice(["continuous", "binary", "multiclass", "count"]),
    help="Default: by the values.",
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")

response = _together(
    columns("--response", "The response's column, or several.", required=True),
    click.option(
        "--event", metavar="COL", help="1 where the event was seen, 0 where censored; the response is the time."
    ),
    response_kind,
    columns("--given", "Columns to condition on. Default: all others. '' tests plain independence."),
    click.option("--graph", metavar="FILE|learn", help="Edge list with the columns source and target, or 'learn'."),
    click.option("--unlabeled", type=FILE, help="More rows of the covariates, with no response."),
    scheduler,
)

dependence = _together(
    click.option("--clusters", metavar="COL", help="The column that groups dependent rows, such as the patient."),
    click.option("--time", metavar="COL", help="The column of numbers or dates that makes the rows a series."),
    click.option("--lags", type=int, metavar="K", help="Steps back that the target may depend on. Default: 1 to 4."),
)

report = _together(
    click.option("--seed", type=click.IntRange(min=0), help="Repeats a run. Default: a new one, which is reported."),
    output_file("--plot", "Save a picture of the result (png, pdf, svg)."),
    click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else."),
)


def method(statistic: str, copies: str) -> Decorator:
    entry = "NAME[:OPTION=VALUE,...]"
    return _together(
        click.option("--family", default="auto", metavar=entry, show_default=True, help="See `mscrt plugins`."),
        click.option("--statistic", default=statistic, metavar=entry, show_default=True, help="Such as rf:trees=200."),
        click.option("--copies", default=copies, metavar="N", show_default=True, help="Copies to rank the data among."),
        click.option("--sweeps", default=3, show_default=True, help="Rounds of updates to and from the hub."),
        click.option("--early-stop", type=int, metavar="H", help="Stop a test once H copies reach the data's score."),
        click.option("--jobs", type=int, help="Threads to use, -1 for all cores. Default: 1."),
    )


def selecting(procedure: str, what: str) -> Decorator:
    return _together(
        click.option("--level", default=0.1, show_default=True, help="The error rate to hold."),
        click.option("--procedure", default=procedure, show_default=True, help="See `mscrt plugins`."),
        output_file("--resume", f"Record finished {what} here, and go on from them after an interruption."),
        output_file("--output", f"Save the table of all {what} as CSV."),
    )

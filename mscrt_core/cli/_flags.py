"""The flags that commands share, in groups."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]
_FILE = click.Path(dir_okay=False, path_type=Path)
_ENTRY = "NAME[:OPTION=VALUE,...]"


class NamesColumns(click.Option):
    """A flag whose names are respelt as the data have them."""


class UsesColumns(NamesColumns):
    """One whose columns must also be there, and be readable."""


class Input(click.Option):
    """A flag that names files to read."""


class Output(click.Option):
    """A flag that names a file to write."""


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _names(context: click.Context, parameter: click.Parameter, values: Sequence[str]) -> list[str] | None:
    """Names are separated by commas or line ends. One that holds either goes in double quotes, as in a CSV file."""
    try:
        rows = [row for value in values for row in csv.reader(io.StringIO(value, newline=""), skipinitialspace=True)]
    except csv.Error as error:
        raise click.BadParameter(f"these are no names: {error}.") from None
    return [name.strip() for row in rows for name in row if name.strip()] if values else None


def _key(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[list[str], list[str]] | None:
    """The data's columns, and the other file's."""
    if text is None:
        return None
    own, equals, other = text.partition("=")
    first, second = (_names(context, parameter, [each]) for each in (own, other if equals else own))
    if not first or not second:
        raise click.BadParameter("name a column, as in id, id=IID or FID,IID.")
    return first, second


def _one_or_several(context: click.Context, parameter: click.Parameter, values: Sequence[str]) -> Any:
    return list(values) if len(values) > 1 else next(iter(values), None)


def _in_a_folder(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    if path is not None and not path.parent.is_dir():
        raise click.BadParameter(f"the folder {path.parent} does not exist.")
    return path


class flags:
    """Decorators that give a command its flags. Any of click's own may stand among them.

    The groups `data`, `response`, `dependence` and `method()` are read by `Invocation.arguments`, and the frame
    itself serves `report` and `scheduler`.

    Examples:
        >>> from mscrt_core.cli import command, flags
        >>> @command
        ... @flags.columns("--target", "The columns to test.")
        ... def names(call):
        ...     return str(call["target"])
        >>> names(["--target", "age,sex"], standalone_mode=False)
        ['age', 'sex']
    """

    @staticmethod
    def columns(flag: str, description: str, *, required: bool = False, used: bool = True) -> Decorator:
        """A list of columns, or None if the flag was not given. With `used=False` they need not be in the file."""
        kind = UsesColumns if used else NamesColumns
        return click.option(
            flag, cls=kind, multiple=True, required=required, metavar="A,B", callback=_names, help=description
        )

    @staticmethod
    def column(flag: str, description: str) -> Decorator:
        """One column."""
        return click.option(flag, cls=UsesColumns, metavar="COL", help=description)

    @staticmethod
    def input(flag: str, description: str, *, multiple: bool = False) -> Decorator:
        """A file to read, which no output may overwrite."""
        return click.option(flag, cls=Input, type=_FILE, multiple=multiple, help=description)

    @staticmethod
    def output(flag: str, description: str, *, required: bool = False) -> Decorator:
        """A file to write, which is tried before the run."""
        return click.option(flag, cls=Output, type=_FILE, callback=_in_a_folder, required=required, help=description)

    @staticmethod
    def table(*missing: str, help: str) -> Decorator:
        """The data file, and how to read it. `missing` are the choices of --missing beyond raise."""
        return _together(
            click.argument("data", type=_FILE),
            flags.columns("--exclude", "Columns to leave out, such as identifiers.", used=False),
            flags.columns("--categorical", "Columns whose values are unordered levels.", used=False),
            click.option("--missing", type=click.Choice(["raise", *missing]), default="raise", help=help),
            click.option(
                "--missing-codes",
                multiple=True,
                callback=_names,
                metavar="[COL=]CODE,...",
                help="Such as -999, or age=99 for one column. age= says that it has none.",
            ),
            click.option("--no-missing-codes", is_flag=True, help="Take a value such as -999 as it stands."),
            click.option("--encoding", help="Text encoding of the files. Default: detected."),
            click.option("--delimiter", help="Separator of the data's cells. Default: detected."),
            click.option("--decimal", help="Decimal mark of the data. Default: detected."),
            click.option("--sheet", help="The sheet, frame, layer or field of the file that holds the data."),
            flags.input("--sample", "The .sample file of BGEN files. Default: the one of the same name."),
        )

    @staticmethod
    def data(command: Callable[..., Any]) -> Callable[..., Any]:
        """The usual `table`, and --transform."""
        return _together(
            flags.table("drop", "impute", help="Refuse missing values (default), keep complete rows, or impute."),
            click.option("--transform", metavar="METHOD", help="For the continuous covariates. See `mscrt plugins`."),
        )(command)

    @staticmethod
    def response_kind(command: Callable[..., Any]) -> Callable[..., Any]:
        """--response-kind alone."""
        kinds = click.Choice(["continuous", "binary", "multiclass", "ordinal", "count"])
        return click.option("--response-kind", type=kinds, help="Default: by the values.")(command)

    @staticmethod
    def outcome(command: Callable[..., Any]) -> Callable[..., Any]:
        """What says how to read a response, for `Invocation.response`."""
        return _together(
            flags.column("--event", "1 where the event was seen, 0 where censored; the response is the time."),
            flags.column("--start", "With --event: the time at which each row came to be at risk."),
            click.option("--cause", metavar="VALUE", help="With --event: the one among its values that counts."),
            click.option("--event-level", metavar="VALUE", help="The value of a binary response that is the event."),
            flags.column("--exposure", "The time or size to which a count is proportional."),
            flags.response_kind,
        )(command)

    @staticmethod
    def trial(command: Callable[..., Any]) -> Callable[..., Any]:
        """--randomized, --strata and --independent."""
        return _together(
            click.option("--randomized", is_flag=True, default=None, help="The target was assigned at random."),
            flags.columns("--strata", "The target was assigned at random within the strata of these columns."),
            click.option("--independent", is_flag=True, help="Look for no dependence beyond what is declared."),
        )(command)

    @staticmethod
    def scheduler(command: Callable[..., Any]) -> Callable[..., Any]:
        """--scheduler alone."""
        return click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at this address.")(command)

    @staticmethod
    def response(command: Callable[..., Any]) -> Callable[..., Any]:
        """One response, with --given, --randomized, --graph, --unlabeled and --scheduler."""
        edges = "Edge list with the columns source and target, or 'learn'."
        return _together(
            flags.columns("--response", "The response's column, or several.", required=True),
            flags.outcome,
            flags.columns("--given", "Columns to condition on. Default: all others. '' tests plain independence."),
            flags.trial,
            click.option("--graph", cls=Input, metavar="FILE|learn", help=edges),
            flags.input("--unlabeled", "More rows of the covariates, with no response."),
            flags.scheduler,
        )(command)

    @staticmethod
    def dependence(command: Callable[..., Any]) -> Callable[..., Any]:
        """What declares dependent rows, and how much each row counts."""
        lags = "Steps back that the target may depend on. Default: 1 to 4."
        return _together(
            click.option(
                "--clusters",
                cls=UsesColumns,
                multiple=True,
                callback=_one_or_several,
                metavar="COL",
                help="The column that groups dependent rows, such as the patient. Repeat it for each factor.",
            ),
            flags.input("--kinship", "How related the rows are: a labelled table, or PLINK's or GCTA's matrix."),
            click.option(
                "--key",
                callback=_key,
                metavar="COL[=COL]",
                help="The data's ID, and the other file's if it differs, that match the rows. Default: detected.",
            ),
            click.option("--by-position", is_flag=True, help="Pair the rows of the other files by their order."),
            click.option(
                "--evidence",
                type=click.Choice(["auto", "within", "both"]),
                help="Compare rows within clusters, or between them too. Default: within, unless most stand alone.",
            ),
            flags.column("--time", "The column of numbers or dates that makes the rows a series."),
            click.option("--lags", type=int, metavar="K", help=lags),
            flags.column("--weights", "The column of sampling weights. --clusters are then the sampling units."),
            flags.column("--frequency", "The column that says how many rows each row stands for."),
        )(command)

    @staticmethod
    def method(statistic: str = "auto", copies: str = "auto") -> Decorator:
        """The family, the statistic and the copies, with these defaults."""
        listed = "See `mscrt plugins`."
        return _together(
            click.option("--family", default="auto", metavar=_ENTRY, show_default=True, help=listed),
            click.option("--statistic", default=statistic, metavar=_ENTRY, show_default=True, help=listed),
            click.option("--copies", default=copies, metavar="N", show_default=True, help="Copies to rank among."),
            click.option("--sweeps", default=3, show_default=True, help="Rounds of updates to and from the hub."),
            click.option("--early-stop", type=int, metavar="H", help="Stop a test once H copies reach its score."),
            click.option("--jobs", type=int, help="Threads to use, -1 for all cores. Default: 1."),
        )

    @staticmethod
    def selecting(procedure: str, what: str) -> Decorator:
        """For many tests, which the help calls `what`: --level, --procedure with its default, --resume, --output."""
        return _together(
            click.option("--level", default=0.1, show_default=True, help="The error rate to hold."),
            click.option("--procedure", default=procedure, show_default=True, help="See `mscrt plugins`."),
            flags.output("--resume", f"Record finished {what} here, and go on from them after an interruption."),
            flags.output("--output", f"Save the table of all {what}, in the format that the name ends in."),
        )

    @staticmethod
    def report(command: Callable[..., Any]) -> Callable[..., Any]:
        """--seed, --plot, --details and --json."""
        seed = "Repeats a run. Default: a new one, which is reported."
        return _together(
            click.option("--seed", type=click.IntRange(min=0), help=seed),
            flags.output("--plot", "Save a picture of the result (png, pdf, svg)."),
            click.option("--details", is_flag=True, help="Also print how the result was computed."),
            click.option("--json", "as_json", is_flag=True, help="Print the result as JSON, and nothing else."),
        )(command)

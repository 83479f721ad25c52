"""The commands that follow a test: explain and calibrate."""

from typing import Any

import click

import mscrt_core as mscrt
from mscrt_core._api.one_target import refuse_dependent_rows
from mscrt_core.cli import _options as options
from mscrt_core.cli._commands import _Command
from mscrt_core.cli._inputs import data_arguments, method_arguments
from mscrt_core.cli._outputs import save_table
from mscrt_core.cli._reading import Flags


def _dependent_rows(command: Any) -> Any:
    """Take --clusters and --time, so that they are refused by name."""
    for name in ("time", "clusters"):
        command = click.option(f"--{name}", metavar="COL", help="Refused: the rows must be independent.")(command)
    return command


def _arguments(verb: str, flags: Flags) -> Flags:
    refuse_dependent_rows(verb, clusters=flags["clusters"], time=flags["time"])
    return method_arguments(flags) | data_arguments(flags) | {"target": flags["target"], "level": flags["level"]}


@click.command(cls=_Command)
@_dependent_rows
@options.columns("--target", "The columns to explain.", required=True)
@click.option("--level", default=0.05, show_default=True, help="The family-wise error, and 1 - the confidence.")
@click.option("--plot-column", metavar="COL", help="Make --plot show this column's relation with the response.")
@options.output_file("--output", "Save the table of effects as CSV.")
@options.response
@options.method(statistic="auto", copies="auto")
@options.data
@options.report
def explain(flags: Flags) -> mscrt.Explanation:
    """Say which columns of a group matter, and how much."""
    if flags["plot_column"] is not None:
        if not flags["plot"]:
            raise mscrt.InputError("--plot-column says what --plot is to show. Name a file with --plot.")
        if flags["plot_column"].casefold() not in map(str.casefold, flags["target"]):
            raise mscrt.InputError(f"--plot-column names {flags['plot_column']!r}, which is not in --target.")
    found = mscrt.explain(**_arguments("explain", flags))
    if flags["output"]:
        save_table(found.table, flags["output"])
    return found


@click.command(cls=_Command)
@_dependent_rows
@options.columns("--target", "The columns to test, as one group.", required=True)
@click.option("--level", default=0.05, show_default=True, help="A test rejects when its p-value is at most this.")
@click.option("--simulations", default=200, show_default=True, help="Responses to simulate with no effect.")
@options.output_file("--output", "Save the table of power as CSV.")
@options.response
@options.method(statistic="auto", copies="auto")
@options.data
@options.report
def calibrate(flags: Flags) -> mscrt.Calibration:
    """Measure the test's false rejections and power on this table."""
    trial = mscrt.calibrate(simulations=flags["simulations"], **_arguments("calibrate", flags))
    if flags["output"]:
        save_table(trial.power, flags["output"])
    return trial

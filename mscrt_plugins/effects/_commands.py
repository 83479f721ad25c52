"""The commands that follow a test. Imported on first use, because click is slow to load."""

import click

from mscrt_core import InputError
from mscrt_core.cli import Invocation, command, flags
from mscrt_plugins.effects import _calibrate, _explain
from mscrt_plugins.effects._calibration import Calibration
from mscrt_plugins.effects._explanation import Explanation


@command
@flags.columns("--target", "The columns to explain.", required=True)
@flags.column("--by", "Give the effects in each level of this column, or along it, and test whether they differ.")
@click.option("--level", default=0.05, show_default=True, help="The family-wise error, and 1 - the confidence.")
@flags.column("--plot-column", "Make --plot show this column's relation with the response.")
@flags.output("--output", "Save the table of effects as CSV.")
@flags.response
@flags.dependence
@flags.method()
@flags.data
@flags.report
def explain(call: Invocation) -> Explanation:
    """Say which columns of a group matter, and how much."""
    if (column := call["plot_column"]) is not None:
        if not call["plot"]:
            raise InputError("--plot-column says what --plot is to show. Name a file with --plot.")
        if column.casefold() not in map(str.casefold, call["target"]):
            raise InputError(f"--plot-column names {column!r}, which is not in --target.")
    found = _explain.explain(**call.arguments(), target=call["target"], by=call["by"])
    call.save(found.table)
    call.plot_options["column"] = call["plot_column"]
    return found


@command
@flags.columns("--target", "The columns to test, as one group.", required=True)
@click.option("--level", default=0.05, show_default=True, help="A test rejects when its p-value is at most this.")
@click.option("--simulations", default=200, show_default=True, help="Responses to simulate with no effect.")
@flags.output("--output", "Save the table of power as CSV.")
@flags.response
@flags.dependence
@flags.method()
@flags.data
@flags.report
def calibrate(call: Invocation) -> Calibration:
    """Measure the test's false rejections and power on this table."""
    trial = _calibrate.calibrate(**call.arguments(), target=call["target"], simulations=call["simulations"])
    call.save(trial.power)
    return trial

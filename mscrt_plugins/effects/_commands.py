"""The commands that follow a test. Imported on first use, because click is slow to load."""

import click
import pandas as pd

from mscrt_core import InputError
from mscrt_core.cli import Invocation, command, flags
from mscrt_core.display import listing
from mscrt_plugins.effects import _calibrate, _explain
from mscrt_plugins.effects._averages import ESTIMANDS
from mscrt_plugins.effects._calibration import Calibration
from mscrt_plugins.effects._explanation import Explanation


@command
@flags.columns("--target", "The columns to explain.", required=True)
@flags.column("--by", "Give the effects in each level of this column, or along it, and test whether they differ.")
@click.option(
    "--reference", multiple=True, metavar="COL=LEVEL", help="The level that a factor's others are set against."
)
@click.option(
    "--estimand",
    type=click.Choice(ESTIMANDS),
    help="A difference in means or risks: in all rows, in the treated, or where the treatments overlap.",
)
@click.option("--level", default=0.05, show_default=True, help="The family-wise error, and 1 - the confidence.")
@flags.column("--plot-column", "Make --plot show this column's relation with the response.")
@click.option("--plot-overlap", is_flag=True, help="Make --plot show the propensities of the target's levels.")
@flags.output("--output", "Save the table of effects, with all other numbers that are printed.")
@flags.response
@flags.dependence
@flags.method()
@flags.data
@flags.report
def explain(call: Invocation) -> Explanation:
    """Say which columns of a group matter, and how much."""
    column = call["plot_column"]
    if (column is not None or call["plot_overlap"]) and not call["plot"]:
        flag = "--plot-overlap" if column is None else "--plot-column"
        raise InputError(f"{flag} says what --plot is to show. Name a file with --plot.")
    if column is not None and column.casefold() not in map(str.casefold, call["target"]):
        raise InputError(f"--plot-column names {column!r}, which is not in --target.")
    arguments = call.arguments()
    for text in call["reference"]:
        arguments["X"] = _with_reference(arguments["X"], call["target"], text)
    found = _explain.explain(**arguments, target=call["target"], by=call["by"], estimand=call["estimand"])
    call.save(found.to_frame())
    call.plot_options |= {"column": call["plot_column"], "overlap": call["plot_overlap"]}
    return found


def _with_reference(X: pd.DataFrame, targets: list[str], text: str) -> pd.DataFrame:
    """The column that `text` names becomes a Categorical, whose first category is the level that it names."""
    typed, equals, level = text.partition("=")
    names = [typed] if typed in targets else [name for name in targets if name.casefold() == typed.casefold()]
    if not equals or len(names) != 1 or names[0] not in X:
        raise InputError(f"--reference takes a column of --target and its level, as in arm=placebo, not {text!r}.")
    if X[name := names[0]].dtype.kind in "iuf":
        raise InputError(
            f"--reference names {name!r}, which holds numbers. If they are levels, add --categorical {name}."
        )
    column = X[name].astype("category").cat.remove_unused_categories()
    if level not in (spelt := [str(each) for each in column.cat.categories]):
        raise InputError(f"--reference names {level!r}, but the levels of {name!r} are {listing(spelt, 10)}.")
    order = sorted(column.cat.categories, key=lambda each: str(each) != level)
    return X.assign(**{name: column.cat.reorder_categories(order)})


@command
@flags.columns("--target", "The columns to test, as one group.", required=True)
@click.option("--level", default=0.05, show_default=True, help="A test rejects when its p-value is at most this.")
@click.option("--simulations", default=200, show_default=True, help="Responses to simulate with no effect.")
@flags.output("--output", "Save the table of power.")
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

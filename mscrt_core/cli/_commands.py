"""The core's commands."""

import json

import click

import mscrt_core as mscrt
from mscrt_core.cli._flags import Input, flags
from mscrt_core.cli._frame import command
from mscrt_core.cli._invocation import Invocation


@command
@flags.columns("--target", "The columns to test, as one group.", required=True)
@flags.response
@flags.dependence
@flags.method(copies="999")
@flags.data
@flags.report
def test(call: Invocation) -> mscrt.Result:
    """Test one group of columns."""
    arguments = call.arguments()
    return mscrt.crt(target=call["target"], **arguments)


@command
@click.option("--graph", cls=Input, required=True, metavar="FILE", help="Edge list with the columns source and target.")
@flags.dependence
@flags.method(statistic="f-sum", copies="999")
@flags.data
@flags.report
def check(call: Invocation) -> mscrt.Result:
    """Test whether a graph fits the data, and name the edges that it lacks."""
    return mscrt.goodness_of_fit(**call.arguments())


@command
@flags.output("--output", "Where to save the edge list.", required=True)
@click.option("--penalty", type=float, help="Larger gives fewer edges. Default: by the table's shape.")
@flags.input("--blocks", "Groups file; edges within a group are not penalized.")
@flags.data
def graph(call: Invocation) -> str:
    """Learn a graph, from rows that no test will use."""
    blocks = call["blocks"] and call.read_groups(call["blocks"])
    arguments = call.arguments()
    blocks = blocks and call.among(blocks, arguments["X"].columns)
    edges = mscrt.learn_graph(penalty=call["penalty"], blocks=blocks, **arguments)
    call.save(edges)
    return f"Saved {edges['target'].count():,} edges to {call['output']}. Test with them on other rows only."


@command
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def plugins(call: Invocation) -> str:
    """List the installed families, statistics, procedures and other plugins' entries."""
    return json.dumps(mscrt.plugins().to_dict()) if call["as_json"] else str(mscrt.plugins())


@command
@flags.report
def demo(call: Invocation) -> mscrt.Result:
    """Run a test on real data: do blood tests help to predict diabetes?"""
    from sklearn.datasets import load_diabetes

    click.echo(
        "Do six blood serum measures (s1 to s6) tell anything about the progression of diabetes a year later,\n"
        "beyond age, sex, body mass index and blood pressure? A small p-value says that they do.\n"
        "Data: 442 patients of Efron, Hastie, Johnstone and Tibshirani (2004), from scikit-learn.\n"
    )
    patients = load_diabetes(as_frame=True, scaled=False).frame.rename(columns={"target": "progression"})
    return mscrt.crt(patients, "progression", [f"s{k}" for k in range(1, 7)], rng=call["seed"])


COMMANDS = (test, check, graph, plugins, demo)

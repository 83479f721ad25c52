"""The commands."""

import io
import json
import sys
from contextlib import redirect_stdout

import click

import mscrt_core as mscrt
from mscrt_core._contract.compiling import announcing_compilation
from mscrt_core.cli import _options as options
from mscrt_core.cli._cluster import cluster
from mscrt_core.cli._inputs import configured, data_arguments, method_arguments
from mscrt_core.cli._outputs import check_destinations, save_table, show
from mscrt_core.cli._reading import Flags, groups_among, load_groups


class _Refusal(click.ClickException):
    exit_code = 2


class _Command(click.Command):
    def invoke(self, ctx: click.Context) -> None:
        """Run a command, and show the result that it returns."""
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        try:
            check_destinations(ctx.params)
            # Whatever a plugin prints must not end up in the JSON.
            with redirect_stdout(sys.stderr), cluster(ctx.params.get("scheduler")), announcing_compilation():
                assert self.callback is not None
                # The command respells the names in these very flags.
                result = self.callback(ctx.params)
            if isinstance(result, str):
                click.echo(result)
            else:
                show(result, ctx.params)
        except mscrt.InputError as error:
            raise _Refusal(str(error)) from error
        except MemoryError as error:
            raise _Refusal(f"Out of memory: {error}. Use fewer rows or columns.") from error
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(130)


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="mscrt")
def main() -> None:
    """Does a group of columns tell anything about the response, beyond the other columns?

    DATA is text such as CSV, a workbook, Parquet, or a file of Stata, SPSS, SAS or R, compressed or not. Bad input
    exits with 2.
    """


@main.command(cls=_Command)
@options.columns("--target", "The columns to test, as one group.", required=True)
@options.response
@options.dependence
@options.method(statistic="auto", copies="999")
@options.data
@options.report
def test(flags: Flags) -> mscrt.Result:
    """Test one group of columns."""
    arguments = method_arguments(flags) | data_arguments(flags)
    return mscrt.crt(target=flags["target"], **arguments)


@main.command(cls=_Command)
@click.option(
    "--groups", type=options.FILE, help="File with the columns column and group, or GMT. Default: each alone."
)
@click.option("--marginal", is_flag=True, help="Test each group given --given alone (default: nothing).")
@click.option("--tail", is_flag=True, help="Extrapolate p-values beyond the copies' reach, to need fewer copies.")
@options.selecting("ebh", "groups")
@options.response
@options.dependence
@options.method(statistic="auto", copies="auto")
@options.data
@options.report
def select(flags: Flags) -> mscrt.Selection:
    """Select among many groups, holding the error rate. Each test stops early, by default at 20."""
    groups = flags["groups"] and load_groups(flags["groups"], flags)
    tested = [name for members in groups.values() for name in members] if groups else None
    arguments = method_arguments(flags) | data_arguments(flags, tested)
    chosen = mscrt.select_groups(
        groups=groups and groups_among(groups, arguments["X"].columns),
        tail=flags["tail"],
        level=flags["level"],
        procedure=configured("procedure", flags["procedure"]),
        resume=flags["resume"],
        marginal=flags["marginal"],
        **arguments,
    )
    if flags["output"]:
        save_table(chosen.table, flags["output"])
    return chosen


@main.command(cls=_Command)
@click.option("--graph", required=True, metavar="FILE", help="Edge list with the columns source and target.")
@options.dependence
@options.method(statistic="f-sum", copies="999")
@options.data
@options.report
def check(flags: Flags) -> mscrt.Result:
    """Test whether a graph fits the data, and name the edges that it lacks."""
    return mscrt.goodness_of_fit(**method_arguments(flags), **data_arguments(flags))


@main.command(cls=_Command)
@options.output_file("--output", "Where to save the edge list, as CSV.", required=True)
@click.option("--penalty", type=float, help="Larger gives fewer edges. Default: by the table's shape.")
@click.option("--blocks", type=options.FILE, help="Groups file; edges within a group are not penalized.")
@options.data
def graph(flags: Flags) -> str:
    """Learn a graph, from rows that no test will use."""
    blocks = flags["blocks"] and load_groups(flags["blocks"], flags)
    arguments = data_arguments(flags)
    blocks = blocks and groups_among(blocks, arguments["X"].columns)
    edges = mscrt.learn_graph(penalty=flags["penalty"], blocks=blocks, **arguments)
    save_table(edges, flags["output"])
    return f"Saved {edges['target'].count():,} edges to {flags['output']}. Test with them on other rows only."


@main.command(cls=_Command)
@click.option("--json", "as_json", is_flag=True, help="Print the list as JSON.")
def plugins(flags: Flags) -> str:
    """List the installed families, statistics, procedures and other plugins' entries."""
    return json.dumps(mscrt.plugins().to_dict()) if flags["as_json"] else str(mscrt.plugins())


@main.command(cls=_Command)
@options.report
def demo(flags: Flags) -> mscrt.Result:
    """Run a test on real data: do blood tests help to predict diabetes?"""
    from sklearn.datasets import load_diabetes

    click.echo(
        "Do six blood serum measures (s1 to s6) tell anything about the progression of diabetes a year later,\n"
        "beyond age, sex, body mass index and blood pressure? A small p-value says that they do.\n"
        "Data: 442 patients of Efron, Hastie, Johnstone and Tibshirani (2004), from scikit-learn.\n"
    )
    patients = load_diabetes(as_frame=True, scaled=False).frame.rename(columns={"target": "progression"})
    return mscrt.crt(patients, "progression", [f"s{k}" for k in range(1, 7)], rng=flags["seed"])

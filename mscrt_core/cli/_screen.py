"""The command `screen`, whose columns may come from several files and be named by patterns."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import click
import pandas as pd
from attrs import evolve

import mscrt_core as mscrt
from mscrt_core._contract.errors import InputError, listing
from mscrt_core._data.pairs import named_pairs
from mscrt_core._registry.readers import read_frame
from mscrt_core._registry.registry import Registry
from mscrt_core.cli import _options as options
from mscrt_core.cli._commands import _Command
from mscrt_core.cli._inputs import configured, method_arguments
from mscrt_core.cli._outputs import save_table
from mscrt_core.cli._reading import Flags, groups_among, load_groups, missing_codes, note, read_data, side_request

_WILDCARDS = frozenset("*?[")
# Identifiers stand among the first columns.
_KEYS_TRIED = 30


@click.command(cls=_Command)
@options.columns("--responses", "Names, or patterns such as 'ENSG*'. Default: those in --pairs.")
@options.columns("--targets", "Names or patterns, each tested alone. Default: those in --pairs.")
@click.option("--groups", type=options.FILE, help="Targets of several columns: a groups file, or GMT.")
@click.option("--pairs", type=options.FILE, help="File with the columns target and response. Default: all pairs.")
@options.columns("--given", "Columns to condition on. Default: all others of DATA. '' tests plain independence.")
@click.option("--with", "more", type=options.FILE, multiple=True, help="A file with more columns for the same rows.")
@click.option("--no-tail", is_flag=True, help="Extrapolate no p-value, and draw as many copies as that takes.")
@options.selecting("bh", "pairs")
@options.response_kind
@options.scheduler
@options.dependence
@options.method(statistic="auto", copies="auto")
@options.table("drop", "fill", help="Refuse missing values (default), keep complete rows, or fill those of targets.")
@options.report
def screen(flags: Flags) -> mscrt.Screen:
    """Test many targets against many responses. DATA may also be AnnData, Matrix Market or PLINK."""
    groups = flags["groups"] and load_groups(flags["groups"], flags)
    pairs = flags["pairs"] and _read_pairs(flags["pairs"], flags)
    if groups and flags["targets"]:
        raise InputError("--targets and --groups both name the targets. Keep one.")
    if not (flags["responses"] and (flags["targets"] or groups)) and not (pairs and flags["given"] is not None):
        raise InputError("Name --responses and --targets, or else both --pairs and --given.")
    listed = {name for each in (*(groups or {}).values(), *(pairs or ())) for name in each}
    patterns = [each.casefold() for each in (*(flags["responses"] or ()), *(flags["targets"] or ()))]

    def uses(name: str) -> bool:
        return name in listed or any(_matches(name.casefold(), pattern) for pattern in patterns)

    X = first = read_data(flags["data"], flags, uses_rest=flags["given"] is None, uses=uses)
    for path in flags["more"]:
        dialect = flags | dict.fromkeys(("delimiter", "decimal", "sheet"))
        X = _joined(X, read_data(path, dialect, uses_rest=False, uses=uses), path, flags)
    missing_codes(flags).require_columns(X.columns)
    exclude = flags["exclude"] or []
    responses, targets = (_expanded(flags[key], X.columns, exclude, f"--{key}") for key in ("responses", "targets"))
    targets = groups_among(groups, X.columns) if groups else targets
    if flags["given"] is None:
        named = (
            {*responses, *(name for each in targets.values() for name in each)} if groups else {*responses, *targets}
        )
        exclude = [*dict.fromkeys([*exclude, *X.columns.difference([*first.columns, *named], sort=False)])]
    hits = mscrt.screen(
        X,
        responses,
        targets,
        pairs=pairs and list(zip(*pairs, strict=True)),
        tail=not flags["no_tail"],
        procedure=configured("procedure", flags["procedure"]),
        exclude=[name for name in exclude if name not in (flags["clusters"], flags["time"])],
        **{key: flags[key] for key in ("given", "level", "response_kind", "resume", "categorical", "missing")},
        **{key: flags[key] for key in ("clusters", "time", "lags")},
        **method_arguments(flags),
    )
    if flags["output"]:
        save_table(hits.table, flags["output"])
    return hits


def _read_pairs(path: Path, flags: Flags) -> tuple[list[str], list[str]]:
    class Every(frozenset[str]):
        def __contains__(self, name: object) -> bool:
            return True

    request = evolve(side_request(flags), categorical=Every(), expected=("target", "response"))
    frame = read_frame(path, request, Registry.default()).rename(columns=lambda name: str(name).casefold())
    targets, responses = named_pairs(frame)
    return list(map(str, targets)), list(map(str, responses))


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or (not _WILDCARDS.isdisjoint(pattern) and fnmatchcase(name, pattern))


def _expanded(patterns: Sequence[str] | None, columns: pd.Index, exclude: Sequence[str], flag: str) -> Any:
    """A name that is a column's is no pattern. A pattern skips the excluded columns."""
    names: list[str] = []
    for pattern in patterns or ():
        if pattern in columns or _WILDCARDS.isdisjoint(pattern):
            names.append(pattern)
            continue
        open_ = columns.difference(exclude, sort=False).tolist()
        found = [name for name in open_ if _matches(str(name), pattern)]
        found = found or [name for name in open_ if _matches(str(name).casefold(), pattern.casefold())]
        if not found:
            raise InputError(f"{flag} {pattern!r} matches no column. They are {listing(columns)}.")
        names += found
    return None if patterns is None else list(dict.fromkeys(names))


def _joined(table: pd.DataFrame, other: pd.DataFrame, path: Path, flags: Flags) -> pd.DataFrame:
    """Rows are matched by name where the other file has names, and otherwise by their order."""
    flags["exclude"] = flags["exclude"] or []
    if isinstance(other.index, pd.RangeIndex):
        if len(other) != len(table):
            raise InputError(
                f"--with {path} has {len(other):,} rows and the data have {len(table):,}. Give it the same."
            )
        note(f"The rows of {path} have no names, and were paired with the data's by their order.")
    else:
        key, names = _row_names(table, other.index, path)
        flags["exclude"] += [key] * (key is not None and key not in flags["exclude"])
        if unused := len(other) - names.nunique():
            note(f"{unused:,} rows of {path} are not in the data, and were left out.")
        other = other if other.index.equals(names) else other.take(other.index.get_indexer(names))
    if shared := table.columns.intersection(other.columns).tolist():
        note(f"The column {listing(shared)} is in {path} too. The data's own was used.")
    return pd.concat([table, other.drop(columns=shared).set_axis(table.index)], axis=1)


def _row_names(table: pd.DataFrame, known: pd.Index, path: Path) -> tuple[Any, pd.Index]:
    """The table's index, or else the column, whose every value is one of the `known` names."""
    if not known.is_unique:
        raise InputError(f"--with {path} names two rows {known[known.duplicated()][0]!r}. Give each its own name.")
    places = {} if isinstance(table.index, pd.RangeIndex) else {None: table.index.to_series()}
    places |= {name: table[name] for name in table.columns[:_KEYS_TRIED].unique() if table[name].ndim == 1}
    for key, values in places.items():
        names = pd.Index(
            values.map(lambda value: f"{value:.0f}" if isinstance(value, float) and value.is_integer() else str(value)),
            dtype=object,
        )
        if names.is_unique and names.isin(known).all():
            return key, names
    raise InputError(
        f"--with {path} names its rows, as {listing(known, 2)}. Give the data a column with such a name for every row."
    )

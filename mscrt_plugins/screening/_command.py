"""The command `screen`, whose columns may come from several files and be named by patterns."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import click
import pandas as pd

from mscrt_core import InputError
from mscrt_core.cli import Invocation, command, flags
from mscrt_core.display import listing
from mscrt_plugins.screening import _screen
from mscrt_plugins.screening._members import NamedPairs, named_pairs
from mscrt_plugins.screening._result import Screen

_WILDCARDS = frozenset("*?[")
# Identifiers stand among the first columns.
_KEYS_TRIED = 30


@command
@flags.columns("--responses", "Names, or patterns such as 'ENSG*'. Default: those in --pairs.", used=False)
@flags.columns("--targets", "Names or patterns, each tested alone. Default: those in --pairs.", used=False)
@flags.input("--groups", "Targets of several columns: a groups file, or GMT.")
@flags.input("--pairs", "File with the columns target and response. Default: all pairs.")
@flags.columns("--given", "Columns to condition on. Default: all others of DATA. '' tests plain independence.")
@flags.input("--with", "A file with more columns for the same rows.", multiple=True)
@click.option("--no-tail", is_flag=True, help="Extrapolate no p-value, and draw as many copies as that takes.")
@flags.selecting("bh", "pairs")
@flags.response_kind
@flags.scheduler
@flags.dependence
@flags.method()
@flags.table("drop", "fill", help="Refuse missing values (default), keep complete rows, or fill those of targets.")
@flags.report
def screen(call: Invocation) -> Screen:
    """Test many targets against many responses. DATA may also be AnnData, Matrix Market or PLINK."""
    groups = call["groups"] and call.read_groups(call["groups"])
    pairs = call["pairs"] and _read_pairs(call)
    if groups and call["targets"]:
        raise InputError("--targets and --groups both name the targets. Keep one.")
    if not (call["responses"] and (call["targets"] or groups)) and not (pairs and call["given"] is not None):
        raise InputError("Name --responses and --targets, or else both --pairs and --given.")
    listed = {name for each in (*(groups or {}).values(), *(pairs or ())) for name in each}
    patterns = [each.casefold() for each in (*(call["responses"] or ()), *(call["targets"] or ()))]

    def uses(name: str) -> bool:
        return name in listed or any(_matches(name.casefold(), pattern) for pattern in patterns)

    X = first = call.read(call["data"], uses, uses_rest=call["given"] is None)
    keys = []
    for path in call["with"]:
        X, key = _joined(X, call.read(path, uses), path, call)
        keys += [key] * (key is not None)
    options = call.options(X.columns)
    exclude = [*options["exclude"], *keys]
    responses, targets = (_expanded(call[key], X.columns, exclude, f"--{key}") for key in ("responses", "targets"))
    targets = call.among(groups, X.columns) if groups else targets
    if call["given"] is None:
        tested = [name for each in targets.values() for name in each] if groups else targets
        exclude += X.columns.difference([*first.columns, *responses, *tested], sort=False).tolist()
    options["exclude"] = list(dict.fromkeys(exclude))
    hits = _screen.screen(
        X,
        responses,
        targets,
        pairs=pairs and list(zip(*pairs, strict=True)),
        tail=not call["no_tail"],
        response_kind=call["response_kind"],
        **options,
    )
    call.save(hits.table)
    return hits


def _read_pairs(call: Invocation) -> NamedPairs:
    frame = call.read_names(call["pairs"], ("target", "response")).rename(columns=lambda name: str(name).casefold())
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


def _joined(table: pd.DataFrame, other: pd.DataFrame, path: Path, call: Invocation) -> tuple[pd.DataFrame, Any]:
    """Rows are matched by name where the other file has names, and otherwise by their order.

    Also return the column of the `table` that held those names, or None.
    """
    key = None
    if isinstance(other.index, pd.RangeIndex):
        if len(other) != len(table):
            raise InputError(
                f"--with {path} has {len(other):,} rows and the data have {len(table):,}. Give it the same."
            )
        call.note(f"The rows of {path} have no names, and were paired with the data's by their order.")
    else:
        key, names = _row_names(table, other.index, path)
        if unused := len(other) - names.nunique():
            call.note(f"{unused:,} rows of {path} are not in the data, and were left out.")
        other = other if other.index.equals(names) else other.take(other.index.get_indexer(names))
    if shared := table.columns.intersection(other.columns).tolist():
        call.note(f"The column {listing(shared)} is in {path} too. The data's own was used.")
    return pd.concat([table, other.drop(columns=shared).set_axis(table.index)], axis=1), key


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

"""The command `screen`, whose columns may come from several files and be named by patterns."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import Any

import click
import numpy as np
import pandas as pd

from mscrt_core import InputError
from mscrt_core.cli import Invocation, command, flags
from mscrt_core.display import listing
from mscrt_plugins.screening import _screen
from mscrt_plugins.screening._files import Joined
from mscrt_plugins.screening._members import NamedPairs, named_pairs
from mscrt_plugins.screening._result import Screen

_ROLES = ("responses", "targets", "controls")
_OUTCOME = ("event", "start", "cause", "event_level", "exposure")
_WILDCARDS = frozenset("*?[")


@command
@flags.columns("--responses", "Names, or patterns such as 'ENSG*'. Default: those in --pairs.", used=False)
@flags.columns("--targets", "Names or patterns, each tested alone. Default: those in --pairs.", used=False)
@flags.columns("--controls", "Names or patterns of targets that are null by design.", used=False)
@flags.input("--groups", "Targets of several columns: a groups file, or GMT.")
@flags.input("--pairs", "File with the columns target and response. Default: all pairs.")
@flags.columns("--given", "Columns to condition on. Default: all others of DATA. '' tests plain independence.")
@flags.input("--with", "A file with more columns for the same rows, matched by their IDs.", multiple=True)
@click.option("--with-sheet", multiple=True, help="As --sheet, once for each --with. '' leaves one to detection.")
@click.option("--no-tail", is_flag=True, help="Extrapolate no p-value, and draw as many copies as that takes.")
@flags.selecting("bh", "pairs")
@flags.outcome
@flags.trial
@flags.scheduler
@flags.dependence
@flags.method()
@flags.table(
    "drop",
    "fill",
    "impute",
    help="Refuse missing values (default), keep each pair's complete rows, fill the targets, or impute the given.",
)
@flags.report
def screen(call: Invocation) -> Screen:
    """Test many targets against many responses. DATA may also be a single-cell matrix or a file of genotypes."""
    groups = call["groups"] and call.read_groups(call["groups"])
    pairs = call["pairs"] and _read_pairs(call)
    if groups and call["targets"]:
        raise InputError("--targets and --groups both name the targets. Keep one.")
    if not (call["responses"] and (call["targets"] or groups)) and not (pairs and call["given"] is not None):
        raise InputError("Name --responses and --targets, or else both --pairs and --given.")
    sheets = call["with_sheet"] or [""] * len(call["with"])
    if len(sheets) != len(call["with"]):
        raise InputError("Pass --with-sheet once for each --with, in their order, with '' for a file that needs none.")
    listed = {name for each in (*(groups or {}).values(), *(pairs or ())) for name in each}
    patterns = [each.casefold() for role in _ROLES for each in call[role] or ()]

    def uses(name: str) -> bool:
        return name in listed or any(_matches(name.casefold(), pattern) for pattern in patterns)

    joined = Joined.of(call.read(call["data"], uses, uses_rest=call["given"] is None, stream=True))
    first = joined.table().names
    for path, sheet in zip(call["with"], sheets, strict=True):
        other = call.read(path, uses, stream=True, sheet=sheet or None)
        joined.add(other, path, call.match(joined.data, other, path, uses), uses)
    kept, related = call.related(joined.data)
    joined.keep(kept)
    for note in joined.notes:
        call.note(note)
    X = joined.table()
    options = call.options(X.names)
    keys = [*joined.keys, *related.pop("exclude", ())]
    exclude = [*options["exclude"], *keys]
    responses, targets = (_expanded(call[key], X.names, exclude, f"--{key}") for key in _ROLES[:2])
    targets = call.among(groups, X.names) if groups else targets
    controls = _expanded(call["controls"], pd.Index(list(targets)) if groups else X.names, exclude, "--controls")
    if call["given"] is None:
        tested = [name for each in targets.values() for name in each] if groups else [*targets, *(controls or ())]
        exclude += X.names.difference([*first, *responses, *tested], sort=False).tolist()
    named = {*(call["given"] or ()), *(call["strata"] or ()), *(responses or ()), *(targets or ())}
    options |= related | {"exclude": [name for name in dict.fromkeys(exclude) if name not in named or name not in keys]}
    kind = call["response_kind"]
    if any(call[key] is not None for key in _OUTCOME):
        names = responses or list(dict.fromkeys(pairs[1]))
        if call["event"] and len(names) > 1:
            raise InputError("With --event, --responses is one column of times.")
        responses = [call.response([name]) for name in names]
        kind = None
    hits = _screen.screen(
        X,
        responses,
        targets,
        pairs=pairs and list(zip(*pairs, strict=True)),
        controls=controls,
        tail=not call["no_tail"],
        response_kind=kind,
        **options,
    )
    call.save(hits.table)
    return hits


def _read_pairs(call: Invocation) -> NamedPairs:
    frame = call.read_names(call["pairs"], ("target", "response")).rename(columns=lambda name: str(name).casefold())
    targets, responses = named_pairs(frame)
    for row in np.flatnonzero(pd.isna(targets) | pd.isna(responses))[:1]:
        raise InputError(f"{call['pairs']}: pair {row + 1} lacks its target or its response. Complete or delete it.")
    return list(map(str, targets)), list(map(str, responses))


def _matches(name: str, pattern: str) -> bool:
    return name == pattern or (not _WILDCARDS.isdisjoint(pattern) and fnmatchcase(name, pattern))


def _expanded(patterns: Sequence[str] | None, columns: pd.Index, exclude: Sequence[Any], flag: str) -> Any:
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

"""Reading a file for the columns that the flags name, in whatever letter case they were typed."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import Any

import click
import pandas as pd

from mscrt_core._contract.errors import InputError, listing
from mscrt_core._contract.reader import Catalogue, ReadRequest
from mscrt_core._data.codes import MissingCodes
from mscrt_core._registry.readers import read_frame
from mscrt_core._registry.registry import Registry

Uses = Callable[[str], bool]


class Flags(dict[str, Any]):
    """The values of a command's flags, and which of them name columns: all those, and those that are `used`.

    `streams` is `ReadRequest.stream`. `matches` gathers a sentence for each file whose rows were matched to the data's.
    """

    naming: Sequence[str] = ()
    used: Sequence[str] = ()
    streams = False
    matches: Sequence[str] = ()

    def changed(self, **values: Any) -> "Flags":
        other = copy(self)
        other.update(values)
        return other


class _AnyCase(frozenset[str]):
    def __contains__(self, name: object) -> bool:
        return any(str(name).casefold() == each.casefold() for each in self)


def note(text: str) -> None:
    click.echo(f"Note: {text}", err=True)


def groups_among(groups: Mapping[str, Sequence[str]], columns: Collection[Hashable]) -> Mapping[str, Sequence[str]]:
    """A catalogue loses the members that are no columns. Other groups stay, to be refused if they have such."""
    if not isinstance(groups, Catalogue):
        return groups
    members = dict.fromkeys(name for each in groups.values() for name in each)
    kept = {group: found for group, each in groups.items() if (found := [name for name in each if name in columns])}
    if not kept:
        raise InputError(
            f"No member of the sets, such as {listing(members, 3)}, is a column. Use the data's kind of name."
        )
    if absent := [name for name in members if name not in columns]:
        empty = f", and with them {len(groups) - len(kept):,} of the {len(groups):,} sets" * (len(kept) < len(groups))
        note(f"{len(absent):,} of the sets' {len(members):,} members are not in the data and were left out{empty}.")
    return kept


def missing_codes(flags: Flags) -> MissingCodes:
    by_column: dict[Hashable, tuple[str, ...]] = {}
    for name, _, code in (item.rpartition("=") for item in flags["missing_codes"] or ()):
        by_column[name.strip()] = (*by_column.get(name.strip(), ()), code.strip())
    return MissingCodes(by_column.pop("", ()), by_column)


def read_data(
    path: Path, flags: Flags, *, uses_rest: bool, uses: Uses = lambda name: False, tell: Callable[[str], None] = note
) -> pd.DataFrame:
    """The columns in use are those that the flags name, those that `uses` takes and, with `uses_rest`, all that are
    not excluded. The names in `flags` are respelt as the file has them.
    """
    try:
        frame = _read(path, flags, uses_rest, uses, any_case=True)
    except InputError:
        if not path.is_file():
            raise
        # The fault may lie in a column that only looks like a named one.
        frame = _read(path, flags, uses_rest, uses, any_case=False)
        _respell(flags, frame.columns)
        frame = _read(path, flags, uses_rest, uses, any_case=False)
    if _respell(flags, frame.columns) and path.is_file():
        frame = _read(path, flags, uses_rest, uses, any_case=False)
    if sites := frame.attrs.get("sites"):
        # The ID of a site stands for all its alleles.
        for key in (key for key in flags.naming if isinstance(flags[key], list)):
            flags[key] = [allele for name in flags[key] for allele in sites.get(name, [name])]
    for each in frame.attrs.pop("notes", ()):
        tell(each if path is flags.get("data", path) or path.name in each else f"{path}: {each}")
    # Here and not in the test, as a transform comes first and would hide the codes.
    return missing_codes(flags).removed_from(frame, _as_text(flags))


def _as_text(flags: Flags) -> list[str]:
    """As text, the labels 1.1 and 1.10 stay apart, and so do those too long for a float."""
    key = [name for names in flags.get("key") or () for name in names]
    return [*named_in(flags, ("categorical", "clusters")), *key, *(f"#{name}" for name in key)]


def named_in(flags: Flags, keys: Iterable[str]) -> list[str]:
    """The columns that these flags name."""
    values = filter(None, map(flags.get, keys))
    return [name for value in values for name in ([value] if isinstance(value, str) else value)]


def _read(path: Path, flags: Flags, uses_rest: bool, uses: Uses, *, any_case: bool) -> pd.DataFrame:
    fold: Callable[[str], str] = str.casefold if any_case else str
    expected = set(named_in(flags, flags.used))
    typed = set(map(fold, named_in(flags, flags.naming)))
    named = set(map(fold, expected))
    excluded = set(map(fold, flags["exclude"] or ()))
    codes = missing_codes(flags)
    codes = MissingCodes(codes.everywhere, {fold(str(name)): each for name, each in codes.by_column.items()})
    request = ReadRequest(
        **{option: flags[option] for option in ("encoding", "delimiter", "decimal", "sheet")},
        in_use=lambda name: fold(name) in named or uses(name) or (uses_rest and fold(name) not in excluded),
        categorical=(_AnyCase if any_case else frozenset)(_as_text(flags)),
        expected=sorted(expected),
        missing_codes=lambda name: codes.as_text(fold(name)),
        settled=lambda name: bool(flags["no_missing_codes"]) or fold(name) in codes.by_column,
        samples=flags["sample"],
        stream=flags.streams,
        named=lambda name: fold(name) in typed or uses(name),
    )
    return read_frame(path, request, Registry.default())


def _respell(flags: Flags, columns: Iterable[Hashable]) -> bool:
    """Return whether a name also matches a column that was not meant, which must then be read anew."""
    alike: dict[str, list[Hashable]] = {}
    for column in columns:
        alike.setdefault(str(column).casefold(), []).append(column)
    clashes = []

    def spelt(name: str) -> Any:
        clashes.append(len(matches := alike.get(name.casefold(), [])) > 1)
        if len(matches) > 1 and name not in matches:
            raise InputError(f"{name!r} could be any of the columns {listing(matches)}. Type it in its letter case.")
        return matches[0] if len(matches) == 1 else name

    for key in filter(flags.get, flags.naming):
        flags[key] = spelt(flags[key]) if isinstance(flags[key], str) else list(map(spelt, flags[key]))
    parts = (item.rpartition("=") for item in flags["missing_codes"] or ())
    flags["missing_codes"] = [f"{spelt(name.strip())}={code}" if name else code for name, _, code in parts]
    return any(clashes)

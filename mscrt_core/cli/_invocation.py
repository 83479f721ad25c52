"""One run of a command: from its flags and the files that they name to the arguments of the Python functions."""

import json
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import mscrt_core as mscrt
from mscrt_core._contract.errors import InputError
from mscrt_core._contract.reader import ReadRequest
from mscrt_core._data.frames import factors
from mscrt_core._data.table import Table
from mscrt_core._registry.readers import Match, read_frame, read_graph_file, read_groups_file, write_frame
from mscrt_core._registry.registry import Registry
from mscrt_core.cli._kinship import labelled_square
from mscrt_core.cli._marks import save_mark, with_mark
from mscrt_core.cli._reading import Flags, groups_among, missing_codes, named_in, note, read_data

# These flags are the arguments of the same name, wherever a command has them.
_PLAIN = ("given", "missing", "level", "resume", "sweeps", "clusters", "time", "lags", "evidence", "randomized")
_COUNTS = ("weights", "frequency")
# The columns that these flags name are no covariates.
_ROLES = ("response", "event", "start", "exposure", "clusters", "time", "strata", *_COUNTS)


class _EveryName(frozenset[str]):
    def __contains__(self, name: object) -> bool:
        return True


class Invocation:
    """What a command is handed. `call["name"]` is the value of the flag --name.

    Reading the data respells the columns in the flags as the file has them, so read those flags afterwards.

    Attributes:
        plot_options (dict): keyword arguments for the result's `plot`, if --plot is given.
    """

    def __init__(self, _flags: Flags) -> None:
        self.plot_options: dict[str, Any] = {}
        self._flags = _flags
        self._unsaved: list[tuple[pd.DataFrame, InputError]] = []

    def __getitem__(self, name: str) -> Any:
        return self._flags[name]

    def arguments(self, grouped: Collection[str] | None = None) -> dict[str, Any]:
        """Read the data and the other files, and return `X`, `y` and the `options`.

        `grouped` are the columns under test that a file names, and not a flag.
        """
        flags = self._flags
        # The columns that no flag names are a marginal selection's default groups, and otherwise the default given.
        uses_rest = grouped is None if flags.get("marginal") else flags.get("given") is None
        uses = frozenset(grouped or ()).__contains__
        X = read_data(flags["data"], flags, uses_rest=uses_rest, uses=uses)
        kept, related = self.related(X)
        X = X if kept.all() else X[kept]
        arguments = {"X": X} | self.options(X.columns)
        arguments |= related | {"exclude": [*arguments["exclude"], *related.get("exclude", ())]}
        if "response" in flags:
            if not flags["response"]:
                raise InputError("--response is empty. Name the response's column.")
            Table(X, X.columns.unique(), None).find(flags["response"], "--response")
            arguments["y"] = self.response(flags["response"])
        if flags.get("unlabeled"):
            # What the data's format declares to be levels must be so in the other file too, and once they are joined.
            arguments["categorical"] = list(dict.fromkeys([*arguments["categorical"], *factors(X)]))
            other = flags.changed(categorical=arguments["categorical"])
            arguments["unlabeled"] = read_data(flags["unlabeled"], other, uses_rest=uses_rest, uses=uses)
        if (graph := flags.get("graph")) is not None:
            learn = graph == "learn"
            arguments["graph"] = graph if learn else self._read_graph(Path(graph))
        if flags.get("transform"):
            tested = {*(flags.get("target") or ()), *(flags.get("given") or ()), *(grouped or ())}
            tested |= set(X.columns).difference(arguments["exclude"]) if uses_rest else set()
            roles = {*named_in(flags, _ROLES), *arguments["categorical"]}
            untouched = [name for name in X if name in roles or name not in tested]
            arguments |= _transformed(X, arguments.get("unlabeled"), flags["transform"], untouched)
        return arguments

    def options(self, columns: Collection[Hashable]) -> dict[str, Any]:
        """The keyword arguments that the command's shared flags stand for, once these `columns` have been read."""
        flags = self._flags
        (codes := missing_codes(flags)).require_columns(columns)
        options = {key: flags[key] for key in (*_PLAIN, *_COUNTS) if flags.get(key) is not None}
        if flags.get("no_missing_codes") or codes.by_column:
            # The codes went as the file was read. What is left of these columns is real.
            options["missing_codes"] = [] if flags.get("no_missing_codes") else dict.fromkeys(codes.by_column, ())
        options |= {"independent": True} if flags.get("independent") else {}
        options |= {"randomized": flags["strata"]} if flags.get("strata") else {}
        options |= {key: flags[key] or [] for key in ("exclude", "categorical")}
        options |= {
            role: _configured(role, flags[role]) for role in ("family", "statistic", "procedure") if role in flags
        }
        if "copies" in flags:
            copies = flags["copies"]
            options |= {"copies": int(copies) if copies.removeprefix("-").isdecimal() else copies}
            options |= {"rng": flags.get("seed"), "n_jobs": flags["jobs"]}
        return options if flags.get("early_stop") is None else options | {"early_stop": flags["early_stop"]}

    def read(
        self,
        path: Path,
        uses: Callable[[str], bool],
        *,
        uses_rest: bool = False,
        stream: bool = False,
        sheet: str | None = None,
    ) -> pd.DataFrame:
        """Read one data file. The dialect in the flags binds the main one alone, and `sheet` any other.

        In use are the columns that the flags name, those that `uses` takes and, with `uses_rest`, all not excluded.
        `stream` is as in `read_table`.
        """
        flags = self._flags
        flags.streams = stream
        if path is flags["data"]:
            return read_data(path, flags, uses_rest=uses_rest, uses=uses)
        other = flags.changed(delimiter=None, decimal=None, sheet=sheet)
        try:
            frame = read_data(path, other, uses_rest=uses_rest, uses=uses, tell=lambda text: note(self._of_other(text)))
        except InputError as error:
            raise InputError(self._of_other(str(error))) from error
        flags.update({key: other[key] for key in (*flags.naming, "missing_codes")})
        return frame

    def response(self, names: Sequence[str]) -> Any:
        """These columns as one response, read as the flags of `outcome` say."""
        return _response(self._flags, list(names))

    def match(self, data: pd.DataFrame, other: pd.DataFrame, path: Path, uses: Callable[[str], bool]) -> Match:
        """Find the data's rows in the table of another file, as --key says. The summary then tells how.

        Rows that it lacks are refused, or with --missing drop left to the caller to drop. A column that `uses` takes
        is a measurement, and no key.
        """
        flags = self._flags
        if flags.get("key") and flags.get("by_position"):
            raise InputError("--key and --by-position both say how to match the rows. Keep one.")
        measures = set(named_in(flags, flags.used)) - set(named_in(flags, ["clusters", "time"]))
        match = Match.of(
            data,
            other,
            str(path),
            key=flags.get("key"),
            by_position=bool(flags.get("by_position")),
            measured=lambda name: name in measures or uses(name),
        )
        if match.absent and flags["missing"] != "drop":
            raise InputError(f"{match.absent} Remove those rows, or have them left out with --missing drop.")
        flags.matches = [*flags.matches, match.sentence + " The data's other rows were left out." * bool(match.absent)]
        return match

    def related(self, data: pd.DataFrame) -> tuple[Any, dict[str, Any]]:
        """Read --kinship. Return a mask of the data's rows in it, and their `kinship` and the key to `exclude`."""
        flags = self._flags
        if not (path := flags.get("kinship")):
            if not flags.matches and (flags.get("key") or flags.get("by_position")):
                raise InputError(
                    "--key and --by-position say how to match the rows of another file, but none is named."
                )
            return np.ones(len(data), dtype=bool), {}
        square = labelled_square(read_frame(path, self._request(), Registry.default()), str(path))
        match = self.match(data, square.iloc[:, :0], path, lambda name: False)
        rows = match.rows[kept := match.rows >= 0]
        spoken_for = named_in(flags, [*flags.used, "exclude"])
        found = {
            "kinship": square.to_numpy()[np.ix_(rows, rows)],
            "exclude": [key for key in match.keys if key not in spoken_for],
        }
        return kept, found

    def read_names(self, path: Path, expected: Collection[str]) -> pd.DataFrame:
        """Read a file of names, all as text, whose header is `expected` to hold these."""
        return read_frame(path, self._request(categorical=_EveryName(), expected=expected), Registry.default())

    def read_groups(self, path: Path) -> Mapping[str, Sequence[str]]:
        """Read a file of groups. Once the data are read, put it through `among`."""
        return read_groups_file(path, self._request(), Registry.default())

    @staticmethod
    def among(groups: Mapping[str, Sequence[str]], columns: Collection[Hashable]) -> Mapping[str, Sequence[str]]:
        """A `Catalogue` loses the members that are no columns, with a note. Other groups stay as they are."""
        return groups_among(groups, columns)

    @staticmethod
    def note(text: str) -> None:
        """Tell the user on stderr what was done on their behalf."""
        note(text)

    def save(self, table: pd.DataFrame) -> None:
        """Write the table to --output, if that was given. If that fails, it is printed after the result."""
        if path := self._flags["output"]:
            try:
                write_frame(table, path, Registry.default())
                save_mark(table, path)
            except InputError as error:
                self._unsaved.append((table, error))

    def _of_other(self, message: str) -> str:
        """A reader's message names the flags of the main file."""
        message = message.replace("--sheet", "--with-sheet") if "with_sheet" in self._flags else message
        unbound = any(flag in message for flag in ("--sheet", "--delimiter", "--decimal"))
        return message + " That flag binds only the first file, so name this one first, or save it anew." * unbound

    def _read_graph(self, path: Path) -> pd.DataFrame:
        return with_mark(read_graph_file(path, self._request(), Registry.default()), path)

    def _request(self, **more: Any) -> ReadRequest:
        """Files of names are not bound by the data's separator, decimal mark and sheet."""
        return ReadRequest(encoding=self._flags["encoding"], **more)


def _response(flags: Flags, names: list[str]) -> Any:
    if flags["event"] is None:
        if flags["start"] or flags["cause"]:
            raise InputError("--start and --cause belong to a censored time, so they need --event.")
        more = {"exposure": flags["exposure"], "event": flags["event_level"]}
        declared = {key: value for key, value in more.items() if value is not None}
        return mscrt.response(names if len(names) > 1 else names[0], flags["response_kind"], **declared)
    if len(names) > 1 or flags["response_kind"] or flags["exposure"] or flags["event_level"]:
        raise InputError(
            "With --event, --response is one column of times, and takes no --response-kind, --exposure or "
            "--event-level. --cause names the value of --event that counts."
        )
    more = {"start": flags["start"], "cause": flags["cause"]}
    declared = {key: value for key, value in more.items() if value is not None}
    return mscrt.survival(names[0], flags["event"], **declared)


def _transformed(
    labelled: pd.DataFrame, unlabeled: pd.DataFrame | None, method: str, kept: list[str]
) -> dict[str, Any]:
    if unlabeled is None:
        return {"X": mscrt.normalize(labelled, method, exclude=kept)}
    # All rows must go through one transform to stay draws from one law.
    both = mscrt.normalize(
        pd.concat([labelled, unlabeled.filter(labelled.columns)], ignore_index=True), method, exclude=kept
    )
    return {"X": both.iloc[: len(labelled)], "unlabeled": both.iloc[len(labelled) :].filter(unlabeled.columns)}


def _configured(role: str, text: str) -> Any:
    """Build NAME:OPTION=VALUE,... A value is read as JSON where it can be, and as text otherwise."""
    name, _, rest = text.partition(":")
    options = {}
    while rest:
        key, equals, rest = rest.partition("=")
        if not equals:
            raise InputError(f"--{role} takes NAME or NAME:OPTION=VALUE,..., not {text!r}.")
        options[key.strip()], rest = _first_value(rest.lstrip())
    return getattr(mscrt, role)(name, **options) if options else name


def _first_value(text: str) -> tuple[Any, str]:
    try:
        value, end = json.JSONDecoder().raw_decode(text)
        if text[end : end + 1] in ("", ","):
            return value, text[end + 1 :]
    except ValueError:
        pass
    word, _, rest = text.partition(",")
    return word.strip(), rest

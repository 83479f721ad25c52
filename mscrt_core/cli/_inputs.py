"""From the flags and the files that they name to the arguments of the Python functions."""

import csv
import json
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any

import click
import pandas as pd
from attrs import evolve

import mscrt_core as mscrt
from mscrt_core._contract.reader import ReadRequest
from mscrt_core._data.codes import MissingCodes
from mscrt_core._data.frames import find_columns
from mscrt_core._data.traps import pointing_to_rows
from mscrt_core._registry.readers import read_frame, read_graph_file, read_groups_file
from mscrt_core._registry.registry import Registry

Flags = dict[str, Any]


def split_names(values: Sequence[str]) -> list[str]:
    """Names are separated by commas. One that holds a comma goes in double quotes, as in a CSV file."""
    return [name.strip() for row in csv.reader(values, skipinitialspace=True) for name in row if name.strip()]


def _side_request(flags: Flags) -> ReadRequest:
    """Graphs and groups hold only names, so the data's separator, decimal mark and sheet do not bind them."""
    return ReadRequest(encoding=flags["encoding"])


def load_groups(path: Path, flags: Flags) -> Mapping[str, Sequence[str]]:
    return read_groups_file(path, _side_request(flags), Registry.default())


def data_arguments(flags: Flags, tested: Sequence[str] | None = None) -> Flags:
    """Read the data. `tested` names the columns under test, where they are not simply all."""
    exclude, categorical = split_names(flags["exclude"]), split_names(flags["categorical"])
    outcome = split_names(flags.get("response", ())) + ([flags["event"]] if flags.get("event") else [])
    given = split_names(flags["given"]) if flags.get("given") else None
    declared = {option: flags[option] for option in ("clusters", "time") if flags.get(option) is not None}
    named = {*outcome, *(tested or ()), *(given or ()), *declared.values()}
    # As text, the labels 1.1 and 1.10 stay apart, and so do those too long for a float.
    as_text = [*categorical, declared["clusters"]] if "clusters" in declared else categorical
    # The columns that no flag names are the default groups of a marginal selection, and otherwise the default given.
    uses_rest = tested is None if flags.get("marginal") else given is None
    codes = _missing_codes(split_names(flags["missing_codes"]))

    def in_use(name: str) -> bool:
        return name in named or (uses_rest and name not in exclude)

    def read(path: Path) -> pd.DataFrame:
        dialect = {option: flags[option] for option in ("encoding", "delimiter", "decimal", "sheet")}
        request = ReadRequest(**dialect, in_use=in_use, categorical=as_text, expected=sorted(named))
        frame = read_frame(path, evolve(request, missing_codes=codes.as_text), Registry.default())
        for note in frame.attrs.pop("notes", ()):
            click.echo(f"Note: {note}", err=True)
        # Here and not in the test, as a transform comes first and would hide the codes.
        return codes.removed_from(frame, as_text)

    arguments = {"X": read(flags["data"]), "exclude": exclude, "categorical": categorical, "missing": flags["missing"]}
    codes.require_columns(arguments["X"].columns)
    if "lags" in flags:
        arguments |= declared | {"lags": flags["lags"]}
    if "response" in flags:
        arguments |= {"y": _response(flags, arguments["X"]), "given": given}
        arguments["unlabeled"] = flags["unlabeled"] and read(flags["unlabeled"])
    if flags.get("graph") is not None:
        learn = flags["graph"] == "learn"
        arguments["graph"] = (
            "learn" if learn else read_graph_file(Path(flags["graph"]), _side_request(flags), Registry.default())
        )
    if flags["transform"]:
        kept = [
            name for name in arguments["X"] if name in (*outcome, *categorical, *declared.values()) or not in_use(name)
        ]
        arguments |= _transformed(arguments["X"], arguments.get("unlabeled"), flags["transform"], kept)
    return arguments


def _missing_codes(items: Sequence[str]) -> MissingCodes:
    by_column: dict[Hashable, tuple[str, ...]] = {}
    for name, _, code in (item.rpartition("=") for item in items):
        by_column[name.strip()] = (*by_column.get(name.strip(), ()), code.strip())
    return MissingCodes(by_column.pop("", ()), by_column)


def _response(flags: Flags, frame: pd.DataFrame) -> Any:
    names = split_names(flags["response"])
    if not names:
        raise mscrt.InputError("--response is empty. Name the response's column.")
    with pointing_to_rows(frame):
        find_columns(names, frame.columns.unique(), "--response")
    if flags["event"] is None:
        return mscrt.response(names if len(names) > 1 else names[0], flags["response_kind"])
    if len(names) > 1 or flags["response_kind"]:
        raise mscrt.InputError("With --event, --response is one column of times, and takes no --response-kind.")
    return mscrt.survival(names[0], flags["event"])


def _transformed(labelled: pd.DataFrame, unlabeled: pd.DataFrame | None, method: str, kept: list[str]) -> Flags:
    if unlabeled is None:
        return {"X": mscrt.normalize(labelled, method, exclude=kept)}
    # All rows must go through one transform to stay draws from one law.
    both = mscrt.normalize(
        pd.concat([labelled, unlabeled.filter(labelled.columns)], ignore_index=True), method, exclude=kept
    )
    return {"X": both.iloc[: len(labelled)], "unlabeled": both.iloc[len(labelled) :].filter(unlabeled.columns)}


def method_arguments(flags: Flags) -> Flags:
    copies = flags["copies"]
    arguments = {
        "family": configured("family", flags["family"]),
        "statistic": configured("statistic", flags["statistic"]),
        "copies": int(copies) if copies.removeprefix("-").isdecimal() else copies,
        "sweeps": flags["sweeps"],
        "rng": flags["seed"],
        "n_jobs": flags["jobs"],
    }
    return arguments if flags["early_stop"] is None else arguments | {"early_stop": flags["early_stop"]}


def configured(role: str, text: str) -> Any:
    """Build NAME:OPTION=VALUE,... A value is read as JSON where it can be, and as text otherwise."""
    name, _, rest = text.partition(":")
    options = {}
    while rest:
        key, equals, rest = rest.partition("=")
        if not equals:
            raise mscrt.InputError(f"--{role} takes NAME or NAME:OPTION=VALUE,..., not {text!r}.")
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

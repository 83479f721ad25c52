"""From the flags and the files that they name to the arguments of the Python functions."""

import json
from collections.abc import Collection
from pathlib import Path
from typing import Any

import pandas as pd

import mscrt_core as mscrt
from mscrt_core._data.frames import factors, find_columns
from mscrt_core._data.traps import pointing_to_rows
from mscrt_core._registry.readers import read_graph_file
from mscrt_core._registry.registry import Registry
from mscrt_core.cli._reading import Flags, missing_codes, read_data, side_request


def data_arguments(flags: Flags, grouped: Collection[str] | None = None) -> Flags:
    """Read the data, and respell the names in `flags`. `grouped` are the columns under test that a file names."""
    # The columns that no flag names are the default groups of a marginal selection, and otherwise the default given.
    uses_rest = grouped is None if flags.get("marginal") else flags.get("given") is None
    uses = frozenset(grouped or ()).__contains__
    X = read_data(flags["data"], flags, uses_rest=uses_rest, uses=uses)
    missing_codes(flags).require_columns(X.columns)
    exclude, categorical = flags["exclude"] or [], flags["categorical"] or []
    arguments = {"X": X, "exclude": exclude, "categorical": categorical, "missing": flags["missing"]}
    arguments |= {option: flags[option] for option in ("clusters", "time", "lags") if "lags" in flags}
    if "response" in flags:
        arguments |= {"y": _response(flags, X), "given": flags["given"], "unlabeled": None}
    if flags.get("unlabeled"):
        # What the data's format declares to be levels must be so in the other file too, and once they are joined.
        arguments["categorical"] = categorical = list(dict.fromkeys([*categorical, *factors(X)]))
        other = flags | {"categorical": categorical}
        arguments["unlabeled"] = read_data(flags["unlabeled"], other, uses_rest=uses_rest, uses=uses)
    if flags.get("graph") is not None:
        learn = flags["graph"] == "learn"
        arguments["graph"] = (
            "learn" if learn else read_graph_file(Path(flags["graph"]), side_request(flags), Registry.default())
        )
    if flags["transform"]:
        tested = {*(flags.get("target") or ()), *(flags.get("given") or ()), *(grouped or ())}
        roles = {*flags.get("response", ()), *categorical, *(flags.get(key) for key in ("event", "clusters", "time"))}
        kept = [name for name in X if name in roles or not (name in tested or (uses_rest and name not in exclude))]
        arguments |= _transformed(X, arguments.get("unlabeled"), flags["transform"], kept)
    return arguments


def _response(flags: Flags, frame: pd.DataFrame) -> Any:
    names = flags["response"]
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

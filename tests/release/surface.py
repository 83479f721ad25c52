"""The public surface of whichever mscrt is imported, as JSON values, and the calls that the fixtures record."""

import inspect
import json
from functools import cache
from importlib import import_module
from pathlib import Path

import attrs
import click
import pandas as pd

import mscrt_core as mscrt
from mscrt_core.cli import main

FIXTURES = Path(__file__).parent / "fixtures"
# The first release's lie at the top, beside the data that all releases share.
RELEASES = {"0.1.0": FIXTURES} | {each: FIXTURES / each for each in ("0.2.0", "0.3.0", "0.4.0")}
GROUPS = {"first": ["a", "b"], "second": ["c"], "third": ["d"], "arm": ["arm"]}
MODULES = ("", ".arrays", ".hookspecs", ".engine", ".display", ".cli", ".testing", ".sklearn", ".causal_learn")
MODULES += (".pgmpy", ".tigramite")
# At the first release `hookspecs` had no __all__, and the manual listed these beside the hooks.
_PROTOCOLS = ("Family", "LocalUpdate", "Procedure", "Register", "Scorer", "Statistic")
_ROLES = {"families": "family", "statistics": "statistic", "procedures": "procedure"}
_ENTRY_METHODS = ("updates", "prepare", "select", "smallest_threshold", "learn_graph", "normalize", "simulate")


def table():
    return pd.read_csv(FIXTURES / "table.csv")


def resumable():
    """The options of each resume file. The second holds configured objects, and an approximate family."""
    return {
        "named": {"groups": GROUPS, "statistic": "lm-ssr", "copies": 199},
        "configured": {
            "groups": [["a"], ["b"], ["c"], ["d"]],
            "graph": mscrt.band_graph(["a", "b", "c", "d", "arm"], 2),
            "family": mscrt.family("residual", scheme="flip"),
            "statistic": mscrt.statistic("lm-l1-r-ssr", rule="min"),
            "copies": 199,
        },
    }


def visits():
    """The table as 20 people's visits, with a second response."""
    frame = table()
    return frame.assign(person=frame.index // 4, high=1 * (frame["y"] > 0))


def resumed_runs():
    """What writes each resume file of format 2, given its path."""
    screen = {"responses": ["y", "high"], "targets": ["a", "b", "arm", "person"], "given": ["d", "c"], "copies": 199}
    groups = {"groups": GROUPS, "copies": 199, "exclude": "high"}
    clustered = screen | {"targets": ["a", "b", "arm"], "clusters": "person", "statistic": "lm-ssr"}
    return {
        "screen": lambda path, **more: mscrt.screen(visits(), resume=path, **screen, **more),
        "clustered_screen": lambda path, **more: mscrt.screen(visits(), resume=path, **clustered, **more),
        "selection": lambda path, **more: mscrt.select_groups(
            visits(), "y", resume=path, clusters="person", statistic="omnibus", **groups, **more
        ),
        "marginal": lambda path, **more: mscrt.select_groups(
            visits(), "y", resume=path, marginal=True, given="person", statistic="lm-ssr", **groups, **more
        ),
    }


def parameters(function):
    """[name, kind, default] for each. A default that is no plain value is only said to exist."""

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if value is None or isinstance(value, str | int | float | tuple) else "optional"

    listed = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in listed if not each.name.startswith("_")]


def signatures():
    """The parameters of each public name and class member, or None for what is not called."""
    found = {}
    for module in (import_module(f"mscrt_core{suffix}") for suffix in MODULES):
        hooks = [name for name in dir(module) if name.startswith("mscrt_register_")]
        for name in [*getattr(module, "__all__", ("hookimpl", *_PROTOCOLS)), *hooks]:
            found |= _described(f"{module.__name__}.{name}", getattr(module, name))
    return found | _entries()


def _described(path, value):
    if inspect.isfunction(value):
        return {path: parameters(value)}
    if not inspect.isclass(value) or issubclass(value, Exception) or not value.__module__.startswith("mscrt"):
        return {path: None}
    found = {path: None if getattr(value, "_is_protocol", False) else parameters(value)}
    found |= {f"{path}.{field.name}": None for field in (attrs.fields(value) if attrs.has(value) else ())}
    own = [name for base in value.__mro__ if base.__module__.startswith("mscrt") for name in vars(base)]
    for name in own:
        member = getattr(value, name, None)
        # scikit-learn adds set_..._request methods, which differ between its versions.
        if not name.endswith("_request"):
            found[f"{path}.{name}"] = parameters(member) if inspect.isfunction(member) else None
    special = ("__call__", "__len__", "__iter__", "__getitem__", "_repr_html_")
    return {key: each for key, each in found.items() if "._" not in key or key.endswith(special)}


def _entries():
    registry, found = mscrt.Registry(), {}
    for plugin in (plugin for plugin in registry.plugins() if plugin.package == "mscrt"):
        for listed, role in _ROLES.items():
            for name in getattr(plugin, listed):
                path, factory = f"plugin {plugin.name}: {role} {name}", registry._find(role, name).factory
                found[path] = parameters(factory)
                found |= {f"{path}.{method}": None for method in _ENTRY_METHODS if hasattr(factory, method)}
    return found


def flags():
    """For each flag of each command: whether it is required, takes a value, may be repeated, and its choices."""
    return {
        f"{name} {flag}": {
            "required": each.required,
            "switch": getattr(each, "is_flag", False),
            "multiple": each.multiple,
            "choices": list(each.type.choices) if isinstance(each.type, click.Choice) else None,
        }
        for name, command in {"mscrt": main, **main.commands}.items()
        for each in command.params
        for flag in each.opts
    }


@cache
def json_keys():
    """The paths of the keys that each command prints with --json."""
    from click.testing import CliRunner

    data, quick = str(FIXTURES / "table.csv"), ["--copies", "19", "--seed", "1"]
    lines = {
        "test": [data, "--response", "y", "--target", "a", "--statistic", "lm-ssr", *quick],
        "select": [data, "--response", "y", "--exclude", "arm", "--statistic", "lm-ssr", *quick],
        "check": [data, "--graph", str(FIXTURES / "graph.csv"), "--exclude", "arm,y", *quick],
        "explain": [data, "--response", "y", "--target", "a,arm", "--statistic", "lm-ssr", *quick],
        "calibrate": [data, "--response", "y", "--target", "a", "--statistic", "lm-ssr", "--simulations", "10", *quick],
        "screen": [data, "--responses", "y", "--targets", "a,b", *quick],
        "plugins": [],
    }
    printed = {name: CliRunner().invoke(main, [name, *line, "--json"]).stdout for name, line in lines.items()}
    return {name: sorted(set(_paths(json.loads(text)))) for name, text in printed.items()}


def _paths(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _paths(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            # The keys of these are names of groups and entries.
            if key not in ("groups", "readers", "transforms", "models", "checks", "studies", "commands", *_ROLES):
                yield from _paths(item, f"{prefix}{key}.")

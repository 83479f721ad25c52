"""The one place that reads the optional members of a plugin's objects, and checks their types.

Their protocols are in `_contract.capabilities`. A member that is absent or None has its default.
"""

import inspect
import reprlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd
from attrs import frozen
from numpy.random import Generator

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import Columns
from mscrt_core._contract.family import Family, LocalUpdate
from mscrt_core._contract.findings import Repair
from mscrt_core._contract.layout import Covariates, Layout
from mscrt_core._contract.model import FitRequest, ResponseFit
from mscrt_core._contract.procedure import Procedure
from mscrt_core._contract.reader import Reader, ReadRequest
from mscrt_core._contract.response import Response
from mscrt_core._contract.statistic import Scorer, Statistic
from mscrt_core._contract.structure import STRUCTURE_FORMS, Structure
from mscrt_core._contract.summaries import Summaries, Summarize, SummaryScorer
from mscrt_core._registry.chosen import Chosen

_Value = TypeVar("_Value")
_Walk = Callable[[Floats, Generator], object]
_PLAIN_RESPONSES = ("continuous", "binary", "multiclass", "count")


@frozen
class UpdateTraits:
    """The optional attributes of a local update, with their defaults filled in."""

    columns: tuple[int, ...]
    exact: bool
    model_free: bool
    independent: bool
    assumption: str
    stuck: str
    note: str


def traits(family: Chosen[Family], update: LocalUpdate) -> UpdateTraits:
    members = _Members(family, update, "has an update whose")
    return UpdateTraits(
        columns=tuple(update.columns),
        exact=members.flag("exact", default=True),
        model_free=members.flag("model_free", default=False),
        independent=members.flag("independent", default=False),
        assumption=members.text("assumption", "") or assumption(family),
        stuck=members.text("stuck", ""),
        note=members.text("note", ""),
    )


def draws_summaries(family: Chosen[Family], update: LocalUpdate) -> bool:
    return _Members(family, update, "has an update whose").method("draw_summaries") is not None


def draw_summaries(family: Chosen[Family], update: LocalUpdate, count: int, rng: Generator) -> Summarize:
    members, width = _Members(family, update, "has an update whose"), len(update.columns)
    summarize = members.call("draw_summaries", count, rng)
    members.require(callable(summarize), "draw_summaries returned", summarize, "a function of the directions")

    def checked(directions: Floats) -> Summaries:
        with family.running():
            found = summarize(directions)
        shapes = (count, directions.shape[1], width), (count, width, width)
        fine = isinstance(found, Summaries) and (np.shape(found.projections), np.shape(found.products)) == shapes
        members.require(fine, "draw_summaries gave", found, f"Summaries of the shapes {shapes[0]} and {shapes[1]}")
        return found

    return checked


def projection_tail(family: Chosen[Family], update: LocalUpdate, direction: Floats, value: float) -> float | None:
    members = _Members(family, update, "has an update whose")
    chance = members.call("projection_tail", direction, value)
    fine = chance is None or (isinstance(chance, Real) and 0 <= float(chance) <= 1)
    members.require(fine, "projection_tail returned", chance, "a number from 0 to 1")
    return None if chance is None else float(chance)


def name(chosen: Chosen[Any]) -> str | None:
    return _of(chosen).text("name", None)


def example(chosen: Chosen[Any]) -> object | None:
    return _of(chosen).call("example")


def unsupported(chosen: Chosen[Any], layout: Layout) -> str | None:
    return _of(chosen).reason("unsupported", layout)


def declines(family: Chosen[Family], covariates: Covariates) -> str | None:
    return _of(family).reason("declines", covariates)


def assumption(family: Chosen[Family]) -> str:
    return _of(family).text("assumption", f"the target follows the model of {family.name}")


def diagnose(family: Chosen[Family], covariates: Covariates, updates: Sequence[LocalUpdate]) -> tuple[str, ...]:
    members = _of(family)
    found = members.call("diagnose", covariates, updates)
    return () if found is None else members.items("diagnose returned", found, str, "a list of warnings, as text")


def fuse(family: Chosen[Family], steps: Sequence[LocalUpdate]) -> _Walk | None:
    members = _of(family)
    fused = members.call("fuse", steps)
    members.require(fused is None or callable(fused), "fuse returned", fused, "a function f(state, rng), or None")
    return fused


def learns_graphs(family: Chosen[Family]) -> bool:
    return _of(family).method("learn_graph") is not None


def learn_graph(
    family: Chosen[Family], columns: Columns, blocks: Sequence[Ints], penalty: float | None, **offered: object
) -> Ints:
    """A learner gets those of the `offered` arguments that it names."""
    members = _of(family)
    with family.running():
        wanted = inspect.signature(members.method("learn_graph")).parameters
    more = {name: value for name, value in offered.items() if name in wanted}
    found = members.call("learn_graph", columns, blocks=blocks, penalty=penalty, **more)
    with family.running():
        edges = np.asarray(found, dtype=np.intp).reshape(-1, 2)
    inside = ((edges >= 0) & (edges < len(columns))).all()
    members.require(inside, "learn_graph returned", found, f"pairs of positions from 0 to {len(columns) - 1}")
    return edges


def structures(family: Chosen[Family]) -> tuple[str, ...]:
    members, expected = _of(family), f"a tuple of kinds among {STRUCTURE_FORMS}"
    if (declared := members.get("structures")) is None:
        return ()
    kinds = members.items("structures is", declared, str, expected)
    members.require(set(kinds) <= set(STRUCTURE_FORMS), "structures is", kinds, expected)
    return kinds


def weighted(chosen: Chosen[Any]) -> bool:
    return _of(chosen).flag("weighted", default=False)


def simulate(family: Chosen[Family], rows: int | Structure, rng: Generator) -> tuple[pd.DataFrame, Any] | None:
    members, member = _of(family), "simulate_dependent" if isinstance(rows, Structure) else "simulate"
    found = members.call(member, rows, rng)
    pair = isinstance(found, tuple | list) and len(found) == 2 and hasattr(found[0], "columns")
    members.require(found is None or pair, f"{member} returned", found, "a frame and its graph, or a frame and None")
    return found


def responses(chosen: Chosen[Any], default: tuple[str, ...] = _PLAIN_RESPONSES) -> tuple[str | None, ...]:
    """Of a statistic or a model. None among them stands for a test with no response."""
    members = _of(chosen)
    if (kinds := members.get("responses")) is None:
        return default
    return members.items("responses is", kinds, str | None, "a tuple of kinds, as in ('continuous',)")


def residuals(statistic: Chosen[Statistic], scorer: Scorer, rows: int) -> Floats | None:
    members = _Members(statistic, scorer, "has a scorer whose")
    found = members.get("leftover")
    fine = found is None or (isinstance(found, np.ndarray) and found.ndim == 2 and len(found) == rows)
    members.require(fine, "leftover is", found, f"an array of shape ({rows}, k)")
    return found


def large_sample_scores(
    statistic: Chosen[Statistic], scorer: Scorer, observed: Floats, count: int, rng: Generator
) -> Floats | None:
    members = _Members(statistic, scorer, "has a scorer whose")
    found = members.call("large_sample_scores", observed, count, rng)
    fine = found is None or (
        isinstance(found, np.ndarray) and found.shape == (1 + count,) and not np.isnan(found).any()
    )
    members.require(fine, "large_sample_scores returned", found, f"{1 + count} numbers")
    return found


def fit_response(model: Chosen[Any], request: FitRequest) -> ResponseFit | None:
    members = _of(model)
    found = members.call("fit_response", request)
    fine = found is None or all(hasattr(found, name) for name in ("terms", "doubt", "adjust"))
    members.require(fine, "fit_response returned", found, "a ResponseFit")
    return found


def followed_columns(model: Chosen[Any], given: Columns, response: Response) -> Ints:
    members = _of(model)
    found = members.call("followed_columns", given, response)
    if found is None:
        return np.empty(0, dtype=np.intp)
    fine = isinstance(found, np.ndarray) and found.ndim == 1 and np.isin(found, np.arange(len(given))).all()
    members.require(fine, "followed_columns returned", found, f"an array of positions from 0 to {len(given) - 1}")
    return found.astype(np.intp)


def summary_scorer(statistic: Chosen[Statistic], scorer: Scorer, rows: int) -> SummaryScorer | None:
    members = _Members(statistic, scorer, "has a scorer whose")
    found = members.get("summary_scorer")
    fine = found is None or (isinstance(found, SummaryScorer) and np.shape(found.directions)[:-1] == (rows,))
    members.require(fine, "summary_scorer is", found, f"a SummaryScorer with directions of shape ({rows}, k), or None")
    return found


def estimate_effect(statistic: Chosen[Statistic], scorer: Scorer, candidate: Floats) -> float | None:
    members = _Members(statistic, scorer, "has a scorer whose")
    found = members.call("estimate_effect", candidate)
    members.require(isinstance(found, Real | None), "estimate_effect returned", found, "a number")
    return None if found is None else float(found)


def blame(statistic: Chosen[Statistic], scorer: Scorer, candidate: Floats) -> Floats | None:
    members, shape = _Members(statistic, scorer, "has a scorer whose"), (candidate.shape[1],) * 2
    if (found := members.call("blame", candidate)) is None:
        return None
    with statistic.running():
        evidence = np.asarray(found, dtype=float)
    members.require(evidence.shape == shape, "blame returned", found, f"an array of shape {shape}")
    return evidence


def error_rate(procedure: Chosen[Procedure]) -> str:
    return _of(procedure).text("error_rate", "fdr")


def dependence(procedure: Chosen[Procedure]) -> str:
    return _of(procedure).text("dependence", "independent")


def adjusted_pvalues(procedure: Chosen[Procedure], pvalues: Floats) -> Floats | None:
    members = _of(procedure)
    if (found := members.call("adjusted_pvalues", pvalues)) is None:
        return None
    with procedure.running():
        adjusted = np.asarray(found, dtype=float)
    fine = adjusted.shape == pvalues.shape and bool(((adjusted >= 0) & (adjusted <= 1)).all())
    members.require(fine, "adjusted_pvalues returned", found, "one number from 0 to 1 for each p-value")
    return adjusted


def reader_can(reader: Chosen[Reader], member: Literal["read", "read_graph", "read_groups", "write"]) -> bool:
    return _of(reader).method(member) is not None


def read_graph(reader: Chosen[Reader], path: Path, request: ReadRequest) -> pd.DataFrame:
    members = _of(reader)
    edges = members.call("read_graph", path, request)
    members.require(isinstance(edges, pd.DataFrame), "read_graph returned", edges, "a pandas frame")
    return edges


def read_groups(reader: Chosen[Reader], path: Path, request: ReadRequest) -> Mapping[str, Sequence[str]]:
    members = _of(reader)
    groups = members.call("read_groups", path, request)
    members.require(isinstance(groups, Mapping), "read_groups returned", groups, "a mapping {group: columns}")
    return groups


def companions(reader: Chosen[Reader], path: Path) -> tuple[Path, ...]:
    members = _of(reader)
    found = members.call("companions", path)
    return () if found is None else members.items("companions returned", found, Path, "a list of paths")


def remarks(check: Chosen[Any], member: Literal["check_study", "check_test"], shown: object) -> tuple[Any, ...]:
    members = _of(check)
    found = members.call(member, shown)
    kinds: Any = (str, Repair) if member == "check_test" else str
    return () if found is None else members.items(f"{member} returned", found, kinds, "a list of warnings, as text")


def regrouped(check: Chosen[Any], study: _Value, columns: Ints) -> _Value:
    members = _of(check)
    found = members.call("regroup", study, columns)
    members.require(found is None or type(found) is type(study), "regroup returned", found, "a Study, or None")
    return study if found is None else found


def write(reader: Chosen[Reader], frame: pd.DataFrame, path: Path) -> None:
    _of(reader).call("write", frame, path)


@frozen
class _Members:
    """The members of `owner`, which is the chosen object or one that it made. `whose` opens a message about one."""

    chosen: Chosen[Any]
    owner: object
    whose: str

    def get(self, member: str) -> Any:
        # A property runs the plugin's code.
        with self.chosen.running():
            return getattr(self.owner, member, None)

    def flag(self, member: str, *, default: bool) -> bool:
        value = self.get(member)
        self.require(isinstance(value, bool | np.bool_ | None), f"{member} is", value, "True or False")
        return default if value is None else bool(value)

    def text(self, member: str, default: _Value) -> str | _Value:
        value = self.get(member)
        self.require(isinstance(value, str | None), f"{member} is", value, "text")
        return default if value is None else value

    def method(self, member: str) -> Any:
        value = self.get(member)
        self.require(value is None or callable(value), f"{member} is", value, "a method")
        return value

    def call(self, member: str, /, *arguments: object, **options: object) -> Any:
        method = self.method(member)
        with self.chosen.running():
            return None if method is None else method(*arguments, **options)

    def reason(self, member: str, argument: object) -> str | None:
        value = self.call(member, argument)
        # `condition and "a reason"` gives False where there is none.
        fine = isinstance(value, str | None) or value is False or value is np.False_
        self.require(fine, f"{member} returned", value, "a reason, as text, or None")
        return value or None

    def items(self, what: str, values: Any, kind: Any, expected: str) -> tuple[Any, ...]:
        # Text can be iterated too, and would give one item for each letter.
        self.require(isinstance(values, Iterable) and not isinstance(values, str), what, values, expected)
        with self.chosen.running():
            items = tuple(values)
        self.require(all(isinstance(item, kind) for item in items), what, items, expected)
        return items

    def require(self, condition: object, what: str, value: object, expected: str) -> None:
        if not condition:
            raise self.chosen.fault(f"{self.whose} {what} {reprlib.repr(value)}. It must be {expected}.")


def _of(chosen: Chosen[Any]) -> _Members:
    return _Members(chosen, chosen.plugin, "breaks the contract: its")

"""The door of `explain` and `calibrate`: one target, and a response that has a scale for effects."""

from typing import Any

import numpy as np

from mscrt_core._contract.arrays import Floats
from mscrt_core._contract.errors import InputError
from mscrt_core._data.loading import load_study
from mscrt_core._data.redundancy import remark_on_given
from mscrt_core._data.study import Study
from mscrt_core._engine.learning import known_graph, wants_learning, with_learned_graph
from mscrt_core._engine.settings import Settings
from mscrt_core._registry.choice import is_auto

_REMEDIES = {"multiclass": "Pass one class against the others", "multivariate": "Pass its columns one at a time"}
# Floats end near e^709.
_LARGEST_LOG_RATIO = 700


def refuse_dependent_rows(verb: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{verb} does not take {name}= (--{name}), as it needs independent rows. Use crt.")


def load_one_target(verb: str, X: Any, y: Any, target: Any, graph: Any, settings: Settings, **options: Any) -> Study:
    """The study that `crt` would test. `options` are those of `load_study`."""
    study = load_study(
        X, y, [("target", target)], graph=known_graph(graph), recognize_counts=is_auto(settings.statistic), **options
    )
    if remedy := _REMEDIES.get(study.response_kind or ""):
        raise InputError(
            f"{verb} does not take a {study.response_kind} response, for which an effect is not one number. "
            f"{remedy}, or use crt."
        )
    if wants_learning(graph):
        study = with_learned_graph(study, settings)
    return remark_on_given(study, np.setdiff1d(np.arange(len(study.table)), study.targets[0]))


def as_ratios(logs: Floats, column: object) -> Floats:
    if (np.abs(logs[np.isfinite(logs)]) > _LARGEST_LOG_RATIO).any():
        raise InputError(
            f"The ratio for one unit of {column!r} is too extreme to state, as the column varies by far less than a "
            "unit. Multiply it by a power of 10."
        )
    return np.exp(logs)

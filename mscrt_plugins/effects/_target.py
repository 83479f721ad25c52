"""What `explain` and `calibrate` both take: one target, and a response with a scale for effects."""

from typing import Any

import numpy as np

from mscrt_core import Columns, InputError, Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Options, Study, load
from mscrt_plugins.effects._averages import ESTIMANDS

_REMEDIES = {"multiclass": "Pass one class against the others", "multivariate": "Pass its columns one at a time"}
# Floats end near e^709.
_LARGEST_LOG_RATIO = 700


def load_one_target(verb: str, X: Any, y: Any, target: Any, options: Options) -> Study:
    """The study that `crt` would test."""
    study = load(X, y, {"target": target}, options)
    if remedy := _REMEDIES.get(study.response_kind or ""):
        raise InputError(
            f"{verb} does not take a {study.response_kind} response, for which an effect is not one number. "
            f"{remedy}, or use crt."
        )
    return study


def require_estimand(study: Study, estimand: Any) -> None:
    """An average effect is a difference in means between two levels of a column."""
    if estimand is None:
        return
    if not isinstance(estimand, str) or estimand not in ESTIMANDS:
        raise InputError(f"estimand must be 'ate', 'att' or 'overlap', not {estimand!r}.")
    remedy = "Leave out estimand= (--estimand)"
    if study.response is not None and study.response.form not in ("continuous", "binary", "count"):
        raise InputError(
            "estimand= gives a difference in means or in risks, so the response must be continuous, binary, or a "
            f"count with no exposure. {remedy} to get a ratio."
        )
    if study.structure is not None and study.structure.kinship:
        raise InputError(f"estimand= cannot go with kinship=. {remedy}, or name the families in clusters=.")
    for column in study.table.take(study.targets[0]):
        if len(column.levels) < 2 or (column.kind != "categorical" and len(column.levels) > 2):
            raise InputError(
                f"estimand= compares the levels of a treatment, and {column.name!r} has neither two values nor "
                f"categories. {remedy} to get its slope, or name it in categorical= (--categorical)."
            )


def split(study: Study, positions: Ints) -> tuple[Columns, Columns, Response]:
    """The columns at `positions`, all others, and the response, in the rows that have one."""
    if study.response is None:
        raise InputError("There is no response to explain.")
    table = study.labelled_table
    return table.take(positions), table.take(np.setdiff1d(np.arange(len(table)), positions)), study.response


def as_ratios(logs: Floats, column: object) -> Floats:
    if (np.abs(logs[np.isfinite(logs)]) > _LARGEST_LOG_RATIO).any():
        raise InputError(
            f"The ratio for one unit of {column!r} is too extreme to state, as the column varies by far less than a "
            "unit. Multiply it by a power of 10."
        )
    return np.exp(logs)

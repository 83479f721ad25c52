"""What `explain` and `calibrate` both take: one target, and a response with a scale for effects."""

from typing import Any

import numpy as np

from mscrt_core import Columns, InputError, Response
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Options, Study, load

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

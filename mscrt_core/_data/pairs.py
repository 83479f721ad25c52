"""Which targets of a screen meet which responses."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError, listing, suggestion
from mscrt_core._data.checks import require_memory
from mscrt_core._data.frames import as_frame, is_name
from mscrt_core._data.sources import Members

# About what a pair's results take, in numbers of 8 bytes, while they are gathered.
_NUMBERS_PER_PAIR = 30


def named_pairs(pairs: Any) -> tuple[list[Hashable], list[Hashable]]:
    """The names of each pair's target, and of its response."""
    if hasattr(pairs, "columns"):
        frame = as_frame(pairs, "pairs")
        frame = frame[["target", "response"]] if {"target", "response"} <= set(frame.columns) else frame.iloc[:, :2]
        pairs = frame.itertuples(index=False)
    rows = [] if is_name(pairs) else [() if is_name(pair) else tuple(pair) for pair in pairs]
    if not rows or any(len(row) != 2 or not all(isinstance(name, Hashable) for name in row) for row in rows):
        raise InputError("pairs must be a list of (target, response), or a frame with those two columns.")
    return [row[0] for row in rows], [row[1] for row in rows]


def number_pairs(named: tuple[list[Hashable], list[Hashable]] | None, targets: Members, responses: Members) -> Ints:
    """(m, 2) positions among the targets and the responses. Of all pairs, none holds a column twice."""
    if named is None:
        count = len(targets.names) * len(responses.names)
        require_memory(count * _NUMBERS_PER_PAIR, f"A screen of {count:,} pairs", "Name fewer with pairs= (--pairs).")
        pairs = np.indices((len(targets.names), len(responses.names))).reshape(2, -1).T
    else:
        pairs = np.column_stack([_numbers(named[0], targets, "target"), _numbers(named[1], responses, "response")])
    own = np.zeros(len(pairs), dtype=bool)
    if targets.source is responses.source:
        width, columns = len(targets.source.names), np.ravel(responses.positions)
        held = [number * width + j for number, each in enumerate(targets.positions) for j in each]
        own = np.isin(pairs[:, 0] * width + columns[pairs[:, 1]], held)
    if named is None:
        if own.all():
            raise InputError("Every target holds every response, so there is no pair to test. Name other columns.")
        return pairs[~own]
    for wrong, problem in ((own, "whose target holds its response"), (pd.DataFrame(pairs).duplicated(), "twice")):
        for k in np.flatnonzero(wrong)[:1].tolist():
            raise InputError(f"pairs names {(named[0][k], named[1][k])!r} {problem}. Remove it.")
    return pairs


def _numbers(names: list[Hashable], members: Members, role: str) -> Ints:
    known = {name: number for number, name in enumerate(members.names)}
    for name in (name for name in names if name not in known):
        hint = suggestion(name, known) or f" They are {listing(known)}."
        raise InputError(
            f"pairs names {name!r}, which is not among the {role}s; each pair is (target, response).{hint}"
        )
    return np.array([known[name] for name in names], dtype=np.intp)

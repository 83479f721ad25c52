"""The response as statistics see it."""

from collections.abc import Hashable
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from attrs import evolve, field, frozen
from attrs.converters import optional

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import read_only

ResponseKind = Literal["continuous", "binary", "multiclass", "count", "survival", "multivariate"]
RESPONSE_KINDS: tuple[ResponseKind, ...] = get_args(ResponseKind)


@frozen(eq=False, slots=False)
class Response:
    """A checked response.

    Attributes:
        values: (n,) numbers, codes 0, 1, ... into `levels`, or times. For a multivariate response (n, k), with
            categorical columns expanded by `one_hot`.
        kind: "continuous", "binary", "multiclass", "count", "survival" or "multivariate".
        levels: the classes of a binary or multiclass response.
        event: for survival, (n,) with 1 where the event was seen and 0 where the time is censored.
    """

    values: Floats = field(converter=read_only)
    kind: ResponseKind = "continuous"
    levels: tuple[Hashable, ...] = ()
    event: Floats | None = field(default=None, converter=optional(read_only))

    @cached_property
    def matrix(self) -> Floats:
        """(n, k) numbers that stand for any kind: indicators of the classes, log-rank scores of the times."""
        if self.kind == "multiclass":
            return read_only((self.values[:, None] == np.arange(len(self.levels))).astype(float))
        if self.event is not None:
            return read_only(_log_rank_scores(self.values, self.event)[:, None])
        return self.values.reshape(len(self.values), -1)

    def _take_rows(self, rows: Ints) -> "Response":
        return evolve(self, values=self.values[rows], event=None if self.event is None else self.event[rows])


def _log_rank_scores(time: Floats, event: Floats) -> Floats:
    """(n,): δ_i - Λ(t_i), with Nelson and Aalen's Λ(t) = Σ_{s ≤ t} events(s) / at_risk(s)."""
    _, position, leaving = np.unique(time, return_inverse=True, return_counts=True)
    at_risk = np.cumsum(leaving[::-1])[::-1]
    return event - np.cumsum(np.bincount(position, weights=event) / at_risk)[position]

"""The response as statistics see it."""

from collections.abc import Hashable
from functools import cached_property
from typing import Literal, get_args

import numpy as np
from attrs import evolve, field, frozen
from attrs.converters import optional

from mscrt_core._contract.arrays import Floats, Ints
from mscrt_core._contract.columns import read_only
from mscrt_core._contract.saved import Saved

ResponseKind = Literal["continuous", "binary", "multiclass", "count", "survival", "multivariate", "ordinal"]
RESPONSE_KINDS: tuple[ResponseKind, ...] = get_args(ResponseKind)
ResponseForm = Literal[ResponseKind, "rate", "late-entry", "start-stop"]
RESPONSE_FORMS: tuple[ResponseForm, ...] = get_args(ResponseForm)

_BY_ROW = ("values", "event", "exposure", "start", "subjects")


@frozen(eq=False, slots=False, getstate_setstate=False)
class Response(Saved):
    """A checked response.

    Attributes:
        values: (n,) numbers, codes 0, 1, ... into `levels`, or times. For a multivariate response (n, k), with
            categorical columns expanded by `one_hot`.
        kind: "continuous", "binary", "multiclass", "ordinal", "count", "survival" or "multivariate".
        levels: the classes of a binary, multiclass or ordinal response. The second of a binary one is the event, and
            those of an ordinal one ascend.
        event: for survival, (n,) with 1 where the event was seen and 0 where the time is censored.
        exposure: for a count, (n,) positive numbers to which its mean is proportional, or None.
        start: for survival, (n,) or None. A row is at risk after its start, up to and including its time.
        subjects: for start-stop rows, (n,) labels 0, 1, ... in ascending order of whom each row follows, or None.
        cause: for survival, the values of the user's column that count as the event.
    """

    values: Floats = field(converter=read_only)
    kind: ResponseKind = "continuous"
    levels: tuple[Hashable, ...] = ()
    event: Floats | None = field(default=None, converter=optional(read_only))
    exposure: Floats | None = field(default=None, converter=optional(read_only), kw_only=True)
    start: Floats | None = field(default=None, converter=optional(read_only), kw_only=True)
    subjects: Ints | None = field(default=None, kw_only=True)
    cause: tuple[Hashable, ...] = field(default=(), kw_only=True)

    @property
    def form(self) -> ResponseForm:
        """What a plugin must list in its `responses` to be shown this one.

        It is the `kind`, but "rate" with an `exposure`, "late-entry" with a `start`, and "start-stop" with `subjects`.
        """
        if self.start is not None:
            return "late-entry" if self.subjects is None else "start-stop"
        return self.kind if self.exposure is None else "rate"

    @cached_property
    def matrix(self) -> Floats:
        """(n, k) numbers that stand for any kind.

        They are indicators of the classes, mid-ranks of the grades, log-rank scores of the times, or the counts less
        what their exposure leads one to expect.
        """
        if self.kind == "multiclass":
            return read_only((self.values[:, None] == np.arange(len(self.levels))).astype(float))
        if self.kind == "ordinal":
            shares = np.bincount(codes := self.values.astype(np.intp)) / len(codes)
            return read_only((np.cumsum(shares) - shares / 2)[codes, None])
        if self.event is not None:
            return read_only(_log_rank_scores(self.values, self.event, self.start)[:, None])
        if self.exposure is not None:
            return read_only((self.values - self.exposure * self.values.sum() / self.exposure.sum())[:, None])
        return self.values.reshape(len(self.values), -1)

    def _take_rows(self, rows: Ints) -> "Response":
        return evolve(self, **{name: part[rows] for name in _BY_ROW if (part := getattr(self, name)) is not None})


def as_written(level: Hashable) -> Hashable:
    """A level as the user would write it: a whole number has no decimal point."""
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _log_rank_scores(time: Floats, event: Floats, start: Floats | None) -> Floats:
    """(n,): δ_i - Λ(t_i) + Λ(start_i), with Nelson and Aalen's Λ(t) = Σ_{s ≤ t} events(s) / at_risk(s)."""
    times, position, leaving = np.unique(time, return_inverse=True, return_counts=True)
    entry = np.zeros_like(position) if start is None else np.searchsorted(times, start, side="right")
    waiting = np.bincount(entry, minlength=len(times) + 1)[1:]
    at_risk = np.cumsum((leaving - waiting)[::-1])[::-1]
    hazard = np.append(0, np.cumsum(np.bincount(position, weights=event) / np.maximum(at_risk, 1)))
    return event - hazard[position + 1] + hazard[entry]

"""One look at each column of a screen before the work starts, so that what cannot be tested is refused at once."""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import InputError
from mscrt_core.arrays import Floats, Ints
from mscrt_core.display import response_facts
from mscrt_core.engine import Workers
from mscrt_plugins.screening._members import Members
from mscrt_plugins.screening._scan import gaps_in

_FILL = ' Or give those of targets their commonest value with missing="fill" (--missing fill).'
_BATCHES_AT_ONCE = 16
# A sum of squares beyond this is looked at more closely.
_EXTREME = 1e190


@frozen(eq=False)
class Responses:
    """For each response: its form, which may be "constant", the value that is its event, and the `counts` of that.

    `patterns[pattern]` marks the rows of the table in which it is present. The first is None, for all.
    """

    kinds: Any
    events: Any
    counts: Floats
    pattern: Ints
    patterns: list[Any]

    @classmethod
    def of(cls, members: Members, numbers: Ints, rows: Ints, kind: Any, *, drop: bool) -> "Responses":
        kinds, events = np.full((2, len(members.names)), None)
        pattern = np.zeros(len(kinds), dtype=np.intp)
        known = dict[bytes, tuple[int, Any]]()
        counts = np.full(len(kinds), np.nan)
        levels = kind in ("binary", "multiclass")
        for number in numbers.tolist():
            source = members.source(number)
            encoded = source.encoded if source else members.table.encode(members.positions[number], levels=levels)
            present = ~encoded.incomplete_rows(allowed=drop)
            if not present[rows].all():
                pattern[number] = known.setdefault(np.packbits(present).tobytes(), (len(known) + 1, present))[0]
            response = source.at(rows[present[rows]]) if source else encoded.response(rows[present[rows]], kind)
            kinds[number] = response.form if response else "constant"
            facts = response_facts(response, encoded.names)
            events[number] = facts.get("event")
            counts[number] = facts.get("events", np.nan)
        return cls(kinds, events, counts, pattern, [None, *(present for _, present in known.values())])

    def rows(self, among: Ints) -> Ints:
        """For each response, in how many of these rows of the table it is present."""
        return np.array([len(among), *(np.count_nonzero(each[among]) for each in self.patterns[1:])])[self.pattern]


@frozen(eq=False)
class Targets:
    """For each target: its number of missing cells, and whether it is `plain`, one column of numbers or two `levels`.

    `shapes` has the kinds and levels of the columns of each that needs copies. Methods go by those, which most share.
    """

    gaps: Ints
    plain: Any
    levels: dict[int, list[Hashable]]
    shapes: dict[int, Hashable]

    @classmethod
    def of(cls, members: Members, numbers: Ints, workers: Workers, *, allowed: bool, scans: bool) -> "Targets":
        """`allowed` says that cells may be missing, and `scans` that plain targets need no copies."""
        found = cls(np.zeros(len(members.names), dtype=np.intp), np.zeros(len(members.names), dtype=bool), {}, {})
        batches = list(members.batches(numbers))
        shares = [batches[start : start + _BATCHES_AT_ONCE] for start in range(0, len(batches), _BATCHES_AT_ONCE)]
        parts = (each for share in workers.map(_look_at_each, (members, allowed, scans), shares) for each in share)
        for batch, part in zip(batches, parts, strict=True):
            found.gaps[batch] = part.gaps
            found.plain[batch] = part.plain
            found.levels.update(part.levels)
            found.shapes.update(part.shapes)
        return found


def _look_at_each(job: tuple[Members, bool, bool], batches: list[Ints]) -> list[Targets]:
    members, allowed, scans = job
    return [_look(members, numbers, allowed=allowed, scans=scans) for numbers in batches]


def _look(members: Members, numbers: Ints, *, allowed: bool, scans: bool) -> Targets:
    """The arrays have an item for each of the `numbers`."""
    positions = members.columns(numbers)
    if scans and len(positions) == len(numbers) and members.table.complete(positions):
        return Targets(np.zeros(len(numbers), dtype=np.intp), np.ones(len(numbers), dtype=bool), {}, {})
    encoded, widths = members.encode(numbers)
    starts = np.cumsum(widths) - widths
    # One pass shows that no cell is missing, infinite or of an extreme size.
    with np.errstate(all="ignore"):
        sizes = np.vecdot(encoded.values.T, encoded.values.T).astype(float)
    gaps = np.zeros(len(sizes), dtype=np.intp)
    if not np.isfinite(sizes).all():
        gaps = gaps_in(encoded.values.T)
        try:
            encoded.incomplete_rows(allowed=allowed)
        except InputError as error:
            raise InputError(f"{error}{_FILL * bool(gaps.any() and not allowed)}") from None
    plain = (widths == 1) & ~np.isin(starts, [j for j, levels in encoded.labels.items() if len(levels) > 2])
    levels = {
        numbers[k]: encoded.labels[starts[k]] for k in np.flatnonzero(plain & np.isin(starts, list(encoded.labels)))
    }
    extreme = (sizes > _EXTREME) | ((sizes > 0) & (sizes < 1 / _EXTREME))
    shapes = {}
    for k in np.flatnonzero(~(plain & scans) | extreme[starts]):
        with naming(members, numbers[k]):
            columns = encoded.take(range(starts[k], starts[k] + widths[k])).columns(fill=True)
        shapes[numbers[k]] = tuple(evolve(column, name=None) for column in columns)
    return Targets(np.add.reduceat(gaps, starts), plain, levels, dict(shapes))


@contextmanager
def naming(targets: Members, number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"Target {targets.names[number]!r}: {error}") from error.__cause__

"""The data of a screen. The given columns are loaded as in any test; the others are read as they are needed."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core import Columns, InputError, Response
from mscrt_core.arrays import Ints
from mscrt_core.engine import Study
from mscrt_plugins.screening._controls import Exclusive, carriers
from mscrt_plugins.screening._members import Members
from mscrt_plugins.screening._survey import Responses, Targets


@frozen(eq=False)
class Pairs:
    """`study` holds the given columns alone. `numbers` (m, 2) are each pair's target and response.

    With `fill`, a target's missing cell takes its column's commonest value. `kind` is that of all responses, if set.
    The responses of the kinds in `scans` are scanned for plain targets. `controls` marks those among the targets.
    """

    study: Study
    targets: Members
    responses: Members
    numbers: Ints
    of_targets: Targets
    of_responses: Responses
    fill: bool
    kind: Any
    scans: tuple[str, ...]
    controls: Any
    exclusive: Exclusive | None

    def target(self, number: int, study: Study) -> Columns:
        return self.targets.table.read(self.targets.positions[number], study.order, fill=self.fill)

    def target_rows(self, number: int) -> Any:
        """The rows of the table that a target is tested in, as a mask. None for all."""
        if not self.exclusive and (self.fill or not self.of_targets.gaps[number]):
            return None
        return ~np.isnan(self.block(np.array([number]))).any(axis=0)

    def block(self, numbers: Ints) -> Any:
        """These targets' columns (t, the table's rows), with NaN in the rows that each is not tested in."""
        encoded, widths = self.targets.encode(numbers)
        if self.fill and self.of_targets.gaps[numbers].any():
            encoded.fill()
        if not self.exclusive:
            return encoded.values.T
        compared = self.exclusive.compared(carriers(encoded.values, widths).T, self.controls[numbers])
        return np.where(np.repeat(compared, widths, axis=0), encoded.values.T, np.nan)

    def response(self, number: int, study: Study) -> Response | None:
        """None if it is constant in these rows. Its kind is that of all its rows."""
        kind = self.of_responses.kinds[number]
        if kind == "constant":
            return None
        if (source := self.responses.source(number)) and (kind != "multiclass" or number in self.responses.declared):
            return _declared(source, study)
        position = self.responses.positions[number][0]
        declared = kind if kind in ("continuous", "count", "multiclass") else self.kind
        return self.responses.table.response(position, study.order, declared)

    def content(self) -> Iterator[bytes]:
        """What tells these targets and responses from others in a resume file, so it must not change."""
        yield repr([self.targets.names, self.targets.positions, self.responses.positions]).encode()
        yield self.numbers.astype("<i8").tobytes()
        for members, numbers in zip((self.targets, self.responses), self.numbers.T, strict=True):
            for part in members.parts(numbers):
                yield repr(part.labels).encode() + part.values[self.study.order].astype("<f8").tobytes()
        if self.exclusive:
            yield self.controls.tobytes()
        for number, outcome in self.responses.declared.items():
            encoded = self.responses.source(number).encoded
            yield repr([number, outcome.kind, outcome.events, encoded.labels]).encode()
            yield encoded.values[self.study.order].astype("<f8").tobytes()


def _declared(source: Any, study: Study) -> Response | None:
    """It has been read in all its rows, so what fails in a part of them is that its event is not among those."""
    try:
        response: Response | None = source.at(study.order)
    except InputError:
        return None
    return response and evolve(response, subjects=study.response.subjects if study.response else None)

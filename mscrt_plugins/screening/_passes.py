"""The work of a screen, in passes over as many responses as fit in memory: the scan, and copies where they decide."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np
from attrs import evolve

from mscrt_core import rank_bound
from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Journal, Options, Target, Workers, is_auto
from mscrt_plugins.screening._models import Model, Models
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._records import Drawn, Scanned
from mscrt_plugins.screening._rows import absorbed
from mscrt_plugins.screening._survey import naming
from mscrt_plugins.screening._target import Unit, draw, unit_data

# A pass holds about a gigabyte. For each row of a response, the default's fit keeps 12 numbers, and another's up to 48.
_CELLS = 2**27
_LIGHT, _HEAVY = 12, 48
_MOST_RESPONSES = 4096
_SHARES_PER_WORKER = 4
# A worker scans so many cells at a time.
_CELLS_SCANNED = 2**25
# With no more pairs than this, all of them get their copies.
_FEW_PAIRS = 25

_COLUMNS = {
    **dict.fromkeys(["pvalues", "randomized"], 1.0),
    **dict.fromkeys(["tails", "estimates", "full", "lower", "upper"], np.nan),
    **dict.fromkeys(["rows", "copies"], 0),
    **dict.fromkeys(["scanned", "beyond", "drawn", "examined"], False),
}


class Run:
    """What has been found so far: arrays with an item for each pair, the `draws`, and the checks' `warnings` by pair."""

    def __init__(self, pairs: Pairs, options: Options, journal: Journal[Scanned | Drawn], workers: Workers) -> None:
        self.found = {name: np.full(len(pairs.numbers), value) for name, value in _COLUMNS.items()}
        self.draws: list[Drawn] = []
        self.warnings: dict[int, list[str]] = {}
        self._pairs = pairs
        self._models = Models(pairs, options)
        self._journal = journal
        self._workers = workers
        self._numbers = count(max(journal.finished, default=-1) + 1)
        self._targets, self._responses = pairs.numbers.T
        self._light = is_auto(options.statistic) and (pairs.scans or not pairs.study.structure)
        known = pairs.of_responses
        rows = np.array([pairs.study.labelled, *(each[pairs.study.order].sum() for each in known.patterns[1:])])
        self.found["rows"][:] = rows[known.pattern[self._responses]]
        self._fewest_rows = min(pairs.study.labelled, 3 + rank_bound(absorbed(pairs.study).table))
        self._constant = (known.kinds == "constant")[self._responses]
        self._plain = pairs.of_targets.plain[self._targets] & np.isin(known.kinds, pairs.scans)[self._responses]

    def complete(self, select: Callable[[], Any]) -> None:
        """`select` marks the pairs that the procedure takes by what has been found."""
        found = self.found
        self._resume()
        self._scan(np.flatnonzero(self._plain & ~found["scanned"]))
        found["scanned"] &= ~np.isnan(found["pvalues"])
        found["pvalues"][np.isnan(found["pvalues"])] = 1
        self._draw(np.flatnonzero(~found["scanned"] & ~found["drawn"] & ~self._constant), False)
        # Copies can only raise a p-value, so they decide nothing for a pair that the scan does not select.
        moving = found["scanned"] & ~self.frozen
        wanted = select()
        wanted[np.argmin(np.fmin(found["pvalues"], found["tails"]))] = True
        looked_at = wanted & (found["pvalues"] <= self._models.options.level)
        self._draw(np.flatnonzero((wanted | (len(wanted) <= _FEW_PAIRS)) & moving & ~found["drawn"]), looked_at)
        while (pending := np.flatnonzero(select() & ~found["examined"])).size:
            self._draw(pending, True)
            found["examined"][pending] = True

    @property
    def frozen(self) -> Any:
        """The pairs whose target the scan found to be determined by the given columns, or to have no rows."""
        return self.found["scanned"] & ~self.found["drawn"] & np.isnan(self.found["estimates"])

    @property
    def contradicted(self) -> Any:
        """The pairs whose copies did not bear out the scan's tail."""
        return self.found["beyond"] & self.found["drawn"] & np.isnan(self.found["tails"])

    @property
    def starved(self) -> Any:
        """The pairs that have lost so many rows that the given columns would fit them exactly."""
        return self.found["rows"] < self._fewest_rows

    def _resume(self) -> None:
        journal, pairs, options = self._journal, self._pairs, self._models.options
        tests = max(journal.finished, default=0) + 1
        journal.start(pairs.study, options, tests, pairs.content(), response_kind=pairs.kind, fill=pairs.fill)
        released = self._released_units() if any(each.pairs is None for each in journal.finished.values()) else []
        for number, each in sorted(journal.finished.items()):
            if isinstance(each, Drawn) and each.pairs is None:
                journal.require(number < len(released) and len(released[number]) == len(each.kinds))
                each = evolve(each, pairs=released[number].tolist())
            journal.require(each.pairs and min(each.pairs) >= 0 and max(each.pairs) < len(pairs.numbers))
            if isinstance(each, Scanned):
                if pairs.scans:
                    self._take_scan(np.array(each.pairs), np.array([each.pvalues, each.estimates, each.rows]))
            elif each.tail in (None, options.tail):
                self._take(each)
                if number not in journal.earlier and each.rows:
                    study, columns, _ = unit_data(self._models, Unit(np.array(each.pairs), each.scanned, None))
                    journal.require_same(
                        "family", each.family, Target.methods(study, columns, options, [], settle=True)[0]
                    )

    def _released_units(self) -> list[Ints]:
        """Release 0.2.0 numbered the pairs that one target had in one pass, and kept 3 numbers for a row or 48."""
        light = is_auto(self._models.options.statistic) and not self._pairs.study.structure
        passes = self._passes(np.arange(len(self._targets)), 3 if light else 48)
        return [unit for at in passes for unit in _runs(at, self._targets[at], self._responses[at])]

    def _passes(self, at: Ints, numbers_per_row: int | None = None) -> Iterator[Ints]:
        numbers_per_row = numbers_per_row or (_LIGHT if self._light else _HEAVY)
        size = int(np.clip(_CELLS // (numbers_per_row * self._pairs.study.labelled), 1, _MOST_RESPONSES))
        turns = np.unique(self._responses[at], return_inverse=True)[1] // size
        for number, part in enumerate(_runs(at, turns, at) if at.size else ()):
            if number or len(self._models.known) > size:
                self._models.forget()
            yield part

    def _scan(self, at: Ints) -> None:
        self._workers.expect(len(at), "pairs")
        for part in self._passes(at):
            self._fit(np.unique(self._responses[part]), None)
            targets = np.unique(self._targets[part])
            batches = np.cumsum([len(batch) for batch in self._pairs.targets.batches(targets)])
            batch = np.searchsorted(batches, np.searchsorted(targets, self._targets[part]), side="right")
            part = part[np.lexsort((self._responses[part], batch))]
            size = batches[0] * max(1, _CELLS_SCANNED // (batches[0] * self._pairs.study.labelled))
            units = np.split(part, np.arange(size, len(part), size))
            self._workers.map(Models.scan, self._models, units, record=self._record_scan, weight=len)

    def _draw(self, at: Ints, examine: Any) -> None:
        found, examine = self.found, np.broadcast_to(examine, len(self._targets))
        self._count_rows(at[~found["scanned"][at]])
        at = at[~self.starved[at]]
        self._workers.expect(len(at), "pairs")
        for part in self._passes(at):
            scanned, patterns = found["scanned"][part], self._pairs.of_responses.pattern[self._responses[part]]
            keys = (self._targets[part] * len(self._pairs.of_responses.patterns) + patterns) * 2 + scanned
            units = [Unit(own, bool(found["scanned"][own[0]]), examine[own]) for own in _runs(part, keys, part)]
            if shared := [unit for unit in units if not unit.scanned]:
                self._fit(np.unique(self._responses[part[~scanned]]), shared[0])
            self._workers.map(draw, self._models, units, record=self._record, weight=lambda unit: len(unit.at))

    def _count_rows(self, at: Ints) -> None:
        """For the pairs whose target has rows of its own."""
        pairs, known = self._pairs, self._pairs.of_responses
        for own in _runs(at, self._targets[at], at) if at.size else ():
            if (present := pairs.target_rows(self._targets[own[0]])) is not None:
                present = present[pairs.study.order]
                masks = (known.patterns[pattern] for pattern in known.pattern[self._responses[own]])
                self.found["rows"][own] = [
                    np.count_nonzero(present if mask is None else present & mask[pairs.study.order]) for mask in masks
                ]

    def _fit(self, responses: Ints, unit: Unit | None) -> None:
        """Fit the responses before the workers all ask for them: for the scan, or as for the target of `unit`."""
        workers, models = self._workers, self._models
        needed = [number for number in responses.tolist() if (number, unit is None) not in models.known]
        if workers.count > 1 and needed:
            shares = np.array_split(needed, min(_SHARES_PER_WORKER * workers.count, len(needed)))
            for part in workers.map(_fit, (models, unit), shares, weight=lambda share: 0):
                models.known.update(part)

    def _record_scan(self, at: Ints, values: Floats) -> None:
        self._take_scan(at, values)
        self._keep(Scanned(at.tolist(), values[0].tolist(), values[1].tolist(), values[2].astype(int).tolist()))

    def _take_scan(self, at: Ints, values: Floats) -> None:
        found, new = self.found, ~self.found["drawn"][at]
        at, (pvalues, estimates, rows) = at[new], values[:, new]
        found["pvalues"][at] = np.maximum(pvalues, 1 / (self._models.options.copies + 1))
        found["randomized"][at], found["tails"][at] = np.nan_to_num(found["pvalues"][at], nan=1), pvalues
        found["beyond"][at] = pvalues < found["pvalues"][at]
        found["estimates"][at], found["rows"][at], found["scanned"][at] = estimates, rows, True

    def _record(self, unit: Unit, drawn: Drawn) -> None:
        self._take(drawn)
        self._keep(drawn)

    def _take(self, drawn: Drawn) -> None:
        """A pair that is drawn again, to be examined, keeps its first p-values."""
        found, at = self.found, np.array(drawn.pairs)
        new = ~found["drawn"][at]
        for name in ("pvalues", "randomized", "tails", "estimates", "rows", "copies"):
            if (values := getattr(drawn, name)) is not None:
                found[name][at[new]] = np.array(values)[new]
        found["drawn"][at], found["scanned"][at[new]] = True, drawn.scanned
        for pair, estimates, warnings in drawn.examined:
            found["full"][pair], found["lower"][pair], found["upper"][pair] = estimates
            found["examined"][pair], self.warnings[pair] = True, warnings
        self.draws.append(drawn)

    def _keep(self, record: Scanned | Drawn) -> None:
        if self._journal.keeps:
            self._journal.record(next(self._numbers), record)


def _runs(at: Ints, keys: Ints, then: Ints) -> list[Ints]:
    """Split `at` by its `keys`, each part in the order of `then`."""
    order = np.lexsort((then, keys))
    return np.split(at[order], np.flatnonzero(np.diff(keys[order])) + 1)


def _fit(job: tuple[Models, Unit | None], numbers: Ints) -> dict[tuple[int, bool], Model | None]:
    """Any target will do, as no fit depends on it. Responses with gaps are left to the workers that test them."""
    models, unit = job
    found = {(number, unit is None): models.of(number, scanned=unit is None) for number in numbers.tolist()}
    if unit is None:
        return {key: model for key, model in found.items() if model and model.scanned()}
    pairs = models.pairs
    number = pairs.numbers[unit.at[0], 0]
    columns = pairs.targets.table.read(pairs.targets.positions[number], pairs.study.order, fill=True)
    with naming(pairs.targets, number):
        target = Target(pairs.study, columns, models.options.part(number + 1))
        for model in (model for model in found.values() if model and model.study.labelled == pairs.study.labelled):
            target.prepare(model.fits)
    return found

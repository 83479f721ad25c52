"""The work of a screen, in passes over as many responses as fit in memory: the scan, and copies where they decide."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import numpy as np

from mscrt_core.arrays import Floats, Ints
from mscrt_core.engine import Journal, Options, Target, Workers
from mscrt_plugins.screening._copies import ScreenTarget
from mscrt_plugins.screening._findings import Findings
from mscrt_plugins.screening._imputed import draw_with, models_of
from mscrt_plugins.screening._models import Model, Models
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._records import Drawn, Scanned
from mscrt_plugins.screening._survey import naming
from mscrt_plugins.screening._target import Unit, interval, unit_data

# A pass holds about a gigabyte. For each row of a response, the scan keeps 12 numbers, and a statistic up to 48.
_CELLS = 2**27
_LIGHT = 12
_HEAVY = 48
_MOST_RESPONSES = 4096
_SHARES_PER_WORKER = 4
# A worker scans so many cells at a time.
_CELLS_SCANNED = 2**25
FEW_PAIRS = 25
"""With no more pairs than this, all of them get their copies and their intervals."""


class Run:
    """Adds to `found`, and to the resume file."""

    def __init__(self, pairs: Pairs, options: Options, journal: Journal[Scanned | Drawn], workers: Workers) -> None:
        self.found = Findings(pairs, options.copies)
        self._pairs = pairs
        self._options = options
        self._journal = journal
        self._workers = workers
        self._models = models_of(pairs, options)
        self._numbers = count(max(journal.finished, default=-1) + 1)
        self._targets, self._responses = pairs.numbers.T

    def complete(self, select: Callable[[Findings], Any]) -> Findings:
        """`select` marks the pairs that the procedure takes by what has been found."""
        found = self.found
        pairs = self._pairs
        kinds = self._pairs.of_responses.kinds
        saved = list(self._resumed())
        for each in (each for each in saved if not each.scanned):
            found.add_draws(each)
        plain = pairs.of_targets.plain[self._targets] & np.isin(kinds, pairs.scans)[self._responses]
        self._scan(np.flatnonzero(plain & ~found.scanned & ~found.drawn))
        if found.frozen.sum() <= FEW_PAIRS:
            # The scan also finds a trait of groups frozen, whose copies can move between those groups.
            found.scanned[found.frozen] = False
        few = len(self._targets) <= FEW_PAIRS
        self._draw(np.flatnonzero(~found.scanned & ~found.drawn & (kinds != "constant")[self._responses]), few)

        # Copies only ever raise the scan's p-value, so they decide nothing for a pair that it does not select.
        wanted = select(found)
        best = np.argmin(np.fmin(found.pvalues, found.tails))
        wanted[best] |= found.pvalues[best] <= self._options.level
        for each in (each for each in saved if each.scanned):
            found.add_draws(each)
        if pairs.study.structure and pairs.study.structure.kinship and not pairs.study.gaps and not few:
            # Each copy would cost as much as a scanned pair, so the mixed model decides alone.
            self._estimate(np.flatnonzero(wanted & found.scanned & ~found.drawn))
            wanted &= ~found.examined
        self._draw(np.flatnonzero((wanted | few) & found.scanned & ~found.frozen & ~found.drawn), True)
        while (pending := np.flatnonzero((wanted | select(found)) & ~found.examined)).size:
            self._draw(pending, True)
            found.examined[pending] = True
        found.draws.sort(key=lambda each: each.pairs or [])
        return found

    def _resumed(self) -> Iterator[Drawn]:
        """Begin the resume file, or take its scans and yield its draws."""
        journal = self._journal
        pairs = self._pairs
        options = self._options
        tests = max(journal.finished, default=0) + 1
        journal.start(pairs.study, options, tests, pairs.content(), response_kind=pairs.kind, fill=pairs.fill)
        for number, each in sorted(journal.finished.items()):
            at = np.array(each.pairs, dtype=np.intp)
            journal.require(at.size and at.min() >= 0 and at.max() < len(pairs.numbers))
            if isinstance(each, Scanned) and pairs.scans:
                self.found.add_scan(at, np.array([each.pvalues, each.estimates, each.rows]))
            if isinstance(each, Drawn) and each.tail in (None, options.tail):
                if number not in journal.earlier:
                    study, columns, _ = unit_data(self._models, Unit(at, each.scanned, None))
                    (family,) = Target.methods(study, columns, options, [], settle=True)
                    journal.require_same("family", each.family, family)
                yield each

    def _passes(self, at: Ints, numbers_per_row: int) -> Iterator[Ints]:
        size = int(np.clip(_CELLS // (numbers_per_row * self._pairs.study.labelled), 1, _MOST_RESPONSES))
        turns = np.unique(self._responses[at], return_inverse=True)[1] // size
        for part in _runs(at, turns, at):
            self._models.keep_only(self._responses[part])
            yield part

    def _scan(self, at: Ints) -> None:
        def record(at: Ints, found: Floats) -> None:
            self.found.add_scan(at, found)
            self._keep(Scanned(at.tolist(), *found.tolist()))

        self._workers.expect(len(at), "pairs")
        for part in self._passes(at, _LIGHT):
            self._fit(np.unique(self._responses[part]), None)
            # A batch of targets is read once, and meets its responses in turn.
            width = self._pairs.targets.batch_size
            batches = np.unique(self._targets[part], return_inverse=True)[1] // width
            part = part[np.lexsort((self._responses[part], batches))]
            size = width * max(1, _CELLS_SCANNED // (width * self._pairs.study.labelled))
            units = np.split(part, np.arange(size, len(part), size))
            self._workers.map(type(self._models).scan, self._models, units, record=record, weight=len)

    def _draw(self, at: Ints, examine: Any) -> None:
        def record(unit: Unit, drawn: Drawn) -> None:
            self.found.add_draws(drawn)
            self._keep(drawn)

        found = self.found
        pairs = self._pairs
        unscanned = at[~found.scanned[at]]
        examine = np.broadcast_to(examine, len(self._targets))
        for own in _runs(unscanned, self._targets[unscanned], unscanned):
            if (present := pairs.target_rows(self._targets[own[0]])) is not None:
                rows = pairs.study.order[present[pairs.study.order]]
                found.rows[own] = pairs.of_responses.rows(rows)[self._responses[own]]
        at = at[~found.starved[at]]
        self._workers.expect(len(at), "pairs")
        for part in self._passes(at, _HEAVY):
            scanned = found.scanned[part]
            patterns = pairs.of_responses.pattern[self._responses[part]]
            keys = (self._targets[part] * len(pairs.of_responses.patterns) + patterns) * 2 + scanned
            units = [Unit(own, bool(found.scanned[own[0]]), examine[own]) for own in _runs(part, keys, part)]
            if not scanned.all():
                self._fit(np.unique(self._responses[part[~scanned]]), self._targets[part[~scanned][0]])
            self._workers.map(draw_with, self._models, units, record=record, weight=lambda unit: len(unit.at))

    def _estimate(self, at: Ints) -> None:
        """Give scanned pairs their intervals, with no copies."""
        for part in self._passes(at, _LIGHT):
            for pair in part.tolist():
                model = self._models.of(self._responses[pair], scanned=True)
                if model and model.study.response:
                    study = model.study
                    target = self._pairs.block(self._targets[[pair]])[:, study.order].T.astype(float)
                    target = np.where(np.isnan(target), np.nanmean(target), target)
                    self.found.full[pair] = interval(study, study.table, target, model.learner)
                    self.found.examined[pair] = True

    def _fit(self, responses: Ints, target: int | None) -> None:
        """Fit the responses before the workers all ask for them: for the scan, or else as for this `target`."""
        workers = self._workers
        models = self._models
        needed = [number for number in responses.tolist() if (number, target is None) not in models.known]
        if workers.count > 1 and needed:
            shares = np.array_split(needed, min(_SHARES_PER_WORKER * workers.count, len(needed)))
            for part in workers.map(_fit, (models, target), shares, weight=lambda share: 0):
                models.known.update(part)

    def _keep(self, record: Scanned | Drawn) -> None:
        if self._journal.keeps:
            self._journal.record(next(self._numbers), record)


def _runs(at: Ints, keys: Ints, then: Ints) -> list[Ints]:
    """Split `at` by its `keys`, each part in the order of `then`."""
    order = np.lexsort((then, keys))
    return np.split(at[order], np.flatnonzero(np.diff(keys[order])) + 1) if at.size else []


def _fit(job: tuple[Models, int | None], numbers: Ints) -> dict[tuple[int, bool], Model | None]:
    """Any target will do, as no fit depends on it. Its copies cannot serve a response with gaps, which is left."""
    models, number = job
    found = {(each, number is None): models.of(each, scanned=number is None) for each in numbers.tolist()}
    if number is None:
        return {key: model for key, model in found.items() if model and model.scanned()}
    pairs = models.pairs
    columns = pairs.targets.table.read(pairs.targets.positions[number], pairs.study.order, fill=True)
    with naming(pairs.targets, number):
        target = ScreenTarget(pairs.study, columns, models.options.part(number + 1))
        for model in (model for model in found.values() if model and model.study.labelled == pairs.study.labelled):
            target.prepare(model.fits)
    return found

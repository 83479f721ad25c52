"""The tests of a screen: in passes over as many responses as fit in memory, and in each pass target by target."""

import hashlib
from collections.abc import Mapping, Sequence

import numpy as np
from attrs import asdict, evolve, frozen

from mscrt_core._contract.arrays import Ints
from mscrt_core._contract.errors import InputError
from mscrt_core._data.screening import Screening
from mscrt_core._engine.fingerprint import study_digest
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.pairs import Target
from mscrt_core._engine.parallel import Cancellation, progress_bar, run_each, worker_count
from mscrt_core._engine.settings import PREPARE, SHARED, Settings
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._registry.choice import choose_family, is_auto
from mscrt_core._results.screen import TargetTests

# A pass holds about a gigabyte. For each row of a response, the default's fit keeps 3 numbers, and another's up to 48.
_CELLS, _LIGHT, _HEAVY = 2**27, 3, 48
_MOST_RESPONSES = 4096
_SHARES_PER_WORKER = 4

Unit = tuple[int, Ints]
"""A number, and the positions of the pairs that one target has in one pass."""


@frozen(eq=False)
class _Job:
    data: Screening
    settings: Settings
    cancellation: Cancellation
    fits: Mapping[int, SharedFits | None]

    def target(self, number: int) -> Target:
        settings = evolve(self.settings, group=number + 1)
        return Target(self.data.covariates(number, settings.registry), settings)

    def load(self, number: int) -> SharedFits | None:
        if (response := self.data.response(number)) is None:
            return None
        seed = int(self.settings.stream(SHARED, number).integers(2**63))
        return SharedFits(self.data.study.table, response, seed, same_given=True)

    def fit(self, share: tuple[int, Ints]) -> dict[int, SharedFits | None]:
        """Fit some responses before the workers all ask for them. Any target will do, as no fit depends on it."""
        target, fits = self.target(share[0]), {number: self.load(number) for number in share[1].tolist()}
        for each in filter(None, fits.values()):
            target.prepare(each, self.settings.stream(PREPARE))
        return fits

    def test(self, unit: Unit) -> tuple[int, TargetTests]:
        targets, responses = self.data.pairs[unit[1]].T.tolist()
        try:
            return unit[0], self.target(targets[0]).test({k: self.fits[k] for k in responses}, self.cancellation)
        except InputError as error:
            raise type(error)(f"Target {self.data.targets.names[targets[0]]!r}: {error}") from error.__cause__


def run_screen(
    data: Screening, settings: Settings, journal: Journal[TargetTests], n_jobs: int | None, progress: bool | None
) -> list[tuple[Ints, TargetTests]]:
    """Return the positions of some pairs with their tests, until all are covered."""
    passes = _passes(data, _LIGHT if is_auto(settings.statistic) and not data.study.structure else _HEAVY)
    units = dict(unit for each in passes for unit in each)
    found = journal.start(settings, lambda: _digest(data), response_kind=data.reading.kind, fill=data.reading.fill)
    journal.require_known(lambda number, tests: len(units.get(number, ())) == len(tests.kinds) > 0)
    job = _Job(data, settings, Cancellation(), {})
    for number, family in {data.pairs[units[k][0], 0]: found[k].family for k in found.keys() - journal.earlier}.items():
        now, _ = choose_family(settings.family, data.covariates(number, settings.registry), settings.registry)
        journal.require_same("family", family, now.name)

    def receive(finished: tuple[int, TargetTests]) -> bool:
        number, found[finished[0]] = finished
        journal.record(number, asdict(found[number]))
        advance(len(units[number]))
        return True

    try:
        with progress_bar(sum(len(at) for k, at in units.items() if k not in found), "pairs", progress) as advance:
            for each in passes:
                if pending := [unit for unit in each if unit[0] not in found]:
                    run_each(_Job.test, _with_fits(job, pending, n_jobs), pending, receive, n_jobs, ordered=False)
    finally:
        job.cancellation.requested = True
    return [(at, found[number]) for number, at in units.items()]


def _passes(data: Screening, numbers_per_row: int) -> list[list[Unit]]:
    targets, responses = data.pairs.T
    size = int(np.clip(_CELLS // (numbers_per_row * len(data.rows)), 1, _MOST_RESPONSES))
    turns = np.unique(responses, return_inverse=True)[1] // size
    order = np.lexsort((responses, targets, turns))
    starts = np.flatnonzero(np.diff(targets[order]) | np.diff(turns[order])) + 1
    passes: list[list[Unit]] = [[] for _ in range(turns.max() + 1)]
    for number, at in enumerate(np.split(order, starts)):
        passes[turns[at[0]]].append((number, at))
    return passes


def _with_fits(job: _Job, units: Sequence[Unit], n_jobs: int | None) -> _Job:
    targets, responses = job.data.pairs[np.concatenate([at for _, at in units])].T
    needed, workers = np.unique(responses), worker_count(n_jobs)
    if workers == 1:
        return evolve(job, fits={number: job.load(number) for number in needed.tolist()})
    fits: dict[int, SharedFits | None] = {}
    shares = [
        (int(targets[0]), part) for part in np.array_split(needed, min(_SHARES_PER_WORKER * workers, len(needed)))
    ]
    run_each(_Job.fit, job, shares, lambda part: fits.update(part) is None, n_jobs, ordered=False)
    return evolve(job, fits=fits)


def _digest(data: Screening) -> str:
    digest = hashlib.sha256(study_digest(data.study).encode())
    digest.update(repr([data.targets.names, data.targets.positions, data.responses.positions]).encode())
    digest.update(data.pairs.astype("<i8").tobytes())
    for part in data.parts():
        digest.update(repr(part.labels).encode() + part.values[data.rows].astype("<f8").tobytes())
    return digest.hexdigest()

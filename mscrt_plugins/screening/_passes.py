"""The tests of a screen: in passes over as many responses as fit in memory, and in each pass target by target."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd
from attrs import evolve, frozen

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.engine import Journal, Options, SharedFits, Target, Workers
from mscrt_plugins.screening._pairs import Pairs
from mscrt_plugins.screening._target import TargetTests, run_target

# A pass holds about a gigabyte. For each row of a response, the default's fit keeps 3 numbers, and another's up to 48.
_CELLS = 2**27
_LIGHT, _HEAVY = 3, 48
_MOST_RESPONSES = 4096
_SHARES_PER_WORKER = 4

Unit = tuple[int, Ints]
"""A number, and the positions of the pairs that one target has in one pass."""


@frozen(eq=False)
class _Job:
    pairs: Pairs
    options: Options
    fits: Mapping[int, SharedFits | None]

    def target(self, number: int) -> Target:
        return Target(self.pairs.study, self.pairs.target(number), self.options.part(number + 1))

    def load(self, number: int) -> SharedFits | None:
        response = self.pairs.response(number)
        return SharedFits.of(self.pairs.study, self.options, response, number) if response else None

    def fit(self, share: tuple[int, Ints]) -> dict[int, SharedFits | None]:
        """Fit some responses before the workers all ask for them. Any target will do, as no fit depends on it."""
        target = self.target(share[0])
        fits = {number: self.load(number) for number in share[1].tolist()}
        for each in filter(None, fits.values()):
            target.prepare(each)
        return fits

    def test(self, unit: Unit) -> TargetTests:
        targets, responses = self.pairs.numbers[unit[1]].T.tolist()
        with _naming(self.pairs, targets[0]):
            fits = {number: self.fits[number] for number in responses}
            return run_target(self.target(targets[0]), fits, default=_is_default(self.options))


def run_screen(pairs: Pairs, options: Options, journal: Journal[TargetTests]) -> list[tuple[Ints, TargetTests]]:
    """Return the positions of some pairs with their tests, until all are covered."""
    passes = _passes(pairs, _LIGHT if _is_default(options) and not pairs.study.structure else _HEAVY)
    units = dict(unit for each in passes for unit in each)
    found = journal.finished
    with Workers(options) as workers:
        _refuse_unserved(pairs, options)
        journal.start(pairs.study, options, len(units), pairs.content(), response_kind=pairs.kind, fill=pairs.fill)
        journal.require(all(len(units[number]) == len(tests.kinds) for number, tests in found.items()))
        families = {pairs.numbers[units[k][0], 0]: found[k].family for k in found.keys() - journal.earlier}
        for number, family in families.items():
            (now,) = Target.methods(pairs.study, pairs.target(number), options, [], settle=True)
            journal.require_same("family", family, now)
        workers.expect(sum(len(at) for number, at in units.items() if number not in found), "pairs")
        for each in passes:
            if pending := [unit for unit in each if unit[0] not in found]:
                workers.map(
                    _Job.test,
                    _with_fits(_Job(pairs, options, {}), pending, workers),
                    pending,
                    record=lambda unit, tests: journal.record(unit[0], tests),
                    weight=lambda unit: len(unit[1]),
                )
    return [(at, found[number]) for number, at in units.items()]


def _is_default(options: Options) -> bool:
    return isinstance(options.statistic, str) and options.statistic.strip().casefold() == "auto"


@contextmanager
def _naming(pairs: Pairs, target: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"Target {pairs.targets.names[target]!r}: {error}") from error.__cause__


def _refuse_unserved(pairs: Pairs, options: Options) -> None:
    """A column that cannot be read, or that no method serves, is refused now and not hours into the run."""
    targets, responses = pairs.numbers.T
    kinds = np.zeros(len(pairs.responses.names), dtype=object)
    for number in np.unique(responses).tolist():
        kinds[number] = getattr(pairs.response(number), "kind", "")
    met = pd.DataFrame({"target": targets, "kind": kinds[responses]}).drop_duplicates()
    served = set()
    for number, its in met.groupby("target")["kind"].agg(frozenset).items():
        with _naming(pairs, number):
            columns = pairs.target(number)
            # Methods go by kinds and shapes, which most targets share.
            if (shape := (its, *(evolve(column, name=None) for column in columns))) not in served:
                Target.methods(pairs.study, columns, options, sorted(filter(None, its)))
                served.add(shape)


def _passes(pairs: Pairs, numbers_per_row: int) -> list[list[Unit]]:
    targets, responses = pairs.numbers.T
    size = int(np.clip(_CELLS // (numbers_per_row * pairs.study.labelled), 1, _MOST_RESPONSES))
    turns = np.unique(responses, return_inverse=True)[1] // size
    order = np.lexsort((responses, targets, turns))
    starts = np.flatnonzero(np.diff(targets[order]) | np.diff(turns[order])) + 1
    passes: list[list[Unit]] = [[] for _ in range(turns.max() + 1)]
    for number, at in enumerate(np.split(order, starts)):
        passes[turns[at[0]]].append((number, at))
    return passes


def _with_fits(job: _Job, units: Sequence[Unit], workers: Workers) -> _Job:
    targets, responses = job.pairs.numbers[np.concatenate([at for _, at in units])].T
    needed = np.unique(responses)
    if workers.count == 1:
        return evolve(job, fits={number: job.load(number) for number in needed.tolist()})
    shares = np.array_split(needed, min(_SHARES_PER_WORKER * workers.count, len(needed)))
    parts = workers.map(_Job.fit, job, [(int(targets[0]), share) for share in shares], weight=lambda share: 0)
    return evolve(job, fits={number: fits for part in parts for number, fits in part.items()})

"""The tests of many groups: checked up front, run in parallel, and recorded as they finish."""

from collections.abc import Hashable, Sequence

from attrs import asdict, evolve, frozen

from mscrt_core._contract.errors import InputError
from mscrt_core._data.study import Study
from mscrt_core._engine.fingerprint import study_digest
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.parallel import Cancellation, progress_bar, run_each
from mscrt_core._engine.settings import Settings
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.trial import run_test
from mscrt_core._registry.choice import choose_family, first_fitting
from mscrt_core._results.selection import GroupTest


@frozen(eq=False)
class GroupJob:
    study: Study
    names: Sequence[Hashable]
    settings: Settings
    shared: SharedFits
    cancellation: Cancellation
    check_below: float

    def check(self, number: int) -> None:
        settings, registry = self.settings, self.settings.registry
        covariates = self.study.covariates(self.study.targets[number], registry)
        try:
            first_fitting("family", settings.family, covariates.layout, registry)
            first_fitting("statistic", settings.statistic, self.study.labelled_layout(covariates), registry)
        except InputError as error:
            raise type(error)(f"Group {self.names[number]!r}: {error}") from error.__cause__

    def choice(self, number: int) -> tuple[str, str]:
        """The names of the family and the statistic that the group would get."""
        settings, registry = self.settings, self.settings.registry
        covariates = self.study.covariates(self.study.targets[number], registry)
        statistic = first_fitting("statistic", settings.statistic, self.study.labelled_layout(covariates), registry)
        return choose_family(settings.family, covariates, registry)[0].name, statistic.name

    def test(self, number: int) -> tuple[int, GroupTest]:
        settings, target = evolve(self.settings, group=number + 1), self.study.targets[number]
        result, _ = run_test(
            self.study, target, settings, self.shared, cancellation=self.cancellation, check_below=self.check_below
        )
        return number, GroupTest._of(result)


def run_groups(
    job: GroupJob, journal: Journal[GroupTest], n_jobs: int | None, progress: bool | None
) -> list[GroupTest]:
    numbers = range(len(job.names))
    # A group that no family or statistic can serve is refused now, not hours into the run.
    for number in numbers:
        job.check(number)
    tests = journal.start(job.settings, lambda: study_digest(job.study), marginal=job.study.marginal)
    journal.require_known(lambda number, _: number in numbers)
    for number in tests.keys() - journal.earlier:
        family, statistic = job.choice(number)
        journal.require_same("family", tests[number].family, family)
        journal.require_same("statistic", tests[number].statistic_name, statistic)
    pending = [number for number in numbers if number not in tests]

    def receive(finished: tuple[int, GroupTest]) -> bool:
        number, tests[finished[0]] = finished
        journal.record(number, asdict(tests[number]))
        advance(1)
        return True

    try:
        with progress_bar(len(pending), "groups", progress) as advance:
            run_each(GroupJob.test, job, pending, receive, n_jobs, ordered=False)
    finally:
        job.cancellation.requested = True
    return [tests[number] for number in numbers]

"""The tests of many groups: checked up front, run in parallel, and recorded as they finish."""

from collections.abc import Hashable, Sequence

from attrs import frozen

from mscrt_core._contract.errors import InputError
from mscrt_core._data.study import Study
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.options import Options
from mscrt_core._engine.parallel import Workers
from mscrt_core._engine.sharing import SharedFits
from mscrt_core._engine.single import run_test
from mscrt_core._engine.target import Target
from mscrt_core._results.selection import GroupTest

# The model is checked for every group that a usual level could select, so a resumed run may change its level.
_CHECKED_BELOW = 0.2


@frozen(eq=False)
class _Job:
    study: Study
    options: Options
    fits: SharedFits

    def test(self, number: int) -> GroupTest:
        options = self.options.part(number + 1)
        below = max(options.level, _CHECKED_BELOW)
        test = run_test(self.study, self.study.targets[number], options, fits=self.fits, check_below=below)
        return GroupTest._of(test.result)


def run_groups(
    study: Study, names: Sequence[Hashable], options: Options, journal: Journal[GroupTest]
) -> list[GroupTest]:
    tests = journal.finished
    with Workers(options) as workers:
        # A group that no family or statistic can serve is refused now, not hours into the run.
        for name, columns in zip(names, study.targets, strict=True):
            try:
                Target.methods(study, columns, options, [study.response_kind])
            except InputError as error:
                raise type(error)(f"Group {name!r}: {error}") from error.__cause__
        journal.start(study, options, len(names), marginal=study.given is not None)
        for number in tests.keys() - journal.earlier:
            columns = study.targets[number]
            family, statistic = Target.methods(study, columns, options, [study.response_kind], settle=True)
            journal.require_same("family", tests[number].family, family)
            journal.require_same("statistic", tests[number].statistic_name, statistic)
        pending = [number for number in range(len(names)) if number not in tests]
        workers.expect(len(pending), "groups")
        workers.map(_Job.test, _Job(study, options, SharedFits.of(study, options)), pending, record=journal.record)
    return [tests[number] for number in range(len(names))]

"""The tests of many groups: checked up front, run in parallel, and recorded as they finish."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from attrs import frozen

from mscrt_core import InputError
from mscrt_core.arrays import Ints
from mscrt_core.display import response_facts
from mscrt_core.engine import Journal, Options, SharedFits, Study, Target, Workers, regrouped, run_test
from mscrt_plugins.selection._remarks import group_notes, group_warnings
from mscrt_plugins.selection._result import GroupTest, Selection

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
        return GroupTest.of(test.result)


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
        for number in (each for each in tests.keys() - journal.earlier if not tests[each].repairs):
            columns = study.targets[number]
            own = study if study.gaps else regrouped(study, columns, options)
            family, statistic = Target.methods(own, columns, options, [study.response_kind], settle=True)
            journal.require_same("family", tests[number].family, family)
            journal.require_same("statistic", tests[number].statistic_name, statistic)
        pending = [number for number in range(len(names)) if number not in tests]
        workers.expect(len(pending), "groups")
        workers.map(_Job.test, _Job(study, options, SharedFits.of(study, options)), pending, record=journal.record)
    return [tests[number] for number in range(len(names))]


def selection_of(
    study: Study, options: Options, groups: Mapping[Hashable, Ints], tests: Sequence[GroupTest], **found: Any
) -> Selection:
    """Gather the result of a selection.

    Args:
        study: the data, with the remarks on the run as a whole.
        options: those of the run.
        groups: {name: positions in `study.table`}.
        tests: one for each group.
        **found: the attributes of `Selection` that its procedure settles: `selected`, `pvalues`, `procedure`,
            `guarantee`, `copies`, and any of `adjusted_pvalues`, `tails` and `parents`.

    Returns:
        The selection, which repeats the warnings and notes of the study and of its tests.

    Examples:
        >>> from mscrt_core import GroupTest
        >>> from mscrt_core.engine import Options, load, run_test, selection_of
        >>> options = Options.of({"copies": 9, "level": 0.1, "rng": 0})
        >>> study = load([[1.0], [2.0], [4.0]], [1.0, 3.0, 2.5], {"target": 0}, options)
        >>> test = GroupTest.of(run_test(study, study.targets[0], options).result)
        >>> found = {"selected": [], "pvalues": (test.pvalue,), "procedure": "none", "guarantee": "", "copies": 9}
        >>> selection_of(study, options, {"first": study.targets[0]}, [test], **found).groups
        {'first': (0,)}
    """
    names = list(groups)
    selected = set(found["selected"])
    return Selection(
        groups={name: tuple(study.table[j].name for j in at) for name, at in groups.items()},
        tests=tuple(tests),
        warnings=(*study.warnings, *group_warnings(names, tests, [name in selected for name in names])),
        notes=(*study.notes, *group_notes(names, [test.notes for test in tests], "note")),
        repairs=tuple(group_notes(names, [test.repairs for test in tests], "repair")),
        response=study.response_names,
        response_kind=study.response_kind,
        level=options.level,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        imputed=tuple(study.gaps.counts(study.table).items()) if study.gaps else (),
        seed=options.seed,
        marginal=study.given is not None,
        given=None if study.given is None else tuple(column.name for column in study.table.take(study.given)),
        **response_facts(study.response, study.response_names),
        **found,
    )

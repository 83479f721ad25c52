"""Group selection: one test for each group, and a procedure that controls the errors among them."""

import math
from collections.abc import Hashable, Iterator, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
from attrs import evolve, frozen

from mscrt_core._checks import MAX_COPIES, RandomLike, job_count, proportion, seed_from
from mscrt_core._choice import Chosen, FamilyLike, StatisticLike, is_auto, resolve
from mscrt_core._crt import open_study
from mscrt_core._engine import Settings, choose, run_test, shared_fits
from mscrt_core._errors import InputError, listing
from mscrt_core._frames import is_name
from mscrt_core._journal import Journal
from mscrt_core._parallel import Cancellation, progress_bar, run_each, single_threaded_blas
from mscrt_core._redundancy import redundancy_warnings
from mscrt_core._registry import Registry
from mscrt_core._selection_result import GroupTest, Selection
from mscrt_core._sharing import SharedFits
from mscrt_core._study import Study
from mscrt_core.hookspecs import Procedure

# The smallest p-value lies this many times below the procedure's smallest threshold.
_HEADROOM = 5
# The model is checked for every group that a usual level could select, so a resumed run may change its level.
_CHECKED_BELOW = 0.2
_GROUP_WARNINGS_SHOWN = 3


def select_groups(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    level: float = 0.1,
    procedure: str | Procedure = "ebh",
    copies: int | str = "auto",
    early_stop: int | None = 20,
    resume: str | PathLike[str] | None = None,
    given: Any = None,
    graph: Any = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    sweeps: int = 3,
    unlabeled: Any = None,
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    rng: RandomLike = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> Selection:
    """Select the groups of columns that tell something about `y` beyond all other columns.

    Args:
        groups: {name: columns}, a list of lists, or a frame with the columns column and group. Default: each
            column alone. Groups may overlap, and need not cover all columns.
        level: the error rate that the procedure is to hold.
        procedure: "ebh", "by", "bh", "holm", another registered name, or an object.
        copies: the most for one group. "auto" is enough for a lone discovery.
        early_stop: a group's test ends once this many copies reach its score, which keeps null groups cheap.
        resume: a file in which finished groups are recorded, and from which an interrupted run goes on.
        given: the columns to condition on besides those of the other groups. Default: all.

    The other options are as in `crt`. `n_jobs` runs groups in parallel.
    """
    level, n_jobs = proportion("level", level), job_count(n_jobs)
    journal = Journal(resume)
    seed = journal.seed if rng is None and journal.seed is not None else seed_from(rng)
    settings = Settings(seed, family, statistic, 1 if is_auto(copies) else copies, sweeps, early_stop, registry)
    chosen = resolve("procedure", procedure, settings.registry)
    members = _members(groups)
    targets = None if members is None else [(f"Group {name!r}", columns) for name, columns in members.items()]
    with single_threaded_blas:
        study = open_study(
            X, y, targets, settings, graph,
            given=given, exclude=exclude, categorical=categorical, unlabeled=unlabeled, missing=missing,
        )  # fmt: skip
        names = [column.name for column in study.table] if members is None else list(members)
        study = study.warn(*redundancy_warnings(study.table, study.response))
        settings, shortfall = _size_copies(settings, chosen, len(names), level, automatic=is_auto(copies))
        job = _Job(study, names, settings, shared_fits(study, settings), Cancellation(), max(level, _CHECKED_BELOW))
        tests = _test_groups(job, journal, n_jobs, progress)
    pvalues = [test.randomized_pvalue if chosen.plugin.randomized else test.pvalue for test in tests]
    mask = select_with(chosen, pvalues, level)
    return Selection(
        groups={name: tuple(study.table[j].name for j in at) for name, at in zip(names, study.targets, strict=True)},
        selected=[name for name, keep in zip(names, mask, strict=True) if keep],
        tests=tuple(tests),
        pvalues=tuple(pvalues),
        warnings=(*study.warnings, *shortfall, *_group_warnings(names, tests, mask)),
        response=study.response_names,
        response_kind=study.response_kind,
        procedure=chosen.name,
        guarantee=chosen.plugin.guarantee,
        level=level,
        copies=settings.copies,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        seed=seed,
    )


def _members(groups: Any) -> dict[Hashable, Any] | None:
    if groups is None:
        return None
    members: dict[Hashable, Any] = {}
    if isinstance(groups, Mapping):
        members = dict(groups)
    elif {"column", "group"} <= set(getattr(groups, "columns", ())):
        for column, group in zip(groups["column"], groups["group"], strict=True):
            if group is None or group != group:
                raise InputError(f"groups gives the column {column!r} no group. Name one, or remove the row.")
            members.setdefault(group, []).append(column)
    elif isinstance(groups, list | tuple) and not any(map(is_name, groups)):
        members = dict(enumerate(groups))
    else:
        raise InputError("groups must be {name: columns}, a list of lists, or a frame with 'column' and 'group'.")
    if not members:
        raise InputError("groups is empty. Name at least one group, or pass None to test each column alone.")
    return members


def _size_copies(
    settings: Settings, procedure: Chosen[Procedure], groups: int, level: float, *, automatic: bool
) -> tuple[Settings, list[str]]:
    with procedure.running():
        threshold = procedure.plugin.smallest_threshold(groups, level)
    if not 0 < threshold <= 1:
        raise procedure.fault(f"gave the smallest threshold {threshold!r}, which must lie in (0, 1].")
    ample = max(999, math.ceil(_HEADROOM / threshold))
    if automatic and ample > MAX_COPIES:
        raise InputError(
            f"{groups:,} groups at level {level:g} need {ample:,} copies each, and the limit is {MAX_COPIES:,}. "
            "Use fewer groups or a higher level."
        )
    if automatic:
        return evolve(settings, copies=ample), []
    if (settings.copies + 1) * threshold >= 1 - 1e-9:
        return settings, []
    return settings, [
        f"{settings.copies:,} copies are too few: a lone discovery must reach p = {threshold:.2g}, which takes "
        f"at least {math.ceil(1 / threshold - 1e-9) - 1} copies. copies='auto' uses {ample}."
    ]


@frozen(eq=False)
class _Job:
    study: Study
    names: Sequence[Hashable]
    settings: Settings
    shared: SharedFits
    cancellation: Cancellation
    check_below: float

    def check(self, number: int) -> None:
        try:
            choose(self.study, self.study.covariates(self.study.targets[number], self.settings.registry), self.settings)
        except InputError as error:
            raise type(error)(f"Group {self.names[number]!r}: {error}") from error.__cause__

    def test(self, number: int) -> tuple[int, GroupTest]:
        settings, target = evolve(self.settings, group=number + 1), self.study.targets[number]
        result, _ = run_test(
            self.study, target, settings, self.shared, cancellation=self.cancellation, check_below=self.check_below
        )
        return number, GroupTest._of(result)


def _test_groups(job: _Job, journal: Journal, n_jobs: int | None, progress: bool | None) -> list[GroupTest]:
    numbers = range(len(job.names))
    # A group that no family or statistic can serve is refused now, not hours into the run.
    for number in numbers:
        job.check(number)
    tests = journal.start(job.study, job.settings)
    pending = [number for number in numbers if number not in tests]

    def receive(finished: tuple[int, GroupTest]) -> bool:
        number, tests[finished[0]] = finished
        journal.record(number, tests[number])
        advance(1)
        return True

    try:
        with progress_bar(len(pending), "groups", progress) as advance:
            run_each(_Job.test, job, pending, receive, n_jobs, ordered=False)
    finally:
        job.cancellation.requested = True
    return [tests[number] for number in numbers]


def select_with(procedure: Chosen[Procedure], pvalues: list[float], level: float) -> list[bool]:
    with procedure.running():
        mask = np.asarray(procedure.plugin.select(np.array(pvalues), level))
    if mask.shape != (len(pvalues),) or mask.dtype != bool:
        raise procedure.fault(f"returned {mask.dtype} of shape {mask.shape}, not one boolean for each p-value.")
    return mask.tolist()


def _group_warnings(names: Sequence[Hashable], tests: Sequence[GroupTest], mask: Sequence[bool]) -> Iterator[str]:
    """Those of selected groups come first, as they bear on the discoveries."""
    warned = sorted((j for j, test in enumerate(tests) if test.warnings), key=lambda j: not mask[j])
    for j in warned[:_GROUP_WARNINGS_SHOWN]:
        yield from (f"Group {names[j]!r}: {warning}" for warning in tests[j].warnings)
    if rest := [names[j] for j in warned[_GROUP_WARNINGS_SHOWN:]]:
        yield f"The groups {listing(rest)} also have warnings, which `tests` (--json) holds."

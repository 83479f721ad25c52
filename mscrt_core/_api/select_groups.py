"""Group selection: one test for each group, and a procedure that controls the errors among them."""

from collections.abc import Hashable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.procedure import Procedure
from mscrt_core._data.checks import RandomLike, job_count, proportion, seed_from, switch
from mscrt_core._data.frames import group_members, is_name
from mscrt_core._data.loading import load_study
from mscrt_core._data.redundancy import remark_on_given
from mscrt_core._engine.blas import single_threaded_blas
from mscrt_core._engine.groups import GroupJob, run_groups
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.learning import known_graph, wants_learning, with_learned_graph
from mscrt_core._engine.parallel import Cancellation
from mscrt_core._engine.selecting import adjust_with, select_with, size_copies, withheld_warnings
from mscrt_core._engine.settings import Settings
from mscrt_core._engine.trial import shared_fits
from mscrt_core._registry.choice import FamilyLike, StatisticLike, is_auto, resolve
from mscrt_core._registry.registry import Registry
from mscrt_core._results.remarks import group_notes, group_warnings
from mscrt_core._results.selection import GroupTest, Selection

# The model is checked for every group that a usual level could select, so a resumed run may change its level.
_CHECKED_BELOW = 0.2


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
    marginal: bool = False,
    tail: bool = False,
    given: Any = None,
    clusters: Any = None,
    time: Any = None,
    lags: int | None = None,
    graph: Any = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    sweeps: int = 3,
    unlabeled: Any = None,
    exclude: Any = (),
    categorical: Any = (),
    missing: str = "raise",
    missing_codes: Any = None,
    rng: RandomLike = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    registry: Registry | None = None,
) -> Selection:
    """Select the groups of columns that tell something about `y` beyond all other columns.

    `X`, `y` and the other options are as in `crt`. `n_jobs` runs groups in parallel.

    Args:
        groups: {name: columns}, a list of lists, or a frame with the columns column and group. Default: each
            column alone. Groups may overlap, and need not cover all columns.
        level: the error rate that the procedure is to hold.
        procedure: "ebh", "by", "rby", "bh", "holm", another registered name, or an object.
        copies: the most for one group. "auto" is enough for a lone discovery.
        early_stop: a group's test ends once this many copies reach its score, which keeps null groups cheap.
        resume: a file in which finished groups are recorded, and from which an interrupted run goes on.
        marginal: test each group given `given` alone, and never the columns of the other groups.
        tail: give a group that no copy reaches its `tail_pvalue`, which is extrapolated and not exact. "auto" is
            then 999 copies, however many the groups.
        given: the columns to condition on besides those of the other groups. Default: all. With `marginal`, the
            only ones, less a group's own. The default is then none, and the default groups are the other columns.

    Returns:
        The selected groups, with each group's test.

    Examples:
        >>> import mscrt_core as mscrt
        >>> from mscrt_core.testing import simulate
        >>> data = simulate("linear-low", strength=3, rng=0)
        >>> groups = {"active": data.target, "other": ["x19", "x20"]}
        >>> chosen = mscrt.select_groups(data.X, data.y, groups, statistic="lm-ssr", rng=0)
        >>> "active" in chosen.selected
        True
        >>> chosen.table["size"].tolist()
        [8, 2]
    """
    level, n_jobs = proportion("level", level), job_count(n_jobs)
    marginal, tail, members = switch("marginal", marginal), switch("tail", tail), _members(groups)
    targets = None if members is None else [(f"Group {name!r}", columns) for name, columns in members.items()]
    with Journal(resume, "select", GroupTest) as journal, single_threaded_blas:
        seed = journal.seed if rng is None and journal.seed is not None else seed_from(rng)
        settings = Settings(seed, family, statistic, 1 if is_auto(copies) else copies, sweeps, early_stop, registry)
        chosen = resolve("procedure", procedure, settings.registry)
        study = load_study(
            X, y, targets, graph=known_graph(graph), marginal=marginal, recognize_counts=is_auto(statistic),
            given=given, exclude=exclude, categorical=categorical, unlabeled=unlabeled, missing=missing,
            missing_codes=missing_codes, clusters=clusters, time=time, lags=lags,
        )  # fmt: skip
        if wants_learning(graph):
            study = with_learned_graph(study, settings)
        names = [study.table[at[0]].name for at in study.targets] if members is None else list(members)
        study = remark_on_given(study, np.arange(len(study.table)) if study.given is None else study.given)
        settings, shortfall = size_copies(settings, chosen, len(names), level, automatic=is_auto(copies), tail=tail)
        job = GroupJob(study, names, settings, shared_fits(study, settings), Cancellation(), max(level, _CHECKED_BELOW))
        tests = run_groups(job, journal, n_jobs, progress)
    tails = tuple(tail and test.tail_pvalue < test.pvalue for test in tests)
    ranks = [test.randomized_pvalue if chosen.plugin.randomized else test.pvalue for test in tests]
    pvalues = [test.tail_pvalue if far else rank for test, far, rank in zip(tests, tails, ranks, strict=True)]
    mask = select_with(chosen, pvalues, level)
    stranded = [
        name
        for name, test, keep in zip(names, tests, mask, strict=True)
        if tail and not keep and test.tail_pvalue == 1 / (settings.copies + 1)
    ]
    shortfall += withheld_warnings(stranded, len(names), settings)
    return Selection(
        groups={name: tuple(study.table[j].name for j in at) for name, at in zip(names, study.targets, strict=True)},
        selected=[name for name, keep in zip(names, mask, strict=True) if keep],
        tests=tuple(tests),
        pvalues=tuple(pvalues),
        adjusted_pvalues=adjust_with(chosen, pvalues, level),
        warnings=(*study.warnings, *shortfall, *group_warnings(names, tests, mask)),
        notes=(*study.notes, *group_notes(names, tests), *journal.notes()),
        tails=tails if tail else None,
        response=study.response_names,
        response_kind=study.response_kind,
        procedure=chosen.name,
        guarantee=chosen.plugin.guarantee,
        level=level,
        copies=settings.copies,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        seed=seed,
        marginal=study.marginal,
        given=None if study.given is None else tuple(column.name for column in study.table.take(study.given)),
    )


def _members(groups: Any) -> dict[Hashable, Any] | None:
    if groups is None:
        return None
    members: dict[Hashable, Any] = {}
    if isinstance(groups, Mapping):
        members = dict(groups)
    elif (framed := group_members(groups, "groups")) is not None:
        members = dict(framed)
    elif isinstance(groups, list | tuple) and not any(map(is_name, groups)):
        members = dict(enumerate(groups))
    else:
        raise InputError("groups must be {name: columns}, a list of lists, or a frame with 'column' and 'group'.")
    if not members:
        raise InputError("groups is empty. Name at least one group, or pass None to test each column alone.")
    return members

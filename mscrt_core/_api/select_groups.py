"""Group selection: one test for each group, and a procedure that controls the errors among them."""

from collections.abc import Hashable
from os import PathLike
from typing import Any

import numpy as np

from mscrt_core._contract.errors import InputError
from mscrt_core._contract.procedure import Procedure
from mscrt_core._data.frames import is_name
from mscrt_core._data.options import RandomLike
from mscrt_core._data.table import Table
from mscrt_core._engine.groups import run_groups
from mscrt_core._engine.journal import Journal
from mscrt_core._engine.loading import load
from mscrt_core._engine.options import Options
from mscrt_core._engine.selecting import Selector
from mscrt_core._registry.choice import FamilyLike, StatisticLike
from mscrt_core._registry.registry import Registry
from mscrt_core._results.remarks import group_notes, group_warnings
from mscrt_core._results.selection import GroupTest, Selection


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
        procedure: a name that `plugins()` lists, or an object.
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
    options = Options.of(locals(), among_others=True)
    members = None if groups is None else _members(groups)
    targets = {f"Group {name!r}": columns for name, columns in members.items()} if members else None
    with Journal(resume, "select", GroupTest, "selection") as journal:
        options = journal.seeded(options)
        study = load(X, y, targets, options)
        names = [study.table[at[0]].name for at in study.targets] if members is None else list(members)
        selector = Selector(procedure, options, len(names))
        tests = run_groups(study, names, selector.options, journal)
    pvalues = np.array([(test.pvalue, test.randomized_pvalue, test.tail_pvalue) for test in tests]).T
    table = selector.select(pvalues[0], pvalues[1], pvalues[2], names.__getitem__).to_dict("list")
    study = study.remark(journal.remarks())
    return Selection(
        groups={name: tuple(study.table[j].name for j in at) for name, at in zip(names, study.targets, strict=True)},
        selected=[name for name, keep in zip(names, table["selected"], strict=True) if keep],
        tests=tuple(tests),
        pvalues=tuple(table["pvalue"]),
        adjusted_pvalues=tuple(table["adjusted_pvalue"]) if "adjusted_pvalue" in table else None,
        warnings=(*study.warnings, *selector.warnings, *group_warnings(names, tests, table["selected"])),
        notes=(*study.notes, *group_notes(names, tests)),
        tails=tuple(table["tail"]) if tail else None,
        response=study.response_names,
        response_kind=study.response_kind,
        procedure=selector.name,
        guarantee=selector.guarantee,
        level=options.level,
        copies=selector.options.copies,
        rows=study.labelled,
        dropped_rows=study.dropped_rows,
        seed=options.seed,
        marginal=study.given is not None,
        given=None if study.given is None else tuple(column.name for column in study.table.take(study.given)),
    )


def _members(groups: Any) -> dict[Hashable, Any]:
    members = Table.groups(groups, "groups")
    if members is None and isinstance(groups, list | tuple) and not any(map(is_name, groups)):
        members = dict(enumerate(groups))
    if members is None:
        raise InputError("groups must be {name: columns}, a list of lists, or a frame with 'column' and 'group'.")
    if not members:
        raise InputError("groups is empty. Name at least one group, or pass None to test each column alone.")
    return members

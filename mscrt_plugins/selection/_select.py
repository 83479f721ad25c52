"""Group selection: one test for each group, and a procedure that controls the errors among them."""

import reprlib
from collections.abc import Hashable
from os import PathLike
from typing import Any

import numpy as np
from pandas.api.types import is_list_like

from mscrt_core import InputError, Registry
from mscrt_core.display import announced
from mscrt_core.engine import Journal, Options, Table, load
from mscrt_core.hookspecs import FamilyLike, Procedure, RandomLike, StatisticLike
from mscrt_plugins._fitting.selecting import Selector
from mscrt_plugins.selection._groups import run_groups, selection_of
from mscrt_plugins.selection._result import GroupTest, Selection
from mscrt_plugins.selection._tree import select_tree

_FORMS = "{name: columns}, a list of lists, a frame with 'column' and 'group'"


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
    kinship: Any = None,
    evidence: str = "auto",
    weights: Any = None,
    frequency: Any = None,
    randomized: Any = None,
    independent: bool = False,
    graph: Any = None,
    family: FamilyLike = "auto",
    statistic: StatisticLike = "auto",
    learner: Any = None,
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
            column alone. Groups may overlap, and need not cover all columns. "tree" tests down a tree of correlated
            columns, and selects the smallest significant groups with the family-wise error held.
        level: the error rate that the procedure is to hold.
        procedure: a name that `plugins()` lists, or an object. A tree takes none.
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
    if isinstance(groups, str) and groups.strip().casefold() == "tree":
        if procedure != "ebh":
            raise InputError("groups='tree' holds the family-wise error by itself. Leave out procedure= (--procedure).")
        return announced(select_tree(X, y, options, resume))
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
    found = selection_of(
        study.remark([*journal.remarks(), *selector.warnings]),
        options,
        dict(zip(names, study.targets, strict=True)),
        tests,
        selected=[name for name, keep in zip(names, table["selected"], strict=True) if keep],
        pvalues=tuple(table["pvalue"]),
        adjusted_pvalues=tuple(table["adjusted_pvalue"]) if "adjusted_pvalue" in table else None,
        tails=tuple(table["tail"]) if tail else None,
        procedure=selector.name,
        guarantee=selector.guarantee,
        copies=selector.options.copies,
    )
    return announced(found)


def _members(groups: Any) -> dict[Hashable, Any]:
    members = Table.groups(groups, "groups")
    if members is None and isinstance(groups, list | tuple) and all(map(is_list_like, groups)):
        members = dict(enumerate(groups))
    if members is None:
        raise InputError(f"groups must be {_FORMS}, or 'tree', not {reprlib.repr(groups)}.")
    if not members:
        raise InputError("groups is empty. Name at least one group, or pass None to test each column alone.")
    return members
